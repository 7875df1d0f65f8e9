"""How the network is cabled at one moment, and what changed since the last."""

import heapq
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

from rllib_m4mr.collectors.recording.measurement import Place
from rllib_m4mr.controller.config import Endpoint
from rllib_m4mr.envs.problem.topology import Link

Item = TypeVar("Item")


class Ports(NamedTuple):
    """One switch's. `links` has the port of the working link to each neighbour."""

    links: Mapping[str, int]
    hosts: frozenset[int]
    settling: frozenset[int]
    absent: bool


class WiringChange(NamedTuple):
    """`lost` and `gained` are usable links, and `uncabled` those that no longer work at all.

    At `nodes`, the ports that lead to no switch are not what they were. `switches` came or went.
    """

    lost: frozenset[Link]
    gained: frozenset[Link]
    uncabled: frozenset[Link]
    nodes: frozenset[str]
    switches: frozenset[str]


@dataclass(frozen=True)
class Wiring:
    """`link_ports[u, v]` is u's port on its working link to v. `usable` has both orders too.

    `edges` are the ports that are up and lead to no switch: host ports, and those of `settling`
    nodes that may yet turn out either way. An `absent` switch has just lost its connection. It
    may still be forwarding, so it keeps its place here, but nothing new is routed over it.
    """

    ports: Mapping[str, Ports] = field(default_factory=dict)
    link_ports: Mapping[Link, int] = field(default_factory=dict)
    neighbours: Mapping[Place, str] = field(default_factory=dict)
    host_ports: Mapping[str, frozenset[int]] = field(default_factory=dict)
    usable: frozenset[Link] = frozenset()
    edges: frozenset[Place] = frozenset()
    settling: frozenset[str] = frozenset()
    absent: frozenset[str] = frozenset()
    connected: frozenset[str] = frozenset()

    def patched(self, news: Mapping[str, Ports | None]) -> "Wiring":
        """With these switches' ports replaced. It loops over them, and only copies the rest."""
        ports, link_ports = dict(self.ports), dict(self.link_ports)
        neighbours, host_ports = dict(self.neighbours), dict(self.host_ports)
        old = {node: ports.pop(node) for node in news if node in ports}
        new = {node: each for node, each in news.items() if each}
        for node, each in old.items():
            del host_ports[node]
            for far, port in each.links.items():
                del link_ports[node, far], neighbours[node, port]
        for node, each in new.items():
            ports[node], host_ports[node] = each, each.hosts
            for far, port in each.links.items():
                link_ports[node, far], neighbours[node, port] = port, far
        absent = _replaced(self.absent, old, {node for node in new if new[node].absent})
        usable = {link for link in _links(new) if absent.isdisjoint(link)}
        return Wiring(
            ports,
            link_ports,
            neighbours,
            host_ports,
            usable=_replaced(self.usable, _links(old), usable),
            edges=_replaced(self.edges, _edges(old), _edges(new)),
            settling=_replaced(self.settling, old, {node for node in new if new[node].settling}),
            absent=absent,
            connected=_replaced(self.connected, old, new.keys() - absent),
        )

    def since(self, before: "Wiring", touched: Collection[str]) -> WiringChange:
        """`touched` are all the switches that were patched in between."""
        old = {node: before.ports[node] for node in touched if node in before.ports}
        new = {node: self.ports[node] for node in touched if node in self.ports}
        had, has = _links(old), _links(new)
        return WiringChange(
            frozenset((had & before.usable) - self.usable),
            frozenset((has & self.usable) - before.usable),
            frozenset(had - has),
            frozenset(n for n in touched if (n in old and old[n][1:]) != (n in new and new[n][1:])),
            frozenset(
                n
                for n in touched
                if (n in old and 1 + old[n].absent) != (n in new and 1 + new[n].absent)
            ),
        )

    @cached_property
    def reach(self) -> dict[str, set[str]]:
        """The nodes that each connected node has a usable path to."""
        parts: dict[str, set[str]] = {}
        for start in self.connected:
            if start not in parts:
                part, queue = {start}, [start]
                for node in queue:
                    parts[node] = part
                    queue += (fresh := self.ports[node].links.keys() - part - self.absent)
                    part |= fresh
        return parts

    def shortest_path(
        self, starts: Iterable[str], goals: Collection[str], length: Callable[[Link], float | None]
    ) -> list[str]:
        """Over usable links to the nearest goal, or empty. A length of None rules a link out."""
        queue = [(0.0, node, "") for node in sorted(starts)]
        came_from: dict[str, str] = {}
        while queue:
            distance, node, before = heapq.heappop(queue)
            if node in came_from:
                continue
            came_from[node] = before
            if node in goals:
                path = [node]
                while came_from[path[-1]]:
                    path.append(came_from[path[-1]])
                return path[::-1]
            for far in self.ports[node].links:
                usable = far not in came_from and (node, far) in self.usable
                if usable and (step := length((node, far))) is not None:
                    heapq.heappush(queue, (distance + step, far, node))
        return []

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


def _links(ports: Mapping[str, Ports]) -> set[Link]:
    return {arc for u, each in ports.items() for v in each.links for arc in ((u, v), (v, u))}


def _edges(ports: Mapping[str, Ports]) -> set[Place]:
    return {(node, port) for node, each in ports.items() for port in each.hosts | each.settling}


def _replaced(whole: frozenset[Item], old: Iterable[Item], new: Iterable[Item]) -> frozenset[Item]:
    gone, come = whole.intersection(old).difference(new), frozenset(new) - whole
    return whole.symmetric_difference(gone | come) if gone or come else whole


def ports_by_node(places: Iterable[Place]) -> dict[str, tuple[int, ...]]:
    ports: dict[str, tuple[int, ...]] = {}
    for node, port in sorted(places):
        ports[node] = (*ports.get(node, ()), port)
    return ports
