"""Pruning and grafting trees, which are held as (parent, child) links with parents first.

These take well under a millisecond, so joins and repairs need not wait for the router.

`Tree` in `envs/problem/tree.py` also orients and prunes links, but it can't serve here. A `Tree`
has at least one receiver and reaches them all, or it raises. These functions work on what is left
after a failure or a leave, which may reach only some of the receivers, or have none.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from itertools import pairwise

from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.envs.problem.topology import Link

TreeLinks = tuple[Link, ...]


def orient_from(root: str, links: Iterable[Link]) -> TreeLinks:
    """Turn links into a tree by breadth-first search, so that equal trees compare equal.

    Args:
        root: The node to start from.
        links: In any order and direction. Those that close a loop or don't connect are dropped.
    """
    neighbours = defaultdict(set)
    for u, v in links:
        neighbours[u].add(v)
        neighbours[v].add(u)
    queue = [root]
    reached = {root}
    tree = []
    for parent in queue:
        for child in sorted(neighbours[parent] - reached):
            reached.add(child)
            queue.append(child)
            tree.append((parent, child))
    return tuple(tree)


def prune(tree: TreeLinks, receivers: Iterable[str]) -> TreeLinks:
    """Return a tree without the branches that lead to no receiver, in linear time."""
    needed = set(receivers)
    for parent, child in reversed(tree):
        if child in needed:
            needed.add(parent)
    return tuple((parent, child) for parent, child in tree if child in needed)


def children(tree: Iterable[Link]) -> set[str]:
    """Return all the nodes of a tree but its root."""
    return {child for _, child in tree}


def graft(
    root: str,
    tree: TreeLinks,
    receivers: Collection[str],
    wiring: Wiring,
    length: Callable[[Link], float | None],
) -> TreeLinks:
    """Extend a tree to every receiver that a usable path reaches.

    This is the shortest-path heuristic for Steiner trees: join the nearest missing receiver to the
    tree, and repeat. It takes O(k E log E) time for k missing receivers and E links.

    Args:
        root: The source's node.
        tree: The tree to extend, which may be empty.
        receivers: The nodes to reach.
        wiring: The links that may be used.
        length: Gives an arc's length, or None to rule the arc out.

    Returns:
        The extended tree.
    """
    links = list(tree)
    reached = {root, *children(tree)}
    while missing := wiring.connected.intersection(receivers) - reached:
        path = wiring.shortest_path(reached, missing, length)
        if not path:
            break
        links += pairwise(path)
        reached.update(path)
    return orient_from(root, links)


def same_paths(old_tree: TreeLinks, new_tree: TreeLinks) -> bool:
    """Return whether every node that is on both trees has the same parent in both."""
    new_parents = {child: parent for parent, child in new_tree}
    return all(new_parents.get(child, parent) == parent for parent, child in old_tree)
