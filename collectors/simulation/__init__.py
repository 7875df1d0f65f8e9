"""Simulated traffic and generated networks.

`simulator` makes snapshots from the matrices of `traffic`. `traces` makes traces from those of
`demand_series`. Both put the traffic on links with `paths`. `random_networks` generates the
topologies that general policies train on.

Seeded output depends on the order of the random draws and of the arithmetic, so keep both.
"""
