"""Compiled operations on whole trees, each held as a `parent_link` array."""

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.compiled import entry, inner
from rllib_m4mr.envs.kernels.heap import new_queue, pop, push, waiting
from rllib_m4mr.envs.kernels.search_request import SearchRequest, other_end
from rllib_m4mr.envs.problem.tree import OUTSIDE, ROOT


@entry
def spanning_tree(problem: SearchRequest, merit: Floats, price: Floats) -> Ints:
    """Prim's tree of the greatest `merit`, with ties going to the lower `price`, pruned."""
    parent_link = np.full(len(problem.is_receiver), OUTSIDE)
    queue, node = new_queue(len(problem.links)), problem.source
    parent_link[node] = ROOT
    while True:
        for slot in range(problem.first[node], problem.first[node + 1]):
            if parent_link[problem.neighbours[slot]] == OUTSIDE:
                push(queue, -merit[problem.links[slot]], price[problem.links[slot]], slot)
        while waiting(queue) and parent_link[node] != OUTSIDE:
            slot = pop(queue)
            node = problem.neighbours[slot]
        if parent_link[node] != OUTSIDE:
            break
        parent_link[node] = problem.links[slot]
    prune(problem, parent_link)
    return parent_link


@entry
def prune(problem: SearchRequest, parent_link: Ints) -> None:
    needed = np.zeros(len(parent_link), dtype=np.bool_)
    for receiver in range(len(parent_link)):
        node = receiver
        while problem.is_receiver[receiver] and parent_link[node] >= 0 and not needed[node]:
            needed[node] = True
            node = other_end(problem, parent_link[node], node)
    for node in range(len(parent_link)):
        if not needed[node] and node != problem.source:
            parent_link[node] = OUTSIDE


@inner
def parents_first(problem: SearchRequest, parent_link: Ints) -> Ints:
    """The tree's nodes, breadth first from the source."""
    order, count, done = np.empty(len(parent_link), dtype=np.int64), 1, 0
    order[0] = problem.source
    while done < count:
        node = order[done]
        done += 1
        for slot in range(problem.first[node], problem.first[node + 1]):
            if parent_link[problem.neighbours[slot]] == problem.links[slot]:
                order[count] = problem.neighbours[slot]
                count += 1
    return order[:count]


@entry
def worth(problem: SearchRequest, parent_link: Ints) -> float:
    """The score of a pruned tree, in the problem's terms."""
    reach, total, delivered = np.full(len(parent_link), np.inf), 0.0, 1.0
    for node in parents_first(problem, parent_link)[1:]:
        link = parent_link[node]
        reach[node] = min(reach[other_end(problem, link, node)], problem.gain[link])
        total += (reach[node] if problem.is_receiver[node] else 0.0) - problem.cost[link]
        delivered *= problem.delivery[link]
    return total + problem.loss_weight * delivered
