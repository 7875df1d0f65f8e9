"""Holds the traffic that has no reservation to what reservations leave on each port.

A port is *guarded* while something is reserved on it. Every other flow that sends out of a guarded
port goes through a *shared meter*. OpenFlow 1.3 gives a flow one meter, which acts before the
packet is copied. So flows share a meter if they have the same guarded ports, and a port's meters
divide what is left on it by their demands. Most ports have just one, which gets it all.
"""

from collections import defaultdict
from collections.abc import Hashable

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.core.bookings import booked_by_port
from rllib_m4mr.controller.core.enforcement.switch_meters import SwitchMeters
from rllib_m4mr.controller.core.flows import Flow, FlowKind, SharedMeter
from rllib_m4mr.controller.core.groups.directory import GroupDirectory
from rllib_m4mr.controller.core.messages import MeterSet, Outbox, SwitchConnected
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.tables import FlowTables
from rllib_m4mr.controller.core.trees.access import LinkAccess
from rllib_m4mr.controller.core.trees.inheritance import MAX_INHERIT_WAIT_S
from rllib_m4mr.controller.core.trees.installation import Installation

# This share of a guarded port is given to nobody. Meters don't count a frame's preamble, checksum
# and gap, which are 2% of a full frame, and a queue drains only on a link that is not quite full.
HEADROOM_SHARE = 0.03
# Other traffic keeps this share even of a port that is fully booked.
MIN_LEFT_SHARE = 0.001


