"""A quick search for a stream's cheapest directed tree within a bound on delay.

An *arc* is one direction of a link. A tree is held as `parent_arc`: the arc that enters each node,
or the negative `ROOT` or `OUTSIDE`. It pays a fixed cost for each of its arcs, and another for each
receiver beyond that arc. It is *in time* if no receiver's delay exceeds the bound. Its *key nodes*
are its receivers and forks, other than the source.

This is a multi-start local search. The starts are the stream's present tree, the tree of least
delay if there is a bound, and trees from the shortest-path heuristic, which joins the nearest
missing receiver until none is left. Each is improved by key-path exchange: cut the tree above a key
node, and join what was cut off again by the cheapest path.

Every join is one run of Dijkstra's algorithm. So a start, or a pass of exchanges, takes
O(receivers · (arcs · log arcs + nodes · depth)). Small problems get further starts and further
moves, each up to `receivers` times as many.

`routing.searches.exchange` also exchanges key paths, but for another problem. There links are
undirected and a path is worth its bottleneck, so a node needs several labels and a subtree can be
entered anywhere. Here costs add up along directed arcs, so one label is enough and a subtree keeps
its root. The two share what they can, in `envs.kernels.trees`.
"""

from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.compiled import entry, inner, leaf
from rllib_m4mr.envs.delivery.search.tree_costs import (
    ROUNDING_FACTOR,
    ArcCosts,
    is_late,
    path_sum,
    quickest_tree,
    receivers_beyond,
    tree_cost,
)
from rllib_m4mr.envs.kernels.adjacency import Adjacency
from rllib_m4mr.envs.kernels.heap import clear, has_items, new_queue, pop, push
from rllib_m4mr.envs.kernels.trees import key_nodes, overwrite, prune
from rllib_m4mr.envs.problem.tree import OUTSIDE, ROOT

# What counts as a small problem. Further starts are made while starts × arcs × receivers is within
# this. A subtree's receivers are rejoined one by one only if arcs × receivers is within it.
WORK_LIMIT = 2000
MAX_PASSES = 4  # Each pass tries an exchange at every key node.
NO_NODE = -1


class _DijkstraState(NamedTuple):
    """The working arrays of a search: a queue, and for each node the best path found so far."""

    cost: Floats
    delay_ms: Floats
    via_arc: Ints
    visited: Bools
    queue: Floats


@entry
def cheapest_tree(
    arcs: Adjacency, costs: ArcCosts, source: int, receivers: Ints, present: Ints
) -> tuple[Ints, float, float]:
    """Searches for a stream's cheapest tree. It finds one within the bound whenever there is one.

    Args:
        arcs: The network.
        costs: The stream's costs and its bound on delay.
        source: The source's node number.
        receivers: The receivers' node numbers, at least one.
        present: The stream's tree as `parent_arc`, or only its source if it has none. It is not
            changed, and it wins ties.

    Returns:
        The best tree found, its cost, and the cost of `present`. A cost is infinite if that tree
        does not serve every receiver in time.
    """
    node_count = len(present)
    is_receiver = np.zeros(node_count, dtype=np.bool_)
    for node in receivers:
        is_receiver[node] = True
    state = _DijkstraState(
        np.empty(node_count),
        np.empty(node_count),
        np.empty(node_count, dtype=np.int64),
        np.zeros(node_count, dtype=np.bool_),
        new_queue(len(arcs.tail) + node_count),
    )
    starts, least_delay_ms = _starting_trees(arcs, costs, source, receivers, is_receiver, state)

    best = present.copy()
    present_cost = tree_cost(arcs, costs, receivers, present)
    best_cost = present_cost
    if present_cost < np.inf:
        best_cost = _improve(arcs, costs, least_delay_ms, receivers, is_receiver, best, state)
    for start in range(len(starts)):
        tree = starts[start]
        if tree_cost(arcs, costs, receivers, tree) == np.inf or _are_equal(tree, best):
            continue
        cost = _improve(arcs, costs, least_delay_ms, receivers, is_receiver, tree, state)
        if cost < best_cost * ROUNDING_FACTOR:
            overwrite(best, tree)
            best_cost = cost
    return best, best_cost, present_cost


