"""Key-path exchange: drop the path between two forks or members, and reconnect at best score."""

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.compiled import entry, inner, leaf
from rllib_m4mr.envs.kernels.heap import new_queue, pop, push, waiting
from rllib_m4mr.envs.kernels.search_request import UNREACHED, SearchRequest, other_end
from rllib_m4mr.envs.problem.tree import OUTSIDE
from rllib_m4mr.routing.searches.spanning import parents_first

MIN_IMPROVEMENT = 1e-12
MAX_PATHS_FOR_EACH_LINK = 8  # In each direction, on average. It bounds the memory.
MARGIN = 1e-9
# Work is counted in steps, each about the time of one look at a node of the tree.
STEPS_FOR_EACH_VISIT, NODES_FOR_EACH_STEP = 4, 4
FREE, ROOTED, LOOSE = 0, 1, 2


@entry
def exchange_key_paths(
    problem: SearchRequest, parent_link: Ints, settled: Ints, work: Ints
) -> None:
    """Improves a pruned tree in place, until no exchange helps or `work[0]` is spent.

    It looks only where the tree differs from `settled`.
    """
    count = len(parent_link)
    order, children = _survey(problem, parent_link)
    node, unimproved = np.int64(0), 0
    while unimproved < count and work[0] > 0:
        unimproved += 1
        is_key = parent_link[node] >= 0 and (problem.is_receiver[node] or children[node] > 1)
        if (
            is_key
            and _is_near_change(problem, parent_link, settled, children, node)
            and _exchange_above(problem, parent_link, order, children, node, work)
        ):
            order, children = _survey(problem, parent_link)
            unimproved = 0
        node = (node + 1) % count


@inner
def attach(problem: SearchRequest, parent_link: Ints, receiver: int, work: Ints) -> None:
    """Joins a receiver that is outside the tree by the path that scores best."""
    side = np.zeros(len(parent_link), dtype=np.int64)
    side[receiver] = LOOSE
    order = parents_first(problem, parent_link)
    for node in order:
        side[node] = ROOTED
    _reconnect(problem, parent_link, order, side, receiver, order[:0], work)


@leaf
def _is_near_change(
    problem: SearchRequest, parent_link: Ints, settled: Ints, children: Ints, node: int
) -> bool:
    """Whether anything has changed on the key path above the node, or one link from it."""
    while True:
        for slot in range(problem.first[node], problem.first[node + 1]):
            other = problem.neighbours[slot]
            if parent_link[other] != settled[other]:
                return True
        node = other_end(problem, parent_link[node], node)
        if node == problem.source or problem.is_receiver[node] or children[node] > 1:
            return False


@inner
def _survey(problem: SearchRequest, parent_link: Ints) -> tuple[Ints, Ints]:
    order, children = (
        parents_first(problem, parent_link),
        np.zeros(len(parent_link), dtype=np.int64),
    )
    for node in order[1:]:
        children[other_end(problem, parent_link[node], node)] += 1
    return order, children


@inner
def _exchange_above(
    problem: SearchRequest, parent_link: Ints, order: Ints, children: Ints, lowest: int, work: Ints
) -> bool:
    side = np.zeros(len(parent_link), dtype=np.int64)
    side[problem.source] = ROOTED
    for node in order[1:]:
        side[node] = LOOSE if node == lowest else side[other_end(problem, parent_link[node], node)]
    dropped, length, node = np.empty(len(order), dtype=np.int64), 0, lowest
    while True:
        dropped[length] = node
        length += 1
        node = other_end(problem, parent_link[node], node)
        if node == problem.source or problem.is_receiver[node] or children[node] > 1:
            return _reconnect(problem, parent_link, order, side, lowest, dropped[:length], work)
        side[node] = FREE


