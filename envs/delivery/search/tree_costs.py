"""What a stream's tree costs, and other sums over a tree that is held as `parent_arc`."""

from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.compiled import entry, leaf
from rllib_m4mr.envs.kernels.adjacency import Adjacency
from rllib_m4mr.envs.kernels.trees import shortest_path_tree
from rllib_m4mr.envs.problem.tree import ROOT

# A cost or delay is shrunk by this before it is compared, so that rounding decides nothing.
ROUNDING_FACTOR = 1 - 1e-9


class ArcCosts(NamedTuple):
    """What one stream would pay for each arc, and its bound on delay.

    Attributes:
        fixed_cost: Paid once if the tree uses the arc. It is infinite if the arc can't be used.
        per_receiver_cost: Paid for every receiver beyond the arc.
        delay_ms: Each arc's delay.
        max_delay_ms: The most that the path to any receiver may take. It may be infinite.
    """

    fixed_cost: Floats
    per_receiver_cost: Floats
    delay_ms: Floats
    max_delay_ms: float


@entry
def tree_cost(arcs: Adjacency, costs: ArcCosts, receivers: Ints, tree: Ints) -> float:
    """Adds up what a tree costs, in O(nodes + receivers · depth).

    Args:
        arcs: The network.
        costs: The stream's costs.
        receivers: The receivers' node numbers.
        tree: The tree.

    Returns:
        The cost. It is infinite if the tree misses a receiver, reaches one late, or has an arc
        that can't be used.
    """
    total = 0.0
    for node in receivers:
        if is_late(costs, path_sum(arcs, costs.delay_ms, tree, node)):
            return np.inf
        total += path_sum(arcs, costs.per_receiver_cost, tree, node)
    for arc in tree:
        if arc >= 0:
            total += costs.fixed_cost[arc]
    return total


@entry
def quickest_tree(arcs: Adjacency, costs: ArcCosts, source: int) -> tuple[Ints, Floats]:
    """Finds the path of least delay to every node, over the arcs that can be used.

    Args:
        arcs: The network.
        costs: The stream's costs. Its bound on delay is ignored.
        source: The source's node number.

    Returns:
        The tree, not pruned, and each node's delay in ms, which is infinite if it is not reached.
    """
    usable_delay_ms = np.full(len(arcs.tail), np.inf)
    for arc in range(len(arcs.tail)):
        if costs.fixed_cost[arc] < np.inf:
            usable_delay_ms[arc] = costs.delay_ms[arc]
    return shortest_path_tree(arcs, usable_delay_ms, source, ties_by_node=np.bool_(True))


@entry
def receivers_beyond(arcs: Adjacency, receivers: Ints, tree: Ints) -> Ints:
    """Returns, for each node, how many of `receivers` the tree's arc into that node serves."""
    counts = np.zeros(len(tree), dtype=np.int64)
    for node in receivers:
        while tree[node] >= 0:
            counts[node] += 1
            node = arcs.tail[tree[node]]
    return counts


@entry
def path_sums(arcs: Adjacency, values: Floats, receivers: Ints, tree: Ints) -> Floats:
    """Returns the `path_sum` of `values` for each of `receivers`."""
    sums = np.empty(len(receivers))
    for index, node in enumerate(receivers):
        sums[index] = path_sum(arcs, values, tree, node)
    return sums


@leaf
def path_sum(arcs: Adjacency, values: Floats, tree: Ints, node: int) -> float:
    """Returns the sum of the arcs' `values` from the source to `node`, or infinity if no path."""
    total = 0.0
    while tree[node] >= 0:
        total += values[tree[node]]
        node = arcs.tail[tree[node]]
    return total if tree[node] == ROOT else np.inf


@leaf
def is_late(costs: ArcCosts, delay_ms: float) -> bool:
    """Returns whether a delay passes the stream's bound by more than rounding."""
    return delay_ms * ROUNDING_FACTOR > costs.max_delay_ms
