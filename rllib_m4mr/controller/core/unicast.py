"""ARP, neighbour discovery, broadcasts and unicast, on a network with loops.

A flooded frame never crosses a link: the controller hands it to each host port. Unicast follows
the fewest hops and then the least idle delay, by a flow for each known host in each switch.

A host's *home* is the switch that it is plugged into. The routes to one home take one run of
Dijkstra's algorithm, in O(E log E) time for E links. After a change of wiring, only the homes whose
routes it touches are routed again, a few at each tick.

A frame keeps its VLAN tag all the way, and a host is known separately on each VLAN.
"""

import heapq
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.config import LimitsConfig
from rllib_m4mr.controller.core.flows import Flow, FlowKind, FlowMatch
from rllib_m4mr.controller.core.frames import packets, vlans
from rllib_m4mr.controller.core.messages import Outbox, SendFrame
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.network.wiring import Wiring, WiringChange, ports_by_node
from rllib_m4mr.controller.core.tables import FlowTables
from rllib_m4mr.envs.problem.topology import Link

# A flooded frame that comes in on another port within this time is our own copy.
FLOOD_ECHO_S = 1.0
MAX_REMEMBERED_FLOODS = 4096
# Flooding may run this far ahead of `limits.flooded_per_s`. IPv6 chatter gets a share of that rate.
FLOOD_BURST_S = 2.0
CHATTER_RATE_SHARE = 0.2

# Lengths are in nanoseconds. A hop is so long that delay only breaks ties.
HOP_LENGTH_NS = 10**12
AVOIDED_LINK_HOPS = 10_000
# The flows to work out at each tick. Far fewer change.
MAX_FLOWS_PER_TICK = 1200


class HostKey(NamedTuple):
    """A host's MAC address, and its VLAN or 0 for the native one."""

    mac: str
    vlan: int = vlans.NATIVE_VLAN


class _RoutesToHome(NamedTuple):
    """Each switch's next port towards one home, and its distance from it."""

    ports: dict[str, int]
    distances: dict[str, int]


