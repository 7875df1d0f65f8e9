"""Candidate paths that could extend a growing tree, and estimates of the tree that would result.

A tree grows by one path at a time, until no receiver is *missing* from it. It is held as
`parent_link`: each node's link towards the source. The searches work in units of the tree's score,
which they call its *value*. A link's *gain* is what its bandwidth is worth to one receiver, and a
path's *width* is the least gain along it. Its *price* is its *cost*, which is for delay, plus a
charge for loss. *Delivery* is 1 − loss. `search_request` gives the formula.

`find_candidates` is a label-setting search on two criteria, price and width, from all the tree's
nodes at once. `estimate_completion` is one run of Dijkstra's algorithm, also from the whole tree.
The manual calls its result the *outlook*. Each takes O(links · log links), the first because its
table of paths has a fixed size.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.compiled import inner, leaf
from rllib_m4mr.envs.kernels.adjacency import other_end
from rllib_m4mr.envs.kernels.heap import has_items, new_queue, pop, push
from rllib_m4mr.envs.kernels.path_table import (
    NO_LINK,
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

MAX_CANDIDATES = 12  # The most paths on offer at a step, and so the number of actions.
MAX_PATHS_PER_ARC = 6  # On average. It bounds the search's memory.
VISITED = -np.inf  # The rank of a node that Dijkstra's algorithm has settled. No path betters it.


class PathRule(IntEnum):
    """How an estimate chooses the path to each node.

    Attributes:
        WIDEST: The widest path.
        BALANCED: The path whose width less its price is greatest.
    """

    WIDEST = 0
    BALANCED = 1


class PartialTree(NamedTuple):
    """A tree that may not reach all its receivers yet, with its totals.

    Attributes:
        parent_link: The tree.
        width: Each node's width from the source, or `UNREACHED` outside the tree.
        gain: The sum of the widths of the receivers reached.
        cost: The sum of its links' costs.
        delivery: The product of its links' deliveries.
        missing_count: How many receivers it does not reach.
    """

    parent_link: Ints
    width: Floats
    gain: float
    cost: float
    delivery: float
    missing_count: int


class CandidatePaths(NamedTuple):
    """The paths on offer, each from the tree to a missing receiver.

    Attributes:
        rows: Each candidate's row in `paths`. The widest candidate is first.
        paths: Every path that the search made. Each row adds one link to an earlier row.
    """

    rows: Ints
    paths: PathTable


class CompletionEstimate(NamedTuple):
    """What a tree would become if each missing receiver took its own best path from the tree.

    Attributes:
        gain: The sum of the missing receivers' widths.
        cost: The cost of the added links. A link that paths share counts once.
        value: The value of the whole completed tree.
        parent_link: The added links only. Every other node is `OUTSIDE`.
        width: The width of the path found to each node.
        price: The price of the path found to each node, from the tree.
    """

    gain: float
    cost: float
    value: float
    parent_link: Ints
    width: Floats
    price: Floats


@inner
def summarise_tree(request: SearchRequest, parent_link: Ints) -> PartialTree:
    """Computes a tree's widths and totals from its `parent_link`, by one depth-first walk."""
    graph = request.graph
    width = np.full(len(parent_link), UNREACHED)
    width[request.source] = request.max_width[request.source]
    cost = 0.0
    delivery = 1.0
    stack = np.empty(len(parent_link), dtype=np.int64)
    stack[0] = request.source
    height = 1
    while height:
        height -= 1
        node = stack[height]
        for slot in range(graph.first[node], graph.first[node + 1]):
            link = graph.edges[slot]
            child = graph.neighbours[slot]
            if parent_link[child] == link:
                width[child] = min(width[node], request.gain[link])
                cost += request.cost[link]
                delivery *= request.delivery[link]
                stack[height] = child
                height += 1

    gain = 0.0
    missing_count = 0
    for node in range(len(parent_link)):
        if request.is_receiver[node]:
            gain += max(width[node], 0.0)  # `UNREACHED` is negative, and adds nothing.
            if parent_link[node] == OUTSIDE:
                missing_count += 1
    return PartialTree(parent_link, width, gain, cost, delivery, missing_count)


@leaf
def price_of_adding(request: SearchRequest, tree: PartialTree, link: int) -> float:
    """Returns what the delay and loss of `link` would take off the value of `tree`."""
    delivery_value = request.loss_weight * tree.delivery
    return request.cost[link] + delivery_value * (1 - request.delivery[link])


@inner
def find_candidates(request: SearchRequest, tree: PartialTree) -> CandidatePaths:
    """Finds up to `MAX_CANDIDATES` paths from the tree to missing receivers.

    A path stops at the first missing receiver that it meets. It is dropped if another that ends on
    the same link is as wide and as cheap. The widest path is always offered. The rest are those of
    least *shortfall*: how much narrower they are than their receiver's widest possible path, plus
    their price.

    Args:
        request: The routing request.
        tree: The tree so far.

    Returns:
        The candidates. There are none if the tree is finished.
    """
    graph = request.graph
    node_count = len(tree.parent_link)
    paths = new_path_table(MAX_PATHS_PER_ARC * len(graph.edges) + node_count)
    path_count = np.int64(0)
    by_price = new_queue(len(paths))
    for node in range(node_count):
        if tree.parent_link[node] != OUTSIDE:
            start_path(paths, path_count, node, tree.width[node])
            push(by_price, 0.0, -tree.width[node], path_count)
            path_count += 1

    by_shortfall = new_queue(len(paths))  # The paths that have arrived at a missing receiver.
    # Paths come cheapest first, so one is of use only if it is wider than those before it.
    widest_visit = np.full(node_count, UNREACHED)  # By node.
    widest_arrival = np.full(len(request.gain), UNREACHED)  # By last link.
    widest_row = np.int64(NO_PATH)
    while has_items(by_price):
        row = pop(by_price)
        node = paths[row]["node"]
        link = paths[row]["link"]
        width = paths[row]["width"]
        if request.is_receiver[node] and link != NO_LINK:  # It has reached a missing receiver.
            if width > widest_arrival[link]:
                widest_arrival[link] = width
                shortfall = request.max_width[node] - width + paths[row]["price"]
                push(by_shortfall, shortfall, -width, row)
                if widest_row == NO_PATH or width > paths[widest_row]["width"]:
                    widest_row = row
        elif may_visit(graph, len(paths) - path_count, width, widest_visit[node]):
            widest_visit[node] = width
            path_count = _branch_out(request, tree, widest_visit, paths, row, path_count, by_price)

    rows = np.empty(MAX_CANDIDATES, dtype=np.int64)
    candidate_count = _choose_candidates(widest_row, by_shortfall, rows)
    return CandidatePaths(rows[:candidate_count], paths)


