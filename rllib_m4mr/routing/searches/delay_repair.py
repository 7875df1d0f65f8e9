"""Brings a tree within a bound on each receiver's delay, and improves it within that bound.

First each late receiver's path becomes its quickest one, which delays no other node. Then a local
search moves one subtree at a time to the best path that keeps it in time.

That path comes from a label-setting search backwards from the subtree's root, on three criteria:
paths leave a queue cheapest first, and a node is visited again only by a path that is wider or
quicker than each earlier one. Visits are capped, so a move takes
O(links · (log links + receivers)). The budget bounds the number of moves.
"""

from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.compiled import entry, inner, leaf
from rllib_m4mr.envs.kernels.adjacency import other_end
from rllib_m4mr.envs.kernels.heap import has_items, new_queue, pop, push
from rllib_m4mr.envs.kernels.path_table import (
    NO_LINK,
    NO_PATH,
    PathTable,
    extend_path,
    new_path_table,
    start_path,
)
from rllib_m4mr.envs.kernels.search_request import SearchRequest
from rllib_m4mr.envs.kernels.trees import overwrite, parents_first, prune
from rllib_m4mr.envs.problem.tree import OUTSIDE
from rllib_m4mr.routing.searches.budget import STEPS_LEFT
from rllib_m4mr.routing.searches.spanning import MIN_IMPROVEMENT, worth

MAX_VISITS = 8  # To one node, in one search.
# What the budget is charged: for each node of the tree before a search, and for each path in it.
STEPS_PER_TREE_NODE = 4
STEPS_PER_PATH = 8


class DelayBound(NamedTuple):
    """A bound on every receiver's delay, and the quickest paths, which must meet it.

    Attributes:
        max_delay_ms: The bound.
        link_delay_ms: Each link's delay.
        quickest_tree: The tree of least delay to every node, not pruned.
        least_delay_ms: Each node's delay in that tree.
    """

    max_delay_ms: float
    link_delay_ms: Floats
    quickest_tree: Ints
    least_delay_ms: Floats


class _Subtree(NamedTuple):
    """A subtree that is to be moved, and the rest of its tree.

    Attributes:
        contains: A mask of the subtree's nodes.
        rest: The tree without it, pruned.
        arrival_ms: Each node's delay in the whole tree.
        widths: Each node's width. Within the subtree, it supposes the widest path to its root.
        max_widths: Those widths, for the subtree's receivers only.
        max_gain: Their sum, which no path's value can pass.
        depth_ms: The delay from the subtree's root to its slowest receiver.
    """

    contains: Bools
    rest: Ints
    arrival_ms: Floats
    widths: Floats
    max_widths: Floats
    max_gain: float
    depth_ms: float


@entry
def arrival_times(request: SearchRequest, link_delay_ms: Floats, parent_link: Ints) -> Floats:
    """Returns each node's delay from the source along a tree, in ms. It is 0 outside the tree."""
    arrival_ms = np.zeros(len(parent_link))
    for node in parents_first(request.graph, request.source, parent_link)[1:]:
        link = parent_link[node]
        parent = other_end(request.graph, link, node)
        arrival_ms[node] = arrival_ms[parent] + link_delay_ms[link]
    return arrival_ms


@entry
def repair_delays(
    request: SearchRequest, bound: DelayBound, parent_link: Ints, budget: Ints
) -> None:
    """Brings a tree within a bound, and improves it until no move helps or the budget is spent.

    Args:
        request: The routing request.
        bound: A bound that the quickest tree meets.
        parent_link: A tree that reaches every receiver. It is changed in place.
        budget: The steps of work left, which this spends.
    """
    node_count = len(parent_link)
    arrival_ms = arrival_times(request, bound.link_delay_ms, parent_link)
    for receiver in range(node_count):
        if request.is_receiver[receiver] and arrival_ms[receiver] > bound.max_delay_ms:
            node = receiver
            while node != request.source:
                parent_link[node] = bound.quickest_tree[node]
                node = other_end(request.graph, parent_link[node], node)
            arrival_ms = arrival_times(request, bound.link_delay_ms, parent_link)
    prune(request.graph, request.is_receiver, parent_link)

    best_value = worth(request, parent_link)
    top = np.int64(0)
    tried_since_change = 0
    while tried_since_change < node_count and budget[STEPS_LEFT] > 0:
        top = (top + 1) % node_count
        tried_since_change += 1
        if parent_link[top] < 0:
            continue
        subtree = _detach_subtree(request, bound, parent_link, top, budget)
        paths = new_path_table(MAX_VISITS * len(request.graph.edges) + 1)
        best_row = _search_backwards(request, bound, subtree, top, paths, budget)
        if best_row == NO_PATH:
            continue
        trial = subtree.rest
        _graft_subtree(parent_link, subtree.contains, paths, best_row, trial)
        value = worth(request, trial)
        if value > best_value + MIN_IMPROVEMENT * (1 + abs(best_value)):
            overwrite(parent_link, trial)
            best_value = value
            tried_since_change = 0


