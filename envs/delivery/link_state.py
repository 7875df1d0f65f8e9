"""The snapshot that a load makes, for the routers and recipes that work on snapshots."""

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats
from rllib_m4mr.envs.delivery.losses import passed_shares
from rllib_m4mr.envs.delivery.trace import Trace
from rllib_m4mr.envs.problem.snapshot import Snapshot
from rllib_m4mr.envs.problem.topology import Topology


def snapshot_under_load(
    topology: Topology,
    capacity_mbps: Floats,
    delay_ms: Floats,
    offered_mbps: Floats,
    up: Bools,
    label: str,
) -> Snapshot:
    """Returns link state as the controller measures it by default.

    Both directions of a link draw on one capacity, and a link loses what overloads it.

    Args:
        topology: The network.
        capacity_mbps: Each arc's capacity.
        delay_ms: Each arc's delay.
        offered_mbps: The traffic offered to each arc.
        up: Whether each link works.
        label: The snapshot's label.
    """
    link_capacity_mbps = _by_link(capacity_mbps).min(axis=1)
    bw_mbps = np.maximum(link_capacity_mbps - _by_link(offered_mbps).sum(axis=1), 0)
    loss = 1 - _by_link(passed_shares(capacity_mbps, offered_mbps)).min(axis=1)
    return Snapshot(topology, bw_mbps, _by_link(delay_ms).max(axis=1), loss, up=up, label=label)


def snapshots_of_trace(trace: Trace) -> list[Snapshot]:
    """Returns the snapshot of each step of a trace, labelled with its time."""
    steps = zip(
        trace.capacity_mbps, trace.delay_ms, trace.load_mbps, trace.up, trace.times, strict=True
    )
    return [snapshot_under_load(trace.topology, *step) for step in steps]


def _by_link(arc_values: Floats) -> Floats:
    """Returns the values as a row for each link, with a column for each direction."""
    return arc_values.reshape(-1, 2)
