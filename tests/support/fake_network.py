"""Switches with flow tables, wired to the controller's core. Tests ask where a packet comes out."""

import json
import socket
from collections import Counter, defaultdict, deque
from ipaddress import IPv6Address

import networkx as nx

from rllib_m4mr.collectors.recording.measurement import PortCounters
from rllib_m4mr.controller.config import ControllerConfig, StaticGroup
from rllib_m4mr.controller.core import flows, messages
from rllib_m4mr.controller.core.controller import TICK_S, Controller
from rllib_m4mr.controller.router_process.planning import Planning, decode_plans, encode_request
from rllib_m4mr.controller.web import views
from rllib_m4mr.envs import Topology, Tree, measure
from rllib_m4mr.routing import make_router
from rllib_m4mr.routing.policy import packaged_delivery_policy
from rllib_m4mr.routing.registry import DEFAULT_STREAM_METHOD, STREAM_METHODS
from support import frames

HOST_PORTS = (1, 2)
MAX_HOPS = 1000
PACKET_BYTES = 1000
ADDRESS = "239.1.1.1"
# The wide way from a to c leads over b, the narrow one over d. Only c leads to e.
WIDE, NARROW = [("a", "b"), ("b", "c")], [("a", "d"), ("d", "c")]
RING = Topology(
    "abcde",
    [*WIDE, *NARROW, ("c", "e")],
    capacity_mbps=[90, 90, 60, 60, 50],
    delay_ms=[0] * 5,
)


def group(source, *receivers, address=ADDRESS, **terms):
    """A static group with its hosts on port 1."""
    endpoints = [{"node": node, "port": 1} for node in (source, *receivers)]
    return {"address": address, "source": endpoints[0], "receivers": endpoints[1:], **terms}


def torus(side):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side, periodic=True), 1)
    return Topology.from_links(graph.edges)


class Packet:
    """One frame on its way. `copies` counts it at each host, and `crossed` lists its links."""

    def __init__(self, network, place, frame):
        self.network, self.frame = network, frame
        self.copies, self.crossed, self.punts = Counter(), [], []
        self.arrivals = [(place, flows.UNTAGGED)]

    def hop(self, mbit=0):
        arrivals, self.arrivals = self.arrivals, []
        for (node, in_port), tag in arrivals:
            assert len(self.crossed) < MAX_HOPS, "The packet loops."
            flow = self.network.look_up(node, in_port, tag, self.frame)
            if flow and mbit:
                self.network.flow_bytes[node, flow.key] += round(mbit * 125_000)
            for action in flow.actions if flow else ():
                match action:
                    case flows.SetTag(new_tag):
                        assert tag != flows.UNTAGGED
                        tag = new_tag
                    case flows.Failover(port) if self.network.ports[node][port]:
                        self._cross(node, port, tag, mbit)
                    case flows.Failover(_, detour_port, detour_tag):
                        self._cross(node, detour_port, detour_tag, mbit)
                    case flows.PushTag(new_tag):
                        assert tag == flows.UNTAGGED
                        tag = new_tag
                    case flows.PopTag():
                        assert tag != flows.UNTAGGED
                        tag = flows.UNTAGGED
                    case flows.ToController():
                        self.punts.append(messages.PacketIn(node, in_port, self.frame))
                    case flows.Output(port) if port in HOST_PORTS:
                        assert tag == flows.UNTAGGED, "A host gets a tagged packet."
                        self.copies[node, port] += 1
                    case flows.Output(port):
                        self._cross(node, port, tag, mbit)
        return self

    def _cross(self, node, port, tag, mbit):
        if far := self.network.beyond((node, port), mbit):
            self.crossed.append((node, far[0]))
            self.arrivals.append((far, tag))

    def finish(self, mbit=0):
        while self.arrivals:
            self.hop(mbit)
        return self


