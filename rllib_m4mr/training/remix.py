"""More snapshots from few, so that a network learns to route and not to recognise them."""

from collections.abc import Sequence

import numpy as np

from rllib_m4mr.envs import Snapshot


def remixed(snapshots: Sequence[Snapshot], count: int, rng: np.random.Generator) -> list[Snapshot]:
    """Copies in which a random share of the links read as they do in other snapshots."""
    topology = snapshots[0].topology
    readings = np.array([(s.bw_mbps, s.delay_ms, s.loss, s.up) for s in snapshots])
    shape = (count, len(topology.links))
    swapped = rng.random(shape) < rng.random((count, 1))
    donors = rng.integers(len(snapshots), size=shape)
    origins = np.where(swapped, donors, rng.integers(len(snapshots), size=(count, 1)))
    mixes = readings[origins, :, np.arange(shape[1])].transpose(0, 2, 1)
    return [
        Snapshot(topology, bw_mbps, delay_ms, loss, up=up, label=f"remix {number}")
        for number, (bw_mbps, delay_ms, loss, up) in enumerate(mixes)
    ]
