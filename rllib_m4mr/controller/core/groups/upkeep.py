"""Brings each stream's tree and flows into line with what it asks for, a few streams at a time.

A change only marks a stream as stale. Each event then does a bounded amount of that work, so that
no report or failure keeps the others waiting. The switches' answers and the ticks drive the rest.
"""

from collections.abc import Hashable, Iterable
from dataclasses import replace

from rllib_m4mr.controller.core.flows import Flow
from rllib_m4mr.controller.core.groups.catalog import GroupCatalog
from rllib_m4mr.controller.core.tables import FlowTables
from rllib_m4mr.controller.core.trees.access import LinkAccess, Resource
from rllib_m4mr.controller.core.trees.detours import Detour, DetourPlanner
from rllib_m4mr.controller.core.trees.inheritance import (
    MAX_INHERIT_WAIT_S,
    inherited_terms,
    meter_rate_kbps,
    trace_leftover_tree,
)
from rllib_m4mr.controller.core.trees.installation import Installation
from rllib_m4mr.controller.core.trees.layout import Layout, lay_out
from rllib_m4mr.controller.core.trees.planner import NO_TAG_REFUSAL, TreePlanner
from rllib_m4mr.controller.core.trees.reroutes import RerouteReason
from rllib_m4mr.controller.core.trees.streams import Grant, RoutedStream, StreamRequest
from rllib_m4mr.envs.problem.topology import Link

# An event stops taking on streams once it has worked out this many flows: about 10 ms of work.
MAX_FLOWS_PER_EVENT = 200


