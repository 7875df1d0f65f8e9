"""The nodes and undirected links of a network."""

import re
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from rllib_m4mr.envs.arrays import Floats, Ints, frozen
from rllib_m4mr.envs.errors import InputError

Link = tuple[str, str]


def natural_key(name: str) -> tuple[list[tuple[int, str]], str]:
    """Sorts `s2` before `s10`."""
    parts = re.split(r"([0-9]+)", name)
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if position % 2 else (0, part)
        for position, part in enumerate(parts)
    ], name


def is_graph(value: object) -> bool:
    """Without importing NetworkX, which whoever holds a graph has done."""
    return isinstance(value, getattr(sys.modules.get("networkx"), "Graph", ()))


def labels_of(graph: Iterable[Hashable]) -> dict[str, Hashable]:
    labels: dict[str, Hashable] = {}
    for node in graph:
        if (twin := labels.setdefault(str(node), node)) is not node:
            raise InputError(f"Nodes {twin!r} and {node!r} are the same as text. Relabel one.")
    return labels


class Topology:
    """Named nodes and the links between them, both in a fixed order.

    `capacity_mbps` and `delay_ms` describe the idle links. They are None where only the shape is
    known, as for a topology read off a snapshot file. `positions` is for drawing. Two topologies
    are equal when their nodes and links are, in the same order.
    """

    # By name, the nodes of the NetworkX graph that it was made from.
    labels: Mapping[str, Hashable] = MappingProxyType({})

    def __init__(
        self,
        nodes: Sequence[str],
        links: Sequence[Link],
        *,
        capacity_mbps: ArrayLike | None = None,
        delay_ms: ArrayLike | None = None,
        name: str = "",
        positions: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self.name = name
        self.nodes = tuple(str(node) for node in nodes)
        self.links = tuple((str(u), str(v)) for u, v in links)
        self.positions = dict(positions or {})
        self.node_index = {node: index for index, node in enumerate(self.nodes)}
        if len(self.node_index) < len(self.nodes):
            repeated = next(n for i, n in enumerate(self.nodes) if self.node_index[n] != i)
            raise InputError(f"Node {repeated!r} is listed twice. Give each node its own name.")
        self.link_index = self._index_links()
        self.capacity_mbps = self._per_link("capacity_mbps", capacity_mbps)
        self.delay_ms = self._per_link("delay_ms", delay_ms)

    @classmethod
    def from_links(cls, links: Iterable[Link], name: str = "") -> "Topology":
        """The topology of these links, whatever their order, direction or repetition."""
        pairs = {(str(u), str(v)) for u, v in links}
        nodes = sorted({node for pair in pairs for node in pair}, key=natural_key)
        rank = {node: index for index, node in enumerate(nodes)}
        ordered = sorted({(min(rank[u], rank[v]), max(rank[u], rank[v])) for u, v in pairs})
        return cls(nodes, [(nodes[u], nodes[v]) for u, v in ordered], name=name)

    @cached_property
    def ends(self) -> Ints:
        """The two node indices of each link, shape (links, 2)."""
        pairs = [(self.node_index[u], self.node_index[v]) for u, v in self.links]
        return frozen(np.reshape(pairs, (-1, 2)), np.int32)

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Topology) and (self.nodes, self.links) == (other.nodes, other.links)
        )

    def __hash__(self) -> int:
        return hash((self.nodes, self.links))

    def __repr__(self) -> str:
        return f"Topology({self.name!r}, {len(self.nodes)} nodes, {len(self.links)} links)"

    def _index_links(self) -> dict[Link, int]:
        """Each link's index, under both orders of its ends."""
        index: dict[Link, int] = {}
        for position, (u, v) in enumerate(self.links):
            if u == v:
                raise InputError(f"Link {u}-{v} joins a node to itself. Remove it.")
            if u not in self.node_index or v not in self.node_index:
                raise InputError(f"Link {u}-{v} ends at a node that is not listed. Add the node.")
            if (u, v) in index:
                raise InputError(f"Link {u}-{v} is listed twice. Keep one.")
            index[u, v] = index[v, u] = position
        return index

    def _per_link(self, what: str, values: ArrayLike | None) -> Floats | None:
        if values is None:
            return None
        array = frozen(values)
        if array.shape != (len(self.links),) or not np.all(np.isfinite(array) & (array >= 0)):
            raise InputError(f"{what} needs one finite value, 0 or more, for each link.")
        return array
