"""The controller's decisions. It does no input or output and reads no clock."""

import logging
import math
from collections import Counter

from rllib_m4mr.controller.config import ControllerConfig
from rllib_m4mr.controller.core import messages
from rllib_m4mr.controller.core.dispatching import Dispatching
from rllib_m4mr.controller.core.flows import PUNTS, Flow, Kind
from rllib_m4mr.controller.core.frames import packets
from rllib_m4mr.controller.core.frames.igmp import decode_reports
from rllib_m4mr.controller.core.frames.probes import PROBE_ETH_TYPE
from rllib_m4mr.controller.core.groups.directory import Groups
from rllib_m4mr.controller.core.network.discovery import TICK_S, Discovery
from rllib_m4mr.controller.core.network.links import Links
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.notices import Notices
from rllib_m4mr.controller.core.packet_in_limit import Gate
from rllib_m4mr.controller.core.reviews import Reviews
from rllib_m4mr.controller.core.shortfalls import problems
from rllib_m4mr.controller.core.tables import Tables
from rllib_m4mr.controller.core.trees.planner import Planner
from rllib_m4mr.controller.core.unicast import Unicast
from rllib_m4mr.envs import Snapshot, Topology
from rllib_m4mr.routing.registry import DEFAULT_STREAM_METHOD, STREAM_METHODS

__all__ = ["READY", "TICK_S", "Controller"]

log = logging.getLogger(__name__)

