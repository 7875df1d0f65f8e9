"""The form in which every compiled search reads a network: compressed adjacency lists."""

from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Ints
from rllib_m4mr.envs.compiled import inner, leaf


class Adjacency(NamedTuple):
    """The edges that leave each node, in compressed sparse row form.

    An *edge* is a link where both directions cost the same, as when routing on a snapshot. It is
    then listed at both its ends. It is an arc where the directions differ, as when routing
    streams, and is then listed at its tail only. To visit a node's edges:

        for slot in range(graph.first[node], graph.first[node + 1]):
            edge = graph.edges[slot]
            neighbour = graph.neighbours[slot]

    Attributes:
        first: For each node, its first slot. One more entry at the end is the number of slots.
        edges: For each slot, the edge's number.
        neighbours: For each slot, the node that the edge leads to.
        tail: For each edge, the node that an arc leaves, or a link's first end.
        head: For each edge, the node that an arc enters, or a link's second end.
    """

    first: Ints
    edges: Ints
    neighbours: Ints
    tail: Ints
    head: Ints


@inner
def link_adjacency(ends: Ints, up: Bools, node_count: int) -> Adjacency:
    """Builds the adjacency whose edges are links, by counting sort, in O(nodes + links).

    Args:
        ends: The two nodes of each link, shape (links, 2).
        up: Which links work. The others keep their numbers, but are listed at no node.
        node_count: The number of nodes.

    Returns:
        The adjacency, with each node's links in rising order.
    """
    tail = np.empty(len(up), dtype=np.int64)
    head = np.empty(len(up), dtype=np.int64)
    first = np.zeros(node_count + 1, dtype=np.int64)
    for link in range(len(up)):
        tail[link] = ends[link, 0]
        head[link] = ends[link, 1]
        if up[link]:
            first[tail[link] + 1] += 1
            first[head[link] + 1] += 1
    for node in range(node_count):
        first[node + 1] += first[node]

    edges = np.empty(first[node_count], dtype=np.int64)
    neighbours = np.empty(first[node_count], dtype=np.int64)
    next_slot = first.copy()
    for link in range(len(up)):
        if up[link]:
            for side in range(2):
                node = ends[link, side]
                edges[next_slot[node]] = link
                neighbours[next_slot[node]] = ends[link, 1 - side]
                next_slot[node] += 1
    return Adjacency(first, edges, neighbours, tail, head)


@leaf
def other_end(graph: Adjacency, edge: int, node: int) -> int:
    """Returns the end of `edge` that is not `node`."""
    return graph.tail[edge] + graph.head[edge] - node
