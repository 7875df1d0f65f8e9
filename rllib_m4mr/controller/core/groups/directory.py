"""Which streams there are, and where each is delivered: from static groups, joins and sources."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

from rllib_m4mr.collectors.recording.measurement import Place
from rllib_m4mr.controller.config import ControllerConfig, StaticGroup
from rllib_m4mr.controller.core.flows import Flow, Kind, Match
from rllib_m4mr.controller.core.groups.membership import Membership
from rllib_m4mr.controller.core.groups.notes import note_flows, noted_groups
from rllib_m4mr.controller.core.messages import Origin, Outbox, SendFrame, Terms
from rllib_m4mr.controller.core.network.wiring import Wiring, WiringChange, ports_by_node
from rllib_m4mr.controller.core.notices import Notices
from rllib_m4mr.controller.core.tables import Tables
from rllib_m4mr.controller.core.trees.planner import Planner
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.problem.topology import Link

SOURCE_TIMEOUT_S = 90.0


class Groups:
    """Changes mark an address as stale, and `settle` then brings its streams into line."""

    def __init__(
        self,
        config: ControllerConfig,
        tables: Tables,
        planner: Planner,
        outbox: Outbox,
        notices: Notices,
    ) -> None:
        self.static = {str(group.address): group for group in config.groups}
        self.streams: dict[str, dict[Origin, RoutedStream]] = {}
        self.membership = Membership(config.igmp, outbox, notices, self._has_room, config.ipv6)
        self.metered: set[str] = set()  # The switches that have meters.
        self.listed, self._noting = dict(self.static), config.openflow.roles
        self._noted: set[str] = set()
        planner.siblings = self.of
        self.stale = self.membership.changed
        self._limits, self._tables, self._planner = config.limits, tables, planner
        self._outbox, self._notices = outbox, notices
        self._sources: dict[str, set[Origin]] = {}
        self._stream_count = 0
        self._changing: dict[RoutedStream, None] = {}
        self._waiting: set[str] = set()
        self._wiring = Wiring()

    def __iter__(self) -> Iterator[RoutedStream]:
        return (stream for streams in self.streams.values() for stream in streams.values())

    @property
    def changing(self) -> bool:
        return not all(stream.installed for stream in self._changing)

    def of(self, address: str) -> list[RoutedStream]:
        return list(self.streams.get(address, {}).values())

    def addresses(self) -> set[str]:
        return {*self.static, *self.membership.filters, *self.streams}

    def rename_listed(self, node_named: Callable[[str], str]) -> None:
        self.static = {address: group.renamed(node_named) for address, group in self.static.items()}
        self.listed = dict(self.static)

    def set_static(self, address: str, group: StaticGroup | None) -> None:
        if group is None:
            self.static.pop(address, None)
            self._planner.pins.pop(address, None)
        elif self._has_room(address):
            self.static[address] = group
            if group.has_terms:
                self._planner.pins.pop(address, None)
        else:
            raise InputError(
                f"There are {self._limits.groups} groups already. "
                "Delete one, or raise `limits.groups`."
            )
        self.stale.add(address)

    def rewire(self, wiring: Wiring, change: WiringChange, now: float) -> None:
        """Marks only the groups that the change can concern."""
        self._wiring = wiring
        if change.nodes:
            self.membership.rewire(wiring, change.nodes, now)
            for address in self.addresses():
                if change.switches or not change.nodes.isdisjoint(self._nodes_of(address)):
                    self.stale.add(address)
        if change.lost or change.uncabled or change.gained:
            self.reconsider(change.lost | change.uncabled, bool(change.gained))

    def reconsider(self, lost: Collection[Link], gained: bool) -> None:
        """Marks the streams that are on these links, and with `gained`, those that lack a path."""
        lost = frozenset(lost)
        for stream in self:
            detours = (link for detour in stream.detours.values() for link in detour.links)
            lacking = gained and (
                len(stream.served) < len(stream.receivers)
                or (self._planner.protect and len(stream.detours) < len(stream.shape))
            )
            if (
                (on_it := not lost.isdisjoint(stream.shape))
                or lacking
                or not lost.isdisjoint(detours)
            ):
                self.stale.add(stream.origin.address)
            if stream.terms and (on_it or lacking):
                stream.doubt = stream.doubt or ("drained" if on_it else "new link")

    def inherit(self, node: str, flows: Sequence[Flow], now: float) -> None:
        """Reads groups, sources and receivers from the flows that an earlier controller left."""
        for group in noted_groups(flows) if self._noting else ():
            noted = str(group.address)
            self._tables.set(("note", noted), [(node, flow) for flow in note_flows(group)])
            self._noted.add(noted)
            self.static[noted] = group
            self.stale.add(noted)
        for flow in flows:
            _, in_port, _, address, sender, *_ = flow.match
            if flow.kind in (Kind.INGRESS, Kind.BRANCH) and address:
                if flow.kind is Kind.INGRESS and sender:
                    self._sources.setdefault(address, set()).add(
                        Origin(address, sender, node, in_port)
                    )
                    self.stale.add(address)
                for port in flow.hosts:
                    self.membership.presume((node, port), address, sender, now)

    def hear_data(self, place: Place, sender: str, address: str, frame: bytes, now: float) -> bool:
        """Learns the source, and delivers this packet by hand. False if there is no room for it."""
        origin = Origin(address, sender, *place)
        exits = self.exits(origin) - {place}
        if self._terms(origin):
            return True  # It goes by its tree, or not at all.
        if not self._is_static_source(origin) and origin not in self._sources.get(address, ()):
            if self._stream_count >= self._limits.streams and not (exits and self._evict()):
                text = (
                    f"Dropping new sources, such as {sender}: there are `limits.streams` streams."
                )
                self._notices.flash("streams", text, now)
                return False
            self._sources.setdefault(address, set()).add(origin)
            self.stale.add(address)
        self._outbox += [SendFrame(*each, frame) for each in ports_by_node(exits).items()]
        return True

    def count(self, node: str, byte_counts: Mapping[Match, int | None], now: float) -> None:
        totals: Counter[RoutedStream] = Counter()
        for match, byte_count in byte_counts.items():
            streams = self.streams.get(match.address or "", {})
            for port in (match.in_port, None):
                if stream := streams.get(Origin(match.address or "", match.sender, node, port)):
                    if byte_count is None:  # With no count, it can't be seen to fall silent.
                        stream.active_at = now
                    else:
                        totals[stream] += byte_count
        for stream, byte_count in totals.items():
            if stream.rate.add(now, byte_count):
                stream.active_at = now

    def expire_sources(self, now: float) -> None:
        for stream in self:
            if now - stream.active_at > SOURCE_TIMEOUT_S:
                self._forget(stream.origin)

    def exits(self, origin: Origin) -> set[Place]:
        """The host ports that want this stream."""
        static = self.static.get(origin.address)
        if self.is_intruder(origin):
            return set()
        members = self.membership.of(origin.address).items()
        whole = self._terms(origin) is not None  # Then one stream carries every sender.
        joined = {place for place, state in members if whole or state.wants(origin.sender)}
        listed = self._wiring.places(static.receivers if static else ())
        return listed | set(filter(self._wiring.is_host, joined))

    def is_intruder(self, origin: Origin) -> bool:
        """Whether it sends to a static group that names another source."""
        static = self.static.get(origin.address)
        return bool(static and static.source) and not self._is_static_source(origin)

    def settle(self, now: float) -> None:
        while self.stale:
            self._refresh(self.stale.pop(), now)

    def advance(self, now: float) -> None:
        """Call when a switch has confirmed something, and as time passes."""
        for stream in list(self._changing):
            was_installed = stream.installed
            stream.advance(now)
            if stream.installed and not was_installed and stream.origin.address in self._waiting:
                self.stale.add(stream.origin.address)
            if stream.installed and not stream.draining:
                del self._changing[stream]

    def retry(self) -> None:
        self.stale |= self._waiting

    def _refresh(self, address: str, now: float) -> None:
        origins, streams = self._origins(address), self.streams.setdefault(address, {})
        self._waiting.discard(address)
        self._note(address)
        for origin in origins:
            if origin not in streams:
                tag = self._planner.new_tag(address)
                streams[origin] = RoutedStream(origin, self._tables, tag, now)
                self._stream_count += 1
            self._update(streams[origin], now)
        for origin in streams.keys() - origins:
            # Its packets may be about to fall to another stream, which has to be in place first.
            heirs = (streams[each] for each in origins if each.node == origin.node)
            if all(heir.installed for heir in heirs):
                stream = streams.pop(origin)
                stream.close()
                self._changing[stream] = None
                self._stream_count -= 1
            else:
                self._waiting.add(address)
        if not streams:
            del self.streams[address]
            if address not in self.addresses():
                self._planner.pins.pop(address, None)

    def _origins(self, address: str) -> list[Origin]:
        learned = {
            origin
            for origin in self._sources.pop(address, ())
            if (origin.node, origin.port) in self._wiring.edges
            and not self._is_static_source(origin)
        }
        if learned:
            self._sources[address] = learned
        origins = sorted(learned)
        static = self.static.get(address)
        if static and (source := static.source) and source.node in self._wiring.host_ports:
            # A sender that a filter names needs flows of its own.
            named = {
                each for state in self.membership.of(address).values() for each in state.senders
            }
            wanted = [
                Origin(address, each, source.node, source.port)
                for each in sorted(named)
                if not static.has_terms
            ]
            known = self.streams.get(address, {})
            new = [each for each in wanted if each not in known]
            room = max(0, self._limits.streams - self._stream_count)
            origins.insert(0, Origin(address, None, source.node, source.port))
            origins += [each for each in wanted if each in known] + new[:room]
        return origins

    def _update(self, stream: RoutedStream, now: float) -> None:
        wiring, (address, _, root, port) = self._wiring, stream.origin
        if root not in wiring.connected:
            return
        in_ports = sorted(each for each in wiring.host_ports[root] if port in (None, each))
        before = stream.receivers, stream.terms
        stream.exits, stream.terms = (
            ports_by_node(self.exits(stream.origin)),
            self._terms(stream.origin),
        )
        if stream.terms is None:
            stream.granted = stream.refusal = None
        elif (stream.receivers, stream.terms) != before:
            stream.doubt = stream.doubt or "receivers changed"
        if not stream.started:
            unsure = root in wiring.settling and (port is None or not in_ports)
            if unsure or not stream.start(in_ports, wiring, now):
                self._waiting.add(address)
                return
        if stream.terms is None:
            self._planner.mend(stream, now)
        elif not self._planner.trim(stream, now):
            return  # Its flows stay as they are until the router has answered.
        self._planner.guard(stream)
        stream.lay_out(in_ports, wiring, root in self.metered)
        stream.advance(now)
        self._changing[stream] = None

    def _terms(self, origin: Origin) -> Terms | None:
        static = self.static.get(origin.address)
        if not (static and static.has_terms and self._is_static_source(origin)):
            return None
        return Terms(static.rate_mbps or 0.0, static.reserved, static.priority, static.max_delay_ms)

    def _nodes_of(self, address: str) -> set[str]:
        static = self.static.get(address)
        nodes = {endpoint.node for endpoint in static.endpoints} if static else set()
        nodes |= {node for node, _ in self.membership.of(address)}
        return nodes | {origin.node for origin in self.streams.get(address, ())}

    def _note(self, address: str) -> None:
        """A group that is not the config file's is noted in the first of its switches."""
        group, placed = self.static.get(address), []
        if self._noting and group and group != self.listed.get(address):
            for node in [each.node for each in group.endpoints if each.node in self._wiring.ports][
                :1
            ]:
                placed = [(node, flow) for flow in note_flows(group)]
        if placed or address in self._noted:
            self._tables.set(("note", address), placed)
            (self._noted.add if placed else self._noted.discard)(address)

    def _is_static_source(self, origin: Origin) -> bool:
        static = self.static.get(origin.address)
        source = static.source if static else None
        return (
            source is not None and source.node == origin.node and source.port in (None, origin.port)
        )

    def _has_room(self, address: str) -> bool:
        joined = self.membership.filters
        if address in self.static or address in joined:
            return True
        return len(joined) + sum(each not in joined for each in self.static) < self._limits.groups

    def _evict(self) -> bool:
        """Makes room by forgetting the stream that nobody wants and that was silent longest."""
        unwanted = (
            s for s in self if not s.exits and s.origin in self._sources.get(s.origin[0], ())
        )
        if stream := min(unwanted, key=lambda each: each.active_at, default=None):
            self._forget(stream.origin)
        return stream is not None

    def _forget(self, origin: Origin) -> None:
        if origin in self._sources.get(origin.address, ()):
            self._sources[origin.address].remove(origin)
            self.stale.add(origin.address)
