"""Dreyfus and Wagner's dynamic programme, with the path's bottleneck as a third index.

`table[S, v]` is the most that a subtree from node v to the set of receivers S can be worth, given
that the path to v is as wide as the current level. Levels are solved from the narrowest up, each
in the same table. All that a later level needs of an earlier one is `beyond`: the worth of what
lies past each link of that level, in each direction.
"""

from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.compiled import entry, inner
from rllib_m4mr.envs.kernels.search_request import SearchRequest

NO_ARC = -1


class _Levels(NamedTuple):
    """Nodes are renumbered widest first, so the first `active[level]` are those it can reach.

    Arc 2i is link i, and arc 2i + 1 its reverse.
    """

    gains: Floats
    active: Ints
    tail: Ints
    head: Ints
    level: Ints
    price: Floats
    receivers: Ints


def best_links(problem: SearchRequest, links: Ints, prices: Floats) -> Ints:
    """Of `links`, those whose receivers' gain less their `prices` is greatest.

    They may close a loop, in which case their maximum spanning tree is no worse. Any order of
    `links` is right, and outward from the source is quickest.
    """
    gains, level = np.unique(problem.gain[links], return_inverse=True)
    order = np.argsort(-problem.widest, kind="stable")
    rank = np.argsort(order)
    ends = rank[problem.ends[links]]
    levels = _Levels(
        gains,
        np.searchsorted(-problem.widest[order], -gains, side="right"),
        ends.ravel(),
        ends[:, ::-1].flatten(),
        level.repeat(2),
        prices[links].repeat(2),
        rank[np.flatnonzero(problem.is_receiver)],
    )
    return links[_solve(levels, rank[problem.source])]


@entry
def _solve(levels: _Levels, source: int) -> Bools:
    shape = (1 << len(levels.receivers), levels.active[0])
    table, via = np.empty(shape), np.empty(shape, dtype=np.int32)
    narrowing = np.full(shape, -np.inf)
    beyond = np.empty((len(levels.tail), shape[0]))
    for level in range(len(levels.gains)):
        _solve_level(levels, level, narrowing, table, via)
        for arc in range(len(levels.tail)):
            if levels.level[arc] == level and level + 1 < len(levels.gains):
                for subset in range(1, shape[0]):
                    beyond[arc, subset] = table[subset, levels.head[arc]] - levels.price[arc]
                _allow(levels, arc, beyond, narrowing)

    # Follow the choices back, solving again each level that the best tree narrows to.
    chosen = np.zeros(len(levels.tail) // 2, dtype=np.bool_)
    solved = len(levels.gains) - 1
    pending = [(solved, shape[0] - 1, np.int64(source))]
    while pending:
        highest = 0
        for index in range(len(pending)):
            if pending[index][0] > pending[highest][0]:
                highest = index
        level, subset, node = pending.pop(highest)
        if level != solved:
            narrowing[:] = -np.inf
            for arc in range(len(levels.tail)):
                if levels.level[arc] < level:
                    _allow(levels, arc, beyond, narrowing)
            _solve_level(levels, level, narrowing, table, via)
            solved = level
        arc, value = int(via[subset, node]), table[subset, node]
        if arc == NO_ARC and value == narrowing[subset, node]:
            for arc in range(len(levels.tail)):
                leaves = levels.tail[arc] == node and levels.level[arc] < level
                if leaves and beyond[arc, subset] == value:
                    break
        if arc != NO_ARC:
            chosen[arc // 2] = True
            pending.append((min(level, levels.level[arc]), subset, levels.head[arc]))
            continue
        part = (subset - 1) & subset
        while part and table[part, node] + table[subset ^ part, node] != value:
            part = (part - 1) & subset
        if part:
            pending.append((level, part, node))
            pending.append((level, subset ^ part, node))
    return chosen


@inner
def _allow(levels: _Levels, arc: int, beyond: Floats, narrowing: Floats) -> None:
    """`narrowing[S, v]` is the best start from v on a link below the current level."""
    tail = levels.tail[arc]
    for subset in range(1, len(narrowing)):
        narrowing[subset, tail] = max(narrowing[subset, tail], beyond[arc, subset])


@inner
def _solve_level(levels: _Levels, level: int, narrowing: Floats, table: Floats, via: Ints) -> None:
    active = levels.active[level]
    wide, count = np.empty(len(levels.tail), dtype=np.int64), 0
    for arc in range(0, len(levels.tail), 2):
        if levels.level[arc] >= level:
            wide[count] = arc
            count += 1
    tails, heads, prices = levels.tail, levels.head, levels.price
    for subset in range(1, len(table)):
        row, arcs = table[subset], via[subset]
        for node in range(active):
            row[node], arcs[node] = narrowing[subset, node], NO_ARC
        for bit, receiver in enumerate(levels.receivers):
            if subset == 1 << bit and receiver < active:
                row[receiver] = levels.gains[level]
        # Each split once: the lowest receiver always goes to the second part.
        rest = part = subset & (subset - 1)
        while part:
            _keep_better_sums(row, table[part], table[subset ^ part], active)
            part = (part - 1) & rest
        # Bellman and Ford's sweeps, inward and outward by turns.
        changed, inward = True, True
        while changed:
            changed = False
            for step in range(count):
                arc = wide[count - 1 - step if inward else step]
                u, v, price = tails[arc], heads[arc], prices[arc]
                if row[v] - price > row[u]:
                    row[u], arcs[u], changed = row[v] - price, arc, True
                elif row[u] - price > row[v]:
                    row[v], arcs[v], changed = row[u] - price, arc + 1, True
            inward = not inward


@inner
def _keep_better_sums(row: Floats, left: Floats, right: Floats, count: int) -> None:
    for node in range(count):
        both = left[node] + right[node]
        row[node] = both if both > row[node] else row[node]
