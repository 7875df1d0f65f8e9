"""Cutting and grafting trees. A shape is (parent, child) links, parents first.

These take well under a millisecond, so joins and repairs need not wait for the router.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from itertools import pairwise

from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.envs.problem.topology import Link

TreeLinks = tuple[Link, ...]


def rooted(root: str, links: Iterable[Link]) -> TreeLinks:
    """The part of these links that hangs together with `root`. Equal trees give equal shapes."""
    neighbours = defaultdict(set)
    for u, v in links:
        neighbours[u].add(v)
        neighbours[v].add(u)
    queue, reached, shape = [root], {root}, []
    for parent in queue:
        for child in sorted(neighbours[parent] - reached):
            reached.add(child)
            queue.append(child)
            shape.append((parent, child))
    return tuple(shape)


def pruned(shape: TreeLinks, receivers: Iterable[str]) -> TreeLinks:
    needed = set(receivers)
    for parent, child in reversed(shape):
        if child in needed:
            needed.add(parent)
    return tuple(link for link in shape if link[1] in needed)


def children(shape: Iterable[Link]) -> set[str]:
    return {child for _, child in shape}


def grafted(
    root: str,
    shape: TreeLinks,
    receivers: Collection[str],
    wiring: Wiring,
    length: Callable[[Link], float],
) -> TreeLinks:
    """Joins the nearest missing receiver to the tree, until none is left that a path reaches."""
    links, reached = list(shape), {root, *children(shape)}
    while missing := wiring.connected.intersection(receivers) - reached:
        if not (path := wiring.shortest_path(reached, missing, length)):
            break
        links += pairwise(path)
        reached.update(path)
    return rooted(root, links)


def same_paths(before: TreeLinks, after: TreeLinks) -> bool:
    """Whether every node that is on both trees is reached the same way."""
    parents = {child: parent for parent, child in before}
    return all(parents.get(child, parent) == parent for parent, child in after)
