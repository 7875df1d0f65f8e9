"""Switches with flow tables, wired to the controller's core. Tests ask where a packet comes out."""

import json
import socket
from collections import Counter, defaultdict, deque

import networkx as nx

from rllib_m4mr.collectors.recording.measurement import PortCounters
from rllib_m4mr.controller.config import ControllerConfig, StaticGroup
from rllib_m4mr.controller.core import flows, messages
from rllib_m4mr.controller.core.controller import TICK_S, Controller
from rllib_m4mr.controller.router_process.planning import (
    StreamPlanner,
    decode_plans,
    encode_request,
)
from rllib_m4mr.controller.service.state import OperatorChanges
from rllib_m4mr.controller.web import views
from rllib_m4mr.delivery.stream_router import names_stream_router
from rllib_m4mr.envs import Topology, Tree, measure
from rllib_m4mr.routing import make_router
from rllib_m4mr.routing.policy import packaged_delivery_policy
from rllib_m4mr.routing.registry import DEFAULT_STREAM_METHOD, STREAM_METHODS
from support import frames
from support.fake_packets import BYTES_PER_MBIT, HOST_PORTS, FakePacket

PACKET_BYTES = 1000
ADDRESS = "239.1.1.1"
# The wide path from a to c leads over b, the narrow one over d. Only c leads to e.
WIDE = [("a", "b"), ("b", "c")]
NARROW = [("a", "d"), ("d", "c")]
RING = Topology(
    "abcde",
    [*WIDE, *NARROW, ("c", "e")],
    capacity_mbps=[90, 90, 60, 60, 50],
    delay_ms=[0] * 5,
)


def static_group(source, *receivers, address=ADDRESS, **terms):
    """Return the settings of a static group with its hosts on port 1."""
    return {
        "address": address,
        "source": {"node": source, "port": 1},
        "receivers": [{"node": node, "port": 1} for node in receivers],
        **terms,
    }


def reserved(rate_mbps, address=ADDRESS, ends="ac", **terms):
    """Return the settings of a static group that reserves a rate. The first end is its source."""
    return static_group(*ends, address=address, rate_mbps=rate_mbps, reserved=True, **terms)


def torus(side):
    """Return a square grid that wraps round, with its nodes numbered from 1."""
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side, periodic=True), 1)
    return Topology.from_links(graph.edges)


