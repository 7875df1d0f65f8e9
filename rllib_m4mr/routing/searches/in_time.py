"""Compiled searches for trees in which no receiver's path takes longer than a bound."""

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.compiled import entry, inner
from rllib_m4mr.envs.kernels.heap import new_queue, pop, push, waiting
from rllib_m4mr.envs.kernels.search_request import SearchRequest, other_end
from rllib_m4mr.envs.problem.tree import OUTSIDE, ROOT
from rllib_m4mr.routing.searches.spanning import parents_first, prune, worth

MAX_VISITS = 8  # To one node, by paths of which none is both wider and quicker than another.
MIN_IMPROVEMENT = 1e-12


@entry
def quickest(problem: SearchRequest, delay_ms: Floats) -> tuple[Ints, Floats]:
    """The tree of least delay to every node, and each node's delay."""
    tree, least_ms = np.full(len(problem.widest), OUTSIDE), np.full(len(problem.widest), np.inf)
    tree[problem.source], least_ms[problem.source] = ROOT, 0.0
    queue, done = new_queue(len(problem.links) + 1), np.zeros(len(tree), dtype=np.bool_)
    push(queue, 0.0, 0.0, problem.source)
    while waiting(queue):
        node = pop(queue)
        if not done[node]:
            done[node] = True
            for slot in range(problem.first[node], problem.first[node + 1]):
                link, other = problem.links[slot], problem.neighbours[slot]
                if least_ms[node] + delay_ms[link] < least_ms[other]:
                    tree[other], least_ms[other] = link, least_ms[node] + delay_ms[link]
                    push(queue, least_ms[other], 0.0, other)
    return tree, least_ms


@entry
def arrivals(problem: SearchRequest, delay_ms: Floats, tree: Ints) -> Floats:
    arrival_ms = np.zeros(len(tree))
    for node in parents_first(problem, tree)[1:]:
        arrival_ms[node] = arrival_ms[other_end(problem, tree[node], node)] + delay_ms[tree[node]]
    return arrival_ms


@entry
def mend(problem: SearchRequest, delay_ms: Floats, bound_ms: float, tree: Ints, work: Ints) -> None:
    """Brings a tree within a bound that can be met, and improves it there, in place.

    A late receiver's path becomes the quickest one, from its end upwards, which delays nobody.
    """
    quick, least_ms = quickest(problem, delay_ms)
    arrival_ms = arrivals(problem, delay_ms, tree)
    for receiver in range(len(tree)):
        node = receiver
        while (
            problem.is_receiver[receiver]
            and arrival_ms[receiver] > bound_ms
            and node != problem.source
        ):
            tree[node], node = quick[node], other_end(problem, quick[node], node)
        if node != receiver:
            arrival_ms = arrivals(problem, delay_ms, tree)
    prune(problem, tree)
    best, node, unimproved = worth(problem, tree), 0, 0
    while unimproved < len(tree) and work[0] > 0:
        node, unimproved = (node + 1) % len(tree), unimproved + 1
        if tree[node] >= 0:
            trial = _rehung(problem, delay_ms, bound_ms, least_ms, tree, node, work)
            value = worth(problem, trial)
            if value > best + MIN_IMPROVEMENT * (1 + abs(best)):
                best, unimproved = value, 0
                for each in range(len(tree)):
                    tree[each] = trial[each]


@inner
def _rehung(
    problem: SearchRequest,
    delay_ms: Floats,
    bound_ms: float,
    least_ms: Floats,
    tree: Ints,
    top: int,
    work: Ints,
) -> Ints:
    """The tree with all from `top` down on the best path that is in time, found backwards."""
    size, order, arrival_ms = (
        len(tree),
        parents_first(problem, tree),
        arrivals(problem, delay_ms, tree),
    )
    reach, below, rest = np.full(size, np.inf), np.zeros(size, dtype=np.bool_), tree.copy()
    ceilings, count, depth_ms, most = np.empty(len(order)), 0, 0.0, 0.0
    for node in order[1:]:
        parent = other_end(problem, tree[node], node)
        below[node] = node == top or below[parent]
        reach[node] = (
            problem.widest[node] if node == top else min(reach[parent], problem.gain[tree[node]])
        )
        if below[node]:
            rest[node] = OUTSIDE
            if problem.is_receiver[node]:
                ceilings[count], depth_ms = (
                    reach[node],
                    max(depth_ms, arrival_ms[node] - arrival_ms[top]),
                )
                count, most = count + 1, most + reach[node]
    prune(problem, rest)
    # Each path's first node, first link and the path it extends; and its width, price and delay.
    room = MAX_VISITS * len(problem.links) + 1
    steps, totals, paths = np.empty((room, 3), dtype=np.int64), np.empty((room, 3)), 1
    steps[0, 0], steps[0, 1], totals[0, 0], totals[0, 1], totals[0, 2] = (
        top,
        -1,
        reach[top],
        0,
        depth_ms,
    )
    visitors, visits = np.empty((size, MAX_VISITS), dtype=np.int64), np.zeros(size, dtype=np.int64)
    queue, best, winner = new_queue(room), -np.inf, -1
    push(queue, 0.0, 0.0, 0)
    work[0] -= 4 * len(order) + size
    while waiting(queue):
        path = pop(queue)
        node, width, price, later_ms = (
            steps[path, 0],
            totals[path, 0],
            totals[path, 1],
            totals[path, 2],
        )
        work[0] -= 8 + count
        if most - price <= best:
            break
        value, beaten = -price, visits[node] == MAX_VISITS
        for index in range(count):
            value += min(width, ceilings[index], np.inf if rest[node] == OUTSIDE else reach[node])
        for other in visitors[node, : visits[node]]:
            beaten |= totals[other, 0] >= width and totals[other, 2] <= later_ms
        if beaten or value <= best:
            continue
        if rest[node] != OUTSIDE:
            best, winner = value, path
            continue
        visitors[node, visits[node]] = path
        visits[node] += 1
        for slot in range(problem.first[node], problem.first[node + 1]):
            link, other = problem.links[slot], problem.neighbours[slot]
            earliest_ms = least_ms[other] if rest[other] == OUTSIDE else arrival_ms[other]
            if not below[other] and earliest_ms + delay_ms[link] + later_ms <= bound_ms:
                steps[paths, 0], steps[paths, 1], steps[paths, 2] = other, link, path
                totals[paths, 0], totals[paths, 2] = (
                    min(width, problem.gain[link]),
                    later_ms + delay_ms[link],
                )
                totals[paths, 1] = (
                    price + problem.cost[link] + problem.loss_weight * (1 - problem.delivery[link])
                )
                push(queue, totals[paths, 1], totals[paths, 2], paths)
                paths += 1
    if winner < 0:
        return tree
    for node in order:
        if below[node]:
            rest[node] = tree[node]
    while steps[winner, 1] >= 0:
        rest[steps[steps[winner, 2], 0]], winner = steps[winner, 1], steps[winner, 2]
    return rest
