"""A routing request in the terms that compiled searches work with.

Up to a constant and a positive factor, a tree's score is

    the sum, over its receivers, of the least `gain` on each one's path
    − the sum of its links' `cost`  +  `loss_weight` · the product of its links' `delivery`
"""

from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.compiled import entry, inner, leaf
from rllib_m4mr.envs.kernels.heap import new_queue, pop, push, waiting
from rllib_m4mr.envs.problem.group import Group
from rllib_m4mr.envs.problem.score import Weights, bw_fraction, score_scale
from rllib_m4mr.envs.problem.snapshot import Snapshot

UNREACHED = -1.0  # Below every gain.


class SearchRequest(NamedTuple):
    """Node v's working links are `links[first[v]:first[v + 1]]`, and lead to those `neighbours`.

    `widest` is the best that the least gain on a path from the source can be. No link's `gain` is
    above that of its ends or of the best-placed receiver, since the excess could help no path.
    """

    first: Ints
    links: Ints
    neighbours: Ints
    ends: Ints
    gain: Floats
    cost: Floats
    delivery: Floats
    widest: Floats
    is_receiver: Bools
    source: int
    loss_weight: float


def search_request_of(snapshot: Snapshot, group: Group, weights: Weights) -> SearchRequest:
    topology = snapshot.topology
    # Read-only arrays would have Numba compile everything a second time.
    readings = map(np.array, (snapshot.bw_mbps, snapshot.delay_ms, snapshot.loss, snapshot.up))
    source, is_receiver = topology.node_index[group.source], group.receiver_mask(topology)
    return build_search_request(
        topology.ends.astype(np.int64),
        *readings,
        source,
        is_receiver,
        np.divide(weights, max(weights)),
    )


@entry
def build_search_request(
    ends: Ints,
    bw_mbps: Floats,
    delay_ms: Floats,
    loss: Floats,
    up: Bools,
    source: int,
    is_receiver: Bools,
    weights: Floats,
) -> SearchRequest:
    receivers = is_receiver.sum()
    scale = score_scale(bw_mbps, delay_ms, up, receivers + 1)
    gain, cost, delivery = np.zeros(len(up)), np.zeros(len(up)), np.ones(len(up))
    for link in range(len(up)):
        if up[link]:
            gain[link] = weights[0] * bw_fraction(bw_mbps[link], scale) / receivers
            delivery[link] = 1 - loss[link]
            if scale.delay_span_ms:
                cost[link] = weights[1] * delay_ms[link] / scale.delay_span_ms
    first, links, neighbours = adjacency(ends, up, len(is_receiver))
    widest = _widest(first, links, neighbours, gain, source)
    best_placed = 0.0
    for node in range(len(widest)):
        if is_receiver[node]:
            best_placed = max(best_placed, widest[node])
    for node in range(len(widest)):
        widest[node] = min(widest[node], best_placed)
    for link in range(len(up)):
        gain[link] = min(gain[link], widest[ends[link, 0]], widest[ends[link, 1]])
    graph = (first, links, neighbours, ends)
    return SearchRequest(*graph, gain, cost, delivery, widest, is_receiver, source, weights[2])


@inner
def adjacency(ends: Ints, up: Bools, node_count: int) -> tuple[Ints, Ints, Ints]:
    """`first`, `links` and `neighbours`, as in `SearchRequest`."""
    first = np.zeros(node_count + 1, dtype=np.int64)
    for link in range(len(up)):
        if up[link]:
            first[ends[link, 0] + 1] += 1
            first[ends[link, 1] + 1] += 1
    for node in range(node_count):
        first[node + 1] += first[node]
    links, neighbours = np.empty(first[-1], dtype=np.int64), np.empty(first[-1], dtype=np.int64)
    free = first.copy()
    for link in range(len(up)):
        if up[link]:
            for side in range(2):
                node = ends[link, side]
                links[free[node]], neighbours[free[node]] = link, ends[link, 1 - side]
                free[node] += 1
    return first, links, neighbours


@inner
def _widest(first: Ints, links: Ints, neighbours: Ints, gain: Floats, source: int) -> Floats:
    widest, queue = np.full(len(first) - 1, UNREACHED), new_queue(len(links) + 1)
    settled = np.zeros(len(widest), dtype=np.bool_)
    widest[source] = np.inf
    push(queue, -np.inf, 0.0, source)
    while waiting(queue):
        node = pop(queue)
        if settled[node]:
            continue
        settled[node] = True
        for slot in range(first[node], first[node + 1]):
            through, other = min(widest[node], gain[links[slot]]), neighbours[slot]
            if through > widest[other]:
                widest[other] = through
                push(queue, -through, 0.0, other)
    return widest


@leaf
def other_end(problem: SearchRequest, link: int, node: int) -> int:
    return problem.ends[link, 0] + problem.ends[link, 1] - node


def link_prices(problem: SearchRequest) -> Floats:
    """What each link's delay and loss would take off the score of a tree that had no other loss."""
    return problem.cost + problem.loss_weight * (1 - problem.delivery)
