"""A first tree for the searches, by Prim's algorithm, and the value of any tree."""

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.compiled import entry, inner
from rllib_m4mr.envs.kernels.adjacency import other_end
from rllib_m4mr.envs.kernels.heap import has_items, new_queue, pop, push
from rllib_m4mr.envs.kernels.search_request import SearchRequest
from rllib_m4mr.envs.kernels.trees import parents_first, prune
from rllib_m4mr.envs.problem.tree import OUTSIDE, ROOT

# The least rise in value that counts. If rounding passed for one, a search might never end.
MIN_IMPROVEMENT = 1e-12


@entry
def spanning_tree(request: SearchRequest, merit: Floats, price: Floats) -> Ints:
    """Finds a maximum spanning tree by Prim's algorithm, in O(links · log links), and prunes it.

    Args:
        request: The routing request.
        merit: For each link, the figure to maximise.
        price: For each link, a tie-break. The lower wins.

    Returns:
        The pruned tree, as `parent_link`.
    """
    graph = request.graph
    parent_link = np.full(len(request.is_receiver), OUTSIDE)
    queue = new_queue(len(graph.edges))  # Of slots that lead out of the tree.
    node = request.source
    parent_link[node] = ROOT
    while True:
        for slot in range(graph.first[node], graph.first[node + 1]):
            if parent_link[graph.neighbours[slot]] == OUTSIDE:
                link = graph.edges[slot]
                push(queue, -merit[link], price[link], slot)
        # Take the best link whose far end is still outside.
        while has_items(queue) and parent_link[node] != OUTSIDE:
            slot = pop(queue)
            node = graph.neighbours[slot]
        if parent_link[node] != OUTSIDE:
            break
        parent_link[node] = graph.edges[slot]
    prune(graph, request.is_receiver, parent_link)
    return parent_link


@entry
def worth(request: SearchRequest, parent_link: Ints) -> float:
    """Returns a pruned tree's value: its score, up to a constant and a positive factor."""
    order = parents_first(request.graph, request.source, parent_link)
    widths = tree_widths(request, parent_link, order)
    total = 0.0
    delivery = 1.0
    for node in order[1:]:
        link = parent_link[node]
        gain = widths[node] if request.is_receiver[node] else 0.0
        total += gain - request.cost[link]
        delivery *= request.delivery[link]
    return total + request.loss_weight * delivery


@inner
def tree_widths(request: SearchRequest, parent_link: Ints, order: Ints) -> Floats:
    """Measures the path from the source to each node of a tree.

    Args:
        request: The routing request.
        parent_link: The tree.
        order: Its nodes, parents first.

    Returns:
        Each node's width. It is infinite for the source, and outside the tree.
    """
    widths = np.full(len(parent_link), np.inf)
    for node in order[1:]:
        link = parent_link[node]
        parent = other_end(request.graph, link, node)
        widths[node] = min(widths[parent], request.gain[link])
    return widths
