"""Gives each flow its treatment, and says where a reservation can't be enforced."""

from collections.abc import Hashable

from rllib_m4mr.controller.config import ControllerConfig
from rllib_m4mr.controller.core.enforcement.policing import Policer
from rllib_m4mr.controller.core.flows import Flow, FlowKind, Treatment
from rllib_m4mr.controller.core.groups.directory import GroupDirectory
from rllib_m4mr.controller.core.messages import FlowRefused, SwitchConnected
from rllib_m4mr.controller.core.notices import Notices
from rllib_m4mr.controller.core.tables import FlowTables
from rllib_m4mr.controller.core.trees.installation import Installation
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.envs.errors import abridged_list
from rllib_m4mr.envs.problem.topology import natural_key

MAX_NAMED_SWITCHES = 8


class Enforcer:
    """Marks the flows of reserved streams, and has the policer meter the others.

    Args:
        config: The controller's settings.
        groups: The streams.
        policer: Keeps the shared meters.
        tables: The flows. They are all passed through `treat` from now on.
        notices: Where to warn of what can't be enforced.
    """

    def __init__(
        self,
        config: ControllerConfig,
        groups: GroupDirectory,
        policer: Policer,
        tables: FlowTables,
        notices: Notices,
    ) -> None:
        self._settings = config.reservations
        self._forwards_unicast = config.unicast
        self._groups = groups
        self._policer = policer
        self._tables = tables
        self._notices = notices
        self._nodes_without_marks: set[str] = set()
        tables.treat = self.treat

    def treat(self, node: str, flow: Flow, owner: Hashable, present: Flow | None) -> Flow:
        """Return a flow with the treatment that it should have now. See `FlowTables.treat`."""
        if flow.limit_kbps or (isinstance(owner, Installation) and owner.live_mbps):
            treatment = self._marks(node, flow)
        else:
            treatment = Treatment(meter=self._policer.meter_for(node, flow, owner, present))
        return flow if treatment == flow.treatment else flow._replace(treatment=treatment)

    def on_switch_connected(self, switch: SwitchConnected, now: float) -> None:
        """Get a switch ready for flows. Without `police` it is given no shared meter."""
        self._nodes_without_marks.discard(switch.node)
        if self._settings.police:
            self._policer.on_switch_connected(switch, now)

    def on_refused(self, refusal: FlowRefused, flow: Flow) -> bool:
        """Do without marks in a switch that can't set them. Return whether that is the cause."""
        if not (refusal.is_bad_action and flow.treatment.has_marks):
            return False
        self._nodes_without_marks.add(refusal.node)
        self._tables.revise(refusal.node)
        return True

    def end_round(self) -> None:
        """Follow the measured traffic, and warn of the reservations that are not enforced."""
        self._policer.follow_demands()
        streams = [stream for stream in self._groups if stream.granted.reserved_mbps]
        gaps = self._gaps(streams) if self._settings.police else []
        text = " ".join(["Reservations are not fully enforced.", *gaps])
        self._notices.set_standing("enforcement", text if gaps else None)

    def gaps_of(self, stream: RoutedStream) -> list[str]:
        """Return a sentence for each way in which a stream's reservation is not enforced."""
        if not (stream.granted.reserved_mbps and stream.tree_links):
            return []
        if not self._settings.police:
            return ["Other traffic is not held back, since `reservations.police` is off."]
        return self._gaps([stream])

    def _marks(self, node: str, flow: Flow) -> Treatment:
        if node in self._nodes_without_marks or not (flow.link_ports or flow.host_ports):
            return Treatment()
        dscp = self._settings.dscp if flow.kind is FlowKind.INGRESS else None
        return Treatment(queue=self._settings.queue, dscp=dscp)

    def _gaps(self, streams: list[RoutedStream]) -> list[str]:
        switches = self._policer.switches
        senders = {parent for stream in streams for parent, _ in stream.tree_links}
        nodes = {node for stream in streams for link in stream.tree_links for node in link}
        full = {node for node in senders & switches.keys() if switches[node].refused}
        for stream in streams:
            is_unmetered = stream.installed and not stream.installation.has_meter
            if is_unmetered and stream.tree_links and stream.origin.node in switches:
                full.add(stream.origin.node)
        nodes_by_cause = {
            "These switches have no meters": senders - switches.keys(),
            "These switches have run out of meters": full,
            "These switches refuse the queue or the DSCP": nodes & self._nodes_without_marks,
        }
        gaps = [
            f"{cause}: {abridged_list(sorted(causing, key=natural_key), MAX_NAMED_SWITCHES)}."
            for cause, causing in nodes_by_cause.items()
            if causing
        ]
        if senders and not self._forwards_unicast:
            gaps.append("Unicast is left to another app, and is not held back.")
        return gaps
