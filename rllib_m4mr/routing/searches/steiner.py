"""Dreyfus and Wagner's dynamic programme for Steiner trees, with the bottleneck as a third index.

It finds the tree of greatest value. Each receiver adds the least *gain* on its path from the
source, where a link's gain is what its bandwidth is worth. That least gain is the path's *width*.
Each link of the tree takes off its *price*, once.

A *level* is one of the distinct gains of the links. `value[S, v]` is the most that a subtree from
node v to the set of receivers S can be worth, given that the path to v is as wide as the current
level. Such a subtree either splits S in two at v, or follows a link that is at least that wide, or
*narrows*: it follows a narrower link, and so drops to that link's level.

Levels are solved from the narrowest up, each in the same table. All that a later level needs of an
earlier one is `beyond`: the value of what lies past each link of that level, in each direction.

With k receivers, a level takes O(3^k · nodes) for the splits, and O(2^k · links) for each sweep of
the Bellman-Ford algorithm. There are at most as many levels as links. The tables take
O(2^k · (nodes + links)) memory. A set of receivers is a bit mask.
"""

from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.compiled import entry, inner, leaf
from rllib_m4mr.envs.kernels.search_request import SearchRequest

NO_ARC = -1


class _LevelGraph(NamedTuple):
    """The links to choose from, as arcs: arc 2i is link i, and arc 2i + 1 is its reverse.

    Nodes are renumbered widest first, so those that a level can reach come before the others.

    Attributes:
        gains: Each level's gain, in rising order.
        node_counts: For each level, how many nodes a path that wide can reach.
        tail: The node that each arc leaves.
        head: The node that each arc enters.
        level: Each arc's level.
        price: Each arc's price.
        receivers: The node of each bit in a set of receivers.
    """

    gains: Floats
    node_counts: Ints
    tail: Ints
    head: Ints
    level: Ints
    price: Floats
    receivers: Ints


class _SteinerTables(NamedTuple):
    """The programme's tables. The first three are for the current level, indexed [set, node].

    Attributes:
        value: The best subtree's value.
        first_arc: The arc that it starts on, if that is as wide as the level, or else `NO_ARC`.
        narrowing: The best value among subtrees that start on an arc below the level.
        beyond: The value of taking an arc, at the arc's own level, indexed [arc, set].
    """

    value: Floats
    first_arc: Ints
    narrowing: Floats
    beyond: Floats


def best_links(request: SearchRequest, links: Ints, prices: Floats) -> Ints:
    """Chooses the links that maximise the receivers' gain less the links' prices.

    Args:
        request: The routing request.
        links: The links to choose from. Any order is right, and outward from the source is
            quickest.
        prices: A price for every link of the request.

    Returns:
        The chosen links. They may close a loop, and then their maximum spanning tree is no worse.
    """
    gains, link_levels = np.unique(request.gain[links], return_inverse=True)
    widest_first = np.argsort(-request.max_width, kind="stable")
    new_number = np.argsort(widest_first)
    ends = new_number[np.column_stack([request.graph.tail[links], request.graph.head[links]])]
    graph = _LevelGraph(
        gains=gains,
        node_counts=np.searchsorted(-request.max_width[widest_first], -gains, side="right"),
        tail=ends.ravel(),
        head=ends[:, ::-1].flatten(),
        level=link_levels.repeat(2),
        price=prices[links].repeat(2),
        receivers=new_number[np.flatnonzero(request.is_receiver)],
    )
    shape = (1 << len(graph.receivers), graph.node_counts[0])
    tables = _SteinerTables(
        value=np.empty(shape),
        first_arc=np.empty(shape, dtype=np.int32),
        narrowing=np.full(shape, -np.inf),
        beyond=np.empty((len(graph.tail), shape[0])),
    )
    return links[_solve(graph, tables, new_number[request.source])]


