"""The public `measure`, which takes a NetworkX graph too."""

from collections.abc import Sequence

from rllib_m4mr import envs
from rllib_m4mr.collectors.formats.graphs import AnySnapshot, as_snapshot


def measure(
    snapshot: AnySnapshot, tree: envs.Tree, weights: Sequence[float] = envs.EQUAL_WEIGHTS
) -> envs.TreeMetrics:
    """The figures of the pruned tree. Raises if the snapshot does not hold it."""
    return envs.measure(as_snapshot(snapshot), tree, weights)