@inner
def _detach_subtree(
    request: SearchRequest, bound: DelayBound, parent_link: Ints, top: int, budget: Ints
) -> _Subtree:
    """Splits a copy of the tree into the subtree at `top` and the rest."""
    node_count = len(parent_link)
    order = parents_first(request.graph, request.source, parent_link)
    budget[STEPS_LEFT] -= STEPS_PER_TREE_NODE * len(order) + node_count
    arrival_ms = arrival_times(request, bound.link_delay_ms, parent_link)
    contains = np.zeros(node_count, dtype=np.bool_)
    rest = parent_link.copy()
    widths = np.full(node_count, np.inf)
    max_widths = np.empty(len(order))
    receiver_count = 0
    max_gain = 0.0
    depth_ms = 0.0
    for node in order[1:]:
        link = parent_link[node]
        parent = other_end(request.graph, link, node)
        if node == top:
            contains[node] = True
            widths[node] = request.max_width[node]
        else:
            contains[node] = contains[parent]
            widths[node] = min(widths[parent], request.gain[link])
        if contains[node]:
            rest[node] = OUTSIDE
            if request.is_receiver[node]:
                max_widths[receiver_count] = widths[node]
                receiver_count += 1
                max_gain += widths[node]
                depth_ms = max(depth_ms, arrival_ms[node] - arrival_ms[top])
    prune(request.graph, request.is_receiver, rest)
    max_widths = max_widths[:receiver_count]
    return _Subtree(contains, rest, arrival_ms, widths, max_widths, max_gain, depth_ms)


@inner
def _search_backwards(
    request: SearchRequest,
    bound: DelayBound,
    subtree: _Subtree,
    top: int,
    paths: PathTable,
    budget: Ints,
) -> int:
    """Returns the row of the best path in time from `top` to the rest of the tree, or `NO_PATH`.

    A path's `delay_ms` runs on to the subtree's slowest receiver.
    """
    node_count = len(subtree.rest)
    visitors = np.empty((node_count, MAX_VISITS), dtype=np.int64)  # Rows of `paths`.
    visit_counts = np.zeros(node_count, dtype=np.int64)
    queue = new_queue(len(paths))
    row = np.int64(0)
    start_path(paths, row, top, subtree.widths[top])
    paths[row]["delay_ms"] = subtree.depth_ms
    push(queue, 0.0, 0.0, row)
    path_count = row + 1

    best_value = -np.inf
    best_row = NO_PATH
    while has_items(queue):
        row = pop(queue)
        node = paths[row]["node"]
        width = paths[row]["width"]
        price = paths[row]["price"]
        budget[STEPS_LEFT] -= STEPS_PER_PATH + len(subtree.max_widths)
        if subtree.max_gain - price <= best_value:
            break  # No later path is cheaper.
        visit_count = visit_counts[node]
        if visit_count == MAX_VISITS or _is_dominated(paths, row, visitors, visit_count):
            continue
        has_arrived = subtree.rest[node] != OUTSIDE
        if has_arrived:
            width = min(width, subtree.widths[node])
        value = -price  # Until the path has arrived, this is an upper bound.
        for index in range(len(subtree.max_widths)):
            value += min(width, subtree.max_widths[index])
        if value <= best_value:
            continue
        if has_arrived:
            best_value = value
            best_row = row
        else:
            visitors[node, visit_count] = row
            visit_counts[node] += 1
            path_count = _branch_out(request, bound, subtree, paths, row, path_count, queue)
    return int(best_row)


@leaf
def _is_dominated(paths: PathTable, row: int, visitors: Ints, visit_count: int) -> bool:
    """Returns whether an earlier visitor to a path's node was at least as wide and as quick."""
    path = paths[row]
    for visit in range(visit_count):
        earlier = paths[visitors[path["node"], visit]]
        if earlier["width"] >= path["width"] and earlier["delay_ms"] <= path["delay_ms"]:
            return True
    return False


@leaf
def _branch_out(
    request: SearchRequest,
    bound: DelayBound,
    subtree: _Subtree,
    paths: PathTable,
    row: int,
    path_count: int,
    queue: Floats,
) -> int:
    """Queues each extension of a path that could be in time, and returns the new path count."""
    graph = request.graph
    path = paths[row]
    node = path["node"]
    for slot in range(graph.first[node], graph.first[node + 1]):
        link = graph.edges[slot]
        neighbour = graph.neighbours[slot]
        if subtree.contains[neighbour]:
            continue
        if subtree.rest[neighbour] == OUTSIDE:
            earliest_ms = bound.least_delay_ms[neighbour]
        else:
            earliest_ms = subtree.arrival_ms[neighbour]
        if earliest_ms + bound.link_delay_ms[link] + path["delay_ms"] <= bound.max_delay_ms:
            width = min(path["width"], request.gain[link])
            loss_price = request.loss_weight * (1 - request.delivery[link])
            price = path["price"] + request.cost[link] + loss_price
            delay_ms = path["delay_ms"] + bound.link_delay_ms[link]
            extend_path(paths, path_count, row, link, neighbour, width, price)
            paths[path_count]["delay_ms"] = delay_ms
            push(queue, price, delay_ms, path_count)
            path_count += 1
    return path_count


@leaf
def _graft_subtree(
    parent_link: Ints, in_subtree: Bools, paths: PathTable, row: int, rest: Ints
) -> None:
    """Adds to `rest` a subtree of `parent_link`, and the backward path in `row` that feeds it."""
    for node in range(len(parent_link)):
        if in_subtree[node]:
            rest[node] = parent_link[node]
    while paths[row]["link"] != NO_LINK:
        previous = paths[row]["previous"]
        rest[paths[previous]["node"]] = paths[row]["link"]
        row = previous
