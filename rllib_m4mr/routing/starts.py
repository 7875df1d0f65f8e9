"""What decoding begins with: an observer, and trees that hold only their source."""

from collections.abc import Sequence

import numpy as np

from rllib_m4mr.envs import Group, Snapshot, Topology, Weights, random_group
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.kernels.growth import GrowthStates
from rllib_m4mr.envs.tree_env.observations import OBSERVERS, Observer
from rllib_m4mr.routing.manifest import Manifest


def starts(
    manifest: Manifest, snapshots: Sequence[Snapshot], groups: Sequence[Group], weights: Weights
) -> tuple[Observer, GrowthStates]:
    bank = SnapshotBank(snapshots)
    return OBSERVERS[manifest.observation](bank), GrowthStates.start(bank, groups, weights)


def example_starts(manifest: Manifest, count: int) -> tuple[Observer, GrowthStates]:
    """Made-up readings and groups, on a network that the policy fits."""
    topology = manifest.topology or Topology.from_links(
        (str(node), str((node + hop) % 9)) for node in range(9) for hop in (1, 3)
    )
    rng = np.random.default_rng(0)
    readings = rng.random((count, 3, len(topology.links)))
    snapshots = [Snapshot(topology, bw, delay, loss / 100) for bw, delay, loss in readings]
    groups = [random_group(snapshot, 2, 4, rng) for snapshot in snapshots]
    return starts(manifest, snapshots, groups, manifest.weights)
