"""Joins the core's parts, and passes each event to them. It does no I/O and reads no clock."""

import logging
import math
from collections import Counter

from rllib_m4mr.controller.config import ControllerConfig
from rllib_m4mr.controller.core import flows, messages
from rllib_m4mr.controller.core.bookings import booked_by_port
from rllib_m4mr.controller.core.dispatching import StreamDispatcher
from rllib_m4mr.controller.core.enforcement.enforcer import Enforcer
from rllib_m4mr.controller.core.enforcement.policing import Policer
from rllib_m4mr.controller.core.groups.catalog import GroupCatalog
from rllib_m4mr.controller.core.groups.directory import GroupDirectory
from rllib_m4mr.controller.core.groups.recovery import recover_groups
from rllib_m4mr.controller.core.groups.routers import RouterPorts
from rllib_m4mr.controller.core.network.discovery import TICK_S, Discovery
from rllib_m4mr.controller.core.network.host_addresses import HostAddresses
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.network.naming import NodeNames
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.notices import Notices
from rllib_m4mr.controller.core.operations import Operations
from rllib_m4mr.controller.core.packet_in_limit import PacketInLimiter
from rllib_m4mr.controller.core.packet_ins import PacketInHandler
from rllib_m4mr.controller.core.readiness import READY_MESSAGE, ReadinessLog
from rllib_m4mr.controller.core.reviews import ReviewScheduler
from rllib_m4mr.controller.core.rounds import HOUSEKEEPING_INTERVAL_S, RoundKeeper
from rllib_m4mr.controller.core.shortfalls import find_problems
from rllib_m4mr.controller.core.tables import FlowTables
from rllib_m4mr.controller.core.trees.access import LinkAccess
from rllib_m4mr.controller.core.trees.cabling import CableChooser
from rllib_m4mr.controller.core.trees.detours import DetourPlanner
from rllib_m4mr.controller.core.trees.planner import TreePlanner
from rllib_m4mr.controller.core.trees.reroutes import RerouteReason
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.controller.core.unicast import UnicastForwarder
from rllib_m4mr.envs import Snapshot, Topology
from rllib_m4mr.envs.problem.topology import Link
from rllib_m4mr.routing.registry import DEFAULT_STREAM_METHOD, STREAM_METHODS

__all__ = ["READY_MESSAGE", "TICK_S", "Controller"]

log = logging.getLogger(__name__)

# After a failure, unicast's flows wait this long at most for the switches to confirm the streams'.
MAX_UNICAST_WAIT_S = 0.5


