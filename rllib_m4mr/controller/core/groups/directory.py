"""Which streams there are, and where each is delivered: from static groups, joins and sources.

| Word | Meaning |
|---|---|
| static group | A group that the config file or the API declares |
| stream | The packets to a group's address from one origin. Each stream has its own tree |
| origin | A stream's identity: the address, the sender's IP address, and its switch and port |
| learned source | An origin that is known from its packets, and not from a static group |
| filter | The senders that a port has asked for when joining a group, by IGMP or MLD |
| exits | The host ports where a stream leaves the network |
| terms | What a static group asks for: a rate, a reservation, a priority or a bound on delay |
| pin | A tree that an operator has chosen for a group |
| note | A static group that is stored in a switch's flows, for a controller that takes over |
| wiring | The switches, links and host ports that are known at present |
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.config import ControllerConfig, StaticGroup
from rllib_m4mr.controller.core.flows import Flow, FlowKind, FlowMatch
from rllib_m4mr.controller.core.groups.membership import Membership
from rllib_m4mr.controller.core.groups.notes import NoteKeeper, decode_notes
from rllib_m4mr.controller.core.messages import Outbox, SendFrame, StreamOrigin, StreamTerms
from rllib_m4mr.controller.core.network.wiring import Wiring, WiringChange, ports_by_node
from rllib_m4mr.controller.core.notices import Notices
from rllib_m4mr.controller.core.tables import FlowTables
from rllib_m4mr.controller.core.trees.planner import TreePlanner
from rllib_m4mr.controller.core.trees.reroutes import RerouteReason
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.problem.topology import Link

# A learned source that has been silent for this long is forgotten.
SOURCE_TIMEOUT_S = 90.0


class GroupDirectory:
    """All the groups and their streams. Iterating over it gives every stream.

    A change only marks an address as stale. `refresh_stale` then brings its streams into line.

    Args:
        config: The controller's settings.
        tables: Where to put the streams' flows.
        planner: Keeps the streams' trees.
        outbox: Where to put queries, and the packets that the controller delivers itself.
        notices: Where to warn of limits that are reached.

    Attributes:
        static_groups: The static groups, by address.
        configured_groups: The static groups as the config file lists them, by address.
        streams: The streams, by address and then by origin.
        membership: Which ports have joined which groups.
        switches_with_meters: The switches that have meters.
        stale: The addresses whose streams may be out of date.
    """

    def __init__(
        self,
        config: ControllerConfig,
        tables: FlowTables,
        planner: TreePlanner,
        outbox: Outbox,
        notices: Notices,
    ) -> None:
        self.static_groups = {str(group.address): group for group in config.groups}
        self.configured_groups = dict(self.static_groups)
        self.streams: dict[str, dict[StreamOrigin, RoutedStream]] = {}
        self.membership = Membership(
            config.igmp, outbox, notices, self._within_group_limit, config.ipv6
        )
        self.switches_with_meters: set[str] = set()
        self.stale = self.membership.changed  # The same set, so a join marks its address too.
        self._limits = config.limits
        self._tables = tables
        self._planner = planner
        self._outbox = outbox
        self._notices = notices
        self._wiring = Wiring()
        self._uses_notes = config.openflow.roles
        self._notes = NoteKeeper(tables)
        self._learned_sources: dict[str, set[StreamOrigin]] = {}
        self._stream_count = 0
        # An ordered set of the streams that await a confirmation or the end of an old tree.
        self._changing_streams: dict[RoutedStream, None] = {}
        self._postponed_addresses: set[str] = set()  # Their last refresh could not finish.
        planner.streams_of = self.streams_of  # The planner is made first, so it gets this here.

    def __iter__(self) -> Iterator[RoutedStream]:
        return (stream for streams in self.streams.values() for stream in streams.values())

    @property
    def all_installed(self) -> bool:
        """Whether the switches have confirmed the flows of every stream's latest tree."""
        return all(stream.installed for stream in self._changing_streams)

    def streams_of(self, address: str) -> list[RoutedStream]:
        """Return the streams to an address."""
        return list(self.streams.get(address, {}).values())

    def find_stream(self, origin: StreamOrigin) -> RoutedStream | None:
        """Return the stream with this origin, if there is one."""
        return self.streams.get(origin.address, {}).get(origin)

    def addresses(self) -> set[str]:
        """Return every address that is static, has members or has a stream."""
        return {*self.static_groups, *self.membership.filters, *self.streams}

    def is_intruder(self, origin: StreamOrigin) -> bool:
        """Return whether a stream is sent to a static group that names another source."""
        group = self.static_groups.get(origin.address)
        return bool(group and group.source) and not self._is_static_source(origin)

    def resolve_listed_names(self, resolve_node: Callable[[str], str]) -> None:
        """Replace the switch names in the config file's groups with the nodes they refer to."""
        self.static_groups = {
            address: group.with_renamed_nodes(resolve_node)
            for address, group in self.static_groups.items()
        }
        self.configured_groups = dict(self.static_groups)

    def set_static(self, address: str, group: StaticGroup | None) -> None:
        """Add or replace a static group, or delete it if `group` is None.

        Deleting the group, or giving it terms, also removes its pin.

        Raises:
            InputError: If a new group would exceed `limits.groups`.
        """
        if group is None:
            self.static_groups.pop(address, None)
        elif self._within_group_limit(address):
            self.static_groups[address] = group
        else:
            raise InputError(
                f"There are {self._limits.groups} groups already. "
                "Delete one, or raise `limits.groups`."
            )
        if group is None or group.has_terms:
            self._planner.pins.pop(address, None)
        self.stale.add(address)

    def rewire(self, wiring: Wiring, change: WiringChange, now: float) -> None:
        """Follow a change of wiring. Only the groups that it can concern become stale."""
        self._wiring = wiring
        if nodes := change.edges_changed:
            self.membership.rewire(wiring, nodes, now)
            for address in self.addresses():
                if change.connections_changed or not nodes.isdisjoint(self._nodes_of(address)):
                    self.stale.add(address)
        lost_arcs = change.lost_arcs | change.failed_arcs
        if lost_arcs or change.gained_arcs:
            self.on_links_changed(lost_arcs, any_gained=bool(change.gained_arcs))

    def on_links_changed(self, lost_arcs: Collection[Link], *, any_gained: bool) -> None:
        """Mark as stale the streams that a change of links concerns.

        Args:
            lost_arcs: The arcs that have failed, or that an operator has drained of traffic.
                Streams whose trees or detours use them are marked.
            any_gained: Whether a link has become available. If so, streams that lack a path to a
                receiver, or a detour, are marked.
        """
        lost = frozenset(lost_arcs)
        for stream in self:
            tree_is_hit = not lost.isdisjoint(stream.tree_links)
            may_gain = any_gained and self._lacks_path(stream)
            detour_arcs = (arc for detour in stream.detours.values() for arc in detour.links)
            if tree_is_hit or may_gain or not lost.isdisjoint(detour_arcs):
                self.stale.add(stream.origin.address)
            if stream.terms and tree_is_hit:
                # If the link has in fact failed, `TreePlanner.trim` corrects the reason.
                stream.request_reroute(RerouteReason.DRAINED)
            elif stream.terms and may_gain:
                stream.request_reroute(RerouteReason.NEW_LINK)

    def inherit(self, node: str, flows: Sequence[Flow], now: float) -> None:
        """Recover static groups, sources and joins from an earlier controller's flows.

        Args:
            node: The switch that holds the flows.
            flows: Its flows, as it reported them on connecting.
            now: The time, in seconds.
        """
        if self._uses_notes:
            for group in decode_notes(flows):
                self._notes.write(node, group)
                self.static_groups[str(group.address)] = group
                self.stale.add(str(group.address))
        for flow in flows:
            address = flow.match.address
            sender = flow.match.sender
            if flow.kind in (FlowKind.INGRESS, FlowKind.BRANCH) and address:
                if flow.kind is FlowKind.INGRESS and sender:
                    self._learn_source(StreamOrigin(address, sender, node, flow.match.in_port))
                for port in flow.host_ports:
                    self.membership.presume_joined((node, port), address, sender, now)

    def on_data_packet(self, origin: StreamOrigin, frame: bytes, now: float) -> bool:
        """Learn the source of a packet that no flow matched, and deliver this one packet directly.

        Returns:
            False if the source is new and would exceed `limits.streams`.
        """
        if self._terms(origin):
            return True  # A stream with terms is delivered only along its admitted tree.
        exits = self._exits(origin) - {(origin.node, origin.port)}
        if not self._is_static_source(origin) and not self._is_learned_source(origin):
            # At the limit, a source that has receivers may replace one that has none.
            is_full = self._stream_count >= self._limits.streams
            if is_full and not (exits and self._evict_unwanted_stream()):
                text = (
                    f"Dropping new sources, such as {origin.sender}: "
                    "there are `limits.streams` streams."
                )
                self._notices.warn_temporarily("streams", text, now)
                return False
            self._learn_source(origin)
        for node, ports in ports_by_node(exits).items():
            self._outbox.append(SendFrame(node, ports, frame))
        return True

    def on_byte_counts(self, node: str, counts: Mapping[FlowMatch, int | None], now: float) -> None:
        """Update the streams' rates from the byte counters of a switch's ingress flows."""
        totals: Counter[RoutedStream] = Counter()
        for match, byte_count in counts.items():
            # The flow belongs to a stream from its own port, or to one from all host ports.
            for port in (match.in_port, None):
                stream = self.find_stream(
                    StreamOrigin(match.address or "", match.sender, node, port)
                )
                if stream is None:
                    continue
                if byte_count is None:  # With no count, it can't be seen to fall silent.
                    stream.active_at = now
                else:
                    totals[stream] += byte_count
        for stream, byte_count in totals.items():
            counter_moved = stream.rate.add(now, byte_count)
            if counter_moved:
                stream.active_at = now

    def expire_sources(self, now: float) -> None:
        """Forget the learned sources that have been silent for `SOURCE_TIMEOUT_S`."""
        for stream in self:
            if now - stream.active_at > SOURCE_TIMEOUT_S:
                self._forget_source(stream.origin)

    def refresh_stale(self, now: float) -> None:
        """Create, update and close streams until no address is stale."""
        while self.stale:
            self._refresh(self.stale.pop(), now)

    def advance(self, now: float) -> None:
        """Take the next step for each stream that is changing its tree or closing.

        Call it when a switch confirms flows, and as time passes.
        """
        for stream in list(self._changing_streams):
            was_installed = stream.installed
            stream.advance(now)
            if not stream.installed:
                continue
            if not was_installed and stream.origin.address in self._postponed_addresses:
                self.stale.add(stream.origin.address)
            if not stream.has_retired_trees:  # Its old trees' flows are gone too.
                del self._changing_streams[stream]

    def retry_postponed(self) -> None:
        """Mark as stale the addresses whose last refresh had to wait for something."""
        self.stale |= self._postponed_addresses

    def _refresh(self, address: str, now: float) -> None:
        """Create or update the streams that an address should have, and close its others."""
        self._prune_learned_sources(address)
        origins = self._wanted_origins(address)
        streams = self.streams.setdefault(address, {})
        self._postponed_addresses.discard(address)
        self._update_note(address)
        for origin in origins:
            if origin not in streams:
                tag = self._planner.new_tag(address)
                streams[origin] = RoutedStream(origin, self._tables, tag, now)
                self._stream_count += 1
            self._update_stream(streams[origin], now)
        for ended in streams.keys() - origins:
            # Another stream from its switch may take over its packets, and must be installed first.
            successors = (streams[origin] for origin in origins if origin.node == ended.node)
            if all(successor.installed for successor in successors):
                stream = streams.pop(ended)
                stream.close()
                self._changing_streams[stream] = None
                self._stream_count -= 1
            else:
                self._postponed_addresses.add(address)
        if not streams:
            del self.streams[address]
            if address not in self.addresses():
                self._planner.pins.pop(address, None)

    def _wanted_origins(self, address: str) -> list[StreamOrigin]:
        """Return the origins that should have streams: the static source's and the learned ones."""
        learned = sorted(self._learned_sources.get(address, ()))
        group = self.static_groups.get(address)
        if not (group and group.source and group.source.node in self._wiring.host_ports):
            return learned
        any_sender = StreamOrigin(address, None, group.source.node, group.source.port)
        if group.has_terms:
            return [any_sender, *learned]
        return [any_sender, *learned, *self._named_sender_origins(any_sender)]

    def _named_sender_origins(self, any_sender: StreamOrigin) -> list[StreamOrigin]:
        """Return an origin for each sender that a filter names, within `limits.streams`.

        Ports differ on whether they want such a sender, so it can't share the static source's
        stream, whose origin is `any_sender`.
        """
        filters = self.membership.filters_of(any_sender.address).values()
        senders = {sender for source_filter in filters for sender in source_filter.sender_timers}
        origins = [any_sender._replace(sender=sender) for sender in sorted(senders)]
        streams = self.streams.get(any_sender.address, {})
        existing = [origin for origin in origins if origin in streams]
        new = [origin for origin in origins if origin not in streams]
        spare_streams = max(0, self._limits.streams - self._stream_count)
        return existing + new[:spare_streams]

    def _update_stream(self, stream: RoutedStream, now: float) -> None:
        """Bring a stream's receivers, terms, tree and flows up to date."""
        wiring = self._wiring
        address, _, root, source_port = stream.origin
        if root not in wiring.connected:
            return
        in_ports = sorted(port for port in wiring.host_ports[root] if source_port in (None, port))
        self._update_exits_and_terms(stream)
        if not stream.started:
            # A settling switch has ports that may yet prove to be links, and not hosts.
            ports_unknown = root in wiring.settling and (source_port is None or not in_ports)
            if ports_unknown or not stream.start(in_ports, wiring, now):
                self._postponed_addresses.add(address)
                return
        if stream.terms is None:
            self._planner.repair(stream, now)
        elif not self._planner.trim(stream, now):
            return  # Its flows stay as they are until the router has answered.
        self._planner.update_detours(stream)
        stream.lay_out(in_ports, wiring, metered=root in self.switches_with_meters)
        stream.advance(now)
        self._changing_streams[stream] = None

    def _update_exits_and_terms(self, stream: RoutedStream) -> None:
        """Recompute a stream's exits and terms.

        A stream with terms is then re-routed if they or its receivers have changed.
        """
        old_receivers = stream.receivers
        old_terms = stream.terms
        stream.exit_ports = ports_by_node(self._exits(stream.origin))
        stream.terms = self._terms(stream.origin)
        if stream.terms is None:
            stream.granted_terms = None
            stream.refusal = None
        elif stream.receivers != old_receivers or stream.terms != old_terms:
            stream.request_reroute(RerouteReason.RECEIVERS_CHANGED)

    def _update_note(self, address: str) -> None:
        """Store a static group in the first of its known switches, or erase its note.

        A group that is just as the config file lists it needs no note.
        """
        group = self.static_groups.get(address)
        if self._uses_notes and group and group != self.configured_groups.get(address):
            for endpoint in group.endpoints:
                if endpoint.node in self._wiring.ports:
                    self._notes.write(endpoint.node, group)
                    return
        self._notes.erase(address)

    def _exits(self, origin: StreamOrigin) -> set[SwitchPort]:
        """Return the host ports that want a stream."""
        if self.is_intruder(origin):
            return set()
        group = self.static_groups.get(origin.address)
        carries_every_sender = self._terms(origin) is not None
        joined = {
            place
            for place, source_filter in self.membership.filters_of(origin.address).items()
            if carries_every_sender or source_filter.wants(origin.sender)
        }
        declared = self._wiring.places_of(group.receivers if group else ())
        return declared | set(filter(self._wiring.is_host, joined))

    def _terms(self, origin: StreamOrigin) -> StreamTerms | None:
        """Return a stream's terms. Only the stream from a static group's own source has any."""
        group = self.static_groups.get(origin.address)
        if not (group and group.has_terms and self._is_static_source(origin)):
            return None
        return StreamTerms(
            group.rate_mbps or 0.0, group.reserved, group.priority, group.max_delay_ms
        )

    def _lacks_path(self, stream: RoutedStream) -> bool:
        """Return whether a stream misses a receiver, or a detour that it should have."""
        lacks_detour = self._planner.protect and len(stream.detours) < len(stream.tree_links)
        return lacks_detour or not stream.serves_all_receivers

    def _nodes_of(self, address: str) -> set[str]:
        """Return the switches that have a source or a receiver of a group."""
        group = self.static_groups.get(address)
        nodes = {endpoint.node for endpoint in group.endpoints} if group else set()
        nodes |= {node for node, _ in self.membership.filters_of(address)}
        return nodes | {origin.node for origin in self.streams.get(address, ())}

    def _within_group_limit(self, address: str) -> bool:
        """Return whether a group exists already, or can be added within `limits.groups`."""
        joined = self.membership.filters
        if address in self.static_groups or address in joined:
            return True
        only_static = [other for other in self.static_groups if other not in joined]
        return len(joined) + len(only_static) < self._limits.groups

    def _is_static_source(self, origin: StreamOrigin) -> bool:
        group = self.static_groups.get(origin.address)
        if group is None or group.source is None:
            return False
        return group.source.node == origin.node and group.source.port in (None, origin.port)

    def _is_learned_source(self, origin: StreamOrigin) -> bool:
        return origin in self._learned_sources.get(origin.address, ())

    def _learn_source(self, origin: StreamOrigin) -> None:
        self._learned_sources.setdefault(origin.address, set()).add(origin)
        self.stale.add(origin.address)

    def _forget_source(self, origin: StreamOrigin) -> None:
        if self._is_learned_source(origin):
            self._learned_sources[origin.address].remove(origin)
            self.stale.add(origin.address)

    def _prune_learned_sources(self, address: str) -> None:
        """Forget the sources whose port is gone, and those that a static group now covers."""
        remaining = {
            origin
            for origin in self._learned_sources.pop(address, ())
            if (origin.node, origin.port) in self._wiring.edge_ports
            and not self._is_static_source(origin)
        }
        if remaining:
            self._learned_sources[address] = remaining

    def _evict_unwanted_stream(self) -> bool:
        """Forget the longest-silent learned source with no exits. Return whether there was one."""
        unwanted = [
            stream
            for stream in self
            if not stream.exit_ports and self._is_learned_source(stream.origin)
        ]
        if not unwanted:
            return False
        longest_silent = min(unwanted, key=lambda stream: stream.active_at)
        self._forget_source(longest_silent.origin)
        return True
