"""Whole paths that could extend a growing tree, and the outlook for the receivers still missing."""

from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.compiled import inner, leaf
from rllib_m4mr.envs.kernels.heap import new_queue, pop, push, waiting
from rllib_m4mr.envs.kernels.search_request import UNREACHED, SearchRequest, other_end
from rllib_m4mr.envs.problem.tree import OUTSIDE

CHOICES = 12  # The most paths on offer at a step.
MAX_PATHS_FOR_EACH_LINK = 6  # In each direction, on average. It bounds the memory.
WIDEST, BALANCED = 0, 1  # How an outlook chooses its paths.


class Grown(NamedTuple):
    """A tree so far. `reach` is each node's least gain from the source, or UNREACHED outside."""

    parent_link: Ints
    reach: Floats
    gain: float
    cost: float
    delivery: float
    missing: int


class Choices(NamedTuple):
    """`last` has each choice's last row in `steps`: (node, link to it, the row before)."""

    last: Ints
    steps: Ints


class CompletionEstimate(NamedTuple):
    """Totals for the missing receivers, if each had its own best path from the tree.

    Links that paths share count once. `worth` adds the tree so far.
    """

    gain: float
    cost: float
    worth: float
    parent_link: Ints
    width: Floats
    distance: Floats


@inner
def survey(problem: SearchRequest, parent_link: Ints) -> Grown:
    count = len(parent_link)
    reach, stack = np.full(count, UNREACHED), np.empty(count, dtype=np.int64)
    reach[problem.source], stack[0], height = problem.widest[problem.source], problem.source, 1
    gain, cost, delivery, missing = 0.0, 0.0, 1.0, 0
    while height:
        height -= 1
        node = stack[height]
        for slot in range(problem.first[node], problem.first[node + 1]):
            link, child = problem.links[slot], problem.neighbours[slot]
            if parent_link[child] == link:
                reach[child], stack[height] = min(reach[node], problem.gain[link]), child
                height += 1
                cost += problem.cost[link]
                delivery *= problem.delivery[link]
    for node in range(count):
        if problem.is_receiver[node]:
            missing += parent_link[node] == OUTSIDE
            gain += max(reach[node], 0.0)
    return Grown(parent_link, reach, gain, cost, delivery, missing)


@leaf
def price_of(problem: SearchRequest, tree: Grown, link: int) -> float:
    at_stake = problem.loss_weight * tree.delivery
    return problem.cost[link] + at_stake * (1 - problem.delivery[link])


@inner
def find_choices(problem: SearchRequest, tree: Grown) -> Choices:
    """Paths from the tree to a first missing receiver, each the cheapest of its width to end on its
    last link. The widest is always offered, and then those that give up least for their receiver.
    """
    room = MAX_PATHS_FOR_EACH_LINK * len(problem.links) + len(tree.reach)
    steps, totals = np.empty((room, 3), dtype=np.int64), np.empty((room, 2))
    queue, arrivals, paths = new_queue(room), new_queue(room), 0
    widest_visit = np.full(len(tree.reach), UNREACHED)
    widest_arrival = np.full(len(problem.gain), UNREACHED)
    for node in range(len(tree.reach)):
        if tree.parent_link[node] != OUTSIDE:
            steps[paths, 0], steps[paths, 1] = node, -1
            totals[paths, 0], totals[paths, 1] = tree.reach[node], 0.0
            push(queue, 0.0, -tree.reach[node], paths)
            paths += 1
    widest = -1
    while waiting(queue):
        path = pop(queue)
        node, link, width, price = steps[path, 0], steps[path, 1], totals[path, 0], totals[path, 1]
        if problem.is_receiver[node] and link >= 0:
            if width > widest_arrival[link]:
                widest_arrival[link] = width
                push(arrivals, problem.widest[node] - width + price, -width, path)
                if widest < 0 or width > totals[widest, 0]:
                    widest = path
            continue
        # First visits need one row for each link at most, and are never refused.
        crowded = paths + 2 * len(problem.links) > room and widest_visit[node] > UNREACHED
        if width <= widest_visit[node] or crowded:
            continue
        widest_visit[node] = width
        for slot in range(problem.first[node], problem.first[node + 1]):
            link, other = problem.links[slot], problem.neighbours[slot]
            onward = min(width, problem.gain[link])
            if tree.parent_link[other] == OUTSIDE and onward > widest_visit[other]:
                steps[paths, 0], steps[paths, 1], steps[paths, 2] = other, link, path
                totals[paths, 0], totals[paths, 1] = onward, price + price_of(problem, tree, link)
                push(queue, totals[paths, 1], -onward, paths)
                paths += 1
    last, count = np.empty(CHOICES, dtype=np.int64), 0
    if widest >= 0:
        last[0], count = widest, 1
    while count < CHOICES and waiting(arrivals):
        last[count] = pop(arrivals)
        count += last[count] != widest
    return Choices(last[:count], steps)


@inner
def extended(problem: SearchRequest, tree: Grown, choices: Choices, choice: int) -> Grown:
    parent_link, row = tree.parent_link.copy(), choices.last[choice]
    while choices.steps[row, 1] >= 0:
        parent_link[choices.steps[row, 0]], row = choices.steps[row, 1], choices.steps[row, 2]
    return survey(problem, parent_link)


@inner
def outlook(problem: SearchRequest, tree: Grown, manner: int) -> CompletionEstimate:
    """One run of Dijkstra's algorithm from the tree.

    WIDEST takes the widest path to each node, and BALANCED the one whose width less price is most.
    """
    count, missing, gain = len(tree.reach), tree.missing, 0.0
    width, distance, via = tree.reach.copy(), np.full(count, 0.0), np.full(count, OUTSIDE)
    key, queue = np.full(count, np.inf), new_queue(len(problem.links) + count)
    for node in range(count):
        if tree.parent_link[node] != OUTSIDE:
            push(queue, -np.inf, 0.0, node)
    while missing and waiting(queue):
        node = pop(queue)
        if key[node] == -np.inf:
            continue
        key[node] = -np.inf
        if problem.is_receiver[node] and tree.parent_link[node] == OUTSIDE:
            gain += width[node]
            missing -= 1
        for slot in range(problem.first[node], problem.first[node + 1]):
            link, other = problem.links[slot], problem.neighbours[slot]
            if tree.parent_link[other] == OUTSIDE:
                onward = min(width[node], problem.gain[link])
                further = distance[node] + price_of(problem, tree, link)
                rank = -onward if manner == WIDEST else further - onward
                if rank < key[other] or (rank == key[other] and further < distance[other]):
                    key[other], width[other], distance[other] = rank, onward, further
                    via[other] = link
                    push(queue, rank, further, other)
    parent_link, cost, delivery = np.full(count, OUTSIDE), 0.0, tree.delivery
    for receiver in range(count):
        node = receiver
        while problem.is_receiver[receiver] and via[node] >= 0 and parent_link[node] == OUTSIDE:
            link = via[node]
            parent_link[node], node = link, other_end(problem, link, node)
            cost += problem.cost[link]
            delivery *= problem.delivery[link]
    worth = tree.gain + gain - tree.cost - cost + problem.loss_weight * delivery
    return CompletionEstimate(gain, cost, worth, parent_link, width, distance)