@inner
def _starting_trees(
    arcs: Adjacency,
    costs: ArcCosts,
    source: int,
    receivers: Ints,
    is_receiver: Bools,
    state: _DijkstraState,
) -> tuple[Ints, Floats]:
    """Returns new trees to improve, a row for each, and a lower bound on each node's delay."""
    node_count = len(is_receiver)
    affordable = WORK_LIMIT // (len(arcs.tail) * len(receivers))
    greedy_count = max(1, min(len(receivers), affordable))
    trees = np.empty((greedy_count + 1, node_count), dtype=np.int64)
    count = 0

    if costs.max_delay_ms == np.inf:
        least_delay_ms = np.full(node_count, 0.0)
    else:
        # If any tree is in time, this one is.
        quickest, least_delay_ms = quickest_tree(arcs, costs, source)
        prune(arcs, is_receiver, quickest)
        overwrite(trees[count], quickest)
        count += 1

    for index in range(greedy_count):
        tree = trees[count]
        count += 1
        for node in range(node_count):
            tree[node] = ROOT if node == source else OUTSIDE
        if index > 0:  # For variety, each further tree begins with another receiver.
            _join_receivers(arcs, costs, receivers[index : index + 1], tree, state)
        _join_receivers(arcs, costs, receivers, tree, state)
    return trees[:count], least_delay_ms


@inner
def _join_receivers(
    arcs: Adjacency, costs: ArcCosts, receivers: Ints, tree: Ints, state: _DijkstraState
) -> None:
    """Joins the nearest missing receiver, until none is left that a path reaches in time."""
    is_missing = np.zeros(len(tree), dtype=np.bool_)
    missing_count = 0
    for node in receivers:
        if tree[node] == OUTSIDE:
            is_missing[node] = True
            missing_count += 1
    for _ in range(missing_count):
        node = _find_nearest(arcs, costs, is_missing, tree, state)
        if node == NO_NODE:
            return
        is_missing[node] = False
        while tree[node] == OUTSIDE:
            tree[node] = state.via_arc[node]
            node = arcs.tail[tree[node]]


@leaf
def _find_nearest(
    arcs: Adjacency, costs: ArcCosts, is_missing: Bools, tree: Ints, state: _DijkstraState
) -> int:
    """Finds the missing receiver that is cheapest to join in time, by Dijkstra's algorithm.

    It returns that node, or `NO_NODE`, and leaves the path to it in `state.via_arc`.
    """
    cost, delay_ms, via_arc, visited, queue = state
    clear(queue)
    for node in range(len(tree)):
        visited[node] = False
        cost[node] = np.inf
        if tree[node] != OUTSIDE:
            # The tree's fixed costs are paid already.
            cost[node] = path_sum(arcs, costs.per_receiver_cost, tree, node)
            delay_ms[node] = path_sum(arcs, costs.delay_ms, tree, node)
            push(queue, cost[node], float(node), node)
    while has_items(queue):
        node = pop(queue)
        if is_missing[node]:
            return node
        if visited[node]:
            continue
        visited[node] = True
        for slot in range(arcs.first[node], arcs.first[node + 1]):
            arc = arcs.edges[slot]
            head = arcs.neighbours[slot]
            if visited[head] or tree[head] != OUTSIDE:
                continue
            new_cost = cost[node] + costs.fixed_cost[arc] + costs.per_receiver_cost[arc]
            new_delay_ms = delay_ms[node] + costs.delay_ms[arc]
            if new_cost < cost[head] and not is_late(costs, new_delay_ms):
                cost[head] = new_cost
                delay_ms[head] = new_delay_ms
                via_arc[head] = arc
                push(queue, new_cost, float(head), head)
    return NO_NODE


@inner
def _improve(
    arcs: Adjacency,
    costs: ArcCosts,
    least_delay_ms: Floats,
    receivers: Ints,
    is_receiver: Bools,
    tree: Ints,
    state: _DijkstraState,
) -> float:
    """Improves a tree in place by cutting above each key node, and returns its new cost.

    Two moves are tried at each cut, and either is kept if it lowers the cost. The first reattaches
    the subtree whole. The second, for small problems, discards it and rejoins its receivers one
    at a time.
    """
    is_small = len(arcs.tail) * len(receivers) <= WORK_LIMIT
    cost = tree_cost(arcs, costs, receivers, tree)
    served = receivers_beyond(arcs, receivers, tree)  # How many are at or below each node.
    is_key = key_nodes(arcs, is_receiver, tree)
    in_subtree = np.zeros(len(tree), dtype=np.bool_)
    trial = tree.copy()
    for _ in range(MAX_PASSES):
        cost_before_pass = cost
        for top in range(len(tree)):
            for keep_subtree in (True, False):
                # With one receiver the moves are alike, and with all it would be a fresh start.
                may_split = is_small and 1 < served[top] < len(receivers)
                if not is_key[top] or not (keep_subtree or may_split):
                    continue
                _cut_subtree(arcs, tree, top, in_subtree, trial)
                prune(arcs, is_receiver, trial)
                if keep_subtree:
                    _reattach_subtree(
                        arcs,
                        costs,
                        least_delay_ms,
                        tree,
                        top,
                        in_subtree,
                        served[top],
                        trial,
                        state,
                    )
                else:
                    _join_receivers(arcs, costs, receivers, trial, state)
                trial_cost = tree_cost(arcs, costs, receivers, trial)
                if trial_cost < cost * ROUNDING_FACTOR:
                    cost = trial_cost
                    overwrite(tree, trial)
                    served = receivers_beyond(arcs, receivers, tree)
                    is_key = key_nodes(arcs, is_receiver, tree)
        if cost == cost_before_pass:
            break
    return cost


