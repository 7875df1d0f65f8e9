"""A routing request, with the score restated link by link for the compiled searches.

Up to a constant and a positive factor, a tree's score is its *value*:

    the sum, over its receivers, of the least `gain` on each one's path
    − the sum of its links' `cost`  +  `loss_weight` · the product of its links' `delivery`

The searches use these words, all in units of that value:

| Word | Meaning |
|---|---|
| gain | What a link's bandwidth earns for one receiver, if it is that receiver's bottleneck |
| width | The least gain along a path |
| cost | What a link's delay takes off the value |
| delivery | The chance that a packet is not lost |
| price | What delay and loss together take off the value |
"""

from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.compiled import entry, inner
from rllib_m4mr.envs.kernels.adjacency import Adjacency, link_adjacency
from rllib_m4mr.envs.kernels.heap import has_items, new_queue, pop, push
from rllib_m4mr.envs.problem.group import Group
from rllib_m4mr.envs.problem.score import Weights, bw_fraction, score_scale
from rllib_m4mr.envs.problem.snapshot import Snapshot

UNREACHED = -1.0  # The width of a node that no path reaches. It is below every gain.

# The columns of any array of bandwidth, delay and loss, or of their weights.
BW = 0
DELAY = 1
LOSS = 2
METRIC_COUNT = 3


class SearchRequest(NamedTuple):
    """A snapshot, a group and weights, as the compiled searches read them.

    Attributes:
        graph: The links that are up.
        gain: Each link's gain. It is capped at the `max_width` of the link's ends, since the
            excess could help no path.
        cost: Each link's cost.
        delivery: Each link's delivery, 1 − loss.
        max_width: For each node, the width of the widest path from the source, or `UNREACHED`.
            It is capped at that of the best-placed receiver.
        is_receiver: A mask over the nodes.
        source: The source's node number.
        loss_weight: The value of a tree's delivery.
    """

    graph: Adjacency
    gain: Floats
    cost: Floats
    delivery: Floats
    max_width: Floats
    is_receiver: Bools
    source: int
    loss_weight: float


def search_request_of(snapshot: Snapshot, group: Group, weights: Weights) -> SearchRequest:
    """Restates a routing request for the compiled searches.

    Args:
        snapshot: The state of the links.
        group: A group whose nodes are in the snapshot.
        weights: The score's weights. They are scaled so that the largest is 1.

    Returns:
        The request, with nodes and links numbered as in the snapshot's topology.
    """
    topology = snapshot.topology
    # These are copies, because read-only arrays would have Numba compile everything a second time.
    return build_search_request(
        topology.ends.astype(np.int64),
        np.array(snapshot.bw_mbps),
        np.array(snapshot.delay_ms),
        np.array(snapshot.loss),
        np.array(snapshot.up),
        topology.node_index[group.source],
        group.receiver_mask(topology),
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
    """Builds a request from arrays, in O(links · log links).

    Args:
        ends: The two nodes of each link, shape (links, 2).
        bw_mbps: Each link's remaining bandwidth.
        delay_ms: Each link's delay.
        loss: Each link's loss, from 0 to 1.
        up: Which links work.
        source: The source's node number.
        is_receiver: A mask over the nodes.
        weights: The weights of bandwidth, delay and loss, which are used as they are.

    Returns:
        The request.
    """
    receiver_count = is_receiver.sum()
    scale = score_scale(bw_mbps, delay_ms, up, receiver_count + 1)
    gain = np.zeros(len(up))
    cost = np.zeros(len(up))
    delivery = np.full(len(up), 1.0)
    for link in range(len(up)):
        if up[link]:
            gain[link] = weights[BW] * bw_fraction(bw_mbps[link], scale) / receiver_count
            delivery[link] = 1 - loss[link]
            if scale.delay_span_ms:
                cost[link] = weights[DELAY] * delay_ms[link] / scale.delay_span_ms

    graph = link_adjacency(ends, up, len(is_receiver))
    max_width = _widest_path_widths(graph, gain, source)
    best_receiver_width = 0.0
    for node in range(len(max_width)):
        if is_receiver[node]:
            best_receiver_width = max(best_receiver_width, max_width[node])
    for node in range(len(max_width)):
        max_width[node] = min(max_width[node], best_receiver_width)
    for link in range(len(up)):
        gain[link] = min(gain[link], max_width[graph.tail[link]], max_width[graph.head[link]])
    return SearchRequest(graph, gain, cost, delivery, max_width, is_receiver, source, weights[LOSS])


def link_prices(request: SearchRequest) -> Floats:
    """Returns what each link's delay and loss would take off a tree that had no other loss."""
    return request.cost + request.loss_weight * (1 - request.delivery)


@inner
def _widest_path_widths(graph: Adjacency, gain: Floats, source: int) -> Floats:
    """Finds each node's greatest width from the source, by Dijkstra's algorithm for bottlenecks."""
    width = np.full(len(graph.first) - 1, UNREACHED)
    visited = np.zeros(len(width), dtype=np.bool_)
    queue = new_queue(len(graph.edges) + 1)
    width[source] = np.inf
    push(queue, -np.inf, 0.0, source)
    while has_items(queue):
        node = pop(queue)
        if visited[node]:
            continue
        visited[node] = True
        for slot in range(graph.first[node], graph.first[node + 1]):
            neighbour = graph.neighbours[slot]
            new_width = min(width[node], gain[graph.edges[slot]])
            if new_width > width[neighbour]:
                width[neighbour] = new_width
                push(queue, -new_width, 0.0, neighbour)
    return width
