"""ARP, broadcasts and IPv4 unicast, on a network with loops.

A flooded frame never crosses a link: the controller hands it to each host port. Unicast follows
the fewest hops and then the least idle delay, by a flow for each known host in each switch.
"""

from collections import OrderedDict
from collections.abc import Iterable

import networkx as nx

from rllib_m4mr.collectors.recording.measurement import Place
from rllib_m4mr.controller.core.flows import UNTAGGED, Flow, Kind, Match
from rllib_m4mr.controller.core.frames import packets
from rllib_m4mr.controller.core.messages import Outbox, SendFrame
from rllib_m4mr.controller.core.network.links import Links
from rllib_m4mr.controller.core.network.wiring import Wiring, ports_by_node
from rllib_m4mr.controller.core.tables import Tables

ECHO_S = 1.0
MOST_REMEMBERED = 4096
OVER_ABSENT_HOPS = 10_000
HOP_MS = 1e6  # So that delay only breaks ties.


class Unicast:
    def __init__(self, tables: Tables, links: Links, outbox: Outbox, most_hosts: int) -> None:
        self.hosts: OrderedDict[str, Place] = OrderedDict()
        self._tables, self._outbox, self._most_hosts = tables, outbox, most_hosts
        self._links, self._wiring = links, Wiring()
        self._next_ports: dict[str, dict[str, int]] = {}
        self._flooded: OrderedDict[int, tuple[Place, float]] = OrderedDict()

    def rewire(self, wiring: Wiring) -> None:
        self._wiring, self._next_ports = wiring, {}
        for mac, place in list(self.hosts.items()):
            if place in wiring.edges:
                self._install(mac)
            else:
                self._forget(mac)

    def inherit(self, node: str, flows: Iterable[Flow]) -> None:
        for flow in flows:
            if flow.kind is Kind.TO_HOST and flow.match.mac and flow.hosts:
                self._remember(flow.match.mac, (node, flow.hosts[0]))

    def is_echo(self, place: Place, frame: bytes, now: float) -> bool:
        """Whether we have just flooded this, and it came back over a cable that we don't know."""
        origin, at = self._flooded.get(hash(frame), (place, now))
        return origin != place and now - at < ECHO_S

    def learn(self, place: Place, frame: bytes) -> None:
        mac = frame[6:12].hex(":")
        if not frame[6] & 1 and self._remember(mac, place):
            self._install(mac)

    def forward(self, place: Place, frame: bytes, now: float) -> None:
        if frame[:6] == packets.OUR_MAC:
            return
        if known := self.hosts.get(frame[:6].hex(":")):
            if known != place:
                self._outbox.append(SendFrame(known[0], (known[1],), frame))
            return
        self._flooded[hash(frame)] = place, now
        if len(self._flooded) > MOST_REMEMBERED:
            self._flooded.popitem(last=False)
        frames = [frame]
        # A host that only listens would be flooded to for ever, so make it speak.
        if not frame[0] & 1 and (datagram := packets.decode_ipv4(frame)):
            frames.append(packets.arp_probe(datagram.address))
        for node, ports in ports_by_node(self._wiring.hosts() - {place}).items():
            self._outbox += [SendFrame(node, ports, each) for each in frames]

    def _remember(self, mac: str, place: Place) -> bool:
        """Whether that is news. When the table is full, the host silent for longest makes way."""
        news = self.hosts.pop(mac, None) != place
        self.hosts[mac] = place
        if len(self.hosts) > self._most_hosts:
            self._forget(next(iter(self.hosts)))
        return news

    def _forget(self, mac: str) -> None:
        del self.hosts[mac]
        self._tables.set(mac, [])

    def _install(self, mac: str) -> None:
        home, port = self.hosts[mac]
        match = Match(packets.IPV4_ETH_TYPE, tag=UNTAGGED, mac=mac)
        flows = [(home, Flow(Kind.TO_HOST, match, hosts=(port,)))]
        for node, onward in self._ports_towards(home).items():
            flows.append((node, Flow(Kind.TOWARDS_HOST, match, links=(onward,))))
        self._tables.set(mac, flows)

    def _ports_towards(self, home: str) -> dict[str, int]:
        if home not in self._next_ports:
            wiring = self._wiring
            graph = nx.Graph(sorted(wiring.link_ports))
            graph.add_node(home)
            paths = nx.single_source_dijkstra_path(graph, home, weight=self._length)
            self._next_ports[home] = {
                node: wiring.link_ports[node, path[-2]] for node, path in paths.items() if path[1:]
            }
        return self._next_ports[home]

    def _length(self, u: str, v: str, _: object) -> float:
        """A switch that has lost its connection is crossed only where there is no other way."""
        hops = 1 if (u, v) in self._wiring.usable else OVER_ABSENT_HOPS
        return hops * HOP_MS + self._links.figures[u, v].expected_delay_ms
