"""How the network is cabled at one moment, and what changed since an earlier one."""

import heapq
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.config import Endpoint
from rllib_m4mr.envs.problem.topology import Link

Item = TypeVar("Item")

_NO_PARENT = ""


class Cable(NamedTuple):
    """One of the cables of an arc, by its sending and its receiving port."""

    port: int
    far_port: int

    def ends(self, arc: Link) -> tuple[SwitchPort, SwitchPort]:
        """Return its two ends, with the sending one first."""
        u, v = arc
        return (u, self.port), (v, self.far_port)


class SwitchPorts(NamedTuple):
    """What the ports of one switch lead to.

    Attributes:
        links: The working cables to each neighbour. The first is the one that unicast takes.
        hosts: The ports that lead to hosts.
        settling: The ports that are too new to tell.
        absent: Whether the switch has lost its connection to the controller.
    """

    links: Mapping[str, tuple[Cable, ...]]
    hosts: frozenset[int]
    settling: frozenset[int]
    absent: bool


class WiringChange(NamedTuple):
    """The difference between two wirings. A link is listed as both of its arcs.

    A link is all the cables between two switches, and works while one of them does.

    Attributes:
        lost_arcs: Those that were usable and no longer are, if only because a switch is absent.
        gained_arcs: Those that have become usable.
        failed_arcs: Those that no longer work at all.
        recabled_arcs: Those that still work, and have lost or gained a cable.
        edges_changed: The switches whose edge ports, or whose connection, changed.
        connections_changed: The switches that came, went, or lost or regained their connection.
    """

    lost_arcs: frozenset[Link]
    gained_arcs: frozenset[Link]
    failed_arcs: frozenset[Link]
    recabled_arcs: frozenset[Link]
    edges_changed: frozenset[str]
    connections_changed: frozenset[str]


