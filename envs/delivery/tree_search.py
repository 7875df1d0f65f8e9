"""The cheapest directed tree that a quick search finds.

A tree pays `once` for each of its ways, and `each` for every receiver beyond that way.
"""

from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.compiled import entry, inner, leaf
from rllib_m4mr.envs.delivery.ways import Ways
from rllib_m4mr.envs.kernels.heap import new_queue, pop, push, waiting
from rllib_m4mr.envs.problem.tree import OUTSIDE, ROOT

# Further starts are made while starts × ways × receivers is within this.
WORK = 2000
MOST_PASSES = 4
KEEP = 1 - 1e-9  # A change must save more than rounding does.


class Costs(NamedTuple):
    """`once` is infinite for a way that can't be used. No path may take over `max_delay_ms`."""

    once: Floats
    each: Floats
    delay_ms: Floats
    max_delay_ms: float


@entry
def cheapest_tree(
    ways: Ways, costs: Costs, source: int, receivers: Ints, present: Ints
) -> tuple[Ints, float, float]:
    """The tree, its cost, and that of `present`. A cost is infinite if there is no such tree."""
    present_cost = _cost(ways, costs, receivers, present)
    best, least = present.copy(), present_cost
    quickest, least_ms = _quickest(ways, costs, source)
    starts = max(1, min(len(receivers), WORK // (len(ways.tail) * len(receivers))))
    for start in range(-2, starts):
        if start == -2:
            tree = present.copy()
        elif start == -1:
            if costs.max_delay_ms == np.inf:
                continue
            tree = quickest  # If any tree is in time, this one is.
            _prune(ways, receivers, tree)
        else:
            tree = np.full(len(present), OUTSIDE)
            tree[source] = ROOT
            if start:
                _join(ways, costs, receivers[start : start + 1], tree)
            _join(ways, costs, receivers, tree)
        cost = _cost(ways, costs, receivers, tree)
        if cost < np.inf and (start == -2 or (tree != best).any()):
            cost = _improve(ways, costs, least_ms, receivers, tree, cost)
            if cost < least * KEEP:
                best, least = tree, cost
    return best, least, present_cost


@entry
def tree_cost(ways: Ways, costs: Costs, receivers: Ints, tree: Ints) -> float:
    return _cost(ways, costs, receivers, tree)


@entry
def quickest_tree(ways: Ways, costs: Costs, source: int) -> tuple[Ints, Floats]:
    """The least-delay path to every node that usable ways reach, and each node's delay."""
    return _quickest(ways, costs, source, True)


@entry
def receivers_beyond(ways: Ways, receivers: Ints, tree: Ints) -> Ints:
    """For each node, the receivers at it or below it."""
    return _beyond(ways, receivers, tree)


@entry
def path_sums(ways: Ways, values: Floats, receivers: Ints, tree: Ints) -> Floats:
    sums = np.empty(len(receivers))
    for index, node in enumerate(receivers):
        sums[index] = _path_sum(ways, values, tree, node)
    return sums


@leaf
def _path_sum(ways: Ways, values: Floats, tree: Ints, node: int) -> float:
    total = 0.0
    while tree[node] >= 0:
        total += values[tree[node]]
        node = ways.tail[tree[node]]
    return total if tree[node] == ROOT else np.inf


@leaf
def _is_late(costs: Costs, delay_ms: float) -> bool:
    return delay_ms * KEEP > costs.max_delay_ms


@inner
def _cost(ways: Ways, costs: Costs, receivers: Ints, tree: Ints) -> float:
    total = 0.0
    for node in receivers:
        if _is_late(costs, _path_sum(ways, costs.delay_ms, tree, node)):
            return np.inf
        total += _path_sum(ways, costs.each, tree, node)
    for way in tree:
        if way >= 0:
            total += costs.once[way]
    return total


@inner
def _beyond(ways: Ways, receivers: Ints, tree: Ints) -> Ints:
    beyond = np.zeros(len(tree), np.int64)
    for node in receivers:
        while tree[node] >= 0:
            beyond[node] += 1
            node = ways.tail[tree[node]]
    return beyond


@inner
def _prune(ways: Ways, receivers: Ints, tree: Ints) -> None:
    beyond = _beyond(ways, receivers, tree)
    for node in range(len(tree)):
        if tree[node] >= 0 and not beyond[node]:
            tree[node] = OUTSIDE


@inner
def _quickest(ways: Ways, costs: Costs, source: int, always: bool = False) -> tuple[Ints, Floats]:
    tree, least_ms = np.full(len(ways.first) - 1, OUTSIDE), np.zeros(len(ways.first) - 1)
    if costs.max_delay_ms == np.inf and not always:
        return tree, least_ms
    least_ms[:] = np.inf
    tree[source], least_ms[source] = ROOT, 0.0
    queue, done = new_queue(len(ways.tail) + 1), np.zeros(len(tree), np.bool_)
    push(queue, 0.0, 0.0, source)
    while waiting(queue):
        node = pop(queue)
        if not done[node]:
            done[node] = True
            for way in ways.leaving[ways.first[node] : ways.first[node + 1]]:
                far, delay_ms = ways.head[way], least_ms[node] + costs.delay_ms[way]
                if costs.once[way] < np.inf and delay_ms < least_ms[far]:
                    tree[far], least_ms[far] = way, delay_ms
                    push(queue, delay_ms, float(far), far)
    return tree, least_ms


@inner
def _join(ways: Ways, costs: Costs, receivers: Ints, tree: Ints) -> None:
    """Joins the nearest missing receiver, until none is left that a path reaches in time."""
    size = len(tree)
    missing, done = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
    for node in receivers:
        missing[node] = tree[node] == OUTSIDE
    distance, delay_ms, via = np.empty(size), np.empty(size), np.empty(size, np.int64)
    queue = new_queue(len(ways.tail) + size)
    while missing.any():
        queue[0, 0], found = 0, -1
        for node in range(size):
            done[node], distance[node] = False, np.inf
            if tree[node] != OUTSIDE:
                distance[node] = _path_sum(ways, costs.each, tree, node)
                delay_ms[node] = _path_sum(ways, costs.delay_ms, tree, node)
                push(queue, distance[node], float(node), node)
        while found < 0 and waiting(queue):
            node = pop(queue)
            if missing[node]:
                found = node
            elif not done[node]:
                done[node] = True
                for way in ways.leaving[ways.first[node] : ways.first[node + 1]]:
                    far, further = (
                        ways.head[way],
                        distance[node] + costs.once[way] + costs.each[way],
                    )
                    later = delay_ms[node] + costs.delay_ms[way]
                    nearer = further < distance[far] and not done[far]
                    if nearer and tree[far] == OUTSIDE and not _is_late(costs, later):
                        distance[far], delay_ms[far], via[far] = further, later, way
                        push(queue, further, float(far), far)
        if found < 0:
            return
        while tree[found] == OUTSIDE:
            tree[found], missing[found] = via[found], False
            found = ways.tail[via[found]]


@inner
def _improve(
    ways: Ways, costs: Costs, least_ms: Floats, receivers: Ints, tree: Ints, cost: float
) -> float:
    """Cuts above each fork and receiver. What is cut off returns whole, or a receiver at a time."""
    piecemeal = len(ways.tail) * len(receivers) <= WORK
    beyond, is_key = _beyond(ways, receivers, tree), _key_nodes(ways, receivers, tree)
    for _ in range(MOST_PASSES):
        before = cost
        for top in range(len(tree)):
            for whole in (True, False):
                if is_key[top] and (whole or (piecemeal and 1 < beyond[top] < len(receivers))):
                    below, changed = _below(ways, tree, top), tree.copy()
                    for node in range(len(tree)):
                        if below[node]:
                            changed[node] = OUTSIDE
                    _prune(ways, receivers, changed)
                    if whole:
                        _reattach(ways, costs, least_ms, tree, below, top, beyond[top], changed)
                    else:
                        _join(ways, costs, receivers, changed)
                    new_cost = _cost(ways, costs, receivers, changed)
                    if new_cost < cost * KEEP:
                        cost = new_cost
                        for node in range(len(tree)):
                            tree[node] = changed[node]
                        beyond = _beyond(ways, receivers, tree)
                        is_key = _key_nodes(ways, receivers, tree)
        if cost == before:
            break
    return cost


@inner
def _key_nodes(ways: Ways, receivers: Ints, tree: Ints) -> Bools:
    is_key, has_child = np.zeros(len(tree), np.bool_), np.zeros(len(tree), np.bool_)
    for way in tree:
        if way >= 0 and tree[ways.tail[way]] != ROOT:
            is_key[ways.tail[way]] = has_child[ways.tail[way]]
            has_child[ways.tail[way]] = True
    for node in receivers:
        is_key[node] = True
    return is_key


@inner
def _below(ways: Ways, tree: Ints, top: int) -> Bools:
    below = np.zeros(len(tree), np.bool_)
    for start in range(len(tree)):
        node = start
        while node != top and tree[node] >= 0:
            node = ways.tail[tree[node]]
        below[start] = node == top
    return below


@inner
def _reattach(
    ways: Ways,
    costs: Costs,
    least_ms: Floats,
    tree: Ints,
    below: Bools,
    top: int,
    count: int,
    rest: Ints,
) -> None:
    """Adds to `rest` the part of `tree` from `top` down, searching backwards from there."""
    size, depth_ms = len(tree), 0.0
    for node in range(size):
        if below[node]:
            depth_ms = max(depth_ms, _path_sum(ways, costs.delay_ms, tree, node))
    distance, delay_ms, via = np.full(size, np.inf), np.empty(size), np.empty(size, np.int64)
    distance[top], delay_ms[top] = 0.0, depth_ms - _path_sum(ways, costs.delay_ms, tree, top)
    queue, done = new_queue(len(ways.tail) + 1), below.copy()
    done[top] = False
    push(queue, 0.0, 0.0, top)
    while waiting(queue):
        node = pop(queue)
        if rest[node] != OUTSIDE:
            while node != top:
                way = via[node]
                node = ways.head[way]
                rest[node] = way
            for node in range(size):
                if below[node] and node != top:
                    rest[node] = tree[node]
            return
        if not done[node]:
            done[node] = True
            for back in ways.leaving[ways.first[node] : ways.first[node + 1]]:
                way, near = back ^ 1, ways.head[back]
                further = distance[node] + costs.once[way] + count * costs.each[way]
                later, earliest = delay_ms[node] + costs.delay_ms[way], least_ms[near]
                if rest[near] != OUTSIDE:
                    further += count * _path_sum(ways, costs.each, rest, near)
                    earliest = _path_sum(ways, costs.delay_ms, rest, near)
                in_time = not _is_late(costs, earliest + later)
                if further < distance[near] and not done[near] and in_time:
                    distance[near], delay_ms[near], via[near] = further, later, way
                    push(queue, further, float(near), near)