class FakeNetwork:
    """A switch for each node, with hosts on `HOST_PORTS`. Places are (node, port) pairs.

    Switches and the router answer at once, and time passes only in `wait`.

    Args:
        topology: The switches and their cables.
        groups: The static groups of the config.
        described: Whether the controller is given the topology, or has to discover it.
        **settings: The rest of the config.

    Attributes:
        core: The controller under test.
        tables: Each switch's flows, by key.
        ports: Whether each port is up, by node and number.
        port_to: For the arc (u, v), u's port.
        switch_names: What the switches call themselves, by node.
        silent: The places that are up, but lose all that they send.
        full: The switches that refuse new branches and detours.
        without_groups: The switches that refuse flows with failovers.
        has_meters: Whether the switches have meters.
        stalled: The commands that wait at each switch that has stopped reading.
        dropped: The switches whose connection the controller has ended.
        streams_mbps: The streams that `wait` sends, by place and address.
        background_mbps: The other traffic that `wait` sends, by arc.
        frames_at_hosts: The latest frames that the controller itself sent to each place.
        recorded: The latest snapshots that the controller recorded.
        trace_steps: The trace steps that came with them.
        flow_changes: The number of flows added and deleted so far.
        after_flow_change: Is called after each of those.
    """

    def __init__(self, topology=RING, groups=(), *, described=True, **settings):
        settings.setdefault("routing", {}).setdefault("method", "kmb-bw")
        self.config = ControllerConfig(groups=groups, **settings)
        self.topology = topology if described else None
        self.method = self.config.method or DEFAULT_STREAM_METHOD
        self.is_stream_router = names_stream_router(self.method)
        only_scores = self.is_stream_router or self.method in STREAM_METHODS
        self.route = make_router("spt" if only_scores else self.method).route
        self.by_own_objective = False
        self.now = 0.0
        self.tables = {node: {} for node in topology.nodes}
        self.ports = {node: dict.fromkeys(HOST_PORTS, True) for node in topology.nodes}
        self.cables = {}
        self.port_to = {}
        for link in topology.links:
            self.add_cable(*link)
        self.switch_names = {}
        self.silent = set()
        self.full = set()
        self.without_groups = set()
        self.has_meters = True
        self.stalled = {}
        self.dropped = set()
        self.streams_mbps = {}
        self.background_mbps = {}
        self.tx_bytes = Counter()
        self.rx_bytes = Counter()
        self.flow_bytes = Counter()
        self.frames_at_hosts = defaultdict(lambda: deque(maxlen=100))
        self.recorded = deque(maxlen=100)
        self.trace_steps = deque(maxlen=100)
        self.flow_changes = 0
        self.after_flow_change = lambda: None
        self.restart()

    # Changing the network.

    def add_cable(self, u, v):
        """Join two switches by a new port on each."""
        u_end = self._add_port(u, towards=v)
        v_end = self._add_port(v, towards=u)
        self.cables[u_end] = v_end
        self.cables[v_end] = u_end

    def saved_state(self):
        """Return what the controller would write to `groups.json` now."""
        return OperatorChanges.from_core(self.core).model_dump_json()

    def restart(self, state=None):
        """Replace the controller with one that knows only `state`, and has no switch connected."""
        self.core = Controller(self.config, self.topology)
        if state:
            OperatorChanges.model_validate_json(state).apply_to(self.core)
        self.connected = set()
        forecaster = packaged_delivery_policy().forecast if self.method == "learned" else None
        self.planning = StreamPlanner(forecaster)
        if self.is_stream_router:
            self.planning.use_stream_router(self.method)

    def start(self, router=True, without=None):
        """Connect every switch but `without`, and wait for discovery. `router` is its readiness."""
        self.tell(
            messages.RouterChanged(router, self.method, is_stream_router=self.is_stream_router)
        )
        for node in self.tables:
            if node != without:
                self.connect(node)
        self.wait(4)
        return self

    def connect(self, node):
        """Connect a switch to the controller, with the flows that it holds."""
        self.connected.add(node)
        held = list(self.tables[node].values())
        name = self.switch_names.get(node, "")
        self.tell(
            messages.SwitchConnected(node, dict(self.ports[node]), held, {}, name, self.has_meters)
        )

    def disconnect(self, node):
        """End a switch's connection. It goes on forwarding."""
        self.connected.remove(node)
        self.tell(messages.SwitchLost(node))

    def set_link(self, u, v, up):
        """Bring both ends of a link up or down."""
        self.set_ports([(u, self.port_to[u, v]), (v, self.port_to[v, u])], up)

    def set_ports(self, places, up):
        """Bring ports up or down together, and then tell the controller."""
        for node, port in places:
            self.ports[node][port] = up
        for node, port in places:
            if node in self.connected:
                self.tell(messages.PortChanged(node, port, up))

    def resume(self, node):
        """Let a stalled switch carry out all its commands, and then deliver its answers."""
        commands = self.stalled.pop(node)
        answers = [answer for command in commands for answer in self._execute(command)]
        for answer in answers:
            self.tell(answer)

    def wait(self, seconds):
        """Let time pass, tick by tick, with the streams and the background traffic running."""
        for _ in range(round(seconds / TICK_S)):
            self.now += TICK_S
            for (place, address), mbps in self.streams_mbps.items():
                self._deliver_punts(self.packet(place, address).finish(mbps * TICK_S))
            for (u, v), mbps in self.background_mbps.items():
                self.transmit((u, self.port_to[u, v]), mbps * TICK_S)
            self.tell(messages.Tick())

    def tell(self, event):
        """Give the controller an event, and then the answers to its commands until none is left."""
        events = deque([event])
        while events:
            for command in self.core.handle(events.popleft(), self.now):
                events.extend(self._execute(command))

    def put_group(self, settings):
        """Add or replace a static group, as the API does."""
        self.tell(messages.SetGroup(settings["address"], StaticGroup(**settings)))

    # Hosts.

    def mac(self, place):
        """Return the MAC address of the host at a place."""
        node, port = place
        node_number = list(self.tables).index(node)
        return bytes([2, 0, 0, *node_number.to_bytes(2), port])

    def ip(self, place):
        """Return the IPv4 address of the host at a place, which lies in 10.0.0.0/8."""
        return socket.inet_ntoa(b"\x0a" + self.mac(place)[3:])

    def packet(self, place, address=ADDRESS, sender=None):
        """Return a data packet from a host, which has yet to make its first hop."""
        if ":" in address:
            frame = frames.ipv6(self.mac(place), sender or "fd00::1", address)
        else:
            frame = frames.ipv4(self.mac(place), sender or self.ip(place), address)
        return FakePacket(self, place, frame)

    def send(self, place, address=ADDRESS, sender=None):
        """Send a data packet from a host, and return what `inject` does."""
        return self.inject(place, self.packet(place, address, sender).frame)

    def inject(self, place, frame):
        """Send any frame from a host.

        Returns:
            How many copies each host gets, from switches or the controller, and the arcs crossed.
        """
        packet = FakePacket(self, place, frame).finish()
        if packet.punts:
            self.frames_at_hosts.clear()
            self._deliver_punts(packet)
            for host, arrived in self.frames_at_hosts.items():
                packet.copies += Counter({host: arrived.count(frame)})
        return dict(packet.copies), sorted(packet.crossed)

    def igmp(self, place, message):
        """Send an IGMP message from a host."""
        frame = frames.ipv4(self.mac(place), self.ip(place), "224.0.0.22", frames.IGMP, message)
        self.inject(place, frame)

    def report(self, place, record_type, senders=(), address=ADDRESS):
        """Send an IGMPv3 report with one record from a host."""
        self.igmp(place, frames.v3_report((record_type, address, senders)))

    def transmit(self, place, mbit=0):
        """Count `mbit` out of a port, and return the place that it reaches, or None."""
        node, port = place
        works = self.ports[node][port] and place not in self.silent
        far_end = self.cables.get(place) if works else None
        byte_count = round(mbit * BYTES_PER_MBIT)
        self.tx_bytes[place] += byte_count
        self.rx_bytes[far_end] += byte_count
        return far_end

    # Looking at the result.

    def keep_checking(self, check):
        """Run a check now, and after every change of a flow from now on."""
        check()
        self.after_flow_change = check

    def keep_serving(self, place, receivers, address=ADDRESS):
        """From now on, check after every change of a flow that these hosts each get one copy."""

        def check():
            copies = self.packet(place, address).finish().copies
            assert [copies[receiver] for receiver in receivers] == [1] * len(receivers)

        self.keep_checking(check)

    def group_row(self, address=ADDRESS):
        """Return the API's row for a group, which must have only one."""
        (row,) = views.groups(self.core, address)
        return row

    def reroute_reasons(self):
        """Return the reason of each re-route so far, as the API gives it."""
        return [reroute["reason"] for reroute in views.reroutes(self.core, self.now, 0)]

    def flow_count(self, *kinds):
        """Return the number of flows in all switches, or of those of some kinds."""
        held = [flow for table in self.tables.values() for flow in table.values()]
        return len([flow for flow in held if not kinds or flow.kind in kinds])

    def _add_port(self, node, towards):
        port = len(self.ports[node]) + 1
        self.ports[node][port] = True
        self.port_to[node, towards] = port
        return node, port

    def _deliver_punts(self, packet):
        for punt in packet.punts:
            if punt.node in self.connected:
                self.tell(punt)

    def _execute(self, command):
        """Carry out a command of the controller, and return the events that answer it."""
        if isinstance(command, messages.FindTree):
            tree = self.route(command.snapshot, command.group)
            before = measure(command.snapshot, Tree(command.group, command.links))
            after = measure(command.snapshot, tree)
            own = self.by_own_objective
            return [messages.TreeFound(command, tree.links, before, after, by_own_objective=own)]
        if isinstance(command, messages.PlanTrees):
            request = json.loads(json.dumps(encode_request(command)))
            answer = self.planning.answer(request)
            return [messages.TreesPlanned(command, decode_plans(answer), answer["warning"])]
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
        return self._execute_in_switch(node, command)

    def _execute_in_switch(self, node, command):
        table = self.tables[node]
        match command:
            case messages.SendFrame(_, ports, frame):
                return [punt for port in ports for punt in self._send_frame(node, port, frame)]
            case messages.SendEcho(_, sent_at):
                return [messages.EchoAnswered(node, sent_at)]
            case messages.Barrier(_, number):
                return [messages.BarrierPassed(node, number)]
            case messages.CountPorts(_, number):
                ports = {port: self._counters((node, port)) for port in self.ports[node]}
                return [messages.PortsCounted(node, number, ports)]
            case messages.SetMeter(rate_kbps=rate_kbps):
                return [messages.MeterSet(command, is_accepted=True)] if rate_kbps else []
            case messages.CountFlows():
                return [messages.FlowsCounted(command, len(table))]
            case messages.ListFlows():
                return [messages.FlowsListed(command, list(table.values()))]
            case messages.CountPackets(_, cookie):
                counts = {
                    flow.match: self.flow_bytes[node, flow.key] // PACKET_BYTES
                    for flow in table.values()
                    if flow.cookie == cookie
                }
                return [messages.PacketsCounted(command, counts)]
            case messages.CountStreams():
                ingress = [flow for flow in table.values() if flow.kind is flows.FlowKind.INGRESS]
                counts = {flow.match: self.flow_bytes[node, flow.key] for flow in ingress}
                return [messages.StreamsCounted(node, counts)]
            case messages.AddFlow(_, flow) if flow.failovers and node in self.without_groups:
                return [messages.FlowRefused(node, flow.key, "out of groups")]
            case messages.AddFlow(_, flow) if self._has_no_room(node, flow):
                return [messages.FlowRefused(node, flow.key, "table full")]
            case messages.AddFlow(_, flow):
                read_back = flows.flow_from_actions(
                    flow.kind, flow.match, flow.actions, bool(flow.cookie & flows.EXIT_TAG_FLAG)
                )
                assert read_back == flow._replace(limit_kbps=0, treatment=flows.Treatment())
                table[flow.key] = flow
            case messages.DeleteFlow(_, flow):
                table.pop(flow.key, None)
                self.flow_bytes.pop((node, flow.key), None)
        self.flow_changes += 1
        self.after_flow_change()
        return []

    def _has_no_room(self, node, flow):
        is_tagged = flow.kind in (flows.FlowKind.BRANCH, flows.FlowKind.DETOUR)
        return node in self.full and is_tagged and flow.key not in self.tables[node]

    def _counters(self, place):
        sent = self.tx_bytes[place]
        received = self.rx_bytes[place]
        return PortCounters(self.now, sent, sent // PACKET_BYTES, received // PACKET_BYTES)

    def _send_frame(self, node, port, frame):
        """Send the controller's frame out of a port, and return the packet-ins that it causes."""
        if port in HOST_PORTS:
            self.frames_at_hosts[node, port].append(frame)
        far_end = self.transmit((node, port))
        if far_end is None:
            return []
        punts = FakePacket(self, far_end, frame).finish().punts
        return [punt for punt in punts if punt.node in self.connected]