class FakeNetwork:
    """A switch for each node, with hosts on `HOST_PORTS`. Places are (node, port) pairs.

    Commands to a `stalled` switch wait in its queue. A `full` one refuses new branches.
    """

    def __init__(self, topology=RING, groups=(), *, described=True, **settings):
        settings.setdefault("routing", {}).setdefault("method", "kmb-bw")
        self.config = ControllerConfig(groups=groups, **settings)
        self.topology = topology if described else None
        self.method = self.config.method or DEFAULT_STREAM_METHOD
        self.route = make_router("spt" if self.method in STREAM_METHODS else self.method).route
        self.now = 0.0
        self.tables = {node: {} for node in topology.nodes}
        self.ports = {node: dict.fromkeys(HOST_PORTS, True) for node in topology.nodes}
        self.cables, self.port_to = {}, {}
        for link in topology.links:
            self.add_cable(*link)
        self.silent, self.full, self.dropped, self.stalled = set(), set(), set(), {}
        self.streams_mbps, self.background_mbps = {}, {}
        self.tx_bytes, self.rx_bytes, self.flow_bytes = Counter(), Counter(), Counter()
        self.frames_at_hosts = defaultdict(lambda: deque(maxlen=100))
        self.recorded, self.trace_steps = deque(maxlen=100), deque(maxlen=100)
        self.flow_changes = 0
        self.after_flow_change = lambda: None
        self.restart()

    def add_cable(self, u, v):
        ends = []
        for near, far in ((u, v), (v, u)):
            self.port_to[near, far] = port = len(self.ports[near]) + 1
            self.ports[near][port] = True
            ends.append((near, port))
        self.cables |= {ends[0]: ends[1], ends[1]: ends[0]}

    def restart(self):
        """A new controller that knows nothing, with no switch connected."""
        self.core, self.connected = Controller(self.config, self.topology), set()
        learned = self.method == "learned"
        self.planning = Planning(packaged_delivery_policy().forecast if learned else None)

    def start(self, router=True, without=None):
        self.tell(messages.RouterChanged(router, self.method))
        for node in self.tables:
            if node != without:
                self.connect(node)
        self.wait(4)
        return self

    def connect(self, node):
        self.connected.add(node)
        held = list(self.tables[node].values())
        self.tell(messages.SwitchConnected(node, dict(self.ports[node]), held, has_meters=True))

    def disconnect(self, node):
        self.connected.remove(node)
        self.tell(messages.SwitchLost(node))

    def set_link(self, u, v, up):
        self.set_ports([(u, self.port_to[u, v]), (v, self.port_to[v, u])], up)

    def set_ports(self, places, up):
        for node, port in places:
            self.ports[node][port] = up
        for node, port in places:
            if node in self.connected:
                self.tell(messages.PortChanged(node, port, up))

    def resume(self, node):
        for event in [event for each in self.stalled.pop(node) for event in self._obey(each)]:
            self.tell(event)

    def wait(self, seconds):
        for _ in range(round(seconds / TICK_S)):
            self.now += TICK_S
            for (place, address), mbps in self.streams_mbps.items():
                self._punt(self.packet(place, address).finish(mbps * TICK_S))
            for (u, v), mbps in self.background_mbps.items():
                self.beyond((u, self.port_to[u, v]), mbps * TICK_S)
            self.tell(messages.Tick())

    def tell(self, event):
        events = deque([event])
        while events:
            for command in self.core.handle(events.popleft(), self.now):
                events.extend(self._obey(command))

    def mac(self, place):
        return bytes([2, 0, 0, *list(self.tables).index(place[0]).to_bytes(2), place[1]])

    def ip(self, place):
        return socket.inet_ntoa(b"\x0a" + self.mac(place)[3:])

    def packet(self, place, address=ADDRESS, sender=None):
        if ":" in address:
            return Packet(self, place, frames.ipv6(self.mac(place), sender or "fd00::1", address))
        return Packet(self, place, frames.ipv4(self.mac(place), sender or self.ip(place), address))

    def send(self, place, address=ADDRESS, sender=None):
        """How many copies each host gets, and the links that the packet crosses."""
        return self.inject(place, self.packet(place, address, sender).frame)

    def inject(self, place, frame):
        packet = Packet(self, place, frame).finish()
        if packet.punts:
            self.frames_at_hosts.clear()
            self._punt(packet)
            for host, arrived in self.frames_at_hosts.items():
                packet.copies += Counter({host: arrived.count(frame)})
        return dict(packet.copies), sorted(packet.crossed)

    def igmp(self, place, message):
        self.inject(place, frames.ipv4(self.mac(place), self.ip(place), "224.0.0.22", 2, message))

    def report(self, place, kind, senders=(), address=ADDRESS):
        self.igmp(place, frames.v3_report((kind, address, senders)))

    def put(self, wanted):
        self.tell(messages.SetGroup(wanted["address"], StaticGroup(**wanted)))

    def row(self, address=ADDRESS):
        (row,) = views.groups(self.core, address)
        return row

    def reasons(self):
        return [each["reason"] for each in views.reroutes(self.core, self.now, 0)]

    def flow_count(self, *kinds):
        held = [flow for table in self.tables.values() for flow in table.values()]
        return sum(flow.kind in kinds for flow in held) if kinds else len(held)

    def beyond(self, place, mbit=0):
        works = self.ports[place[0]][place[1]] and place not in self.silent
        far = self.cables.get(place) if works else None
        self.tx_bytes[place] += round(mbit * 125_000)
        self.rx_bytes[far] += round(mbit * 125_000)
        return far

    def look_up(self, node, in_port, tag, frame):
        eth_type, ip = int.from_bytes(frame[12:14]), frame[14:].ljust(50, b"\0")
        if eth_type == 0x86DD:
            address, sender = (str(IPv6Address(ip[at : at + 16])) for at in (24, 8))
            addresses = (None, address, flows.ANY_IPV6_GROUP if ip[24] == 0xFF else None)
            protocol, icmp_type = (ip[40], ip[48]) if ip[6] == 0 else (ip[6], ip[40])
        else:
            address, sender = socket.inet_ntoa(ip[16:20]), socket.inet_ntoa(ip[12:16])
            addresses = (None, address, flows.ANY_GROUP if ip[16] >> 4 == 14 else None)
            protocol, icmp_type = ip[9], None
        fitting = [
            flow
            for (_, match), flow in self.tables[node].items()
            if match.eth_type in (None, eth_type)
            and match.in_port in (None, in_port)
            and match.tag in (None, tag)
            and match.address in addresses
            and match.sender in (None, sender)
            and match.protocol in (None, protocol)
            and match.icmp_type in (None, icmp_type)
            and match.mac in (None, frame[:6].hex(":"))
        ]
        assert len({flow.priority for flow in fitting}) == len(fitting), "Flows overlap."
        return max(fitting, key=lambda flow: flow.priority, default=None)

    def _punt(self, packet):
        for punt in packet.punts:
            if punt.node in self.connected:
                self.tell(punt)

    def _obey(self, command):
        if isinstance(command, messages.FindTree):
            snapshot, tree = command.snapshot, self.route(command.snapshot, command.group)
            before = measure(snapshot, Tree(command.group, command.links))
            return [messages.TreeFound(command, tree.links, before, measure(snapshot, tree))]
        if isinstance(command, messages.PlanTrees):
            answer = self.planning.answer(json.loads(json.dumps(encode_request(command))))
            return [messages.TreesPlanned(command, decode_plans(answer))]
        if isinstance(command, messages.RecordRound):
            self.trace_steps.append(command.trace)
            self.recorded.append(command.snapshot)
            return []
        node = command.node
        if node not in self.connected:
            assert node in self.dropped
            return []
        if isinstance(command, messages.DropSwitch):
            self.connected.remove(node)
            self.dropped.add(node)
            return [messages.SwitchLost(node)]
        if node in self.stalled:
            self.stalled[node].append(command)
            return []
        match command:
            case messages.SendFrame(_, ports, frame):
                return [punt for port in ports for punt in self._carry((node, port), frame)]
            case messages.SendEcho(_, sent_at):
                return [messages.EchoHeard(node, sent_at)]
            case messages.Barrier(_, number):
                return [messages.BarrierPassed(node, number)]
            case messages.CountPorts(_, number):
                ports = {port: self._counters((node, port)) for port in self.ports[node]}
                return [messages.PortsCounted(node, number, ports)]
            case messages.CountFlows():
                return [messages.FlowsCounted(command, len(self.tables[node]))]
            case messages.ListFlows():
                return [messages.FlowsListed(command, list(self.tables[node].values()))]
            case messages.CountStreams():
                ingress = [f for f in self.tables[node].values() if f.kind is flows.Kind.INGRESS]
                counts = {flow.match: self.flow_bytes[node, flow.key] for flow in ingress}
                return [messages.StreamsCounted(node, counts)]
            case messages.AddFlow(_, flow) if node in self.full and flow.kind is flows.Kind.BRANCH:
                return [messages.FlowRefused(node, flow.cookie, "table full")]
            case messages.AddFlow(_, flow):
                read = flows.flow_from_actions(flow.kind, flow.match, flow.actions)
                assert read == flow._replace(limit_kbps=0)
                self.tables[node][flow.key] = flow
            case messages.DeleteFlow(_, flow):
                self.tables[node].pop(flow.key, None)
                self.flow_bytes.pop((node, flow.key), None)
        self.flow_changes += 1
        self.after_flow_change()
        return []

    def _counters(self, place):
        sent, received = self.tx_bytes[place], self.rx_bytes[place]
        return PortCounters(self.now, sent, sent // PACKET_BYTES, received // PACKET_BYTES)

    def _carry(self, place, frame):
        if place[1] in HOST_PORTS:
            self.frames_at_hosts[place].append(frame)
        far = self.beyond(place)
        punts = Packet(self, far, frame).finish().punts if far else []
        return [punt for punt in punts if punt.node in self.connected]
