"""How the network is cabled at one moment."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import networkx as nx

from rllib_m4mr.collectors.recording.measurement import Place
from rllib_m4mr.controller.config import Endpoint
from rllib_m4mr.envs.problem.topology import Link


@dataclass(frozen=True)
class Wiring:
    """`link_ports[u, v]` is u's port on its working link to v.

    `edges` are the ports that are up and lead to no switch: host ports, and those of `settling`
    nodes that may yet turn out either way. An `absent` switch has just lost its connection. It
    may still be forwarding, so it keeps its place here, but nothing new is routed over it.
    """

    link_ports: Mapping[Link, int] = field(default_factory=dict)
    host_ports: Mapping[str, frozenset[int]] = field(default_factory=dict)
    edges: frozenset[Place] = frozenset()
    settling: frozenset[str] = frozenset()
    absent: frozenset[str] = frozenset()

    @cached_property
    def connected(self) -> frozenset[str]:
        return frozenset(self.host_ports) - self.absent

    @cached_property
    def usable(self) -> frozenset[Link]:
        """Each link under both orders of its ends."""
        return frozenset(link for link in self.link_ports if self.absent.isdisjoint(link))

    @cached_property
    def graph(self) -> nx.Graph:
        graph = nx.Graph()
        graph.add_nodes_from(sorted(self.connected))
        graph.add_edges_from(sorted(self.usable))
        return graph

    @cached_property
    def reach(self) -> dict[str, set[str]]:
        """The nodes that each connected node has a usable path to."""
        return {node: part for part in nx.connected_components(self.graph) for node in part}

    @cached_property
    def neighbours(self) -> dict[Place, str]:
        return {(u, port): v for (u, v), port in self.link_ports.items()}

    def hosts(self) -> set[Place]:
        return {(node, port) for node in self.connected for port in self.host_ports[node]}

    def is_host(self, place: Place) -> bool:
        return place[1] in self.host_ports.get(place[0], ())

    def places(self, endpoints: Iterable[Endpoint]) -> set[Place]:
        return {
            (endpoint.node, port)
            for endpoint in endpoints
            for port in self.host_ports.get(endpoint.node, ())
            if endpoint.port in (None, port)
        }


def ports_by_node(places: Iterable[Place]) -> dict[str, tuple[int, ...]]:
    ports: dict[str, tuple[int, ...]] = {}
    for node, port in sorted(places):
        ports[node] = (*ports.get(node, ()), port)
    return ports