class Controller:
    """The controller's core, which turns events into commands.

    Give `handle` every event, and a `Tick` each `TICK_S`. Carry out its commands in order.

    Args:
        config: The controller's settings.
        topology: The network, or None to discover it.
        link_state: A link state to use in place of measurement, if any.

    Attributes:
        wiring: How the switches are cabled now.
        links: The topology, and the state of its links.
        access: Which links may be used.
        tables: The flows that each switch should hold.
        groups: The groups, their members and their streams.
        planner: Pins, repairs and the history of re-routes.
        unicast: The known hosts, and the routes to them.
        policer: The meters that hold other traffic to what reservations leave.
        enforcer: What is done for reservations, and where that fails.
        losses: What each stream loses.
        host_addresses: Where each IP address was heard from.
        names: Which node each name refers to.
        router: The latest news of the router.
        notices: The current warnings.
        counts: How often each kind of thing has happened, for the metrics.
    """

    def __init__(
        self,
        config: ControllerConfig,
        topology: Topology | None = None,
        link_state: Snapshot | None = None,
    ) -> None:
        outbox = messages.Outbox()
        self.config = config
        self.wiring = Wiring()
        self.notices = Notices()
        self.counts: Counter[str] = Counter()
        self.tables = FlowTables(outbox)
        self.links = LinkMonitor(config.measure, topology, link_state)
        self.access = LinkAccess(self.links)
        cabling = CableChooser(self.links, lambda: booked_by_port(self.groups))
        self.planner = TreePlanner(self.links, self.access, cabling)
        self.names = NodeNames(config.switches, self.links, lambda: self.wiring.ports)
        configured = [group.with_renamed_nodes(self.names.configured) for group in config.groups]
        self.groups: GroupDirectory = GroupDirectory(
            config,
            catalog=GroupCatalog(configured),
            routers=RouterPorts(config, self.tables, self.names.resolve),
            tables=self.tables,
            planner=self.planner,
            access=self.access,
            detours=DetourPlanner(self.access, self.links) if config.routing.protect else None,
            outbox=outbox,
            notices=self.notices,
        )
        self.unicast = UnicastForwarder(self.tables, self.links, outbox, config.limits)
        self.policer = Policer(self.groups, self.links, self.access, self.tables, outbox)
        self.enforcer = Enforcer(config, self.groups, self.policer, self.tables, self.notices)
        self.host_addresses = HostAddresses(outbox, config.limits.hosts)
        self._outbox = outbox
        self._discovery = Discovery(outbox, self.links.allows, self.links.expected_cables)
        self._limiter = PacketInLimiter(self.tables, config.limits.packet_ins_per_s)
        self._packet_ins = PacketInHandler(
            config,
            limiter=self._limiter,
            discovery=self._discovery,
            measurement=self.links.measurement,
            groups=self.groups,
            unicast=self.unicast,
            host_addresses=self.host_addresses,
            notices=self.notices,
            counts=self.counts,
        )
        parts = (config.routing, self.groups, self.planner, self.links, self.access, outbox)
        self._dispatcher = StreamDispatcher(*parts)
        self._reviews = ReviewScheduler(*parts, self._dispatcher.decides)
        self._rounds = RoundKeeper(
            self.links, self.groups, self.tables, outbox, self.notices, self._on_round_ended
        )
        self._operations = Operations(
            config,
            groups=self.groups,
            planner=self.planner,
            links=self.links,
            access=self.access,
            unicast=self.unicast,
            resolve_node=self.names.resolve,
        )
        self.losses = self._rounds.losses
        self._readiness = ReadinessLog(self.problems, self._is_routed)
        self._arcs_ever_usable: set[Link] = set()
        self._housekeeping_at = -math.inf
        self._unicast_waits_until = -math.inf
        self._ask_router_at_next_tick = False
        method = config.method or DEFAULT_STREAM_METHOD
        self._on_router_changed(messages.RouterChanged(ready=False, method=method))

    def handle(self, event: messages.Event, now: float) -> list[messages.Command]:
        """Take in one event.

        Args:
            event: What has happened.
            now: The time in seconds, on a clock that never goes back.

        Returns:
            The commands to carry out, in order. Those for disconnected switches are left out.

        Raises:
            InputError: If a `SetGroup`, `SetPin` or `SetDrain` is refused. It then changes nothing.
        """
        self._dispatch(event, now)
        rewired = self._discovery.wiring is not self.wiring
        if rewired:
            self._rewire(now)
        updated = self.groups.refresh(now)
        if rewired:
            # A repair's flows go out first, unless the router has to find the repair.
            self._ask_router_at_next_tick = True
            if any(stream.asked.terms and stream.reroute_reason for stream in self.groups):
                self._ask_router(now)
        elif _calls_for_router(event, updated):
            self._ask_router(now)
        if isinstance(event, messages.TreesPlanned):
            self.policer.follow_bookings(now)
        self.policer.flush()
        self.tables.flush()
        commands = [
            command
            for command in self._outbox
            if not hasattr(command, "node") or command.node in self.wiring.connected
        ]
        self._outbox.clear()
        return commands

    def check(self, change: messages.OperatorChange) -> messages.OperatorChange:
        """Check an operator's change without making it.

        Returns:
            The change, with each switch named as the core names it.

        Raises:
            InputError: If `handle` would refuse it.
        """
        return self._operations.check(change)

    def problems(self) -> list[str]:
        """Return a sentence for each missing switch or link, and each group not fully served."""
        return find_problems(self.links, self.access, self.groups)

    def is_installed(self, stream: RoutedStream) -> bool:
        """Return whether connected switches hold a stream's tree, and no change is under way."""
        nodes = {stream.origin.node, *(child for _, child in stream.tree_links)}
        is_attended = nodes <= self.wiring.connected
        is_changing = self.awaits_router(stream) or self.groups.handover.is_outranked(stream)
        return is_attended and stream.installation.is_confirmed and not is_changing

    def awaits_router(self, stream: RoutedStream) -> bool:
        """Return whether a stream's tree is provisional until the router has looked at it."""
        if stream.asked.terms:
            return bool(stream.reroute_reason and stream.receivers)
        return self.router.ready and self._reviews.awaits_review(stream)

    def _dispatch(self, event: messages.Event, now: float) -> None:
        match event:
            case messages.Tick():
                self._on_tick(now)
            case messages.PacketIn():
                self._packet_ins.on_packet_in(event, self.wiring, now)
            case messages.EchoAnswered(node, sent_at):
                self._on_echo(node, round_trip_s=now - sent_at)
            case messages.PortsCounted():
                self._rounds.on_ports_counted(event, self.wiring)
            case messages.StreamsCounted():
                self._rounds.on_streams_counted(event, now)
            case messages.PacketsCounted():
                self.losses.on_packets_counted(event)
            case messages.FlowsCounted():
                self.tables.on_flows_counted(event)
            case messages.FlowsListed():
                self._on_flows_listed(event, now)
            case messages.BarrierPassed(node, number):
                self._discovery.on_answer(node)
                self.groups.upkeep.on_confirmed(self.tables.on_barrier_passed(node, number), now)
                self.groups.retry_endings()
            case messages.FlowRefused():
                self._on_flow_refused(event, now)
            case messages.MeterSet():
                self.policer.on_meter_set(event, now)
            case messages.SwitchConnected():
                self._on_switch_connected(event, now)
            case messages.SwitchLost(node):
                log.warning("Switch %s has disconnected.", node)
                self.counts["disconnects"] += 1
                self._discovery.lose_switch(node, now)
                self.tables.disconnect(node)
            case messages.PortChanged(node, port, up, speed_mbps):
                self.links.set_port_speed((node, port), speed_mbps)
                self._discovery.set_port(node, port, up)
            case messages.RouterChanged():
                self._on_router_changed(event)
            case messages.TreeFound():
                self._count_routing(event.warning, now)
                self._reviews.on_tree_found(event, now)
            case messages.TreesPlanned():
                self._count_routing(event.warning, now)
                self._dispatcher.on_trees_planned(event, now)
            case messages.SetGroup() | messages.SetPin() | messages.SetDrain():
                self._operations.apply(event)
            case messages.LocateHost(ip, vlans):
                self.host_addresses.ask_for(ip, vlans, self.wiring)
            case messages.Reconfigure(config):
                self._on_reconfigure(config)

    # The switches.

    def _on_switch_connected(self, switch: messages.SwitchConnected, now: float) -> None:
        node = switch.node
        is_new = node not in self.wiring.ports
        if not is_new and not switch.flows:
            # It has restarted, perhaps as part of another network.
            self._discovery.forget_switch(node)
            self._rewire(now)
            self.links.forget_switch(node)
        leftovers = switch.flows if is_new else ()
        link_ports = {port for flow in leftovers for port in flow.link_ports}
        self._discovery.add_switch(node, switch.ports_up, link_ports, now)
        self.enforcer.on_switch_connected(switch, now)
        self.tables.connect(node, switch.flows, now, inherit=is_new)
        for port, speed_mbps in switch.speeds_mbps.items():
            self.links.set_port_speed((node, port), speed_mbps)
        self.names.switches.record(node, switch.name)
        if switch.has_meters:
            self.groups.upkeep.switches_with_meters.add(node)
        else:
            self.groups.upkeep.switches_with_meters.discard(node)
        punts = flows.punt_flows(unicast=self.config.unicast, ipv6=self.config.ipv6)
        self.tables.set_flows(("punts", node), [(node, flow) for flow in punts])
        recover_groups(self.groups, node, leftovers, now)
        if self.config.unicast:
            self.unicast.inherit(node, leftovers)

    def _on_echo(self, node: str, round_trip_s: float) -> None:
        self._discovery.on_answer(node)
        if 0 <= round_trip_s < math.inf:
            self._discovery.on_round_trip(node, round_trip_s)
            self.links.measurement.add_echo(node, round_trip_s)

    def _on_flow_refused(self, refusal: messages.FlowRefused, now: float) -> None:
        node = refusal.node
        self.counts["refused_flows"] += 1
        if refused := self.tables.on_flow_refused(node, refusal.key):
            owner, flow = refused
            if not self.enforcer.on_refused(refusal, flow):
                self.groups.upkeep.on_refused(node, owner, flow, now)
            self.groups.notes.on_refused(owner)
        text = f"Switch {node} refused a flow: {refusal.reason}."
        self.notices.warn_temporarily(f"refused {node}", text, now)

    def _on_flows_listed(self, listing: messages.FlowsListed, now: float) -> None:
        restored_count = self.tables.restore(listing)
        if restored_count:
            node = listing.request.node
            self.counts["restored_flows"] += restored_count
            text = f"Flows were deleted or changed in switch {node}, and are put back."
            self.notices.warn_temporarily(f"restored {node}", text, now)

    def _rewire(self, now: float) -> None:
        """Take discovery's new wiring, and tell every part what has changed."""
        wiring = self._discovery.wiring
        change = wiring.change_since(self.wiring, self._discovery.take_updated_nodes())
        self.wiring = wiring
        self._readiness.on_rewired(now)
        # Unicast gets as long to catch up as it may have to wait, however many links fail.
        if change.lost_arcs and now >= self._unicast_waits_until + MAX_UNICAST_WAIT_S:
            self._unicast_waits_until = now + MAX_UNICAST_WAIT_S
        self.links.rewire(wiring, change)
        self.access.rewire(wiring)
        self.planner.rewire(change)
        self.groups.rewire(change, now)
        self.unicast.rewire(wiring, change)
        # A link that comes back must earn its traffic. One never seen was missing from the choice.
        if not change.gained_arcs <= self._arcs_ever_usable:
            self._arcs_ever_usable |= change.gained_arcs
            for stream in self.groups:
                if stream.tree_links and not stream.inherited:
                    stream.request_reroute(RerouteReason.NEW_LINK)

    # The router.

    def _on_router_changed(self, router: messages.RouterChanged) -> None:
        self.router = router
        is_stream_method = router.is_stream_router or router.method in STREAM_METHODS
        self._dispatcher.decides_all = is_stream_method
        self._dispatcher.holds_by_default = not router.is_stream_router
        self.links.prefers_few_hops = is_stream_method
        self.notices.set_standing("router", router.warning)

    def _count_routing(self, warning: str | None, now: float) -> None:
        self.counts["routings"] += 1
        if warning:
            self.notices.warn_temporarily("routing", warning, now)

    def _ask_router(self, now: float) -> None:
        if self.router.ready:
            self._dispatcher.ask_router(now)
            self._reviews.ask_router(now)

    # The config file.

    def _on_reconfigure(self, config: ControllerConfig) -> None:
        if config.routing.protect != self.config.routing.protect:
            detours = DetourPlanner(self.access, self.links) if config.routing.protect else None
            self.groups.upkeep.set_detour_planner(detours)
        self.config = config
        self._dispatcher.settings = config.routing
        self._reviews.settings = config.routing
        configured = [group.with_renamed_nodes(self.names.configured) for group in config.groups]
        for address in self.groups.catalog.reconfigure(configured):
            self.groups.on_static_changed(address)

    # The clock.

    def _on_tick(self, now: float) -> None:
        self._discovery.tick(now)
        if self._ask_router_at_next_tick:
            self._ask_router_at_next_tick = False
            self._ask_router(now)
        if now >= self._unicast_waits_until or self.groups.upkeep.all_installed:
            self.unicast.tick()
        if now >= self._housekeeping_at:
            self._do_housekeeping(now)

    def _do_housekeeping(self, now: float) -> None:
        # Half a tick early, so that it falls to the nearest tick.
        self._housekeeping_at = now + HOUSEKEEPING_INTERVAL_S - TICK_S / 2
        self._limiter.tick(now)
        self.groups.membership.tick(now)
        self.groups.reporter.tick(now)
        self.groups.upkeep.advance(now)
        self.groups.retry_endings()
        self.groups.upkeep.retry_postponed()
        if nodes := self.access.expire_shortages(now):
            self.groups.on_sources_changed(nodes)
            self.groups.on_links_changed(lost_arcs=(), any_gained=True)
        self.policer.follow_bookings(now)
        self._rounds.tick(self.wiring, now)
        self._ask_router(now)
        self._readiness.tick(self.wiring, now)

    def _on_round_ended(self, now: float, background_mbps: dict[Link, float] | None) -> None:
        self.enforcer.end_round()
        self._dispatcher.balance_cables(now)
        self._reviews.begin_round(now)
        if background_mbps is not None:
            self._dispatcher.begin_round(background_mbps)

    def _is_routed(self) -> bool:
        return self.router.ready and all(map(self.is_installed, self.groups))


def _calls_for_router(event: messages.Event, updated: list[RoutedStream]) -> bool:
    """Return whether to ask the router at once, and not at the next housekeeping.

    Asking looks at every stream, so one that hosts start or join waits, unless it has terms.
    """
    if isinstance(event, messages.PacketIn | messages.BarrierPassed):
        return any(stream.asked.terms and stream.reroute_reason for stream in updated)
    return bool(updated) or isinstance(event, messages.TreeFound | messages.TreesPlanned)
