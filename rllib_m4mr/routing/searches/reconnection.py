"""Finds the path that best joins a detached piece of a tree to the piece that holds the source.

All quantities are in units of the tree's score. A link's *gain* is what its bandwidth is worth to
one receiver, and a path's *width* is the least gain along it. A receiver gains the width of its
path from the source. A path's *price* is its *cost*, which is for delay, plus a charge for loss.
*Delivery* is 1 − loss. A tree is held as `parent_link`: each node's link towards the source.

A path's *value* is the gain of the detached receivers once it feeds them, less its price. That
depends on both its width and its price, so this is a label-setting search on two criteria: paths
leave a queue cheapest first, and a node is visited again only by a wider one.

A run of Dijkstra's algorithm backwards from the detached piece comes first. As in A*, it gives a
lower bound on the price still to pay from each node, so the search looks only as far from the piece
as a better path could lie.

The paths are rows of a table of fixed size, so there are O(links) of them. Each takes
O(log links + receivers), and one that arrives at the detached piece also takes O(nodes) and a walk
over that piece.
"""

from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.compiled import inner, leaf
from rllib_m4mr.envs.kernels.adjacency import other_end
from rllib_m4mr.envs.kernels.heap import clear, has_items, new_queue, pop, push
from rllib_m4mr.envs.kernels.path_table import (
    NO_PATH,
    PathTable,
    extend_path,
    graft_path,
    may_visit,
    new_path_table,
    start_path,
)
from rllib_m4mr.envs.kernels.search_request import UNREACHED, SearchRequest
from rllib_m4mr.envs.problem.tree import OUTSIDE
from rllib_m4mr.routing.searches.budget import STEPS_LEFT
from rllib_m4mr.routing.searches.spanning import MIN_IMPROVEMENT, tree_widths

MAX_PATHS_PER_ARC = 8  # On average. It bounds the search's memory.
MARGIN = 1e-9  # Keeps a bound just under the value of the path that gave it.
# What the budget is charged: for a visit to a node, and for setting up arrays over all nodes.
STEPS_PER_VISIT = 4
NODES_PER_STEP = 4

# The sides of a cut.
FREE = 0  # In neither piece. The new path may pass through.
ROOTED = 1  # In the piece that holds the source.
DETACHED = 2


class TreeCut(NamedTuple):
    """A tree seen as two pieces. The tree's own array stays whole until a better path is found.

    Attributes:
        order: The whole tree's nodes, parents first.
        side: For each node, `FREE`, `ROOTED` or `DETACHED`.
        top: The root of the detached piece.
        dropped: The nodes whose parent links make up the path that now joins the pieces. It is
            empty if the detached piece is a single receiver outside the tree.
    """

    order: Ints
    side: Ints
    top: int
    dropped: Ints


class _Stakes(NamedTuple):
    """Bounds on what a joining path can gain, and the rate at which its loss is charged.

    Attributes:
        max_widths: The most width that each detached receiver could have.
        max_gain: Their sum, which no path's value can pass.
        delivery_value: What the two pieces' delivery adds to the score. A path that loses a share
            of the packets is charged that share of this.
    """

    max_widths: Floats
    max_gain: float
    delivery_value: float


class _Scratch(NamedTuple):
    """Working arrays, made once because a function compiled as a `leaf` may not allocate.

    `paths` and `queue` have a row for each path. The others have an entry for each node.

    Attributes:
        paths: The forward search's paths. Each row adds one link to an earlier row.
        queue: The priority queue, which the two searches use in turn.
        price_to_go: A lower bound on the price from a node to the detached piece. It is infinite
            where no winning path can pass.
        widest_visit: The width of the widest path that the forward search has taken to a node.
        width: Temporary widths, for `_search_backwards` and `_detached_gain`.
        visited: The nodes that the backward search has settled.
        stack: The nodes that `_detached_gain` has yet to walk from.
    """

    paths: PathTable
    queue: Floats
    price_to_go: Floats
    widest_visit: Floats
    width: Floats
    visited: Bools
    stack: Ints


