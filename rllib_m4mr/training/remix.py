"""Data augmentation: many snapshots from few, so that a model can't simply memorise them."""

from collections.abc import Sequence

import numpy as np

from rllib_m4mr.envs import Snapshot

BW, DELAY, LOSS, UP = range(4)  # The rows of one snapshot's readings.


def remix_snapshots(
    snapshots: Sequence[Snapshot], count: int, rng: np.random.Generator, noise: float = 0.0
) -> list[Snapshot]:
    """Makes new snapshots by mixing the readings of existing ones, link by link.

    Each remix starts as a random snapshot. A random share of its links then take their readings
    from the same link in other snapshots, chosen at random for each link.

    Args:
        snapshots: The snapshots to draw from, all of one topology.
        count: How many remixes to make.
        rng: The source of randomness.
        noise: The mean spread of log-normal factors on each bandwidth and delay. Each remix draws
            its own spread, from 0 to twice this.

    Returns:
        The remixes.
    """
    topology = snapshots[0].topology
    link_count = len(topology.links)
    # Of shape (snapshots, 4, links).
    readings = np.array([(s.bw_mbps, s.delay_ms, s.loss, s.up) for s in snapshots])

    link_draws = rng.random((count, link_count))
    swapped_share = rng.random((count, 1))
    donor = rng.integers(len(snapshots), size=(count, link_count))
    base = rng.integers(len(snapshots), size=(count, 1))
    snapshot_of_link = np.where(link_draws < swapped_share, donor, base)

    # Of shape (count, 4, links).
    remixed = readings[snapshot_of_link, :, np.arange(link_count)].transpose(0, 2, 1)
    if noise:
        spread = rng.uniform(0, 2 * noise, (count, 1))
        for row in (BW, DELAY):
            remixed[:, row] *= rng.lognormal(0, spread, (count, link_count))
    return [
        Snapshot(topology, bw_mbps, delay_ms, loss, up=up, label=f"remix {number}")
        for number, (bw_mbps, delay_ms, loss, up) in enumerate(remixed)
    ]
