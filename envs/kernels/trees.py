"""The operations on trees that the compiled searches share.

A tree is an array with an entry for each node: the edge that joins the node to its parent, `ROOT`
for the source, or `OUTSIDE`. The array is called `parent_link` where the `Adjacency`'s edges are
links, and `parent_arc` where they are arcs. The functions here serve both.

A *fork* is a node with several children, and a *key node* is a fork or a receiver. A *key path*
runs up from a key node to the next key node, or to the source.
"""

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.compiled import entry, inner, leaf
from rllib_m4mr.envs.kernels.adjacency import Adjacency, other_end
from rllib_m4mr.envs.kernels.heap import has_items, new_queue, pop, push
from rllib_m4mr.envs.problem.tree import OUTSIDE, ROOT


@entry
def shortest_path_tree(
    graph: Adjacency, lengths: Floats, source: int, ties_by_node: bool
) -> tuple[Ints, Floats]:
    """Finds the shortest path to every node, by Dijkstra's algorithm, in O(edges · log edges).

    Args:
        graph: The network.
        lengths: Each edge's length, 0 or more. An edge of infinite length is not used.
        source: The node at which the paths start.
        ties_by_node: Whether the lowest of equally distant nodes is visited first. If not, the
            heap's order decides. It only chooses among equally short paths.

    Returns:
        The tree, not pruned, and each node's distance, which is infinite if no path reaches it.
    """
    node_count = len(graph.first) - 1
    tree = np.full(node_count, OUTSIDE)
    distance = np.full(node_count, np.inf)
    visited = np.zeros(node_count, dtype=np.bool_)
    queue = new_queue(len(graph.edges) + 1)
    tree[source] = ROOT
    distance[source] = 0.0
    push(queue, 0.0, 0.0, source)
    while has_items(queue):
        node = pop(queue)
        if visited[node]:
            continue
        visited[node] = True
        for slot in range(graph.first[node], graph.first[node + 1]):
            edge = graph.edges[slot]
            neighbour = graph.neighbours[slot]
            new_distance = distance[node] + lengths[edge]
            if new_distance < distance[neighbour]:
                tree[neighbour] = edge
                distance[neighbour] = new_distance
                tie_break = float(neighbour) if ties_by_node else 0.0
                push(queue, new_distance, tie_break, neighbour)
    return tree, distance


@entry
def prune(graph: Adjacency, is_receiver: Bools, tree: Ints) -> None:
    """Removes from `tree`, in place, the branches that lead to no receiver. It takes O(nodes)."""
    needed = np.zeros(len(tree), dtype=np.bool_)
    for receiver in range(len(tree)):
        if is_receiver[receiver]:
            node = receiver
            while tree[node] >= 0 and not needed[node]:
                needed[node] = True
                node = other_end(graph, tree[node], node)
    for node in range(len(tree)):
        if tree[node] >= 0 and not needed[node]:
            tree[node] = OUTSIDE


@inner
def parents_first(graph: Adjacency, source: int, tree: Ints) -> Ints:
    """Returns the tree's nodes in breadth-first order, starting with `source`."""
    order = np.empty(len(tree), dtype=np.int64)
    order[0] = source
    found = 1
    visited = 0
    while visited < found:
        node = order[visited]
        visited += 1
        for slot in range(graph.first[node], graph.first[node + 1]):
            neighbour = graph.neighbours[slot]
            if tree[neighbour] == graph.edges[slot]:
                order[found] = neighbour
                found += 1
    return order[:found]


@inner
def key_nodes(graph: Adjacency, is_receiver: Bools, tree: Ints) -> Bools:
    """Returns a mask of the tree's receivers and forks. The source is never among them."""
    is_key = np.zeros(len(tree), dtype=np.bool_)
    has_child = np.zeros(len(tree), dtype=np.bool_)
    for node in range(len(tree)):
        if tree[node] >= 0:
            if is_receiver[node]:
                is_key[node] = True
            parent = other_end(graph, tree[node], node)
            if has_child[parent] and tree[parent] != ROOT:
                is_key[parent] = True
            has_child[parent] = True
    return is_key


@leaf
def overwrite(tree: Ints, replacement: Ints) -> None:
    """Does `tree[:] = replacement`, which would take Numba longer to compile."""
    for node in range(len(tree)):
        tree[node] = replacement[node]
