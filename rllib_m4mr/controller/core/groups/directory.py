"""Which streams there are, and where each is delivered: from static groups, joins and sources.

| Word | Meaning |
|---|---|
| static group | A group that the config file or the API declares |
| stream | The packets to a group's address from one origin. Each stream has its own tree |
| origin | A stream's identity: the address, the sender's IP address, its switch, port and tag |
| learned source | An origin that is known from its packets, and not from a static group |
| filter | The senders that a port has asked for when joining a group, by IGMP or MLD |
| exits | The host ports where a stream leaves the network |
| terms | What a static group asks for: a rate, a reservation, a priority or a bound on delay |
| pin | A tree that an operator has chosen for a group |
| note | A static group's record in a switch's flows, for a controller that takes over |
| wiring | The switches, links and host ports that are known at present |
"""

from collections.abc import Collection, Iterator, Mapping

from rllib_m4mr.controller.config import ControllerConfig, StaticGroup
from rllib_m4mr.controller.core.frames.vlans import NATIVE_VLAN
from rllib_m4mr.controller.core.groups.catalog import GroupCatalog
from rllib_m4mr.controller.core.groups.demand import Demand
from rllib_m4mr.controller.core.groups.handover import Handover
from rllib_m4mr.controller.core.groups.leftovers import LeftoverStreams
from rllib_m4mr.controller.core.groups.membership import Membership
from rllib_m4mr.controller.core.groups.notes import NoteKeeper
from rllib_m4mr.controller.core.groups.querier import Querier
from rllib_m4mr.controller.core.groups.reporting import MemberReporter
from rllib_m4mr.controller.core.groups.routers import RouterPorts
from rllib_m4mr.controller.core.groups.upkeep import StreamUpkeep
from rllib_m4mr.controller.core.messages import Outbox, SendFrame, StreamOrigin
from rllib_m4mr.controller.core.network.wiring import WiringChange, ports_by_node
from rllib_m4mr.controller.core.notices import Notices
from rllib_m4mr.controller.core.tables import FlowTables
from rllib_m4mr.controller.core.trees.access import LinkAccess
from rllib_m4mr.controller.core.trees.detours import DetourPlanner
from rllib_m4mr.controller.core.trees.installation import Installation
from rllib_m4mr.controller.core.trees.planner import TreePlanner
from rllib_m4mr.controller.core.trees.reroutes import RerouteReason
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.controller.core.trees.tags import TagPool
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.problem.topology import Link

# A learned source that has been silent for this long is forgotten.
SOURCE_TIMEOUT_S = 90.0
# A tree's packets from a switch that has not connected look like a source on a VLAN. So the VLANs
# that only sources use may take no more than this share of `limits.vlans`.
SOURCES_VLAN_SHARE = 0.5