@inner
def with_path(request: SearchRequest, tree: PartialTree, paths: PathTable, row: int) -> PartialTree:
    """Returns a new tree: `tree` with the path in `row` of `paths` added."""
    parent_link = tree.parent_link.copy()
    graft_path(paths, row, parent_link)
    return summarise_tree(request, parent_link)


@inner
def estimate_completion(
    request: SearchRequest, tree: PartialTree, rule: PathRule
) -> CompletionEstimate:
    """Completes a tree quickly, by one run of Dijkstra's algorithm from all its nodes.

    Args:
        request: The routing request.
        tree: The tree so far, which is not changed.
        rule: What makes one path better than another. Ties go to the lower price.

    Returns:
        The estimate. The search stops at the last missing receiver, so `width` and `price` are
        final only for nodes of the completed tree.
    """
    graph = request.graph
    node_count = len(tree.parent_link)
    width = tree.width.copy()
    price = np.full(node_count, 0.0)
    rank = np.full(node_count, np.inf)  # Of the best path so far, by `rule`. Lower is better.
    via_link = np.full(node_count, OUTSIDE)
    queue = new_queue(len(graph.edges) + node_count)
    for node in range(node_count):
        if tree.parent_link[node] != OUTSIDE:
            push(queue, -np.inf, 0.0, node)

    gain = 0.0
    missing_count = tree.missing_count
    while missing_count and has_items(queue):
        node = pop(queue)
        if rank[node] == VISITED:
            continue
        rank[node] = VISITED
        if request.is_receiver[node] and tree.parent_link[node] == OUTSIDE:
            gain += width[node]
            missing_count -= 1
        for slot in range(graph.first[node], graph.first[node + 1]):
            link = graph.edges[slot]
            neighbour = graph.neighbours[slot]
            if tree.parent_link[neighbour] != OUTSIDE:
                continue
            new_width = min(width[node], request.gain[link])
            new_price = price[node] + price_of_adding(request, tree, link)
            new_rank = -new_width if rule == PathRule.WIDEST else new_price - new_width
            wins_tie = new_rank == rank[neighbour] and new_price < price[neighbour]
            if new_rank < rank[neighbour] or wins_tie:
                rank[neighbour] = new_rank
                width[neighbour] = new_width
                price[neighbour] = new_price
                via_link[neighbour] = link
                push(queue, new_rank, new_price, neighbour)

    added = np.full(node_count, OUTSIDE)
    cost, delivery = _trace_receivers(request, via_link, tree.delivery, added)
    value = tree.gain + gain - tree.cost - cost + request.loss_weight * delivery
    return CompletionEstimate(gain, cost, value, added, width, price)


@leaf
def _branch_out(
    request: SearchRequest,
    tree: PartialTree,
    widest_visit: Floats,
    paths: PathTable,
    row: int,
    path_count: int,
    queue: Floats,
) -> int:
    """Extends the path in `row` by each link that leads outside the tree, and queues the results.

    It skips a neighbour that a path as wide has already visited. It returns the new path count.
    """
    graph = request.graph
    path = paths[row]
    node = path["node"]
    for slot in range(graph.first[node], graph.first[node + 1]):
        link = graph.edges[slot]
        neighbour = graph.neighbours[slot]
        width = min(path["width"], request.gain[link])
        if tree.parent_link[neighbour] == OUTSIDE and width > widest_visit[neighbour]:
            price = path["price"] + price_of_adding(request, tree, link)
            extend_path(paths, path_count, row, link, neighbour, width, price)
            push(queue, price, -width, path_count)
            path_count += 1
    return path_count


@leaf
def _choose_candidates(widest_row: int, by_shortfall: Floats, rows: Ints) -> int:
    """Fills `rows` with the widest path and then the best of the others, and returns how many."""
    if widest_row == NO_PATH:
        return 0
    rows[0] = widest_row
    count = 1
    while count < len(rows) and has_items(by_shortfall):
        row = pop(by_shortfall)
        if row != widest_row:
            rows[count] = row
            count += 1
    return count


@leaf
def _trace_receivers(
    request: SearchRequest, via_link: Ints, delivery: float, added: Ints
) -> tuple[float, float]:
    """Follows `via_link` from each missing receiver back to the tree, and copies it to `added`.

    Returns:
        The added links' total cost, and the tree's `delivery` once they are part of it.
    """
    cost = 0.0
    for receiver in range(len(via_link)):
        if request.is_receiver[receiver]:
            node = receiver
            while via_link[node] != OUTSIDE and added[node] == OUTSIDE:
                link = via_link[node]
                added[node] = link
                cost += request.cost[link]
                delivery *= request.delivery[link]
                node = other_end(request.graph, link, node)
    return cost, delivery
