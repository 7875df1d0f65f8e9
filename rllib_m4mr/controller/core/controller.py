"""The controller's decisions. It does no input or output and reads no clock."""

import logging
import math
from collections import Counter

from rllib_m4mr.controller.config import ControllerConfig
from rllib_m4mr.controller.core import messages
from rllib_m4mr.controller.core.dispatching import Dispatching
from rllib_m4mr.controller.core.flows import MLD_KINDS, PUNTS, UNICAST_KINDS, Flow, Kind, punted_as
from rllib_m4mr.controller.core.frames import igmp, mld, packets
from rllib_m4mr.controller.core.groups.directory import Groups
from rllib_m4mr.controller.core.network.discovery import TICK_S, Discovery
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.network.naming import known_as
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.notices import Notices
from rllib_m4mr.controller.core.packet_in_limit import Gate
from rllib_m4mr.controller.core.reviews import ReviewScheduler
from rllib_m4mr.controller.core.shortfalls import problems
from rllib_m4mr.controller.core.tables import Tables
from rllib_m4mr.controller.core.trees.planner import Planner
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.controller.core.unicast import Unicast
from rllib_m4mr.envs import InputError, Snapshot, Topology
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.routing.registry import DEFAULT_STREAM_METHOD, STREAM_METHODS

__all__ = ["READY", "TICK_S", "Controller"]

log = logging.getLogger(__name__)

CHORE_S = 0.1
# The switches have this share of a round to send their counters.
ANSWER_SHARE = 0.25
# Problems are reported once the network has been still for this long, not while it comes up.
QUIET_S = 3.0
# After a failure, unicast's flows wait this long at most for the switches to confirm the streams'.
STREAMS_FIRST_S = 0.5
READY = "Ready: every switch and link is found, and every group is routed"