@inner
def reconnect(request: SearchRequest, parent_link: Ints, cut: TreeCut, budget: Ints) -> bool:
    """Joins the two pieces of a cut by the best path, if that beats the one that joins them now.

    Args:
        request: The routing request.
        parent_link: The tree, which is changed in place.
        cut: The two pieces.
        budget: The caller's count of steps left. This search lowers it, but never stops for it.

    Returns:
        Whether the tree changed.
    """
    node_count = len(parent_link)
    budget[STEPS_LEFT] -= len(cut.order) + node_count // NODES_PER_STEP
    max_paths = MAX_PATHS_PER_ARC * len(request.graph.edges) + node_count
    scratch = _Scratch(
        paths=new_path_table(max_paths),
        queue=new_queue(max_paths),
        price_to_go=np.empty(node_count),
        widest_visit=np.full(node_count, UNREACHED),
        width=np.empty(node_count),
        visited=np.zeros(node_count, dtype=np.bool_),
        stack=np.empty(node_count, dtype=np.int64),
    )
    widths = tree_widths(request, parent_link, cut.order)
    max_widths = np.empty(len(cut.order))
    receiver_count, max_gain, delivery_value = _find_stakes(request, parent_link, cut, max_widths)
    stakes = _Stakes(max_widths[:receiver_count], max_gain, delivery_value)
    if len(cut.dropped):
        value_to_beat = _present_value(request, parent_link, cut, widths, delivery_value)
    else:
        # No path joins them yet, so a quick search finds one to beat.
        value_to_beat = _search_backwards(
            request, cut.side, stakes, widths, -np.inf, np.bool_(True), scratch, budget
        )

    # Fill `price_to_go`. That search charges loss link by link, which overstates a path's loss. A
    # winning path can lose only so much, so charging at this lower rate keeps it a lower bound.
    min_delivery_value = max(0.0, delivery_value - (max_gain - value_to_beat))
    bounding_stakes = _Stakes(stakes.max_widths, max_gain, min_delivery_value)
    _search_backwards(
        request, cut.side, bounding_stakes, widths, value_to_beat, np.bool_(False), scratch, budget
    )

    start_count = _start_paths(cut, stakes, widths, scratch)
    best_row = _search_forwards(
        request, parent_link, cut.side, stakes, value_to_beat, start_count, scratch, budget
    )
    if best_row == NO_PATH:
        return False

    # Swap the old path for the new one, which may enter the detached piece at any of its nodes.
    for node in cut.dropped:
        parent_link[node] = OUTSIDE
    _reroot(request, parent_link, scratch.paths[best_row]["node"])
    graft_path(scratch.paths, best_row, parent_link)
    return True


@leaf
def _find_stakes(
    request: SearchRequest, parent_link: Ints, cut: TreeCut, max_widths: Floats
) -> tuple[int, float, float]:
    """Computes the fields of `_Stakes`, with a `max_widths` entry for each detached receiver.

    Returns:
        The number of detached receivers, `max_gain` and `delivery_value`.
    """
    receiver_count = 0
    max_gain = 0.0
    delivery_value = request.loss_weight
    for node in cut.order[1:]:
        if cut.side[node] != FREE and node != cut.top:
            delivery_value *= request.delivery[parent_link[node]]
        if cut.side[node] == DETACHED and request.is_receiver[node]:
            max_widths[receiver_count] = request.max_width[node]
            max_gain += request.max_width[node]
            receiver_count += 1
    if not len(cut.dropped):  # The piece is one receiver outside the tree, and so not in `order`.
        max_widths[0] = request.max_width[cut.top]
        max_gain += request.max_width[cut.top]
        receiver_count = 1
    return receiver_count, max_gain, delivery_value