class StreamUpkeep:
    """Starts, repairs, lays out and closes streams.

    Args:
        tables: The switches' flows.
        planner: Keeps the streams' trees.
        access: Says which links may be used, and is told which switches have no room.
        detours: Finds detours, or None if trees are not to be protected.
        catalog: Where to store what the streams are granted.

    Attributes:
        switches_with_meters: The switches that have meters.
        ending: The streams that are only waiting for a successor to take over their packets.
            Their flows stay as they are.
    """

    def __init__(
        self,
        tables: FlowTables,
        planner: TreePlanner,
        access: LinkAccess,
        detours: DetourPlanner | None,
        catalog: GroupCatalog,
    ) -> None:
        self.switches_with_meters: set[str] = set()
        self.ending: set[RoutedStream] = set()
        self._tables = tables
        self._planner = planner
        self._access = access
        self._detours = detours
        self._catalog = catalog
        # These four are ordered sets.
        self._stale: dict[RoutedStream, None] = {}
        self._postponed: dict[RoutedStream, None] = {}  # Their last update had to wait.
        self._changing: dict[RoutedStream, None] = {}  # They await a confirmation or a timeout.
        self._closing: dict[RoutedStream, None] = {}
        self._streams: dict[Hashable, RoutedStream] = {}  # By their installations.

    @property
    def closing(self) -> list[RoutedStream]:
        """The streams that have ended, and whose packets may still be on their way."""
        return list(self._closing)

    @property
    def all_installed(self) -> bool:
        """Whether the switches have confirmed the flows of every stream's latest tree."""
        return not self._stale and all(stream.installed for stream in self._changing)

    def is_stale(self, stream: RoutedStream) -> bool:
        """Return whether a stream is waiting for its turn to be updated."""
        return stream in self._stale

    def unprotected_links(self, stream: RoutedStream) -> list[Link]:
        """List the links of a stream's tree that should have a detour, and have none in place."""
        if self._detours is None:
            return []
        protected = stream.installation.protected_links()
        return [link for link in stream.tree_links if link not in protected]

    def lacks_detour(self, stream: RoutedStream) -> bool:
        """Return whether a link of a stream's tree should have a detour, and was given none."""
        detours = stream.installation.latest.detours
        return self._detours is not None and len(detours) < len(stream.tree_links)

    def set_detour_planner(self, detours: DetourPlanner | None) -> None:
        """Start to protect every tree, or with None stop."""
        self._detours = detours
        for stream in list(self._streams.values()):
            self.mark_stale(stream)

    def mark_stale(self, stream: RoutedStream) -> None:
        """Have a stream updated soon."""
        self._streams[stream.installation] = stream
        self._stale[stream] = None
        stream.installation.mark_outdated()

    def close(self, stream: RoutedStream) -> None:
        """End a stream, and remove its flows."""
        for queue in (self._stale, self._postponed, self._changing):
            queue.pop(stream, None)
        self._streams.pop(stream.installation, None)
        self.ending.discard(stream)
        stream.asked = StreamRequest()
        stream.granted = Grant()
        stream.cables = {}
        stream.installation.close()
        self._closing[stream] = None

    def update_some(self, now: float) -> list[RoutedStream]:
        """Update stale streams until `MAX_FLOWS_PER_EVENT` is spent, and return them."""
        updated = []
        flows_left = MAX_FLOWS_PER_EVENT
        while self._stale and flows_left > 0:
            stream = next(iter(self._stale))
            del self._stale[stream]
            self._update(stream, now)
            updated.append(stream)
            flows_left -= 1 + len(stream.installation.latest.tagged_flows)
        return updated

    def retry_postponed(self) -> None:
        """Mark as stale the streams whose last update had to wait for something."""
        self._stale |= self._postponed
        self._postponed = {}

    def advance(self, now: float) -> None:
        """Take the next step for each stream that is changing its tree or closing."""
        for stream in (*self._changing, *self._closing):
            self._advance(stream, now)

    def on_confirmed(self, owners: Iterable[Hashable], now: float) -> None:
        """Take the next step for the streams among the owners of flows that were confirmed."""
        for owner in owners:
            stream = self._streams.get(owner)
            if stream and stream in self._changing:
                self._advance(stream, now)

    def on_refused(self, node: str, owner: Hashable, flow: Flow, now: float) -> None:
        """Make do with less in a switch that has refused a flow, if that is a stream's.

        A flow does without its detours first, and then without its meter. Only the refusal of a
        plain flow shows that the flow table itself is full.

        Args:
            node: The switch.
            owner: The flow's owner.
            flow: The flow.
            now: The time, in seconds.
        """
        stream = self._streams.get(owner)
        if stream is None:
            return
        if flow.failovers:
            self._access.on_shortage(node, Resource.GROUPS, now)
        elif flow.limit_kbps:
            self._access.on_shortage(node, Resource.METERS, now)
        else:
            self._access.on_shortage(node, Resource.FLOWS, now)
        self.mark_stale(stream)
        if stream.asked.terms and node in stream.installation.refusing_nodes():
            stream.request_reroute(RerouteReason.TABLE_FULL)

    def _advance(self, stream: RoutedStream, now: float) -> None:
        wiring = self._access.wiring
        if stream in self._closing:
            if stream.origin.node not in wiring.ports:
                stream.installation.delete_branches()
            if not wiring.absent.isdisjoint(stream.installation.stopping_nodes):
                return  # Such a switch sends on until it can be told to stop, or counts as failed.
        has_freed_links = stream.installation.advance(now)
        if stream.installation.is_at_rest:
            self._changing.pop(stream, None)
            self._closing.pop(stream, None)
        # An anchored stream can't graft onto a node until it has stopped sending there.
        if has_freed_links and not stream.serves_all_receivers:
            self.mark_stale(stream)

    def _update(self, stream: RoutedStream, now: float) -> None:
        """Bring a stream's tree and flows up to date."""
        wiring = self._access.wiring
        address, sender, root, source_port, _ = stream.origin
        if root not in wiring.connected or stream in self.ending:
            return
        in_ports = sorted(port for port in wiring.host_ports[root] if source_port in (None, port))
        if not (stream.started or self._start(stream, in_ports, now)):
            self._postponed[stream] = None
            return
        self._planner.roll_back_if_blocked(stream, now)
        self._planner.leave_failed_cables(stream, now)
        self._planner.leave_dead_ends(stream, now)
        lacks_tag = stream.granted.refusal == NO_TAG_REFUSAL
        if stream.asked.terms is None:
            self._planner.repair(stream, now)
        else:
            self._planner.trim(stream, now)
        if sender is None:
            self._catalog.set_grant(address, stream.granted.terms)
        if lacks_tag or stream.granted.refusal == NO_TAG_REFUSAL:
            self._postponed[stream] = None
        # A broken tree's flows stay as they are until the router has answered.
        if not self._planner.is_broken(stream):
            self._install(stream, in_ports)
        stream.installation.advance(now)
        self._changing[stream] = None

    def _install(self, stream: RoutedStream, in_ports: list[int]) -> None:
        """Send a stream's flows, unless a switch has to answer for others first."""
        installation = stream.installation
        if not installation.is_still_leaving(stream.tree_links):
            layout = self._lay_out(stream, in_ports)
            if installation.prepare_cables(layout):
                installation.install(layout)
                return
        self._postponed[stream] = None

    def _start(self, stream: RoutedStream, in_ports: list[int], now: float) -> bool:
        """Take over the tree that an earlier controller left, if any. Return False to wait."""
        wiring = self._access.wiring
        address, sender, root, source_port, _ = stream.origin
        # A settling switch has ports that may yet prove to be links, and not hosts.
        if root in wiring.settling and (source_port is None or not in_ports):
            return False
        tree = trace_leftover_tree(stream.origin, in_ports, self._tables, wiring)
        if tree is None:
            stream.installation.start(None)
            return True
        if not tree.complete and now - stream.created_at < MAX_INHERIT_WAIT_S:
            return False
        _, ingress = tree.layout.ingress[0]
        stored = self._catalog.granted_terms(address) if sender is None else None
        has_meters = root in self.switches_with_meters
        terms = inherited_terms(stream.asked.terms, stored, ingress, has_meters)
        stream.granted = Grant(tree.layout.links, terms)
        stream.cables = {link: tree.layout.cables[link] for link in tree.layout.links}
        stream.inherited = True
        stream.installation.start(replace(tree.layout, terms=terms), tree.dead_ends)
        return True

    def _lay_out(self, stream: RoutedStream, in_ports: list[int]) -> Layout:
        installation = stream.installation
        links, terms, *_ = stream.granted
        tree = Layout(
            installation.latest.tag, links, terms, self._plan_detours(stream), cables=stream.cables
        )
        exit_ports = {} if stream.awaits_reservation else stream.asked.exit_ports
        limit_kbps = meter_rate_kbps(terms) if self._may_meter(installation) else 0
        return lay_out(stream.origin, tree, in_ports, exit_ports, limit_kbps)

    def _may_meter(self, installation: Installation) -> bool:
        """A switch that has run out of meters keeps those that it has accepted."""
        root = installation.origin.node
        if not self._access.lacks(root, Resource.METERS):
            return root in self.switches_with_meters
        return installation.is_metered

    def _plan_detours(self, stream: RoutedStream) -> dict[Link, Detour]:
        if self._detours is None:
            return {}
        installation = stream.installation
        refused = installation.refused_detours()
        refusing_nodes = installation.refusing_nodes()
        kept = {
            (parent, child): detour
            for (parent, child), detour in installation.latest.detours.items()
            if (parent, child) not in refused and parent not in refusing_nodes
        }
        cables = {link: stream.cables[link] for link in stream.tree_links}
        return self._detours.plan(cables, kept, installation.take_detour_tag)
