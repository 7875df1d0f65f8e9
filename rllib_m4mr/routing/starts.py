"""What decoding begins with: an observer, and trees that hold only their source."""

from collections.abc import Sequence

import numpy as np

from rllib_m4mr.envs import Group, Snapshot, Topology, Weights, random_group
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.kernels.growth import GrowthStates
from rllib_m4mr.envs.kernels.search_request import METRIC_COUNT
from rllib_m4mr.envs.tree_env.observations import OBSERVERS, Observer
from rllib_m4mr.routing.manifest import Manifest

EXAMPLE_NODE_COUNT = 9
EXAMPLE_RECEIVER_RANGE = (2, 4)


def starts(
    manifest: Manifest, snapshots: Sequence[Snapshot], groups: Sequence[Group], weights: Weights
) -> tuple[Observer, GrowthStates]:
    """Prepares a batch of requests for a policy to decode.

    Args:
        manifest: The policy's manifest, which names its observation.
        snapshots: One snapshot for each request.
        groups: One group for each request.
        weights: The score's weights, the same for all.

    Returns:
        An observer of the snapshots, and for each request a tree that holds only its source.
    """
    bank = SnapshotBank(snapshots)
    observer = OBSERVERS[manifest.observation](bank, True, manifest.link_attributes, manifest.proxy)
    return observer, GrowthStates.start(bank, groups, weights)


def example_starts(manifest: Manifest, count: int) -> tuple[Observer, GrowthStates]:
    """Makes up requests on which to try a model out. They are the same every time.

    Args:
        manifest: The policy's manifest. If it names no topology, a small ring with chords is used.
        count: The number of requests.

    Returns:
        An observer of the snapshots, and for each request a tree that holds only its source.
    """
    topology = manifest.topology or _ring_with_chords()
    rng = np.random.default_rng(0)
    readings = rng.random((count, METRIC_COUNT, len(topology.links)))
    snapshots = [Snapshot(topology, bw, delay, loss / 100) for bw, delay, loss in readings]
    if names := manifest.needed_attributes:
        snapshots = [
            snapshot.with_attributes({name: rng.random(len(topology.links)) for name in names})
            for snapshot in snapshots
        ]
    min_receivers, max_receivers = EXAMPLE_RECEIVER_RANGE
    groups = [random_group(snapshot, min_receivers, max_receivers, rng) for snapshot in snapshots]
    return starts(manifest, snapshots, groups, manifest.weights)


def _ring_with_chords() -> Topology:
    return Topology.from_links(
        (str(node), str((node + hop) % EXAMPLE_NODE_COUNT))
        for node in range(EXAMPLE_NODE_COUNT)
        for hop in (1, 3)
    )
