"""Arcs, the two directions of each link, and trees made of them.

Link i from u to v is arc 2i, and from v to u it is arc 2i + 1. So `arc // 2` is an arc's link, and
`arc ^ 1` is its reverse. A tree is held as `parent_arc`: the arc into each node, or `OUTSIDE`, or
`ROOT` for the source.
"""

from collections.abc import Iterable

import numpy as np

from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.kernels.adjacency import Adjacency
from rllib_m4mr.envs.problem.topology import Link, Topology
from rllib_m4mr.envs.problem.tree import OUTSIDE, ROOT


def arcs_of(topology: Topology) -> Adjacency:
    """Returns the adjacency whose edges are all the topology's arcs, whether up or down."""
    ends = topology.ends.astype(np.int64)
    tail = ends.ravel()
    head = ends[:, ::-1].flatten()
    arcs_by_tail = np.argsort(tail, kind="stable")
    first = np.searchsorted(tail[arcs_by_tail], np.arange(len(topology.nodes) + 1))
    return Adjacency(first, arcs_by_tail, head[arcs_by_tail], tail, head)


def arc_names(topology: Topology) -> list[Link]:
    """Returns the names of each arc's tail and head, in the order of the arcs' numbers."""
    return [arc for u, v in topology.links for arc in ((u, v), (v, u))]


def arc_of(topology: Topology, u: str, v: str) -> int:
    """Returns the number of the arc from node `u` to node `v`, which a link must join."""
    link = topology.link_index[u, v]
    first_end, _ = topology.links[link]
    return 2 * link if u == first_end else 2 * link + 1


def as_parent_arc(topology: Topology, source: str, links: Iterable[Link]) -> Ints:
    """Converts a tree from named links to an array.

    Args:
        topology: The network.
        source: The name of the tree's root.
        links: The tree, as (parent, child) pairs of names.

    Returns:
        The tree as `parent_arc`.
    """
    parent_arc = np.full(len(topology.nodes), OUTSIDE)
    parent_arc[topology.node_index[source]] = ROOT
    for parent, child in links:
        parent_arc[topology.node_index[child]] = arc_of(topology, parent, child)
    return parent_arc


def as_links(topology: Topology, parent_arc: Ints) -> tuple[Link, ...]:
    """Converts a tree from an array to named links.

    Args:
        topology: The network.
        parent_arc: The tree.

    Returns:
        (parent, child) pairs of names, breadth first from the source, as in `Tree.links`.
    """
    children: dict[str, list[str]] = {}
    for arc in parent_arc[parent_arc >= 0].tolist():
        parent, child = topology.links[arc // 2]
        if arc % 2:
            parent, child = child, parent
        children.setdefault(parent, []).append(child)
    source = topology.nodes[int(parent_arc.argmin())]  # `ROOT` is the least entry.
    queue = [source]
    links = []
    for parent in queue:
        for child in sorted(children.get(parent, ())):
            queue.append(child)
            links.append((parent, child))
    return tuple(links)
