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
from rllib_m4mr.envs.problem.attributes import checked_attributes

# The names of a link's two nodes.
Link = tuple[str, str]


def natural_key(name: str) -> tuple[list[tuple[int, str]], str]:
    """Returns a sort key that orders the numbers in a name by value, so `s2` precedes `s10`."""
    key = []
    # The split alternates between other text and runs of digits.
    for position, part in enumerate(re.split(r"([0-9]+)", name)):
        if position % 2 == 0:
            key.append((0, part))
        else:
            digits = part.lstrip("0")
            key.append((len(digits), digits))
    return key, name


def is_graph(value: object) -> bool:
    """Returns whether `value` is a NetworkX graph, without importing NetworkX."""
    # Whoever holds a graph has imported it already.
    graph_class = getattr(sys.modules.get("networkx"), "Graph", None)
    return graph_class is not None and isinstance(value, graph_class)


def node_labels(graph: Iterable[Hashable]) -> dict[str, Hashable]:
    """Maps each node's name as text to the label that a graph has for it.

    Args:
        graph: A NetworkX graph, or its nodes.

    Raises:
        InputError: If two nodes are the same as text, such as 1 and "1".
    """
    labels: dict[str, Hashable] = {}
    for node in graph:
        earlier = labels.setdefault(str(node), node)
        if earlier is not node:
            raise InputError(f"Nodes {earlier!r} and {node!r} are the same as text. Relabel one.")
    return labels


class Topology:
    """A network's named nodes and the undirected links between them, both in a fixed order.

    Each argument becomes an attribute. Two topologies are equal when their nodes and links are, in
    the same order.

    Args:
        nodes: The nodes' names. A name that is not text is converted to text.
        links: A pair of node names for each link.
        capacity_mbps: Each link's capacity. It is None where only the network's shape is known, as
            for a topology read off a snapshot file.
        delay_ms: Each link's delay when idle, or likewise None.
        name: A name for messages and reports.
        positions: Where to draw each node, as (x, y).
        attributes: Further link attributes, such as `energy`: for each name, a number for each
            link, or NaN where a link lacks it. Every snapshot of this topology inherits them.
        parallel_mbps: For a link that stands for several cables, the capacity of each.
        ports: For a node and the name of one of its ports, the node that the port leads to.
        datapath_ids: The OpenFlow datapath id of each node whose name doesn't give it.

    Attributes:
        node_index: Each node's position in `nodes`, by name.
        link_index: Each link's position in `links`, under both (u, v) and (v, u).
        labels: If it was made from a NetworkX graph, that graph's label for each node, by name.

    Raises:
        InputError: If a node or link is repeated, a link is a loop or ends at an unknown node, or
            the capacities or delays are not one finite value, 0 or more, for each link.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> topology = m4mr.Topology.from_links([("s10", "s2"), ("s2", "s1")], name="line")
        >>> topology
        Topology('line', 3 nodes, 2 links)
        >>> topology.links
        (('s1', 's2'), ('s2', 's10'))
    """

    labels: Mapping[str, Hashable] = MappingProxyType({})
    attributes: Mapping[str, Floats] = MappingProxyType({})  # For an earlier release's pickle.
    parallel_mbps: Mapping[Link, tuple[float, ...]] = MappingProxyType({})  # Likewise.
    ports: Mapping[tuple[str, str], str] = MappingProxyType({})  # Likewise.
    datapath_ids: Mapping[str, int] = MappingProxyType({})  # Likewise.

    def __init__(
        self,
        nodes: Sequence[str],
        links: Sequence[Link],
        *,
        capacity_mbps: ArrayLike | None = None,
        delay_ms: ArrayLike | None = None,
        name: str = "",
        positions: Mapping[str, tuple[float, float]] | None = None,
        attributes: Mapping[str, ArrayLike] | None = None,
        parallel_mbps: Mapping[Link, tuple[float, ...]] | None = None,
        ports: Mapping[tuple[str, str], str] | None = None,
        datapath_ids: Mapping[str, int] | None = None,
    ) -> None:
        self.name = name
        self.nodes = tuple(str(node) for node in nodes)
        self.links = tuple((str(u), str(v)) for u, v in links)
        self.positions = dict(positions or {})
        self.node_index = {node: index for index, node in enumerate(self.nodes)}
        if len(self.node_index) < len(self.nodes):
            repeated = next(
                node for index, node in enumerate(self.nodes) if self.node_index[node] != index
            )
            raise InputError(f"Node {repeated!r} is listed twice. Give each node its own name.")
        self.link_index = self._index_links()
        self.capacity_mbps = self._per_link("capacity_mbps", capacity_mbps)
        self.delay_ms = self._per_link("delay_ms", delay_ms)
        self.attributes = checked_attributes(attributes or {}, len(self.links))
        if parallel_mbps:
            self.parallel_mbps = dict(parallel_mbps)
        if ports:
            self.ports = dict(ports)
        if datapath_ids:
            self.datapath_ids = dict(datapath_ids)

    @classmethod
    def from_links(cls, links: Iterable[Link], name: str = "") -> "Topology":
        """Makes a topology from its links alone.

        Args:
            links: Pairs of node names. Their order, direction and repetition make no difference.
            name: A name for messages and reports.

        Returns:
            The topology, with its nodes and links in natural order: `s2` precedes `s10`.

        Raises:
            InputError: If a link joins a node to itself.
        """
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
        """Checks the links, and returns each one's index under both orders of its ends."""
        index: dict[Link, int] = {}
        for position, (u, v) in enumerate(self.links):
            if u == v:
                raise InputError(f"Link {u}-{v} joins a node to itself. Remove it.")
            if u not in self.node_index or v not in self.node_index:
                raise InputError(f"Link {u}-{v} ends at a node that is not listed. Add the node.")
            if (u, v) in index:
                raise InputError(f"Link {u}-{v} is listed twice. Keep one.")
            index[u, v] = position
            index[v, u] = position
        return index

    def _per_link(self, name: str, values: ArrayLike | None) -> Floats | None:
        """Checks that there is a valid value for each link, and returns a read-only copy."""
        if values is None:
            return None
        array = frozen(values)
        if array.shape != (len(self.links),) or not np.all(np.isfinite(array) & (array >= 0)):
            raise InputError(f"{name} needs one finite value, 0 or more, for each link.")
        return array
