"""ARP, neighbour discovery, broadcasts and unicast, on a network with loops.

A flooded frame never crosses a link: the controller hands it to each host port. Unicast follows
the fewest hops and then the least idle delay, by a flow for each known host in each switch.
After a change of wiring, only the routes that it touches are made again, a few at each tick.
"""

import heapq
from collections import OrderedDict
from collections.abc import Iterable
from typing import NamedTuple

from rllib_m4mr.collectors.recording.measurement import Place
from rllib_m4mr.controller.config import Limits
from rllib_m4mr.controller.core.flows import UNTAGGED, Flow, Kind, Match
from rllib_m4mr.controller.core.frames import packets
from rllib_m4mr.controller.core.messages import Outbox, SendFrame
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.network.wiring import Wiring, WiringChange, ports_by_node
from rllib_m4mr.controller.core.tables import Tables
from rllib_m4mr.envs.problem.topology import Link

ECHO_S = 1.0
BURST_S, CHATTER_SHARE = 2.0, 0.2
MAX_REMEMBERED = 4096
AVOIDED_HOPS = 10_000
HOP_NS = 10**12  # So that delay only breaks ties.
FLOWS_FOR_EACH_TICK = 1200  # Worked out, that is. Far fewer change.


class _Routes(NamedTuple):
    """Towards one switch."""

    ports: dict[str, int]
    distances: dict[str, int]


