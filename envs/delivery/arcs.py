"""The directions of links, or *ways*: link i from u to v is way 2i, and back is way 2i + 1."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.problem.topology import Link, Topology
from rllib_m4mr.envs.problem.tree import OUTSIDE, ROOT


class Arcs(NamedTuple):
    """The ways that leave a node are `leaving[first[node] : first[node + 1]]`.

    A tree is held as `parent_arc`: the way into each node, or `OUTSIDE`, or `ROOT`.
    """

    tail: Ints
    head: Ints
    first: Ints
    leaving: Ints


def arcs_of(topology: Topology) -> Arcs:
    ends = topology.ends.astype(np.int64)
    tail, head = ends.ravel(), ends[:, ::-1].flatten()
    leaving = np.argsort(tail, kind="stable")
    first = np.searchsorted(tail[leaving], np.arange(len(topology.nodes) + 1))
    return Arcs(tail, head, first, leaving)


def arc_names(topology: Topology) -> list[Link]:
    return [arc for u, v in topology.links for arc in ((u, v), (v, u))]


def arc_of(topology: Topology, u: str, v: str) -> int:
    link = topology.link_index[u, v]
    return 2 * link + (topology.links[link][0] != u)


def as_parent_arc(topology: Topology, source: str, links: Iterable[Link]) -> Ints:
    """From parent-child pairs."""
    parent_arc = np.full(len(topology.nodes), OUTSIDE)
    parent_arc[topology.node_index[source]] = ROOT
    for parent, child in links:
        parent_arc[topology.node_index[child]] = arc_of(topology, parent, child)
    return parent_arc


def as_links(topology: Topology, parent_arc: Ints) -> tuple[Link, ...]:
    """Parent-child pairs, in the order of `Tree.links`."""
    children: dict[str, list[str]] = {}
    for arc in parent_arc[parent_arc >= 0].tolist():
        ends = topology.links[arc // 2]
        children.setdefault(ends[arc % 2], []).append(ends[1 - arc % 2])
    queue, links = [topology.nodes[int(parent_arc.argmin())]], []
    for parent in queue:
        for child in sorted(children.get(parent, ())):
            queue.append(child)
            links.append((parent, child))
    return tuple(links)