@leaf
def _cut_subtree(arcs: Adjacency, tree: Ints, top: int, in_subtree: Bools, rest: Ints) -> None:
    """Marks `top` and the nodes below it in `in_subtree`, and writes the others to `rest`."""
    for node in range(len(tree)):
        ancestor = node
        while ancestor != top and tree[ancestor] >= 0:
            ancestor = arcs.tail[tree[ancestor]]
        in_subtree[node] = ancestor == top
        rest[node] = OUTSIDE if in_subtree[node] else tree[node]


@leaf
def _reattach_subtree(
    arcs: Adjacency,
    costs: ArcCosts,
    least_delay_ms: Floats,
    tree: Ints,
    top: int,
    in_subtree: Bools,
    receiver_count: int,
    rest: Ints,
    state: _DijkstraState,
) -> None:
    """Joins a subtree that was cut off to the rest of the tree, by the cheapest path in time.

    The subtree is the part of `tree` from `top` down, and has `receiver_count` receivers. It and
    the path are written into `rest`, which stays as it was if no path is found.

    Dijkstra's algorithm runs backwards from `top`. So a node's cost and delay are those from it
    onwards to the subtree's receivers, and its `via_arc` leaves it.
    """
    cost, delay_ms, via_arc, visited, queue = state
    slowest_ms = 0.0
    for node in range(len(tree)):
        cost[node] = np.inf
        visited[node] = in_subtree[node]  # No path may pass through the subtree.
        if in_subtree[node]:
            slowest_ms = max(slowest_ms, path_sum(arcs, costs.delay_ms, tree, node))
    cost[top] = 0.0
    # The delay from `top` to the subtree's farthest receiver.
    delay_ms[top] = slowest_ms - path_sum(arcs, costs.delay_ms, tree, top)
    visited[top] = False
    clear(queue)
    push(queue, 0.0, 0.0, top)
    while has_items(queue):
        node = pop(queue)
        if rest[node] != OUTSIDE:  # The cheapest path has reached the rest of the tree.
            _graft_subtree(arcs, tree, top, in_subtree, via_arc, node, rest)
            return
        if visited[node]:
            continue
        visited[node] = True
        for slot in range(arcs.first[node], arcs.first[node + 1]):
            arc = arcs.edges[slot] ^ 1  # The reverse arc, which enters `node`.
            tail = arcs.neighbours[slot]
            if visited[tail]:
                continue
            receivers_cost = receiver_count * costs.per_receiver_cost[arc]
            new_cost = cost[node] + costs.fixed_cost[arc] + receivers_cost
            new_delay_ms = delay_ms[node] + costs.delay_ms[arc]
            # The delay from the source to `tail`: a lower bound, or exact if it is in the tree.
            earliest_ms = least_delay_ms[tail]
            if rest[tail] != OUTSIDE:
                new_cost += receiver_count * path_sum(arcs, costs.per_receiver_cost, rest, tail)
                earliest_ms = path_sum(arcs, costs.delay_ms, rest, tail)
            if new_cost < cost[tail] and not is_late(costs, earliest_ms + new_delay_ms):
                cost[tail] = new_cost
                delay_ms[tail] = new_delay_ms
                via_arc[tail] = arc
                push(queue, new_cost, float(tail), tail)


@leaf
def _graft_subtree(
    arcs: Adjacency, tree: Ints, top: int, in_subtree: Bools, via_arc: Ints, start: int, rest: Ints
) -> None:
    """Adds to `rest` the path along `via_arc` from `start` to `top`, and the subtree below."""
    for node in range(len(tree)):
        if in_subtree[node]:
            rest[node] = tree[node]
    node = start
    while node != top:
        arc = via_arc[node]
        node = arcs.head[arc]
        rest[node] = arc


@leaf
def _are_equal(tree: Ints, other: Ints) -> bool:
    for node in range(len(tree)):  # noqa: SIM110 (Numba can't compile a generator expression.)
        if tree[node] != other[node]:
            return False
    return True
