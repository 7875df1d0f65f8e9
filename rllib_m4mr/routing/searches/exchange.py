"""Key-path exchange, a local search for Steiner trees.

Dropping a key path splits the tree in two, and `reconnection` finds the best path to join the
pieces again. The search tries each key path in turn, until none can be improved. A round takes one
reconnection for each key node, of which there are fewer than twice the receivers. The budget bounds
the number of rounds.

`envs.delivery.search.tree_search` exchanges key paths for streams, and says why it is separate.
"""

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Ints
from rllib_m4mr.envs.compiled import entry, inner, leaf
from rllib_m4mr.envs.kernels.adjacency import other_end
from rllib_m4mr.envs.kernels.search_request import SearchRequest
from rllib_m4mr.envs.kernels.trees import key_nodes, parents_first
from rllib_m4mr.routing.searches.budget import STEPS_LEFT
from rllib_m4mr.routing.searches.reconnection import DETACHED, FREE, ROOTED, TreeCut, reconnect


@entry
def exchange_key_paths(
    request: SearchRequest, parent_link: Ints, searched: Ints, budget: Ints
) -> None:
    """Improves a tree until no exchange helps, or the budget is spent.

    Args:
        request: The routing request.
        parent_link: A pruned tree, which is changed in place.
        searched: A tree that has been searched already. Only key paths near a difference from it
            are tried. To try all of them, give an array of `OUTSIDE`.
        budget: The steps of work left, which this spends.
    """
    node_count = len(parent_link)
    order = parents_first(request.graph, request.source, parent_link)
    is_key = key_nodes(request.graph, request.is_receiver, parent_link)
    node = np.int64(0)
    tried_since_change = 0
    while tried_since_change < node_count and budget[STEPS_LEFT] > 0:
        tried_since_change += 1
        if is_key[node] and _is_near_change(request, parent_link, searched, is_key, node):
            cut = _cut_above(request, parent_link, order, is_key, node)
            if reconnect(request, parent_link, cut, budget):
                order = parents_first(request.graph, request.source, parent_link)
                is_key = key_nodes(request.graph, request.is_receiver, parent_link)
                tried_since_change = 0
        node = (node + 1) % node_count


@leaf
def _is_near_change(
    request: SearchRequest, parent_link: Ints, searched: Ints, is_key: Bools, node: int
) -> bool:
    """Returns whether the trees differ on the key path above `node`, or one link from it."""
    graph = request.graph
    while True:
        for slot in range(graph.first[node], graph.first[node + 1]):
            neighbour = graph.neighbours[slot]
            if parent_link[neighbour] != searched[neighbour]:
                return True
        node = other_end(graph, parent_link[node], node)
        if node == request.source or is_key[node]:
            return False


@inner
def _cut_above(
    request: SearchRequest, parent_link: Ints, order: Ints, is_key: Bools, top: int
) -> TreeCut:
    """Returns the pieces that dropping the key path above the key node `top` would leave."""
    side = np.full(len(parent_link), FREE)
    side[request.source] = ROOTED
    for node in order[1:]:
        parent = other_end(request.graph, parent_link[node], node)
        side[node] = DETACHED if node == top else side[parent]

    dropped = np.empty(len(order), dtype=np.int64)
    length = 0
    node = top
    while True:
        dropped[length] = node
        length += 1
        node = other_end(request.graph, parent_link[node], node)
        if node == request.source or is_key[node]:
            return TreeCut(order, side, top, dropped[:length])
        side[node] = FREE