class Policer:
    """Chooses each flow's shared meter, and keeps the meters' rates in step with the bookings.

    Args:
        groups: The streams.
        links: The capacities and loads.
        access: Has the present wiring.
        tables: The flows, which are revised when their meters change.
        outbox: Where to put the commands.

    Attributes:
        switches: The shared meters of each switch that has meters.
    """

    def __init__(
        self,
        groups: GroupDirectory,
        links: LinkMonitor,
        access: LinkAccess,
        tables: FlowTables,
        outbox: Outbox,
    ) -> None:
        self.switches: dict[str, SwitchMeters] = {}
        self._groups = groups
        self._links = links
        self._access = access
        self._tables = tables
        self._outbox = outbox
        # By switch, the meters that flows have asked for, and the streams that send through each.
        self._users: dict[str, dict[SharedMeter, set[Installation]]] = defaultdict(dict)
        self._lacking_nodes: set[str] = set()  # A flow there has asked for a new meter.
        self._revised_versions: dict[str, int] = {}
        # Until when each switch's flows may keep an earlier controller's meters.
        self._inherits_until: dict[str, float] = {}

    def meter_for(
        self, node: str, flow: Flow, owner: Hashable, present: Flow | None
    ) -> SharedMeter | None:
        """Return the meter for a flow that has no reservation, if it needs one.

        Args:
            node: The flow's switch.
            flow: The flow.
            owner: Its owner.
            present: The flow that it replaces, whose meter serves until the right one is in.
        """
        switch = self.switches.get(node)
        if switch is None or not flow.link_ports:
            return None
        present_meter = present.treatment.meter if present else None
        ports = tuple(sorted(switch.left_mbps.keys() & flow.link_ports))
        if not ports:
            is_inherited = present_meter is not None and present_meter.inherited_id
            return present_meter if is_inherited and node in self._inherits_until else None
        has_other_outputs = len(ports) < len(flow.link_ports) + len(flow.host_ports)
        meter = SharedMeter(ports, has_other_outputs)
        users = self._users[node].setdefault(meter, set())
        if isinstance(owner, Installation) and flow.kind is not FlowKind.DETOUR:
            users.add(owner)
        if meter in switch.accepted:
            return meter
        if meter not in switch.rates_mbps:
            self._lacking_nodes.add(node)
        return None if meter in switch.refused else present_meter

    def on_switch_connected(self, switch: SwitchConnected, now: float) -> None:
        """Set a switch's meters. Call it before any flow is sent there."""
        node = switch.node
        if not switch.has_meters:
            if self.switches.pop(node, None):
                self._tables.revise(node)
        elif node in self.switches:
            self.switches[node].send_all()
        else:
            self.switches[node] = SwitchMeters(node, self._outbox)
            if any(flow.treatment.meter for flow in switch.flows):
                self._inherits_until[node] = now + MAX_INHERIT_WAIT_S

    def on_meter_set(self, answer: MeterSet, now: float) -> None:
        """Put a meter that a switch has confirmed to use, or do without one that it refused."""
        request = answer.request
        switch = self.switches.get(request.node)
        if switch and switch.on_answer(request.meter, answer.is_accepted, now):
            self._revise(request.node)

    def follow_bookings(self, now: float) -> None:
        """Guard the ports that have reservations now."""
        left_by_node = self._left_mbps()
        has_taken_over = bool(self._inherits_until) and self._has_taken_over()
        for node, switch in self.switches.items():
            left_mbps = left_by_node.get(node, {})
            stops_inheriting = node in self._inherits_until and (
                has_taken_over or now >= self._inherits_until[node]
            )
            if stops_inheriting:
                del self._inherits_until[node]
            if stops_inheriting or left_mbps != switch.left_mbps:
                switch.left_mbps = left_mbps
                self._revise(node)
            switch.retry(now)

    def follow_demands(self) -> None:
        """Drop unused meters, and divide each port anew among the others. Call it once a round."""
        for node, switch in self.switches.items():
            if not switch.left_mbps:
                continue
            if self._revised_versions.get(node) == self._tables.version_of(node):
                self._set_rates(node)
            else:
                self._revise(node)

    def flush(self) -> None:
        """Add the meters that flows have just asked for."""
        for node in sorted(self._lacking_nodes):
            self._set_rates(node)

    def _has_taken_over(self) -> bool:
        """Return whether every reservation that an earlier controller left is known."""
        if self._access.wiring.settling or any(self._groups.leftovers.running()):
            return False
        return all(stream.started for stream in self._groups)

    def _left_mbps(self) -> dict[str, dict[int, float]]:
        left_mbps: dict[str, dict[int, float]] = defaultdict(dict)
        for place, mbps in booked_by_port(self._groups, only_known=True).items():
            if mbps and place in self._access.wiring.neighbours:
                node, port = place
                _, capacity_mbps = self._links.cable_at(place)
                spare_mbps = capacity_mbps * (1 - HEADROOM_SHARE) - mbps
                left_mbps[node][port] = max(spare_mbps, capacity_mbps * MIN_LEFT_SHARE)
        return left_mbps

    def _revise(self, node: str) -> None:
        self._users[node] = {}
        self._tables.revise(node)
        self._revised_versions[node] = self._tables.version_of(node)
        self._set_rates(node)

    def _set_rates(self, node: str) -> None:
        self._lacking_nodes.discard(node)
        switch = self.switches[node]
        users = self._users[node]
        demands_mbps = {meter: sum(map(self._rate_mbps, users[meter])) for meter in users}
        for port in switch.left_mbps:
            plain_meter = SharedMeter((port,))
            others = [meter for meter in users if port in meter.ports and meter != plain_meter]
            if others and plain_meter in users:
                # Unicast is not counted by itself. It is what the port sends besides the streams.
                others_mbps = sum(
                    min(demands_mbps[meter], switch.rates_mbps.get(meter, demands_mbps[meter]))
                    for meter in others
                )
                rest_mbps = self._unreserved_load_mbps((node, port)) - others_mbps
                demands_mbps[plain_meter] = max(demands_mbps[plain_meter], rest_mbps)
        switch.set_demands(demands_mbps)

    def _rate_mbps(self, installation: Installation) -> float:
        stream = self._groups.find_stream(installation.origin)
        return stream.rate.peak_mbps if stream else 0.0

    def _unreserved_load_mbps(self, place: SwitchPort) -> float:
        reserved_mbps = sum(
            min(stream.rate.peak_mbps, stream.granted.reserved_mbps)
            for stream in self._groups
            if stream.granted.terms and place in stream.booked_by_port
        )
        return (self._links.measurement.sent_mbps(place) or 0.0) - reserved_mbps