@inner
def _reconnect(
    problem: SearchRequest,
    parent_link: Ints,
    order: Ints,
    side: Ints,
    loose_root: int,
    dropped: Ints,
    work: Ints,
) -> bool:
    """Finds the best path from the ROOTED nodes over FREE ones to any LOOSE one, and takes it if it
    beats the path made of the parent links of `dropped`.

    Paths leave a queue cheapest first, and a node is visited again only by a wider one.
    """
    reach = np.full(len(side), np.inf)
    ceilings, loose, at_stake, best = np.empty(len(side)), 0, problem.loss_weight, 0.0
    for node in order[1:]:
        link = parent_link[node]
        reach[node] = min(reach[other_end(problem, link, node)], problem.gain[link])
        if side[node] != FREE and node != loose_root:
            at_stake *= problem.delivery[link]
        if side[node] == LOOSE and problem.is_receiver[node]:
            best += reach[node]
            ceilings[loose] = problem.widest[node]
            loose += 1
    cost, delivered = 0.0, 1.0
    for node in dropped:
        cost += problem.cost[parent_link[node]]
        delivered *= problem.delivery[parent_link[node]]
    # Rounding must never pass for an improvement, or the search would not end.
    best += MIN_IMPROVEMENT * (1 + cost) - cost - at_stake * (1 - delivered)
    if not len(dropped):
        ceilings[0], loose, best = problem.widest[loose_root], 1, -np.inf
    ceiling, most = 0.0, 0.0
    for index in range(loose):
        ceiling, most = max(ceiling, ceilings[index]), most + ceilings[index]
    work[0] -= len(order) + len(side) // NODES_FOR_EACH_STEP
    if not len(dropped):
        best = _look_around(problem, side, reach, 1, most, best, at_stake, work)[1]
    # A path that could win delivers most of what is at stake, which bounds its links' prices below.
    stake = max(0.0, at_stake - (most - best))
    to_go, _ = _look_around(problem, side, reach[:0], loose, most, best, stake, work)

    # Each path has a row in both: its last node, last link and the path it extends; and its
    # width, cost and delivery.
    room = MAX_PATHS_FOR_EACH_LINK * len(problem.links) + len(side)
    steps, totals, paths = np.empty((room, 3), dtype=np.int64), np.empty((room, 3)), 0
    queue, widest_visit, winner = new_queue(room), np.full(len(side), UNREACHED), -1
    for node in order:
        if side[node] == ROOTED and to_go[node] < np.inf:
            steps[paths, 0], steps[paths, 1] = node, -1
            totals[paths, 0], totals[paths, 1], totals[paths, 2] = min(reach[node], ceiling), 0, 1
            paths += 1
    starts, started = paths, 0
    while started < starts or waiting(queue):
        path = started if started < starts else pop(queue)
        started += 1
        work[0] -= STEPS_FOR_EACH_VISIT
        node, width = steps[path, 0], totals[path, 0]
        price = totals[path, 1] + at_stake * (1 - totals[path, 2])
        if most - price <= best:
            break
        # First visits need one row for each link at most, and are never refused.
        crowded = paths + 2 * len(problem.links) > room and widest_visit[node] > UNREACHED
        if width <= widest_visit[node] or crowded:
            continue
        hope = -price - to_go[node]
        for index in range(loose):
            hope += min(width, ceilings[index])
        if hope <= best:
            continue
        widest_visit[node] = width
        if side[node] == LOOSE:
            work[0] -= loose
            value = _gain_from(problem, parent_link, side, node, width) - price
            if value > best:
                best, winner = value, path
            continue
        for slot in range(problem.first[node], problem.first[node + 1]):
            link, other = problem.links[slot], problem.neighbours[slot]
            onward = min(width, problem.gain[link])
            if side[other] != ROOTED and onward > widest_visit[other]:
                cost = totals[path, 1] + problem.cost[link]
                delivered = totals[path, 2] * problem.delivery[link]
                price = cost + at_stake * (1 - delivered)
                if min(most, loose * onward) - price - to_go[other] > best:
                    steps[paths, 0], steps[paths, 1], steps[paths, 2] = other, link, path
                    totals[paths, 0], totals[paths, 1], totals[paths, 2] = onward, cost, delivered
                    push(queue, price, -onward, paths)
                    paths += 1
    if winner < 0:
        return False
    for node in dropped:
        parent_link[node] = OUTSIDE
    _reroot(problem, parent_link, steps[winner, 0])
    while steps[winner, 1] >= 0:
        parent_link[steps[winner, 0]], winner = steps[winner, 1], steps[winner, 2]
    return True


@inner
def _look_around(
    problem: SearchRequest,
    side: Ints,
    reach: Floats,
    loose: int,
    most: float,
    best: float,
    stake: float,
    work: Ints,
) -> tuple[Floats, float]:
    """Each node's least price to a LOOSE one, as far out as a path could beat `best`.

    Given each ROOTED node's `reach`, it raises `best` to just under what the paths it meets give.
    """
    price, width = np.full(len(side), np.inf), np.empty(len(side))
    queue, done = new_queue(len(problem.links) + len(side)), np.zeros(len(side), dtype=np.bool_)
    for node in range(len(side)):
        if side[node] == LOOSE:
            price[node], width[node] = 0.0, most
            push(queue, 0.0, 0.0, node)
    while waiting(queue):
        node = pop(queue)
        if done[node] or most - price[node] <= best:
            continue
        done[node] = True
        work[0] -= STEPS_FOR_EACH_VISIT + problem.first[node + 1] - problem.first[node]
        if side[node] == ROOTED:
            if len(reach):
                best = max(
                    best, min(reach[node], width[node]) - price[node] * (1 + MARGIN) - MARGIN
                )
            continue
        for slot in range(problem.first[node], problem.first[node + 1]):
            link, other = problem.links[slot], problem.neighbours[slot]
            further = price[node] + problem.cost[link] + stake * (1 - problem.delivery[link])
            if further < price[other] and min(most, loose * problem.gain[link]) - further > best:
                price[other], width[other] = further, min(width[node], problem.gain[link])
                push(queue, further, 0.0, other)
    return price, best


@inner
def _gain_from(
    problem: SearchRequest, parent_link: Ints, side: Ints, node: int, width: float
) -> float:
    """The loose receivers' gain, if a path this wide enters their piece at `node`."""
    reach, stack = np.full(len(side), UNREACHED), np.empty(len(side), dtype=np.int64)
    reach[node], stack[0], height, total = width, node, 1, 0.0
    while height:
        height -= 1
        node = stack[height]
        if problem.is_receiver[node]:
            total += reach[node]
        for slot in range(problem.first[node], problem.first[node + 1]):
            link, other = problem.links[slot], problem.neighbours[slot]
            in_tree = parent_link[other] == link or parent_link[node] == link
            if in_tree and side[other] == LOOSE and reach[other] == UNREACHED:
                reach[other], stack[height] = min(reach[node], problem.gain[link]), other
                height += 1
    return total


@inner
def _reroot(problem: SearchRequest, parent_link: Ints, node: int) -> None:
    link = parent_link[node]
    while link >= 0:
        node = other_end(problem, link, node)
        parent_link[node], link = link, parent_link[node]