@leaf
def _present_value(
    request: SearchRequest, parent_link: Ints, cut: TreeCut, widths: Floats, delivery_value: float
) -> float:
    """Returns the value of the path that now joins the pieces, plus a margin for rounding."""
    gain = 0.0
    for node in cut.order:
        if cut.side[node] == DETACHED and request.is_receiver[node]:
            gain += widths[node]
    cost = 0.0
    delivery = 1.0
    for node in cut.dropped:
        cost += request.cost[parent_link[node]]
        delivery *= request.delivery[parent_link[node]]
    margin = MIN_IMPROVEMENT * (1 + cost)
    return gain + (margin - cost - delivery_value * (1 - delivery))


@leaf
def _search_backwards(
    request: SearchRequest,
    side: Ints,
    stakes: _Stakes,
    rooted_widths: Floats,
    value_to_beat: float,
    raise_value: bool,
    scratch: _Scratch,
    budget: Ints,
) -> float:
    """Runs Dijkstra's algorithm from the detached piece, as far out as a path could still win.

    It leaves each node's least price to that piece in `price_to_go`, and returns `value_to_beat`.
    With `raise_value`, which is for a piece of one receiver, it returns instead just under the
    value of the best path that it found to the rooted piece, if that is higher. `rooted_widths`
    holds each tree node's width from the source.
    """
    graph = request.graph
    max_widths, max_gain, delivery_value = stakes
    price = scratch.price_to_go
    width = scratch.width
    visited = scratch.visited
    queue = scratch.queue
    clear(queue)
    for node in range(len(side)):
        price[node] = np.inf
        visited[node] = False
        if side[node] == DETACHED:
            price[node] = 0.0
            width[node] = max_gain
            push(queue, 0.0, 0.0, node)
    while has_items(queue):
        node = pop(queue)
        if visited[node] or max_gain - price[node] <= value_to_beat:
            continue
        visited[node] = True
        degree = graph.first[node + 1] - graph.first[node]
        budget[STEPS_LEFT] -= STEPS_PER_VISIT + degree
        if side[node] == ROOTED:
            if raise_value:
                gain = min(rooted_widths[node], width[node])
                value_to_beat = max(value_to_beat, gain - price[node] * (1 + MARGIN) - MARGIN)
            continue
        for slot in range(graph.first[node], graph.first[node + 1]):
            link = graph.edges[slot]
            neighbour = graph.neighbours[slot]
            loss_price = delivery_value * (1 - request.delivery[link])
            new_price = price[node] + request.cost[link] + loss_price
            if new_price >= price[neighbour]:
                continue
            gain_bound = min(max_gain, len(max_widths) * request.gain[link])
            if gain_bound - new_price > value_to_beat:
                price[neighbour] = new_price
                width[neighbour] = min(width[node], request.gain[link])
                push(queue, new_price, 0.0, neighbour)
    return value_to_beat


@leaf
def _start_paths(cut: TreeCut, stakes: _Stakes, widths: Floats, scratch: _Scratch) -> int:
    """Starts a path at each rooted node that the backward search reached, and returns how many."""
    useful_width = 0.0  # No detached receiver could use more.
    for max_width in stakes.max_widths:
        useful_width = max(useful_width, max_width)
    count = np.int64(0)
    for node in cut.order:
        if cut.side[node] == ROOTED and scratch.price_to_go[node] < np.inf:
            start_path(scratch.paths, count, node, min(widths[node], useful_width))
            count += 1
    return int(count)