class Controller:
    """Give `handle` every event, and a `Tick` each `TICK_S`. Carry out its commands in order."""

    def __init__(
        self,
        config: ControllerConfig,
        topology: Topology | None = None,
        link_state: Snapshot | None = None,
    ) -> None:
        self.config = config
        self.wiring = Wiring()
        self.notices = Notices()
        self.counts: Counter[str] = Counter()
        self._outbox = outbox = messages.Outbox()
        self.tables = Tables(outbox)
        self.links = LinkMonitor(config.measure, topology, link_state)
        self.planner = Planner(self.links, config.routing.protect)
        self.groups = Groups(config, self.tables, self.planner, outbox, self.notices)
        self.unicast = Unicast(self.tables, self.links, outbox, config.limits)
        self._discovery = Discovery(outbox, self.links.allows)
        self._gate = Gate(self.tables, config.limits.packet_ins_per_s)
        routing = config.routing, self.groups, self.planner, self.links, outbox
        self.dispatching = Dispatching(*routing)
        self.reviews = ReviewScheduler(*routing, self.dispatching.decides)
        self.names: dict[str, str] = {}  # Nodes, by what their switches call themselves.
        self._round, self._rewired = 0, False
        self._chores_at = self._poll_at = self._streams_first_until = -math.inf
        self._round_ends_at = self._report_at = math.inf
        self._ever_used: set[tuple[str, str]] = set()
        self._announced = False
        self.groups.rename_listed(self.node_named)
        self._use_router(messages.RouterChanged(False, config.method or DEFAULT_STREAM_METHOD))

    def handle(self, event: messages.Event, now: float) -> list[messages.Command]:
        """`now` is in seconds, on a clock that never goes back.

        `SetGroup`, `SetPin` and `SetDrain` may raise `InputError`, and then change nothing.
        """
        self._apply(event, now)
        if rewired := self._discovery.wiring is not self.wiring:
            self._rewire(now)
        changed = bool(self.groups.stale)
        self.groups.settle(now)
        if rewired:
            # A repair's flows go out first, unless the router has to find the repair.
            self._rewired = True
            if any(stream.terms and stream.doubt for stream in self.groups):
                self._ask_router(now)
        elif changed or isinstance(event, messages.TreeFound | messages.TreesPlanned):
            self._ask_router(now)
        self.tables.flush()
        commands = self._outbox.copy()
        self._outbox.clear()
        connected = self.wiring.connected
        return [each for each in commands if not hasattr(each, "node") or each.node in connected]

    def problems(self) -> list[str]:
        return problems(self.links, self.wiring, self.groups)

    def awaits_router(self, stream: RoutedStream) -> bool:
        if stream.terms:
            return bool(stream.doubt and stream.receivers)
        return self.router.ready and self.reviews.awaits(stream)

    def node_named(self, name: str) -> str:
        """What a switch calls itself serves too."""
        known = (
            self.links.nodes
            if self.links.described
            else {*self.wiring.ports, *self.config.switches}
        )
        if name not in known and name in self.names:
            return self.names[name]
        return known_as(name, known, described=self.links.described)

    def _apply(self, event: messages.Event, now: float) -> None:
        match event:
            case messages.Tick():
                self._discovery.tick(now)
                if self._rewired:
                    self._rewired = False
                    self._ask_router(now)
                if now >= self._streams_first_until or not self.groups.changing:
                    self.unicast.tick()
                if now >= self._chores_at:
                    self._do_chores(now)
            case messages.PacketIn():
                self._hear(event, now)
            case messages.EchoHeard(node, sent_at):
                self._discovery.note_answer(node)
                if 0 <= now - sent_at < math.inf:
                    self._discovery.note_trip(node, now - sent_at)
                    self.links.measurement.add_echo(node, now - sent_at)
            case messages.PortsCounted(node, round_number, ports):
                on_links = {
                    n: each for n, each in ports.items() if (node, n) in self.wiring.neighbours
                }
                self.links.measurement.add_counters(node, round_number, on_links)
            case messages.StreamsCounted(node, byte_counts):
                self.groups.count(node, byte_counts, now)
            case messages.FlowsCounted():
                self.tables.hear_count(event)
            case messages.FlowsListed(request):
                if restored := self.tables.restore(event):
                    self.counts["restored_flows"] += restored
                    text = (
                        f"Flows were deleted or changed in switch {request.node}, and are put back."
                    )
                    self.notices.flash(f"restored {request.node}", text, now)
            case messages.BarrierPassed(node, number):
                self._discovery.note_answer(node)
                self.tables.pass_barrier(node, number)
                self.groups.advance(now)
            case messages.FlowRefused(node, cookie, reason):
                self.counts["refused_flows"] += 1
                self.tables.refuse(node, cookie)
                self.notices.flash(
                    f"refused {node}", f"Switch {node} refused a flow: {reason}.", now
                )
            case messages.SwitchConnected():
                self._connect(event, now)
            case messages.SwitchLost(node):
                log.warning("Switch %s has disconnected.", node)
                self.counts["disconnects"] += 1
                self._discovery.lose_switch(node, now)
                self.tables.disconnect(node)
            case messages.PortChanged(node, port, up, speed_mbps):
                self.links.set_speed((node, port), speed_mbps)
                self._discovery.set_port(node, port, up)
            case messages.RouterChanged():
                self._use_router(event)
            case messages.TreeFound():
                self.counts["routings"] += 1
                if event.warning:
                    self.notices.flash("routing", event.warning, now)
                self.reviews.hear(event, now)
            case messages.TreesPlanned():
                self.counts["routings"] += 1
                if event.warning:
                    self.notices.flash("routing", event.warning, now)
                self.dispatching.hear(event, now)
            case messages.SetGroup(address, group):
                if group:
                    group = group.renamed(self.node_named)
                    group.check_version(self.config.ipv6)
                if group and self.links.described:
                    group.check_nodes(self.links.topology.nodes)
                self.groups.set_static(address, group)
            case messages.SetPin(address, links):
                if links is not None:
                    links = tuple((self.node_named(u), self.node_named(v)) for u, v in links)
                    self.planner.pin(address, links, self.groups.of(address))
                elif self.planner.pins.pop(address, None):
                    for stream in self.groups.of(address):
                        stream.doubt = "unpinned"
                self.groups.stale.add(address)
            case messages.SetDrain(nodes, drained):
                self._set_drain(nodes, drained)

    def _set_drain(self, nodes: tuple[str, ...], drained: bool) -> None:
        links = [link for link in self.links.figures if set(nodes) <= set(link)]
        if drained and not (links and len(set(nodes)) == len(nodes)):
            for node in nodes:
                if node not in self.links.nodes:
                    raise InputError(
                        f"{node!r} is not a node of the network. {suggest(node, self.links.nodes)}"
                    )
            raise InputError(f"There is no link {'-'.join(nodes)}.")
        (self.links.drains.add if drained else self.links.drains.discard)(nodes)
        self.groups.reconsider(links if drained else (), not drained)
        self.unicast.reconsider(links)

    def _use_router(self, router: messages.RouterChanged) -> None:
        self.router = router
        self.dispatching.active = self.links.hops_first = router.method in STREAM_METHODS
        self.notices.stand("router", router.warning)

    def _connect(self, switch: messages.SwitchConnected, now: float) -> None:
        node, new = switch.node, switch.node not in self.wiring.host_ports
        if not new and not switch.flows:
            # It has restarted, perhaps as part of another network.
            self._discovery.forget_switch(node)
            self._rewire(now)
            self.links.forget_switch(node)
        link_ports = {port for flow in switch.flows if new for port in flow.links}
        self._discovery.add_switch(node, switch.ports_up, link_ports, now)
        self.tables.connect(node, switch.flows, now, inherit=new)
        for port, speed_mbps in switch.speeds_mbps.items():
            self.links.set_speed((node, port), speed_mbps)
        if switch.name:
            self.names[switch.name] = node
        (self.groups.metered.add if switch.has_meters else self.groups.metered.discard)(node)
        kinds = [
            kind
            for kind, match in PUNTS.items()
            if self.config.unicast or kind not in UNICAST_KINDS
            if self.config.ipv6 or match.eth_type != packets.IPV6_ETH_TYPE
        ]
        self.tables.set(("punts", node), [(node, Flow(kind, PUNTS[kind])) for kind in kinds])
        if new:
            self.groups.inherit(node, switch.flows, now)
            if self.config.unicast:
                self.unicast.inherit(node, switch.flows)

    def _rewire(self, now: float) -> None:
        before, self.wiring = self.wiring, self._discovery.wiring
        wiring, change = self.wiring, self.wiring.since(before, self._discovery.touched())
        self._report_at = now + QUIET_S
        if change.lost and now >= self._streams_first_until + STREAMS_FIRST_S:
            self._streams_first_until = now + STREAMS_FIRST_S
        self.links.rewire(wiring, change)
        self.planner.rewire(wiring, change)
        self.groups.rewire(wiring, change, now)
        self.unicast.rewire(wiring, change)
        # A link that comes back must earn its traffic. One never seen was missing from the choice.
        if not self._ever_used >= change.gained:
            self._ever_used |= change.gained
            for stream in self.groups:
                if stream.shape and not stream.inherited:
                    stream.doubt = stream.doubt or "new link"

    def _hear(self, packet: messages.PacketIn, now: float) -> None:
        place, frame = (packet.node, packet.port), packet.frame
        kind = punted_as(frame)
        self.counts["packet_ins"] += 1
        if kind is None or (not self.config.ipv6 and PUNTS[kind].eth_type == packets.IPV6_ETH_TYPE):
            return
        if not self._gate.admit(place, kind, now):
            self.counts["limited_packets"] += 1
            text = f"Port {packet.port} of switch {packet.node} exceeds `limits.packet_ins_per_s`."
            self.notices.flash("packet-ins", text, now)
        elif kind is Kind.PROBE:
            if (trip_s := self._discovery.hear(place, frame, now)) is not None:
                self.links.measurement.add_probe(place, trip_s)
        elif place in self.wiring.neighbours:
            # It has outrun the flows that are going in for a new host.
            if self.config.unicast and kind in (Kind.OTHER_IP, Kind.OTHER_IPV6):
                self.unicast.deliver(place, frame)
        elif self._is_from_host(packet, now):
            datagram = packets.decode_ip(frame)
            if not packets.is_chatter(datagram):
                self._discovery.note_host(place)
                if self.config.unicast:
                    self.unicast.learn(place, frame)
            if datagram and kind in (Kind.IGMP, *MLD_KINDS.values()):
                reports = (
                    None
                    if datagram.fragment
                    else igmp.decode_reports(datagram.payload)
                    if kind is Kind.IGMP
                    else mld.decode_reports(datagram)
                )
                self.counts["malformed_packets"] += reports is None
                for report in reports or ():
                    self.groups.membership.hear(place, report, now)
            elif datagram and packets.is_routed_group(datagram.address):
                if not self.groups.hear_data(place, datagram.sender, datagram.address, frame, now):
                    self._gate.mute(place, kind, now)
            elif datagram is None and kind is not Kind.ARP:
                self.counts["malformed_packets"] += 1
            elif self.config.unicast and not self.unicast.forward(place, frame, now):
                self.counts["limited_packets"] += 1
                if not packets.is_chatter(datagram):
                    self.notices.flash("floods", "Broadcasts exceed `limits.flooded_per_s`.", now)

    def _is_from_host(self, packet: messages.PacketIn, now: float) -> bool:
        place, frame = (packet.node, packet.port), packet.frame
        ours = frame[6:12] == packets.OUR_MAC or self.unicast.is_echo(place, frame, now)
        return self.wiring.is_host(place) and not ours

    def _do_chores(self, now: float) -> None:
        self._chores_at = now + CHORE_S - TICK_S / 2
        self._gate.tick(now)
        self.groups.membership.tick(now)
        self.groups.advance(now)
        self.groups.retry()
        if now >= self._round_ends_at:
            self._end_round(now)
        if now >= self._poll_at:
            self._poll(now)
        self._ask_router(now)
        if now >= self._report_at and not self.wiring.settling:
            self._report_at = math.inf
            for problem in self.problems():
                self._announced = False
                log.warning("%s", problem)
        if not self._announced and self._is_ready():
            self._announced = True
            log.info(READY)

    def _ask_router(self, now: float) -> None:
        if self.router.ready:
            self.dispatching.ask(now)
            self.reviews.ask(now)

    def _poll(self, now: float) -> None:
        interval_s = self.config.measure.interval_s
        self._round += 1
        self._poll_at = now + interval_s - CHORE_S / 2
        self._round_ends_at = now + interval_s * ANSWER_SHARE
        if self.links.fixed is None:
            self._outbox += [
                messages.CountPorts(node, self._round) for node in self.wiring.connected
            ]
        self.tables.audit(self._round)
        self._outbox += map(messages.CountStreams, {stream.origin.node for stream in self.groups})

    def _end_round(self, now: float) -> None:
        self._round_ends_at = math.inf
        self.links.end_round()
        self.tables.tidy(now)
        self.groups.expire_sources(now)
        self.reviews.begin_round(now)
        if self.links.fixed is not None:
            self.dispatching.begin_round({})
        else:
            nodes = ", ".join(self.links.uncounted())
            self.notices.stand(
                "counters",
                nodes
                and f"These switches count no packets, so loss on their links is unknown: {nodes}.",
            )
            streams = [(each.shape, each.rate) for each in self.groups]
            if background_mbps := self.links.background_mbps(streams):
                self.dispatching.begin_round(background_mbps)
            if snapshot := self.links.measured():
                step = self.links.trace_step(background_mbps)
                self._outbox.append(messages.RecordRound(snapshot, step))

    def _is_ready(self) -> bool:
        if not (self.router.ready and self.wiring.connected) or self.wiring.settling:
            return False
        routed = all(each.installed and not self.awaits_router(each) for each in self.groups)
        return routed and not self.problems()