@entry
def _solve(graph: _LevelGraph, tables: _SteinerTables, source: int) -> Bools:
    """Solves every level, and returns a mask of the best tree's links."""
    top_level = len(graph.gains) - 1
    for level in range(top_level):
        _solve_level(graph, tables, level)
        # The next level overwrites `value`, so keep what lies past each arc of this one.
        for arc in range(len(graph.tail)):
            if graph.level[arc] == level:
                for subset in range(1, len(tables.value)):
                    value_at_head = tables.value[subset, graph.head[arc]]
                    tables.beyond[arc, subset] = value_at_head - graph.price[arc]
                _allow_narrowing(graph, tables, arc)
    _solve_level(graph, tables, top_level)

    # Rebuild the tree from the source. `pending` holds the subtrees still to trace, each as (level,
    # set of receivers, root). The tables hold one level, so a lower one must be solved again.
    # Taking the highest first does that at most once for each level.
    chosen = np.zeros(len(graph.tail) // 2, dtype=np.bool_)
    solved_level = top_level
    all_receivers = len(tables.value) - 1
    pending = [(top_level, all_receivers, np.int64(source))]
    while pending:
        level, subset, node = pending.pop(_index_of_highest_level(pending))
        if level != solved_level:
            _reset_narrowing(graph, tables, level)
            _solve_level(graph, tables, level)
            solved_level = level
        arc = _best_first_arc(graph, tables, level, subset, node)
        if arc != NO_ARC:
            chosen[arc // 2] = True
            pending.append((min(level, graph.level[arc]), subset, graph.head[arc]))
            continue
        part = _best_split(tables.value, subset, node)
        if part:
            pending.append((level, part, node))
            pending.append((level, subset ^ part, node))
    return chosen


@inner
def _solve_level(graph: _LevelGraph, tables: _SteinerTables, level: int) -> None:
    """Fills `value` and `first_arc` for one level, given its `narrowing`."""
    node_count = graph.node_counts[level]
    wide_arcs = np.empty(len(graph.tail), dtype=np.int64)  # One for each link that is wide enough.
    wide_count = 0
    for arc in range(0, len(graph.tail), 2):
        if graph.level[arc] >= level:
            wide_arcs[wide_count] = arc
            wide_count += 1
    wide_arcs = wide_arcs[:wide_count]

    for subset in range(1, len(tables.value)):
        values = tables.value[subset]
        first_arcs = tables.first_arc[subset]
        for node in range(node_count):
            values[node] = tables.narrowing[subset, node]
            first_arcs[node] = NO_ARC
        # The base case: a subtree that is just its one receiver earns this level's gain.
        for bit, receiver in enumerate(graph.receivers):
            if subset == 1 << bit and receiver < node_count:
                values[receiver] = graph.gains[level]
        # Try each split once: the lowest receiver always goes to the second part.
        without_lowest = subset & (subset - 1)
        part = without_lowest
        while part:
            _keep_better_sums(values, tables.value[part], tables.value[subset ^ part], node_count)
            part = (part - 1) & without_lowest  # The next smaller subset.
        _relax_links(graph, wide_arcs, values, first_arcs)


@leaf
def _keep_better_sums(values: Floats, left: Floats, right: Floats, node_count: int) -> None:
    """Raises each node's value to that of a split there, `left` plus `right`, if that is higher."""
    for node in range(node_count):
        total = left[node] + right[node]
        values[node] = total if total > values[node] else values[node]


@leaf
def _relax_links(graph: _LevelGraph, wide_arcs: Ints, values: Floats, first_arcs: Ints) -> None:
    """Raises each node's value to a neighbour's less the link's price, until none can rise.

    This is the Bellman-Ford algorithm, for one set of receivers. It updates `values` and
    `first_arcs` in place, and reverses the order of the links after each sweep to converge sooner.
    """
    count = len(wide_arcs)
    changed = True
    inward = True  # Towards the source, if the links are listed outward from it.
    while changed:
        changed = False
        for step in range(count):
            arc = wide_arcs[count - 1 - step if inward else step]
            tail = graph.tail[arc]
            head = graph.head[arc]
            price = graph.price[arc]
            if values[head] - price > values[tail]:
                values[tail] = values[head] - price
                first_arcs[tail] = arc
                changed = True
            elif values[tail] - price > values[head]:
                values[head] = values[tail] - price
                first_arcs[head] = arc + 1
                changed = True
        inward = not inward


@leaf
def _allow_narrowing(graph: _LevelGraph, tables: _SteinerTables, arc: int) -> None:
    """Lets subtrees at higher levels start on `arc`, whose own level is solved."""
    tail = graph.tail[arc]
    narrowing = tables.narrowing
    for subset in range(1, len(narrowing)):
        narrowing[subset, tail] = max(narrowing[subset, tail], tables.beyond[arc, subset])


@leaf
def _reset_narrowing(graph: _LevelGraph, tables: _SteinerTables, level: int) -> None:
    """Puts `narrowing` back to what it was when `level` was first solved."""
    tables.narrowing[:] = -np.inf
    for arc in range(len(graph.tail)):
        if graph.level[arc] < level:
            _allow_narrowing(graph, tables, arc)


@inner
def _index_of_highest_level(pending: list[tuple[int, int, int]]) -> int:
    """Returns the position of the first (level, set, node) entry with the highest level."""
    best_index = 0
    highest_level = -1
    for index in range(len(pending)):
        level, _, _ = pending[index]
        if level > highest_level:
            best_index = index
            highest_level = level
    return best_index


@leaf
def _best_first_arc(
    graph: _LevelGraph, tables: _SteinerTables, level: int, subset: int, node: int
) -> int:
    """Returns the arc that the best subtree starts on, or `NO_ARC` if it splits or ends here."""
    value = tables.value[subset, node]
    wide_arc = int(tables.first_arc[subset, node])
    if wide_arc == NO_ARC and value == tables.narrowing[subset, node]:
        for arc in range(len(graph.tail)):
            narrows_here = graph.tail[arc] == node and graph.level[arc] < level
            if narrows_here and tables.beyond[arc, subset] == value:
                return arc
    return wide_arc


@leaf
def _best_split(value: Floats, subset: int, node: int) -> int:
    """Returns one part of the best split of `subset` at `node`, or 0 if the subtree ends there."""
    part = (subset - 1) & subset
    while part and value[part, node] + value[subset ^ part, node] != value[subset, node]:
        part = (part - 1) & subset
    return part
