"""Data augmentation: many snapshots from few, so that a model can't simply memorise them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from rllib_m4mr.envs import Snapshot

# The rows of one snapshot's readings. Its further attributes follow them.
BW, DELAY, LOSS, UP, FIRST_ATTRIBUTE = range(5)


def remix_snapshots(
    snapshots: Sequence[Snapshot], count: int, rng: np.random.Generator, noise: float = 0.0
) -> list[Snapshot]:
    """Makes new snapshots by mixing the readings of existing ones, link by link.

    Each remix starts as a random snapshot. A random share of its links then take their readings
    from the same link in other snapshots, chosen at random for each link. Further attributes
    go with the readings, and get no noise.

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
    names = list(dict.fromkeys(name for snapshot in snapshots for name in snapshot.attributes))
    # Of shape (snapshots, rows, links).
    readings = np.array([_rows(snapshot, names) for snapshot in snapshots])

    link_draws = rng.random((count, link_count))
    swapped_share = rng.random((count, 1))
    donor = rng.integers(len(snapshots), size=(count, link_count))
    base = rng.integers(len(snapshots), size=(count, 1))
    snapshot_of_link = np.where(link_draws < swapped_share, donor, base)

    # Of shape (count, rows, links).
    remixed = readings[snapshot_of_link, :, np.arange(link_count)].transpose(0, 2, 1)
    if noise:
        spread = rng.uniform(0, 2 * noise, (count, 1))
        for row in (BW, DELAY):
            remixed[:, row] *= rng.lognormal(0, spread, (count, link_count))
    return [
        Snapshot(
            topology,
            rows[BW],
            rows[DELAY],
            rows[LOSS],
            up=rows[UP],
            label=f"remix {number}",
            attributes=dict(zip(names, rows[FIRST_ATTRIBUTE:], strict=True)),
        )
        for number, rows in enumerate(remixed)
    ]


def _rows(snapshot: Snapshot, attribute_names: Sequence[str]) -> list[ArrayLike]:
    missing = np.full(len(snapshot.up), np.nan)
    attributes = [snapshot.attributes.get(name, missing) for name in attribute_names]
    return [snapshot.bw_mbps, snapshot.delay_ms, snapshot.loss, snapshot.up, *attributes]