class GroupDirectory:
    """All the groups and their streams. Iterating over it gives every stream.

    A change only marks an address as stale. `refresh` then opens and closes its streams, and tells
    them what they are asked for.

    Args:
        config: The controller's settings.
        catalog: The static groups.
        routers: The ports that lead to multicast routers.
        tables: Where to put the streams' flows.
        planner: Keeps the streams' trees.
        access: Says which links may be used.
        detours: Finds detours, or None if trees are not to be protected.
        outbox: Where to put queries, and the packets that the controller delivers itself.
        notices: Where to warn of limits that are reached.

    Attributes:
        streams: The streams, by address and then by origin.
        querier: Sends the queries, on the VLANs that are in use.
        membership: Which ports have joined which groups.
        reporter: Tells the routers of the members.
        demand: Who sends to each address, and who wants it.
        notes: The records' copies in the switches.
        uses_notes: Whether those are written and read.
        leftovers: The streams that an earlier controller left, until they are taken over.
        upkeep: Keeps the streams' trees and flows up to date.
        handover: Keeps receivers served while their packets change streams.
    """

    def __init__(
        self,
        config: ControllerConfig,
        *,
        catalog: GroupCatalog,
        routers: RouterPorts,
        tables: FlowTables,
        planner: TreePlanner,
        access: LinkAccess,
        detours: DetourPlanner | None,
        outbox: Outbox,
        notices: Notices,
    ) -> None:
        self._tags = TagPool()
        self.catalog = catalog
        self.streams: dict[str, dict[StreamOrigin, RoutedStream]] = {}
        self.routers = routers
        self.querier = Querier(config, routers, outbox)
        self.membership = Membership(config, self.querier, notices, self._within_group_limit)
        self.reporter = MemberReporter(
            routers, self.membership, catalog, access, outbox, config.igmp.query_interval_s
        )
        self.demand = Demand(catalog, self.membership, routers, access)
        self.notes = NoteKeeper(tables, access)
        self.uses_notes = config.openflow.roles
        self.leftovers = LeftoverStreams(tables, self._tags, catalog, access, self._is_taken_over)
        self.upkeep = StreamUpkeep(tables, planner, access, detours, catalog)
        self.handover = Handover(self.demand, self.leftovers, self.upkeep, tables)
        self._stale = self.membership.changed  # The same set, so a join marks its address too.
        self._limits = config.limits
        self._tables = tables
        self._planner = planner
        self._access = access
        self._outbox = outbox
        self._notices = notices
        self._stream_count = 0

    def __iter__(self) -> Iterator[RoutedStream]:
        return (stream for streams in self.streams.values() for stream in streams.values())

    @property
    def static_groups(self) -> Mapping[str, StaticGroup]:
        """The static groups, by address."""
        return self.catalog.groups

    def streams_of(self, address: str) -> list[RoutedStream]:
        """Return the streams to an address."""
        return list(self.streams.get(address, {}).values())

    def find_stream(self, origin: StreamOrigin) -> RoutedStream | None:
        """Return the stream with this origin, if there is one."""
        return self.streams.get(origin.address, {}).get(origin)

    def addresses(self) -> set[str]:
        """Return every address that is static, has members or has a stream."""
        return {*self.static_groups, *self.membership.filters, *self.streams}

    def check_room_for(self, address: str) -> None:
        """Raise `InputError` if a static group at an address would exceed `limits.groups`."""
        if not self._within_group_limit(address):
            raise InputError(
                f"There are {self._limits.groups} groups already. "
                "Delete one, or raise `limits.groups`."
            )

    def set_static(self, address: str, group: StaticGroup | None, unix_time: float) -> None:
        """Add or replace a static group, or delete it if `group` is None.

        Deleting the group, or giving it terms, also removes its pin.
        """
        self.catalog.write(address, group, unix_time)
        self.on_static_changed(address)

    def on_static_changed(self, address: str) -> None:
        """Follow the catalog's change to the static group at an address."""
        group = self.static_groups.get(address)
        if group is None or group.has_terms:
            self._planner.pins.pop(address, None)
        self._stale.add(address)
        self.mark_streams_stale(address)

    def mark_stale(self, address: str) -> None:
        """Have it worked out again which streams an address should have."""
        self._stale.add(address)

    def mark_streams_stale(self, address: str) -> None:
        """Have the trees of all the streams to an address looked at again."""
        for stream in self.streams_of(address):
            self.upkeep.mark_stale(stream)

    def rewire(self, change: WiringChange, now: float) -> None:
        """Follow a change of wiring. Only the groups that it can concern become stale."""
        if nodes := change.edges_changed:
            self.routers.rewire(self._access.wiring)
            self.membership.rewire(self._access.wiring, nodes, now)
            for address in self.addresses():
                if change.connections_changed or not nodes.isdisjoint(self._nodes_of(address)):
                    self._stale.add(address)
            self.on_sources_changed(nodes)
        if change.connections_changed:
            self.catalog.changed.update(self.catalog.records)  # Their notes may need a new place.
        lost_arcs = change.lost_arcs | change.failed_arcs
        recabled_arcs = change.recabled_arcs
        if lost_arcs or change.gained_arcs or recabled_arcs:
            any_gained = bool(change.gained_arcs or recabled_arcs)
            self.on_links_changed(lost_arcs | recabled_arcs, any_gained=any_gained)

    def on_sources_changed(self, nodes: Collection[str]) -> None:
        """Have the streams that start at these switches laid out again."""
        for stream in self:
            if stream.origin.node in nodes:
                self.upkeep.mark_stale(stream)

    def on_links_changed(self, lost_arcs: Collection[Link], *, any_gained: bool) -> None:
        """Mark as stale the streams that a change of links concerns.

        Args:
            lost_arcs: The arcs that have failed, been closed or changed cables. Streams whose trees
                or detours use them are marked.
            any_gained: Whether a link has become available. If so, streams that lack a path to a
                receiver, lack a detour or are on a closed link are marked.
        """
        lost = frozenset(lost_arcs)
        closed = self._access.closed
        for stream in self:
            tree = stream.tree_links
            hit_arc = next((arc for arc in tree if arc in lost), None)
            lacks_path = not stream.serves_all_receivers or any(arc in closed for arc in tree)
            may_gain = any_gained and (lacks_path or self.upkeep.lacks_detour(stream))
            detours = stream.installation.latest.detours.values()
            detour_arcs = (arc for detour in detours for arc in detour.links)
            if hit_arc or may_gain or not lost.isdisjoint(detour_arcs):
                self.upkeep.mark_stale(stream)
            if stream.asked.terms and hit_arc and not self._access.is_open(hit_arc):
                reason, _ = self._planner.explain_loss(hit_arc)
                stream.request_reroute(reason)
            elif stream.asked.terms and any_gained and lacks_path:
                stream.request_reroute(RerouteReason.NEW_LINK)

    def on_data_packet(self, origin: StreamOrigin, frame: bytes, now: float) -> bool:
        """Learn the source of a packet that no flow matched, and deliver this one packet directly.

        Returns:
            False if the source is new and would exceed `limits.streams`.
        """
        if self.demand.terms(origin):
            return True  # A stream with terms is delivered only along its admitted tree.
        exits = self.demand.exits(origin) - {(origin.node, origin.port)}
        if not self.demand.is_static_source(origin) and not self.demand.is_learned(origin):
            # At the limit, a source that has receivers may replace one that has none.
            is_full = self._stream_count >= self._limits.streams
            if is_full and not (exits and self._evict_unwanted_stream()):
                text = (
                    f"Dropping new sources, such as {origin.sender}: "
                    "there are `limits.streams` streams."
                )
                self._notices.warn_temporarily("streams", text, now)
                return False
            self.demand.learn(origin)
            self._open_or_update(origin, now)
            self._warn_if_mistagged(origin, now)
        for node, ports in ports_by_node(exits).items():
            self._outbox.append(SendFrame(node, ports, frame))
        return True

    def expire_sources(self, now: float) -> None:
        """Forget the learned sources that have been silent for `SOURCE_TIMEOUT_S`."""
        for stream in self:
            if now - stream.active_at > SOURCE_TIMEOUT_S:
                self._forget_source(stream.origin)
            self._keep_vlan_queried(stream.origin, now)
        for group in self.static_groups.values():
            self.querier.declare_vlan(group.vlan or NATIVE_VLAN, now)
        self.leftovers.expire(now)

    def refresh(self, now: float) -> list[RoutedStream]:
        """Bring the stale addresses and some of the stale streams into line.

        Returns:
            The streams that were updated.
        """
        if self.routers.changed:
            self.routers.changed.clear()
            self._stale.update(self.streams)
        if self._stale:
            self.reporter.on_members_changed(sorted(self._stale), now)
        for address in sorted(self._stale):
            self._refresh(address, now)
        self._stale.clear()
        updated = self.upkeep.update_some(now)
        for stream in updated:
            if stream.inherited:
                self.leftovers.delete_strays(stream.origin, stream.installation.latest.tag)
        for address in sorted(self.catalog.changed):
            self._update_note(address)
        self.catalog.changed.clear()
        return updated

    def retry_endings(self) -> None:
        """Have the streams that wait for a successor closed, if that is now installed."""
        self._stale.update(stream.origin.address for stream in self.upkeep.ending)
        self._stale.update(self.handover.addresses)

    def _refresh(self, address: str, now: float) -> None:
        """Open or update the streams that an address should have, and close its others."""
        streams = self.streams.setdefault(address, {})
        spare_streams = self._limits.streams - self._stream_count
        origins = self.demand.origins(address, streams, spare_streams)
        self.leftovers.stop_former_source(address, self.demand.is_static_source)
        self.leftovers.stop_unplugged_sources(address)
        self.handover.addresses.discard(address)
        for origin in origins:
            self._open_or_update(origin, now)
        wanted_streams = [streams[origin] for origin in origins]
        self.handover.keep_exits_for_named_senders(wanted_streams)
        self.handover.replace_leftover_senders(wanted_streams)
        wanted = set(origins)
        unwanted = [stream for origin, stream in streams.items() if origin not in wanted]
        # The static stream goes first, or its flow would catch the packets of the named senders.
        for ended in sorted(unwanted, key=lambda stream: stream.origin.sender is not None):
            node = ended.origin.node
            self._end(ended, [streams[origin] for origin in origins if origin.node == node], now)
        if not streams:
            del self.streams[address]
            if address not in self.static_groups and address not in self.membership.filters:
                self._planner.pins.pop(address, None)

    def _end(self, stream: RoutedStream, successors: list[RoutedStream], now: float) -> None:
        """Close a stream, once the others from its switch are ready to take over its packets."""
        address, _, node, *_ = stream.origin
        if self.handover.prolongs(stream, successors):
            self._open_or_update(stream.origin, now)
            return
        # Its members need it until its switch can be told to send up the packets instead.
        has_members = address in self.membership.filters or self.demand.router_exits(stream.origin)
        is_needed = node in self._access.wiring.absent and has_members
        if all(successor.can_replace(stream) for successor in successors) and not is_needed:
            self._close(stream)
        else:
            self.upkeep.ending.add(stream)

    def _open_or_update(self, origin: StreamOrigin, now: float) -> None:
        """Tell a stream what it is asked for. One with terms is re-routed if that has changed."""
        streams = self.streams.setdefault(origin.address, {})
        asked = self.demand.request(origin)
        stream = streams.get(origin)
        if stream is None:
            stream = RoutedStream(Installation(origin, self._tables, self._tags), now)
            streams[origin] = stream
            self._stream_count += 1
            self._keep_vlan_queried(origin, now)
        elif stream in self.upkeep.ending:
            self.upkeep.ending.remove(stream)
        elif asked == stream.asked:
            return
        old_receivers = stream.receivers
        old_terms = stream.asked.terms
        stream.asked = asked
        if asked.terms and (stream.receivers != old_receivers or asked.terms != old_terms):
            stream.request_reroute(RerouteReason.RECEIVERS_CHANGED)
        self.upkeep.mark_stale(stream)

    def _close(self, stream: RoutedStream) -> None:
        address = stream.origin.address
        del self.streams[address][stream.origin]
        self._stream_count -= 1
        self.upkeep.close(stream)
        if stream.origin.sender is None and not self._is_taken_over(address, None):
            self.catalog.set_grant(address, None)

    def _is_taken_over(self, address: str, sender: str | None) -> bool:
        streams = self.streams_of(address)
        return any(stream.started for stream in streams if stream.origin.sender == sender)

    def _keep_vlan_queried(self, origin: StreamOrigin, now: float) -> None:
        if origin.sender is None:
            self.querier.declare_vlan(origin.vlan, now)
        else:
            self.querier.admit_vlan(origin.vlan, now, SOURCES_VLAN_SHARE)

    def _warn_if_mistagged(self, origin: StreamOrigin, now: float) -> None:
        if self.demand.misses_terms(origin):
            fix = f"Give it `vlan: {origin.vlan}`" if origin.tag else "Leave out its `vlan`"
            text = f"Group {origin.address} is sent with another tag, and so without terms. {fix}."
            self._notices.warn_temporarily("mistagged", text, now)

    def _update_note(self, address: str) -> None:
        record = self.catalog.records.get(address)
        group = self.static_groups.get(address)
        if record and self.uses_notes:
            self.notes.write(record, home=group.endpoints[0].node if group else None)
        else:
            self.notes.erase(address)

    def _nodes_of(self, address: str) -> set[str]:
        """Return the switches that have a source or a receiver of a group."""
        group = self.static_groups.get(address)
        nodes = {endpoint.node for endpoint in group.endpoints} if group else set()
        nodes |= {port.node for port in self.membership.filters_of(address)}
        nodes |= {router.port.node for router in self.routers}
        return nodes | {origin.node for origin in self.streams.get(address, ())}

    def _within_group_limit(self, address: str) -> bool:
        """Return whether a group exists already, or can be added within `limits.groups`."""
        joined = self.membership.filters
        if address in self.static_groups or address in joined:
            return True
        only_static = [other for other in self.static_groups if other not in joined]
        return len(joined) + len(only_static) < self._limits.groups

    def _forget_source(self, origin: StreamOrigin) -> None:
        if self.demand.is_learned(origin):
            self.demand.forget(origin)
            self._stale.add(origin.address)

    def _evict_unwanted_stream(self) -> bool:
        """Forget the longest-silent learned source with no exits. Return whether there was one."""
        unwanted = [
            stream
            for stream in self
            if not stream.asked.exit_ports and self.demand.is_learned(stream.origin)
        ]
        if not unwanted:
            return False
        longest_silent = min(unwanted, key=lambda stream: stream.active_at)
        self._forget_source(longest_silent.origin)
        return True
