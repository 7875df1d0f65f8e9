"""The directions of links, or *ways*: link i from u to v is way 2i, and back is way 2i + 1."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.problem.topology import Link, Topology
from rllib_m4mr.envs.problem.tree import OUTSIDE, ROOT


class Ways(NamedTuple):
    """The ways that leave a node are `leaving[first[node] : first[node + 1]]`.

    A tree is held as `parent_way`: the way into each node, or `OUTSIDE`, or `ROOT`.
    """

    tail: Ints
    head: Ints
    first: Ints
    leaving: Ints


def ways_of(topology: Topology) -> Ways:
    ends = topology.ends.astype(np.int64)
    tail, head = ends.ravel(), ends[:, ::-1].flatten()
    leaving = np.argsort(tail, kind="stable")
    first = np.searchsorted(tail[leaving], np.arange(len(topology.nodes) + 1))
    return Ways(tail, head, first, leaving)


def way_names(topology: Topology) -> list[Link]:
    return [way for u, v in topology.links for way in ((u, v), (v, u))]


def way_of(topology: Topology, u: str, v: str) -> int:
    link = topology.link_index[u, v]
    return 2 * link + (topology.links[link][0] != u)


def as_parent_way(topology: Topology, source: str, links: Iterable[Link]) -> Ints:
    """From parent-child pairs."""
    parent_way = np.full(len(topology.nodes), OUTSIDE)
    parent_way[topology.node_index[source]] = ROOT
    for parent, child in links:
        parent_way[topology.node_index[child]] = way_of(topology, parent, child)
    return parent_way


def as_links(topology: Topology, parent_way: Ints) -> tuple[Link, ...]:
    """Parent-child pairs, in the order of `Tree.links`."""
    children: dict[str, list[str]] = {}
    for way in parent_way[parent_way >= 0].tolist():
        ends = topology.links[way // 2]
        children.setdefault(ends[way % 2], []).append(ends[1 - way % 2])
    queue, links = [topology.nodes[int(parent_way.argmin())]], []
    for parent in queue:
        for child in sorted(children.get(parent, ())):
            queue.append(child)
            links.append((parent, child))
    return tuple(links)