@leaf
def _search_forwards(
    request: SearchRequest,
    parent_link: Ints,
    side: Ints,
    stakes: _Stakes,
    value_to_beat: float,
    start_count: int,
    scratch: _Scratch,
    budget: Ints,
) -> int:
    """Searches from the rooted piece to the detached one, cheapest path first.

    The first `start_count` rows of `scratch.paths` are the paths to start from.

    Returns:
        The row of the best path that is worth more than `value_to_beat`, or `NO_PATH`.
    """
    paths = scratch.paths
    queue = scratch.queue  # The backward search left it empty.
    widest_visit = scratch.widest_visit
    path_count = start_count
    best_row = np.int64(NO_PATH)
    taken = np.int64(0)
    while taken < start_count or has_items(queue):
        # The starts have no price, so they go first without being queued.
        row = taken if taken < start_count else pop(queue)
        taken += 1
        budget[STEPS_LEFT] -= STEPS_PER_VISIT
        node = paths[row]["node"]
        width = paths[row]["width"]
        price = paths[row]["price"]
        if stakes.max_gain - price <= value_to_beat:
            break  # No later path is cheaper.
        if not may_visit(request.graph, len(paths) - path_count, width, widest_visit[node]):
            continue
        # The most that this path could be worth once it is complete.
        value_bound = -price - scratch.price_to_go[node]
        for index in range(len(stakes.max_widths)):
            value_bound += min(width, stakes.max_widths[index])
        if value_bound <= value_to_beat:
            continue
        widest_visit[node] = width
        if side[node] == DETACHED:
            budget[STEPS_LEFT] -= len(stakes.max_widths)
            value = _detached_gain(request, parent_link, side, node, width, scratch) - price
            if value > value_to_beat:
                value_to_beat = value
                best_row = row
        else:
            path_count = _branch_out(request, side, stakes, value_to_beat, row, path_count, scratch)
    return int(best_row)


@leaf
def _branch_out(
    request: SearchRequest,
    side: Ints,
    stakes: _Stakes,
    value_to_beat: float,
    row: int,
    path_count: int,
    scratch: _Scratch,
) -> int:
    """Queues each extension of the path in `row` that could win, and returns the new path count."""
    graph = request.graph
    paths = scratch.paths
    path = paths[row]
    node = path["node"]
    for slot in range(graph.first[node], graph.first[node + 1]):
        link = graph.edges[slot]
        neighbour = graph.neighbours[slot]
        width = min(path["width"], request.gain[link])
        if side[neighbour] == ROOTED or width <= scratch.widest_visit[neighbour]:
            continue
        cost = path["cost"] + request.cost[link]
        delivery = path["delivery"] * request.delivery[link]
        price = cost + stakes.delivery_value * (1 - delivery)
        gain_bound = min(stakes.max_gain, len(stakes.max_widths) * width)
        if gain_bound - price - scratch.price_to_go[neighbour] > value_to_beat:
            extend_path(paths, path_count, row, link, neighbour, width, price)
            paths[path_count]["cost"] = cost
            paths[path_count]["delivery"] = delivery
            push(scratch.queue, price, -width, path_count)
            path_count += 1
    return path_count


@leaf
def _detached_gain(
    request: SearchRequest,
    parent_link: Ints,
    side: Ints,
    entry_node: int,
    entry_width: float,
    scratch: _Scratch,
) -> float:
    """Returns the detached receivers' gain, if a path enters their piece at `entry_node`."""
    graph = request.graph
    width = scratch.width
    for node in range(len(side)):
        width[node] = UNREACHED
    width[entry_node] = entry_width
    stack = scratch.stack
    stack[0] = entry_node
    height = 1
    gain = 0.0
    while height:
        height -= 1
        node = stack[height]
        if request.is_receiver[node]:
            gain += width[node]
        for slot in range(graph.first[node], graph.first[node + 1]):
            link = graph.edges[slot]
            neighbour = graph.neighbours[slot]
            in_tree = parent_link[neighbour] == link or parent_link[node] == link
            if in_tree and side[neighbour] == DETACHED and width[neighbour] == UNREACHED:
                width[neighbour] = min(width[node], request.gain[link])
                stack[height] = neighbour
                height += 1
    return gain


@leaf
def _reroot(request: SearchRequest, parent_link: Ints, node: int) -> None:
    """Makes `node` the root of the detached piece, by reversing the links above it."""
    link = parent_link[node]
    while link >= 0:
        node = other_end(request.graph, link, node)
        parent_link[node], link = link, parent_link[node]