@dataclass(frozen=True)
class Wiring:
    """An unchanging picture of the cabling. All the attributes are indexes of `ports`.

    Attributes:
        ports: What each switch's ports lead to.
        link_ports: For the arc (u, v) of a working link, u's port of its first cable.
        neighbours: The switch beyond each port that has a working cable.
        parallel_arcs: The arcs that have several working cables.
        host_ports: Each switch's ports that lead to hosts.
        usable_arcs: The arcs of the working links between connected switches.
        edge_ports: The ports that are up and lead to no switch: host ports and settling ones.
        settling: The switches with a port that may yet turn out to be a link's or a host's.
        absent: The switches that have just lost their connection. They may still be forwarding, so
            they keep their place here, but nothing new is routed over them.
        connected: The other switches.
    """

    ports: Mapping[str, SwitchPorts] = field(default_factory=dict)
    link_ports: Mapping[Link, int] = field(default_factory=dict)
    neighbours: Mapping[SwitchPort, str] = field(default_factory=dict)
    host_ports: Mapping[str, frozenset[int]] = field(default_factory=dict)
    usable_arcs: frozenset[Link] = frozenset()
    edge_ports: frozenset[SwitchPort] = frozenset()
    settling: frozenset[str] = frozenset()
    absent: frozenset[str] = frozenset()
    connected: frozenset[str] = frozenset()
    parallel_arcs: frozenset[Link] = frozenset()

    def with_switches(self, updates: Mapping[str, SwitchPorts | None]) -> "Wiring":
        """Return a copy with some switches replaced. It loops over those, and only copies the rest.

        Args:
            updates: The new ports of each switch, or None for one that is gone.
        """
        old = self._ports_of(updates)
        new = {node: switch for node, switch in updates.items() if switch}
        ports = dict(self.ports)
        link_ports = dict(self.link_ports)
        neighbours = dict(self.neighbours)
        host_ports = dict(self.host_ports)
        for node, switch in old.items():
            del ports[node]
            del host_ports[node]
            for neighbour, cables in switch.links.items():
                del link_ports[node, neighbour]
                for cable in cables:
                    del neighbours[node, cable.port]
        for node, switch in new.items():
            ports[node] = switch
            host_ports[node] = switch.hosts
            for neighbour, cables in switch.links.items():
                link_ports[node, neighbour] = cables[0].port
                for cable in cables:
                    neighbours[node, cable.port] = neighbour
        absent = _replace(self.absent, old, {node for node in new if new[node].absent})
        new_usable = {arc for arc in _arcs_at(new) if absent.isdisjoint(arc)}
        return Wiring(
            ports,
            link_ports,
            neighbours,
            host_ports,
            usable_arcs=_replace(self.usable_arcs, _arcs_at(old), new_usable),
            edge_ports=_replace(self.edge_ports, _edge_ports_at(old), _edge_ports_at(new)),
            settling=_replace(self.settling, old, {node for node in new if new[node].settling}),
            absent=absent,
            connected=_replace(self.connected, old, new.keys() - absent),
            parallel_arcs=_replace(self.parallel_arcs, _parallel_at(old), _parallel_at(new)),
        )

    def change_since(self, earlier: "Wiring", updated_nodes: Collection[str]) -> WiringChange:
        """Return what differs from an earlier wiring.

        Args:
            earlier: The wiring to compare with.
            updated_nodes: All the switches that were replaced in between. No others are looked at.
        """
        old = earlier._ports_of(updated_nodes)
        new = self._ports_of(updated_nodes)
        old_arcs = _arcs_at(old)
        new_arcs = _arcs_at(new)
        recabled = {arc for arc in old_arcs & new_arcs if earlier.cables(arc) != self.cables(arc)}
        edges_changed = set()
        connections_changed = set()
        for node in old.keys() | new.keys():
            before = old.get(node)
            after = new.get(node)
            if before is None or after is None or before.absent != after.absent:
                connections_changed.add(node)
                edges_changed.add(node)
            elif before.hosts != after.hosts or before.settling != after.settling:
                edges_changed.add(node)
        was_usable = old_arcs & earlier.usable_arcs
        is_usable = new_arcs & self.usable_arcs
        still_usable = was_usable & is_usable
        return WiringChange(
            lost_arcs=frozenset(was_usable - still_usable),
            gained_arcs=frozenset(is_usable - still_usable),
            failed_arcs=frozenset(old_arcs - new_arcs),
            recabled_arcs=frozenset(recabled),
            edges_changed=frozenset(edges_changed),
            connections_changed=frozenset(connections_changed),
        )

    def cables(self, arc: Link) -> tuple[Cable, ...]:
        """Return an arc's working cables. Both arcs of a link list them in the same order."""
        u, v = arc
        return self.ports[u].links.get(v, ()) if u in self.ports else ()

    def follow(self, place: SwitchPort) -> tuple[str, Cable] | None:
        """Return the switch beyond a port and the cable to it, or None if none works."""
        node, port = place
        neighbour = self.neighbours.get(place)
        if neighbour is None:
            return None
        return neighbour, next(c for c in self.cables((node, neighbour)) if c.port == port)

    def reachable_from(self, node: str) -> set[str]:
        """Return the nodes that a node has usable paths to, or none if it is not connected."""
        return self._components.get(node, set())

    def shortest_path(
        self, starts: Iterable[str], goals: Collection[str], length: Callable[[Link], float | None]
    ) -> list[str]:
        """Find the shortest usable path between two sets of nodes.

        This is Dijkstra's algorithm, in O(E log E) time for E links. It stops at the first goal,
        and asks only for the lengths of the arcs that it meets.

        Args:
            starts: The nodes that the path may start at.
            goals: The nodes that it may end at.
            length: Gives an arc's length, or None to rule the arc out.

        Returns:
            The path's nodes from start to goal, or an empty list if there is no path.
        """
        queue = [(0.0, node, _NO_PARENT) for node in sorted(starts)]
        parents: dict[str, str] = {}
        while queue:
            distance, node, parent = heapq.heappop(queue)
            if node in parents:
                continue
            parents[node] = parent
            if node in goals:
                return _path_to(node, parents)
            for neighbour in self.ports[node].links:
                if neighbour in parents or (node, neighbour) not in self.usable_arcs:
                    continue
                arc_length = length((node, neighbour))
                if arc_length is not None:
                    heapq.heappush(queue, (distance + arc_length, neighbour, node))
        return []

    def host_places(self) -> set[SwitchPort]:
        """Return the host ports of all connected switches."""
        return {(node, port) for node in self.connected for port in self.host_ports[node]}

    def is_host(self, place: SwitchPort) -> bool:
        """Return whether a port is known to lead to hosts."""
        node, port = place
        return port in self.host_ports.get(node, ())

    def places_of(self, endpoints: Iterable[Endpoint]) -> set[SwitchPort]:
        """Return the host ports that endpoints name. One with no port names all its switch's."""
        return {
            (endpoint.node, port)
            for endpoint in endpoints
            for port in self.host_ports.get(endpoint.node, ())
            if endpoint.port in (None, port)
        }

    @cached_property
    def _components(self) -> dict[str, set[str]]:
        """The connected component of each connected node, by breadth-first search."""
        components: dict[str, set[str]] = {}
        for start in self.connected:
            if start in components:
                continue
            component = {start}
            queue = [start]
            for node in queue:
                components[node] = component
                unvisited = self.ports[node].links.keys() - component - self.absent
                queue += unvisited
                component |= unvisited
        return components

    def _ports_of(self, nodes: Iterable[str]) -> dict[str, SwitchPorts]:
        return {node: self.ports[node] for node in nodes if node in self.ports}


def ports_by_node(places: Iterable[SwitchPort]) -> dict[str, tuple[int, ...]]:
    """Group places by their node, with nodes and ports in order."""
    ports: dict[str, tuple[int, ...]] = {}
    for node, port in sorted(places):
        ports[node] = (*ports.get(node, ()), port)
    return ports


def _path_to(goal: str, parents: Mapping[str, str]) -> list[str]:
    path = []
    node = goal
    while node != _NO_PARENT:
        path.append(node)
        node = parents[node]
    return path[::-1]


def _arcs_at(switches: Mapping[str, SwitchPorts]) -> set[Link]:
    """Return both arcs of every link of these switches."""
    return {arc for u, switch in switches.items() for v in switch.links for arc in ((u, v), (v, u))}


def _parallel_at(switches: Mapping[str, SwitchPorts]) -> set[Link]:
    """Return the arcs out of these switches that have several cables."""
    return {
        (u, v)
        for u, switch in switches.items()
        for v, cables in switch.links.items()
        if len(cables) > 1
    }


def _edge_ports_at(switches: Mapping[str, SwitchPorts]) -> set[SwitchPort]:
    return {
        (node, port) for node, switch in switches.items() for port in switch.hosts | switch.settling
    }


def _replace(items: frozenset[Item], old: Iterable[Item], new: Iterable[Item]) -> frozenset[Item]:
    """Return `items` with `old` taken out and `new` put in, copying only if that changes it."""
    removed = items.intersection(old).difference(new)
    added = frozenset(new) - items
    return items.symmetric_difference(removed | added) if removed or added else items
