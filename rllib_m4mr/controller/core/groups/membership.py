"""The IGMP and MLD querier, and who has joined what. Each host port is a network of its own."""

import math
from collections.abc import Callable, Collection, Mapping
from copy import deepcopy

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.config import IgmpConfig
from rllib_m4mr.controller.core.frames import igmp, mld, packets
from rllib_m4mr.controller.core.frames.igmp import ROBUSTNESS, RecordType, ReportRecord
from rllib_m4mr.controller.core.groups.source_filters import QueryTargets, SourceFilter
from rllib_m4mr.controller.core.messages import Outbox, SendFrame
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.notices import Notices

MAX_SENDERS = 64  # That one port may name for one group.
MAX_RESPONSE_S = 10.0
# A new port is asked twice and for a quick answer: after a restart, its hosts have long joined.
STARTUP_RESPONSE_S = 1.0
STARTUP_INTERVAL_S = 2.0
# How long a port that an earlier controller served counts as joined without a report.
PRESUMED_MEMBERSHIP_S = 20.0
# The same for one that may never have joined: a second to settle, one to answer, and one to spare.
DOUBTED_MEMBERSHIP_S = 3.0


class Membership:
    """Queries the host ports, and keeps what each has joined.

    Args:
        settings: The config's `igmp` section.
        outbox: Where to put the queries.
        notices: Where to warn of reports that pass a limit.
        within_group_limit: Says whether a group at an address is known, or may be added.
        ipv6: Whether to send MLD queries as well as IGMP ones.

    Attributes:
        filters: Each member port's filter, by address and then by place.
        changed: Collects the addresses whose receivers may have changed. The caller empties it.
    """

    def __init__(
        self,
        settings: IgmpConfig,
        outbox: Outbox,
        notices: Notices,
        within_group_limit: Callable[[str], bool],
        ipv6: bool,
    ) -> None:
        self.filters: dict[str, dict[SwitchPort, SourceFilter]] = {}
        self.changed: set[str] = set()
        self._settings = settings
        self._outbox = outbox
        self._notices = notices
        self._within_group_limit = within_group_limit
        self._ipv6 = ipv6
        self._response_s = min(MAX_RESPONSE_S, settings.query_interval_s / 2)
        self._lifetime_s = ROBUSTNESS * settings.query_interval_s + self._response_s
        self._leave_latency_s = ROBUSTNESS * settings.last_member_interval_s
        self._general_query_at: dict[SwitchPort, float] = {}
        self._repeat_query_at: dict[tuple[str, SwitchPort], float] = {}
        self._new_ports: set[SwitchPort] = set()
        self._presumed: set[tuple[str, SwitchPort]] = set()
        self._next_expiry = math.inf

    def filters_of(self, address: str) -> Mapping[SwitchPort, SourceFilter]:
        """Return the filter of each port that has joined a group."""
        return self.filters.get(address, {})

    def on_record(self, place: SwitchPort, record: ReportRecord, now: float) -> None:
        """Take in one record of a host's report.

        A source-specific group can't be joined for any source (RFC 4604), so that is ignored.
        """
        excludes = record.record_type in (RecordType.IS_EXCLUDE, RecordType.TO_EXCLUDE)
        is_for_any_source = excludes or record.version < 3
        if not (is_for_any_source and packets.is_source_specific(record.address)):
            self._presumed.discard((record.address, place))
            self._apply(place, record, now, self._lifetime_s)

    def presume_joined(
        self, place: SwitchPort, address: str, sender: str | None, now: float
    ) -> None:
        """Count a port that an earlier controller served as joined, until it can report.

        Args:
            place: The port.
            address: The group that it was sent.
            sender: The source that it was sent, or None for any.
            now: The time, in seconds.
        """
        if sender is None:
            record = ReportRecord(RecordType.IS_EXCLUDE, address)
        else:
            record = ReportRecord(RecordType.ALLOW, address, frozenset([sender]))
        is_new = place not in self.filters_of(address)
        self._apply(place, record, now, PRESUMED_MEMBERSHIP_S)
        if is_new and place in self.filters_of(address):
            self._presumed.add((address, place))

    def doubt_presumption(self, place: SwitchPort, address: str, now: float) -> None:
        """End `presume_joined` once the port has had time to answer a query, unless it reports."""
        if (address, place) in self._presumed:
            source_filter = self.filters[address][place]
            everything = source_filter.expiring_by(now + PRESUMED_MEMBERSHIP_S)
            source_filter.lower_timers(everything, now + DOUBTED_MEMBERSHIP_S)
            self._store(address, place, source_filter)

    def rewire(self, wiring: Wiring, nodes: Collection[str], now: float) -> None:
        """Forget the members on ports that are gone, and start querying new host ports.

        Args:
            wiring: The new wiring.
            nodes: The switches whose host ports have changed.
            now: The time, in seconds.
        """
        for address, filters in list(self.filters.items()):
            for place in filters.keys() - wiring.edge_ports:
                self._store(address, place, SourceFilter())
        host_places = {
            (node, port)
            for node in nodes
            if node in wiring.connected
            for port in wiring.host_ports[node]
        }
        queried_places = {(node, port) for node, port in self._general_query_at if node in nodes}
        for place in queried_places - host_places:
            del self._general_query_at[place]
            self._new_ports.discard(place)
        first_interval_s = min(STARTUP_INTERVAL_S, self._settings.query_interval_s)
        for place in sorted(host_places - queried_places):
            self._send_general_query(place, STARTUP_RESPONSE_S)
            self._general_query_at[place] = now + first_interval_s
            self._new_ports.add(place)

    def tick(self, now: float) -> None:
        """Send the queries that are due, and expire the memberships that were not renewed."""
        for place, due_at in self._general_query_at.items():
            if due_at <= now:
                response_s = STARTUP_RESPONSE_S if place in self._new_ports else self._response_s
                self._send_general_query(place, response_s)
                self._new_ports.discard(place)
                self._general_query_at[place] = now + self._settings.query_interval_s
        repeats = [key for key, due_at in self._repeat_query_at.items() if due_at <= now]
        for address, place in repeats:
            del self._repeat_query_at[address, place]
            if source_filter := self.filters_of(address).get(place):
                unanswered = source_filter.expiring_by(now + self._leave_latency_s)
                self._send_specific_queries(place, address, unanswered)
        if now >= self._next_expiry:
            self._expire(now)

    def _apply(
        self, place: SwitchPort, record: ReportRecord, now: float, lifetime_s: float
    ) -> None:
        """Work on a copy of the filter, so that a record which passes a limit changes nothing."""
        address = record.address
        source_filter = deepcopy(self.filters_of(address).get(place)) or SourceFilter()
        targets = source_filter.apply(record, now, lifetime_s)
        if len(source_filter.sender_timers) > MAX_SENDERS:
            text = f"Ignoring reports that take a port past {MAX_SENDERS} senders of a group."
            self._notices.warn_temporarily("senders", text, now)
            return
        if not source_filter.empty and not self._within_group_limit(address):
            text = f"Ignoring joins, such as to {address}: there are `limits.groups` groups."
            self._notices.warn_temporarily("groups", text, now)
            return
        lowered = source_filter.lower_timers(targets, now + self._leave_latency_s)
        if lowered.group or lowered.senders:
            self._send_specific_queries(place, address, lowered)
            self._repeat_query_at[address, place] = now + self._settings.last_member_interval_s
        self._store(address, place, source_filter)

    def _store(self, address: str, place: SwitchPort, source_filter: SourceFilter) -> None:
        filters = self.filters.setdefault(address, {})
        if source_filter.empty:
            filters.pop(place, None)
            self._presumed.discard((address, place))
        else:
            filters[place] = source_filter
        if not filters:
            del self.filters[address]
        self._next_expiry = min(self._next_expiry, source_filter.next_expiry)
        self.changed.add(address)

    def _expire(self, now: float) -> None:
        self._next_expiry = math.inf
        for address, filters in list(self.filters.items()):
            for place, source_filter in list(filters.items()):
                if source_filter.next_expiry <= now:
                    source_filter.expire(now)
                    self._store(address, place, source_filter)
                self._next_expiry = min(self._next_expiry, source_filter.next_expiry)

    def _send_general_query(self, place: SwitchPort, response_s: float) -> None:
        interval_s = self._settings.query_interval_s
        self._send(place, igmp.encode_query(response_s, interval_s))
        if self._ipv6:
            self._send(place, mld.encode_query(response_s, interval_s))

    def _send_specific_queries(
        self, place: SwitchPort, address: str, targets: QueryTargets
    ) -> None:
        encode_query = mld.encode_query if packets.is_ipv6(address) else igmp.encode_query
        response_s = self._settings.last_member_interval_s
        interval_s = self._settings.query_interval_s
        if targets.group:
            self._send(place, encode_query(response_s, interval_s, address))
        if targets.senders:
            self._send(place, encode_query(response_s, interval_s, address, targets.senders))

    def _send(self, place: SwitchPort, frame: bytes) -> None:
        node, port = place
        self._outbox.append(SendFrame(node, (port,), frame))
