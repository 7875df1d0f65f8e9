"""The cheapest directed tree that a quick search finds.

A tree pays `once` for each of its ways, and `each` for every receiver beyond that way.
"""

from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.compiled import entry, inner, leaf
from rllib_m4mr.envs.delivery.arcs import Arcs
from rllib_m4mr.envs.kernels.heap import new_queue, pop, push, waiting
from rllib_m4mr.envs.problem.tree import OUTSIDE, ROOT

# Further starts are made while starts × ways × receivers is within this.
WORK = 2000
MAX_PASSES = 4
KEEP = 1 - 1e-9  # A change must save more than rounding does.


class Costs(NamedTuple):
    """`once` is infinite for a way that can't be used. No path may take over `max_delay_ms`."""

    once: Floats
    each: Floats
    delay_ms: Floats
    max_delay_ms: float


@entry
def cheapest_tree(
    arcs: Arcs, costs: Costs, source: int, receivers: Ints, present: Ints
) -> tuple[Ints, float, float]:
    """The tree, its cost, and that of `present`. A cost is infinite if there is no such tree."""
    present_cost = _cost(arcs, costs, receivers, present)
    best, least = present.copy(), present_cost
    quickest, least_ms = _quickest(arcs, costs, source)
    starts = max(1, min(len(receivers), WORK // (len(arcs.tail) * len(receivers))))
    for start in range(-2, starts):
        if start == -2:
            tree = present.copy()
        elif start == -1:
            if costs.max_delay_ms == np.inf:
                continue
            tree = quickest  # If any tree is in time, this one is.
            _prune(arcs, receivers, tree)
        else:
            tree = np.full(len(present), OUTSIDE)
            tree[source] = ROOT
            if start:
                _join(arcs, costs, receivers[start : start + 1], tree)
            _join(arcs, costs, receivers, tree)
        cost = _cost(arcs, costs, receivers, tree)
        if cost < np.inf and (start == -2 or (tree != best).any()):
            cost = _improve(arcs, costs, least_ms, receivers, tree, cost)
            if cost < least * KEEP:
                best, least = tree, cost
    return best, least, present_cost


@entry
def tree_cost(arcs: Arcs, costs: Costs, receivers: Ints, tree: Ints) -> float:
    return _cost(arcs, costs, receivers, tree)


@entry
def quickest_tree(arcs: Arcs, costs: Costs, source: int) -> tuple[Ints, Floats]:
    """The least-delay path to every node that usable ways reach, and each node's delay."""
    return _quickest(arcs, costs, source, True)


@entry
def receivers_beyond(arcs: Arcs, receivers: Ints, tree: Ints) -> Ints:
    """For each node, the receivers at it or below it."""
    return _beyond(arcs, receivers, tree)


@entry
def path_sums(arcs: Arcs, values: Floats, receivers: Ints, tree: Ints) -> Floats:
    sums = np.empty(len(receivers))
    for index, node in enumerate(receivers):
        sums[index] = _path_sum(arcs, values, tree, node)
    return sums


@leaf
def _path_sum(arcs: Arcs, values: Floats, tree: Ints, node: int) -> float:
    total = 0.0
    while tree[node] >= 0:
        total += values[tree[node]]
        node = arcs.tail[tree[node]]
    return total if tree[node] == ROOT else np.inf


@leaf
def _is_late(costs: Costs, delay_ms: float) -> bool:
    return delay_ms * KEEP > costs.max_delay_ms


@inner
def _cost(arcs: Arcs, costs: Costs, receivers: Ints, tree: Ints) -> float:
    total = 0.0
    for node in receivers:
        if _is_late(costs, _path_sum(arcs, costs.delay_ms, tree, node)):
            return np.inf
        total += _path_sum(arcs, costs.each, tree, node)
    for arc in tree:
        if arc >= 0:
            total += costs.once[arc]
    return total


@inner
def _beyond(arcs: Arcs, receivers: Ints, tree: Ints) -> Ints:
    beyond = np.zeros(len(tree), np.int64)
    for node in receivers:
        while tree[node] >= 0:
            beyond[node] += 1
            node = arcs.tail[tree[node]]
    return beyond


@inner
def _prune(arcs: Arcs, receivers: Ints, tree: Ints) -> None:
    beyond = _beyond(arcs, receivers, tree)
    for node in range(len(tree)):
        if tree[node] >= 0 and not beyond[node]:
            tree[node] = OUTSIDE


@inner
def _quickest(arcs: Arcs, costs: Costs, source: int, always: bool = False) -> tuple[Ints, Floats]:
    tree, least_ms = np.full(len(arcs.first) - 1, OUTSIDE), np.zeros(len(arcs.first) - 1)
    if costs.max_delay_ms == np.inf and not always:
        return tree, least_ms
    least_ms[:] = np.inf
    tree[source], least_ms[source] = ROOT, 0.0
    queue, done = new_queue(len(arcs.tail) + 1), np.zeros(len(tree), np.bool_)
    push(queue, 0.0, 0.0, source)
    while waiting(queue):
        node = pop(queue)
        if not done[node]:
            done[node] = True
            for arc in arcs.leaving[arcs.first[node] : arcs.first[node + 1]]:
                far, delay_ms = arcs.head[arc], least_ms[node] + costs.delay_ms[arc]
                if costs.once[arc] < np.inf and delay_ms < least_ms[far]:
                    tree[far], least_ms[far] = arc, delay_ms
                    push(queue, delay_ms, float(far), far)
    return tree, least_ms


@inner
def _join(arcs: Arcs, costs: Costs, receivers: Ints, tree: Ints) -> None:
    """Joins the nearest missing receiver, until none is left that a path reaches in time."""
    size = len(tree)
    missing, done = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
    for node in receivers:
        missing[node] = tree[node] == OUTSIDE
    distance, delay_ms, via = np.empty(size), np.empty(size), np.empty(size, np.int64)
    queue = new_queue(len(arcs.tail) + size)
    while missing.any():
        queue[0, 0], found = 0, -1
        for node in range(size):
            done[node], distance[node] = False, np.inf
            if tree[node] != OUTSIDE:
                distance[node] = _path_sum(arcs, costs.each, tree, node)
                delay_ms[node] = _path_sum(arcs, costs.delay_ms, tree, node)
                push(queue, distance[node], float(node), node)
        while found < 0 and waiting(queue):
            node = pop(queue)
            if missing[node]:
                found = node
            elif not done[node]:
                done[node] = True
                for arc in arcs.leaving[arcs.first[node] : arcs.first[node + 1]]:
                    far, further = (
                        arcs.head[arc],
                        distance[node] + costs.once[arc] + costs.each[arc],
                    )
                    later = delay_ms[node] + costs.delay_ms[arc]
                    nearer = further < distance[far] and not done[far]
                    if nearer and tree[far] == OUTSIDE and not _is_late(costs, later):
                        distance[far], delay_ms[far], via[far] = further, later, arc
                        push(queue, further, float(far), far)
        if found < 0:
            return
        while tree[found] == OUTSIDE:
            tree[found], missing[found] = via[found], False
            found = arcs.tail[via[found]]


@inner
def _improve(
    arcs: Arcs, costs: Costs, least_ms: Floats, receivers: Ints, tree: Ints, cost: float
) -> float:
    """Cuts above each fork and receiver. What is cut off returns whole, or a receiver at a time."""
    piecemeal = len(arcs.tail) * len(receivers) <= WORK
    beyond, is_key = _beyond(arcs, receivers, tree), _key_nodes(arcs, receivers, tree)
    for _ in range(MAX_PASSES):
        before = cost
        for top in range(len(tree)):
            for whole in (True, False):
                if is_key[top] and (whole or (piecemeal and 1 < beyond[top] < len(receivers))):
                    below, changed = _below(arcs, tree, top), tree.copy()
                    for node in range(len(tree)):
                        if below[node]:
                            changed[node] = OUTSIDE
                    _prune(arcs, receivers, changed)
                    if whole:
                        _reattach(arcs, costs, least_ms, tree, below, top, beyond[top], changed)
                    else:
                        _join(arcs, costs, receivers, changed)
                    new_cost = _cost(arcs, costs, receivers, changed)
                    if new_cost < cost * KEEP:
                        cost = new_cost
                        for node in range(len(tree)):
                            tree[node] = changed[node]
                        beyond = _beyond(arcs, receivers, tree)
                        is_key = _key_nodes(arcs, receivers, tree)
        if cost == before:
            break
    return cost


@inner
def _key_nodes(arcs: Arcs, receivers: Ints, tree: Ints) -> Bools:
    is_key, has_child = np.zeros(len(tree), np.bool_), np.zeros(len(tree), np.bool_)
    for arc in tree:
        if arc >= 0 and tree[arcs.tail[arc]] != ROOT:
            is_key[arcs.tail[arc]] = has_child[arcs.tail[arc]]
            has_child[arcs.tail[arc]] = True
    for node in receivers:
        is_key[node] = True
    return is_key


@inner
def _below(arcs: Arcs, tree: Ints, top: int) -> Bools:
    below = np.zeros(len(tree), np.bool_)
    for start in range(len(tree)):
        node = start
        while node != top and tree[node] >= 0:
            node = arcs.tail[tree[node]]
        below[start] = node == top
    return below


@inner
def _reattach(
    arcs: Arcs,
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
            depth_ms = max(depth_ms, _path_sum(arcs, costs.delay_ms, tree, node))
    distance, delay_ms, via = np.full(size, np.inf), np.empty(size), np.empty(size, np.int64)
    distance[top], delay_ms[top] = 0.0, depth_ms - _path_sum(arcs, costs.delay_ms, tree, top)
    queue, done = new_queue(len(arcs.tail) + 1), below.copy()
    done[top] = False
    push(queue, 0.0, 0.0, top)
    while waiting(queue):
        node = pop(queue)
        if rest[node] != OUTSIDE:
            while node != top:
                arc = via[node]
                node = arcs.head[arc]
                rest[node] = arc
            for node in range(size):
                if below[node] and node != top:
                    rest[node] = tree[node]
            return
        if not done[node]:
            done[node] = True
            for back in arcs.leaving[arcs.first[node] : arcs.first[node + 1]]:
                arc, near = back ^ 1, arcs.head[back]
                further = distance[node] + costs.once[arc] + count * costs.each[arc]
                later, earliest = delay_ms[node] + costs.delay_ms[arc], least_ms[near]
                if rest[near] != OUTSIDE:
                    further += count * _path_sum(arcs, costs.each, rest, near)
                    earliest = _path_sum(arcs, costs.delay_ms, rest, near)
                in_time = not _is_late(costs, earliest + later)
                if further < distance[near] and not done[near] and in_time:
                    distance[near], delay_ms[near], via[near] = further, later, arc
                    push(queue, further, float(near), near)