CHORE_S = 0.1
# The switches have this share of a round to send their counters.
ANSWER_SHARE = 0.25
# Problems are reported once the network has been still for this long, not while it comes up.
QUIET_S = 3.0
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
        self.links = Links(config.measure, topology, link_state)
        self.planner = Planner(self.links)
        self.groups = Groups(config, self.tables, self.planner, outbox, self.notices)
        self.unicast = Unicast(self.tables, self.links, outbox, config.limits.hosts)
        self._discovery = Discovery(outbox, self.links.allows)
        self._gate = Gate(self.tables, config.limits.packet_ins_per_s)
        routing = config.routing, self.groups, self.planner, self.links, outbox
        self.dispatching = Dispatching(*routing)
        self.reviews = Reviews(*routing, self.dispatching.decides)
        self._round = 0
        self._chores_at = self._poll_at = -math.inf
        self._round_ends_at = self._report_at = math.inf
        self._ever_used: set[tuple[str, str]] = set()
        self._announced = False
        self._use_router(messages.RouterChanged(False, config.method or DEFAULT_STREAM_METHOD))

    def handle(self, event: messages.Event, now: float) -> list[messages.Command]:
        """`now` is in seconds, on a clock that never goes back.

        `SetGroup` and `SetPin` may raise `InputError`, and then change nothing.
        """
        self._apply(event, now)
        if self._discovery.wiring is not self.wiring:
            self._rewire(now)
        changed = bool(self.groups.stale)
        self.groups.settle(now)
        if changed or isinstance(event, messages.TreeFound | messages.TreesPlanned):
            self._ask_router(now)
        self.tables.flush()
        commands = self._outbox.copy()
        self._outbox.clear()
        connected = self.wiring.connected
        return [each for each in commands if not hasattr(each, "node") or each.node in connected]

    def problems(self) -> list[str]:
        return problems(self.links, self.wiring, self.groups)

    def _apply(self, event: messages.Event, now: float) -> None:
        match event:
            case messages.Tick():
                self._discovery.tick(now)
                if now >= self._chores_at:
                    self._do_chores(now)
            case messages.PacketIn():
                self._hear(event, now)
            case messages.EchoHeard(node, sent_at):
                if 0 <= now - sent_at < math.inf:
                    self.links.measurement.add_echo(node, now - sent_at)
            case messages.PortsCounted(node, round_number, ports):
                on_links = {
                    n: each for n, each in ports.items() if (node, n) in self.wiring.neighbours
                }
                self.links.measurement.add_counters(node, round_number, on_links)
            case messages.StreamsCounted(node, byte_counts):
                self.groups.count(node, byte_counts, now)
            case messages.BarrierPassed(node, number):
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
            case messages.PortChanged(node, port, up):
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
                if group and self.links.described:
                    group.check_nodes(self.links.topology.nodes)
                self.groups.set_static(address, group)
            case messages.SetPin(address, links):
                if links is not None:
                    self.planner.pin(address, links, self.groups.of(address))
                elif self.planner.pins.pop(address, None):
                    for stream in self.groups.of(address):
                        stream.doubt = "unpinned"
                self.groups.stale.add(address)

    def _use_router(self, router: messages.RouterChanged) -> None:
        self.router = router
        self.dispatching.active = self.links.hops_first = router.method in STREAM_METHODS
        self.notices.stand("router", router.warning)

    def _connect(self, switch: messages.SwitchConnected, now: float) -> None:
        node, new = switch.node, switch.node not in self.wiring.host_ports
        self._discovery.add_switch(node, switch.ports_up, now)
        self.tables.connect(node, switch.flows, now, inherit=new)
        kinds = [
            kind for kind in PUNTS if self.config.unicast or kind not in (Kind.ARP, Kind.OTHER_IP)
        ]
        self.tables.set(("punts", node), [(node, Flow(kind, PUNTS[kind])) for kind in kinds])
        if new:
            self.groups.inherit(node, switch.flows, now)
            if self.config.unicast:
                self.unicast.inherit(node, switch.flows)

    def _rewire(self, now: float) -> None:
        self.wiring = wiring = self._discovery.wiring
        self._report_at = now + QUIET_S
        self.links.rewire(wiring)
        self.planner.rewire(wiring)
        self.groups.rewire(wiring, now)
        # A link that comes back must earn its traffic. One never seen was missing from the choice.
        if not self._ever_used >= wiring.usable:
            self._ever_used |= wiring.usable
            for stream in self.groups:
                if stream.shape and not stream.inherited:
                    stream.doubt = stream.doubt or "new link"
        self.groups.settle(now)  # Streams are repaired before unicast is.
        self.unicast.rewire(wiring)

    def _hear(self, packet: messages.PacketIn, now: float) -> None:
        place, frame = (packet.node, packet.port), packet.frame
        datagram = packets.decode_ipv4(frame)
        kind = _kind_of(frame)
        self.counts["packet_ins"] += 1
        if kind is None:
            return
        if not self._gate.admit(place, kind, now):
            self.counts["limited_packets"] += 1
            text = f"Port {packet.port} of switch {packet.node} exceeds `limits.packet_ins_per_s`."
            self.notices.flash("packet-ins", text, now)
        elif kind is Kind.PROBE:
            if (trip_s := self._discovery.hear(place, frame, now)) is not None:
                self.links.measurement.add_probe(place, trip_s)
        elif self._is_from_host(packet, now):
            self._discovery.note_host(place)
            if self.config.unicast:
                self.unicast.learn(place, frame)
            if datagram and kind is Kind.IGMP:
                reports = None if datagram.fragment else decode_reports(datagram.payload)
                self.counts["malformed_packets"] += reports is None
                for report in reports or ():
                    self.groups.membership.hear(place, report, now)
            elif datagram and packets.is_routed_group(datagram.address):
                if not self.groups.hear_data(place, datagram.sender, datagram.address, frame, now):
                    self._gate.mute(place, kind, now)
            elif datagram is None and kind is not Kind.ARP:
                self.counts["malformed_packets"] += 1
            elif self.config.unicast:
                self.unicast.forward(place, frame, now)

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
        if now >= self._report_at:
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
        self._outbox += map(messages.CountStreams, {stream.origin.node for stream in self.groups})

    def _end_round(self, now: float) -> None:
        self._round_ends_at = math.inf
        self.links.end_round()
        self.tables.tidy(now)
        self.groups.expire_sources(now)
        self.reviews.begin_round(now)
        if self.links.fixed is None:
            streams = ((each.shape, each.rate.steady_mbps) for each in self.groups)
            if background_mbps := self.links.background_mbps(streams):
                self.dispatching.begin_round(background_mbps)
            if snapshot := self.links.measured():
                step = self.links.trace_step(background_mbps)
                self._outbox.append(messages.RecordRound(snapshot, step))

    def _is_ready(self) -> bool:
        if not (self.router.ready and self.wiring.connected) or self.wiring.settling:
            return False
        routed = all(each.installed and not self.reviews.awaits(each) for each in self.groups)
        return routed and not self.problems()


def _kind_of(frame: bytes) -> Kind | None:
    """Which of our flows sends such a frame to the controller. None if it is for another app."""
    eth_type = packets.eth_type(frame)
    if eth_type != packets.IPV4_ETH_TYPE:
        return {PROBE_ETH_TYPE: Kind.PROBE, packets.ARP_ETH_TYPE: Kind.ARP}.get(eth_type)
    # A switch doesn't check what `decode_ipv4` does, so a damaged packet is sorted by its bytes.
    header = frame[packets.ETHERNET_BYTES :].ljust(packets.IPV4_HEADER.size, b"\0")
    *_, protocol, _, _, address = packets.IPV4_HEADER.unpack_from(header)
    if protocol == packets.IGMP_PROTOCOL:
        return Kind.IGMP
    return Kind.NEW_SOURCE if address[0] >> 4 == 0xE else Kind.OTHER_IP