class UnicastForwarder:
    """Learns where hosts are, routes unicast to them, and floods the rest.

    Args:
        tables: Where to put the hosts' flows.
        links: The links' delays and drains.
        outbox: Where to put the frames that the controller delivers itself.
        limits: The config's `limits` section.

    Attributes:
        hosts: The place of each known host, with the longest silent first.
    """

    def __init__(
        self, tables: FlowTables, links: LinkMonitor, outbox: Outbox, limits: LimitsConfig
    ) -> None:
        self.hosts: OrderedDict[HostKey, SwitchPort] = OrderedDict()
        self._tables = tables
        self._links = links
        self._outbox = outbox
        self._limits = limits
        self._wiring = Wiring()
        self._hosts_by_home: dict[str, set[HostKey]] = {}
        # The hosts that are sent priority-tagged frames, which need flows of their own.
        self._priority_hosts: set[HostKey] = set()
        self._routes: dict[str, _RoutesToHome] = {}
        self._changed_arcs: set[Link] = set()
        # Ordered sets of the homes whose routes no longer hold, and of those that could be shorter.
        self._broken_homes: dict[str, None] = {}
        self._improvable_homes: dict[str, None] = {}
        # Leaky buckets: when the copies flooded so far would all have gone at the allowed rate.
        # Chatter and each EtherType have their own, so that nothing shuts out ARP.
        self._flood_bucket_empty_at: dict[tuple[bool, int], float] = {}
        # Where and when each flooded frame came in, by its hash.
        self._recent_floods: OrderedDict[int, tuple[SwitchPort, float]] = OrderedDict()

    def rewire(self, wiring: Wiring, change: WiringChange) -> None:
        """Follow a change of wiring. Hosts whose port is gone are forgotten at once."""
        self._wiring = wiring
        self.on_links_changed(change.lost_arcs | change.gained_arcs | change.failed_arcs)
        self.on_links_changed(change.recabled_arcs)
        for node in change.edges_changed:
            for host in list(self._hosts_by_home.get(node, ())):
                if self.hosts[host] not in wiring.edge_ports:
                    self._forget_host(host)

    def on_links_changed(self, arcs: Iterable[Link]) -> None:
        """Have the next tick check the routes against these arcs."""
        self._changed_arcs.update(arcs)

    def tick(self) -> None:
        """Route some of the homes that need it.

        While a switch is settling, more links are to come, so only broken routes are made again.
        """
        if self._changed_arcs:
            self._mark_affected_homes()
        queues = [self._broken_homes]
        if not self._wiring.settling:
            queues.append(self._improvable_homes)
        flows_left = MAX_FLOWS_PER_TICK
        for homes in queues:
            while homes and flows_left > 0:
                first_home = next(iter(homes))
                flows_left -= self._route_home(first_home)

    def inherit(self, node: str, flows: Iterable[Flow]) -> None:
        """Learn a switch's hosts from the flows that an earlier controller left."""
        for flow in flows:
            if flow.kind is FlowKind.TO_HOST and flow.match.mac and flow.host_ports:
                host = HostKey(flow.match.mac, vlans.vlan_of(flow.match.tag or vlans.UNTAGGED))
                if flow.match.tag == vlans.PRIORITY_TAGGED:
                    self._priority_hosts.add(host)
                self._remember_host(host, (node, flow.host_ports[0]))
                self._improvable_homes[node] = None

    def is_flood_echo(self, place: SwitchPort, frame: bytes, now: float) -> bool:
        """Return whether we have just flooded this, and it came back over an unknown cable."""
        flood = self._recent_floods.get(hash(frame))
        if flood is None:
            return False
        first_place, flooded_at = flood
        return first_place != place and now - flooded_at < FLOOD_ECHO_S

    def learn_sender(self, place: SwitchPort, frame: bytes) -> None:
        """Learn that a frame's sender is on this port, and route to it if that is news."""
        source_mac = packets.source_mac(frame)
        if not packets.is_unicast_mac(source_mac):
            return
        host = _host_key(source_mac, frame)
        is_news = self._remember_host(host, place)
        if is_news:
            self._route_host(host)

    def deliver(self, place: SwitchPort, frame: bytes) -> bool:
        """Hand a frame that came in at `place` straight to the host that it is for.

        Returns:
            Whether that host is known.
        """
        host = _host_key(packets.destination_mac(frame), frame)
        destination = self.hosts.get(host)
        if destination is None:
            return False
        if vlans.tag_of(frame) == vlans.PRIORITY_TAGGED and host not in self._priority_hosts:
            self._priority_hosts.add(host)
            self._route_host(host)
        if destination != place:
            node, port = destination
            self._outbox.append(SendFrame(node, (port,), frame))
        return True

    def forward(self, place: SwitchPort, frame: bytes, now: float) -> bool:
        """Deliver a frame that came in at `place`, or flood it if its host is unknown.

        Returns:
            False if it was dropped, because too much has been flooded.
        """
        if packets.destination_mac(frame) == packets.CONTROLLER_MAC or self.deliver(place, frame):
            return True
        if not self._admit_flood(frame, now):
            return False
        self._flood(place, frame, now)
        return True

    def _admit_flood(self, frame: bytes, now: float) -> bool:
        """Count a frame's copies against the limit, and return whether they are within it."""
        is_chatter = packets.is_ipv6_chatter(packets.decode_ip(frame))
        bucket = (is_chatter, packets.eth_type(frame))
        empty_at = max(now, self._flood_bucket_empty_at.get(bucket, now))
        if empty_at > now + FLOOD_BURST_S:
            return False
        copies_per_s = self._limits.flooded_per_s
        if is_chatter:
            copies_per_s *= CHATTER_RATE_SHARE
        self._flood_bucket_empty_at[bucket] = empty_at + len(self._wiring.edge_ports) / copies_per_s
        return True

    def _flood(self, place: SwitchPort, frame: bytes, now: float) -> None:
        self._recent_floods[hash(frame)] = (place, now)
        if len(self._recent_floods) > MAX_REMEMBERED_FLOODS:
            self._recent_floods.popitem(last=False)
        frames = [frame]
        if packets.is_unicast_mac(packets.destination_mac(frame)):
            # A host that only listens would be flooded to for ever, so make it speak.
            datagram = packets.decode_ipv4(frame)
            if datagram:
                vlan = vlans.vlan_of(vlans.tag_of(frame))
                frames.append(vlans.on_vlan(packets.arp_probe(datagram.destination), vlan))
        for node, ports in ports_by_node(self._wiring.host_places() - {place}).items():
            self._outbox += [SendFrame(node, ports, outgoing) for outgoing in frames]

    def _remember_host(self, host: HostKey, place: SwitchPort) -> bool:
        """Return whether the place is news. A full table forgets the host silent for longest."""
        home, _ = place
        old_place = self.hosts.pop(host, None)
        self.hosts[host] = place
        if old_place:
            old_home, _ = old_place
            if old_home != home:
                self._remove_from_home(host, old_home)
        self._hosts_by_home.setdefault(home, set()).add(host)
        if len(self.hosts) > self._limits.hosts:
            longest_silent = next(iter(self.hosts))
            self._forget_host(longest_silent)
        return old_place != place

    def _forget_host(self, host: HostKey) -> None:
        home, _ = self.hosts.pop(host)
        self._remove_from_home(host, home)
        self._priority_hosts.discard(host)
        self._tables.set_flows(host, [])

    def _remove_from_home(self, host: HostKey, home: str) -> None:
        """A home that loses its last host needs no routes."""
        self._hosts_by_home[home].discard(host)
        if not self._hosts_by_home[home]:
            del self._hosts_by_home[home]
            self._routes.pop(home, None)
            self._broken_homes.pop(home, None)
            self._improvable_homes.pop(home, None)

    def _mark_affected_homes(self) -> None:
        """Find the homes whose routes the changed arcs break, or could shorten."""
        changed_arcs = self._changed_arcs
        self._changed_arcs = set()
        working_arcs = self._wiring.link_ports
        lengths = {arc: self._length_ns(arc) for arc in changed_arcs if arc in working_arcs}
        changed_nodes = {u for u, _ in changed_arcs}
        for home, routes in self._routes.items():
            if any(
                self._is_broken_at(node, routes) for node in changed_nodes & routes.ports.keys()
            ):
                self._broken_homes[home] = None
            if home not in self._improvable_homes and _has_shortcut(routes, lengths):
                self._improvable_homes[home] = None

    def _is_broken_at(self, node: str, routes: _RoutesToHome) -> bool:
        """Return whether a node's next hop is gone, or no longer has the length that it had."""
        next_node = self._wiring.neighbours.get((node, routes.ports[node]))
        if next_node is None:
            return True
        distance = routes.distances.get(next_node, 0) + self._length_ns((node, next_node))
        return distance != routes.distances[node]

    def _route_host(self, host: HostKey) -> None:
        home, _ = self.hosts[host]
        if home in self._routes:
            self._install_flows(host)
        else:
            self._route_home(home)

    def _route_home(self, home: str) -> int:
        """Route to all the hosts of one switch, and return how many flows were worked out."""
        self._broken_homes.pop(home, None)
        self._improvable_homes.pop(home, None)
        hosts = self._hosts_by_home[home]
        old_routes = self._routes.get(home)
        old_ports = old_routes.ports if old_routes else self._leftover_ports(min(hosts))
        routes = self._shortest_routes(home, old_ports)
        self._routes[home] = routes
        for host in hosts:
            self._install_flows(host)
        return len(hosts) * len(routes.distances)

    def _shortest_routes(self, home: str, old_ports: Mapping[str, int]) -> _RoutesToHome:
        """Run Dijkstra's algorithm outwards from `home`. Of equal routes, the old one stays."""
        wiring = self._wiring
        ports = {}
        distances: dict[str, int] = {}
        # Each entry is a distance, whether the port differs from the old one, a node and its port.
        queue = [(0, False, home, 0)]
        while queue:
            distance, _, node, port = heapq.heappop(queue)
            if node in distances:
                continue
            distances[node] = distance
            if node != home:
                ports[node] = port
            for neighbour in wiring.ports[node].links.keys() - distances.keys():
                arc = (neighbour, node)
                next_port = wiring.link_ports[arc]
                is_new_port = next_port != old_ports.get(neighbour)
                next_distance = distance + self._length_ns(arc)
                heapq.heappush(queue, (next_distance, is_new_port, neighbour, next_port))
        return _RoutesToHome(ports, distances)

    def _leftover_ports(self, host: HostKey) -> dict[str, int]:
        """Return each switch's port towards a host, as an earlier controller left it."""
        wanted = Flow(FlowKind.TOWARDS_HOST, _match_host(host))
        ports = {}
        for node in self._wiring.ports:
            leftover = self._tables.find_leftover(node, wanted)
            if leftover and leftover.link_ports:
                ports[node] = leftover.link_ports[0]
        return ports

    def _install_flows(self, host: HostKey) -> None:
        home, host_port = self.hosts[host]
        match = _match_host(host)
        flows = [(home, Flow(FlowKind.TO_HOST, match, host_ports=(host_port,)))]
        for node, port in self._routes[home].ports.items():
            flows.append((node, Flow(FlowKind.TOWARDS_HOST, match, link_ports=(port,))))
        if host in self._priority_hosts:
            tagged = match._replace(tag=vlans.PRIORITY_TAGGED)
            flows += [(node, flow._replace(match=tagged)) for node, flow in flows]
        self._tables.set_flows(host, flows)

    def _length_ns(self, arc: Link) -> int:
        """A drained link, or a switch that lost its connection, is used only as a last resort."""
        is_avoided = arc not in self._wiring.usable_arcs or self._links.is_drained(arc)
        hops = AVOIDED_LINK_HOPS if is_avoided else 1
        delay_ns = round(1e6 * self._links.figures[arc].expected_delay_ms)
        return hops * HOP_LENGTH_NS + delay_ns


def _has_shortcut(routes: _RoutesToHome, lengths: Mapping[Link, int]) -> bool:
    """Return whether one of these arcs gives some switch a first route, or a shorter one."""
    distances = routes.distances
    return any(
        v in distances and (u not in distances or distances[v] + length < distances[u])
        for (u, v), length in lengths.items()
    )


def _match_host(host: HostKey) -> FlowMatch:
    return FlowMatch(None, tag=host.vlan, mac=host.mac)


def _host_key(mac: bytes, frame: bytes) -> HostKey:
    return HostKey(mac.hex(":"), vlans.vlan_of(vlans.tag_of(frame)))