class Unicast:
    def __init__(self, tables: Tables, links: LinkMonitor, outbox: Outbox, limits: Limits) -> None:
        self.hosts: OrderedDict[str, Place] = OrderedDict()
        self._tables, self._outbox, self._most_hosts = tables, outbox, limits.hosts
        self._flooded_per_s = limits.flooded_per_s
        # When the copies flooded so far would all have gone at that rate. Chatter and each
        # EtherType have their own, so that nothing shuts out ARP.
        self._flooded_until: dict[tuple[bool, int], float] = {}
        self._links, self._wiring = links, Wiring()
        self._macs_at: dict[str, set[str]] = {}
        self._routes: dict[str, _Routes] = {}
        self._changed: set[Link] = set()
        self._broken: dict[str, None] = {}
        self._improvable: dict[str, None] = {}
        self._flooded: OrderedDict[int, tuple[Place, float]] = OrderedDict()

    @property
    def settled(self) -> bool:
        return not (self._changed or self._broken or self._improvable)

    def rewire(self, wiring: Wiring, change: WiringChange) -> None:
        self._wiring = wiring
        self.reconsider(change.lost | change.gained | change.uncabled)
        for node in change.nodes:
            for mac in [
                m for m in self._macs_at.get(node, ()) if self.hosts[m] not in wiring.edges
            ]:
                self._forget(mac)

    def reconsider(self, links: Iterable[Link]) -> None:
        self._changed.update(links)

    def tick(self) -> None:
        """While a switch is settling, more links are to come, so only what is broken is mended."""
        if self._changed:
            self._sort_out()
        allowance = FLOWS_FOR_EACH_TICK
        for homes in (self._broken, {} if self._wiring.settling else self._improvable):
            while homes and allowance > 0:
                allowance -= self._reroute(next(iter(homes)))

    def inherit(self, node: str, flows: Iterable[Flow]) -> None:
        for flow in flows:
            if flow.kind is Kind.TO_HOST and flow.match.mac and flow.hosts:
                self._remember(flow.match.mac, (node, flow.hosts[0]))
                self._improvable[node] = None

    def is_echo(self, place: Place, frame: bytes, now: float) -> bool:
        """Whether we have just flooded this, and it came back over a cable that we don't know."""
        origin, at = self._flooded.get(hash(frame), (place, now))
        return origin != place and now - at < ECHO_S

    def learn(self, place: Place, frame: bytes) -> None:
        mac = frame[6:12].hex(":")
        if not frame[6] & 1 and self._remember(mac, place):
            if place[0] in self._routes:
                self._install(mac)
            else:
                self._reroute(place[0])

    def deliver(self, place: Place, frame: bytes) -> bool:
        """Hands the frame to its host, if that is known."""
        known = self.hosts.get(frame[:6].hex(":"))
        if known and known != place:
            self._outbox.append(SendFrame(known[0], (known[1],), frame))
        return known is not None

    def forward(self, place: Place, frame: bytes, now: float) -> bool:
        """False if it had to be flooded, and too much has been."""
        if frame[:6] == packets.OUR_MAC or self.deliver(place, frame):
            return True
        chatter = packets.is_chatter(packets.decode_ip(frame))
        kind = chatter, packets.eth_type(frame)
        if (until := max(now, self._flooded_until.get(kind, now))) > now + BURST_S:
            return False
        rate = self._flooded_per_s * (CHATTER_SHARE if chatter else 1)
        self._flooded_until[kind] = until + len(self._wiring.edges) / rate
        self._flooded[hash(frame)] = place, now
        if len(self._flooded) > MAX_REMEMBERED:
            self._flooded.popitem(last=False)
        frames = [frame]
        # A host that only listens would be flooded to for ever, so make it speak.
        if not frame[0] & 1 and (datagram := packets.decode_ipv4(frame)):
            frames.append(packets.arp_probe(datagram.address))
        for node, ports in ports_by_node(self._wiring.hosts() - {place}).items():
            self._outbox += [SendFrame(node, ports, each) for each in frames]
        return True

    def _remember(self, mac: str, place: Place) -> bool:
        """Whether that is news. When the table is full, the host silent for longest makes way."""
        before = self.hosts.pop(mac, None)
        self.hosts[mac] = place
        if before and before[0] != place[0]:
            self._leave(mac, before[0])
        self._macs_at.setdefault(place[0], set()).add(mac)
        if len(self.hosts) > self._most_hosts:
            self._forget(next(iter(self.hosts)))
        return before != place

    def _forget(self, mac: str) -> None:
        self._leave(mac, self.hosts.pop(mac)[0])
        self._tables.set(mac, [])

    def _leave(self, mac: str, home: str) -> None:
        self._macs_at[home].discard(mac)
        if not self._macs_at[home]:
            for table in (self._macs_at, self._routes, self._broken, self._improvable):
                table.pop(home, None)

    def _sort_out(self) -> None:
        wiring, changed, self._changed = self._wiring, self._changed, set()
        lengths = {link: self._length(link) for link in changed if link in wiring.link_ports}
        nodes = {u for u, _ in changed}
        for home, (ports, distances) in self._routes.items():
            for node in nodes & ports.keys():
                far = wiring.neighbours.get((node, ports[node]))
                if (
                    far is None
                    or distances.get(far, 0) + self._length((node, far)) != distances[node]
                ):
                    self._broken[home] = None
            if home not in self._improvable and any(
                v in distances and (u not in distances or distances[v] + length < distances[u])
                for (u, v), length in lengths.items()
            ):
                self._improvable[home] = None

    def _reroute(self, home: str) -> int:
        """Returns the number of flows that it worked out."""
        self._broken.pop(home, None)
        self._improvable.pop(home, None)
        wiring, macs = self._wiring, self._macs_at[home]
        present = self._routes[home].ports if home in self._routes else self._inherited(min(macs))
        routes, queue = _Routes({}, {}), [(0, False, home, 0)]
        while queue:
            distance, _, node, port = heapq.heappop(queue)
            if node not in routes.distances:
                routes.distances[node] = distance
                if node != home:
                    routes.ports[node] = port
                for near in wiring.ports[node].links.keys() - routes.distances.keys():
                    back, further = wiring.link_ports[near, node], self._length((near, node))
                    # Of equal routes, the one in the switch stays.
                    heapq.heappush(
                        queue, (distance + further, back != present.get(near), near, back)
                    )
        self._routes[home] = routes
        for mac in macs:
            self._install(mac)
        return len(macs) * len(routes.distances)

    def _inherited(self, mac: str) -> dict[str, int]:
        wanted = Flow(Kind.TOWARDS_HOST, _match(mac))
        found = ((node, self._tables.leftover(node, wanted)) for node in self._wiring.ports)
        return {node: flow.links[0] for node, flow in found if flow and flow.links}

    def _install(self, mac: str) -> None:
        (home, port), match = self.hosts[mac], _match(mac)
        flows = [(home, Flow(Kind.TO_HOST, match, hosts=(port,)))]
        for node, onward in self._routes[home].ports.items():
            flows.append((node, Flow(Kind.TOWARDS_HOST, match, links=(onward,))))
        self._tables.set(mac, flows)

    def _length(self, link: Link) -> int:
        """A drained link, or a switch that lost its connection, is used only if nothing else is."""
        avoided = link not in self._wiring.usable or self._links.is_drained(link)
        delay_ns = round(1e6 * self._links.figures[link].expected_delay_ms)
        return HOP_NS * (AVOIDED_HOPS if avoided else 1) + delay_ns


def _match(mac: str) -> Match:
    return Match(None, tag=UNTAGGED, mac=mac)
