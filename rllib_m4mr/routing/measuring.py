"""The public `measure`, which takes a NetworkX graph too."""

from collections.abc import Sequence

from rllib_m4mr import envs
from rllib_m4mr.collectors.formats.graphs import AnySnapshot, as_snapshot


def measure(
    snapshot: AnySnapshot, tree: envs.Tree, weights: Sequence[float] = envs.EQUAL_WEIGHTS
) -> envs.TreeMetrics:
    """Scores a tree, without any branches that lead to no receiver.

    Args:
        snapshot: The state of the links, as a `Snapshot` or a NetworkX graph.
        tree: The tree to score.
        weights: How much bandwidth, delay and loss each count.

    Returns:
        The score, and the figures behind it.

    Raises:
        InputError: If the tree uses a link that is unknown or down, or the weights are not valid.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> rows = [("a", "b", 20, 1, 0), ("b", "c", 10, 2, 0), ("a", "c", 5, 9, 0)]
        >>> snapshot = m4mr.Snapshot.from_readings(rows)
        >>> tree = m4mr.Tree(m4mr.Group("a", ["b", "c"]), [("a", "b"), ("b", "c")])
        >>> metrics = m4mr.measure(snapshot, tree)
        >>> metrics.bw_mbps, metrics.delay_ms, round(metrics.score, 2)
        (15.0, 3.0, 2.67)
    """
    return envs.measure(as_snapshot(snapshot), tree, weights)
