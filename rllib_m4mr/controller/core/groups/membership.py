"""Who has joined what, by IGMP and MLD. Each VLAN of each host port is a network of its own."""

import math
from collections import OrderedDict
from collections.abc import Callable, Collection, Mapping
from copy import deepcopy

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.config import ControllerConfig
from rllib_m4mr.controller.core.frames import packets
from rllib_m4mr.controller.core.frames.igmp import ROBUSTNESS, RecordType, ReportRecord
from rllib_m4mr.controller.core.frames.vlans import LanPort
from rllib_m4mr.controller.core.groups.joins import HostJoin, IgnoredJoin, JoinTracker, Reporter
from rllib_m4mr.controller.core.groups.querier import Querier
from rllib_m4mr.controller.core.groups.source_filters import QueryTargets, SourceFilter
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.notices import Notices

MAX_SENDERS = 64  # That one port may name for one group.
# How long a port that an earlier controller served counts as joined without a report.
PRESUMED_MEMBERSHIP_S = 20.0
# The same for one that may never have joined: a second to settle, one to answer, and one to spare.
DOUBTED_MEMBERSHIP_S = 3.0


class Membership:
    """Keeps what each host port, and each host, has joined.

    Args:
        config: The controller's settings.
        querier: Sends the queries.
        notices: Where to warn of reports that pass a limit.
        within_group_limit: Says whether a group at an address is known, or may be added.

    Attributes:
        filters: Each member port's filter, by address and then by port and VLAN.
        changed: Collects the addresses whose receivers may have changed. The caller empties it.
    """

    def __init__(
        self,
        config: ControllerConfig,
        querier: Querier,
        notices: Notices,
        within_group_limit: Callable[[str], bool],
    ) -> None:
        self.filters: dict[str, dict[LanPort, SourceFilter]] = {}
        self.changed: set[str] = set()
        self._settings = config.igmp
        self._max_hosts = config.limits.hosts
        self._querier = querier
        self._notices = notices
        self._within_group_limit = within_group_limit
        self._leave_latency_s = ROBUSTNESS * config.igmp.last_member_interval_s
        self._joins = JoinTracker()
        # Where each host was last seen, by VLAN and MAC. The oldest comes first.
        self._host_ports: OrderedDict[tuple[int, str], LanPort] = OrderedDict()
        self._repeat_query_at: dict[tuple[str, LanPort], float] = {}
        self._presumed: set[tuple[str, LanPort]] = set()
        # Until when a port may have members that `_joins` doesn't know of.
        self._untracked_until: dict[tuple[str, LanPort], float] = {}
        self._next_expiry = math.inf

    def filters_of(self, address: str) -> Mapping[LanPort, SourceFilter]:
        """Return the filter of each port that has joined a group, on any VLAN."""
        return self.filters.get(address, {})

    def filters_on(self, address: str, vlan: int) -> dict[SwitchPort, SourceFilter]:
        """Return the filter of each port that has joined a group on one VLAN."""
        filters = self.filters_of(address)
        return {port.place: filters[port] for port in filters if port.vlan == vlan}

    def reported_addresses(self) -> set[str]:
        """Return the addresses that any host has joined, even if to no effect."""
        return self._joins.addresses()

    def joins_of(self, address: str) -> list[HostJoin]:
        """Return the hosts that have joined a group, with those whose joins were ignored."""
        return self._joins.of_address(address)

    def on_record(self, port: LanPort, host: Reporter, record: ReportRecord, now: float) -> None:
        """Take in one record of a host's report."""
        address = record.address
        lifetime_s = self._querier.lifetime_s
        source_filter, targets = self._updated_filter(port, record, now, lifetime_s)
        ignored = self._reason_to_ignore(record, source_filter, now)
        is_tracked = self._joins.update(port, host, record, ignored, now + lifetime_s)
        if ignored:
            return
        self._presumed.discard((address, port))
        if not is_tracked:
            self._untracked_until[address, port] = now + lifetime_s
        self._query_before_pruning(port, address, source_filter, targets, now)
        if self._settings.fast_leave and self._untracked_until.get((address, port), 0) <= now:
            self._prune_at_once(port, address, source_filter, targets, now)
        self._store(address, port, source_filter)

    def on_host_seen(self, port: LanPort, mac: str, now: float) -> None:
        """Follow a host that has moved: query its new port, and ask who is left on its old."""
        old_port = self._host_ports.get((port.vlan, mac))
        self._host_ports[port.vlan, mac] = port
        self._host_ports.move_to_end((port.vlan, mac))
        if len(self._host_ports) > self._max_hosts:
            self._host_ports.popitem(last=False)
        if old_port is None or old_port == port:
            return
        self._querier.query_moved_host(port, now)
        for address in self._joins.forget_host(old_port, mac):
            if source_filter := self.filters_of(address).get(old_port):
                targets = source_filter.expiring_by(math.inf)
                self._query_before_pruning(old_port, address, source_filter, targets, now)
                self._store(address, old_port, source_filter)

    def presume_joined(self, port: LanPort, address: str, sender: str | None, now: float) -> None:
        """Count a port that an earlier controller served as joined, until it can report.

        Args:
            port: The port.
            address: The group that it was sent.
            sender: The source that it was sent, or None for any.
            now: The time, in seconds.
        """
        if sender is None:
            record = ReportRecord(RecordType.IS_EXCLUDE, address)
        else:
            record = ReportRecord(RecordType.ALLOW, address, frozenset([sender]))
        source_filter, _ = self._updated_filter(port, record, now, PRESUMED_MEMBERSHIP_S)
        if self._exceeded_limit(address, source_filter, now):
            return
        if port not in self.filters_of(address):
            self._presumed.add((address, port))
        self._untracked_until[address, port] = now + PRESUMED_MEMBERSHIP_S
        self._querier.admit_vlan(port.vlan, now)
        self._store(address, port, source_filter)

    def doubt_presumption(self, port: LanPort, address: str, now: float) -> None:
        """End `presume_joined` once the port has had time to answer a query, unless it reports."""
        if (address, port) in self._presumed:
            source_filter = self.filters[address][port]
            everything = source_filter.expiring_by(now + PRESUMED_MEMBERSHIP_S)
            source_filter.lower_timers(everything, now + DOUBTED_MEMBERSHIP_S)
            self._store(address, port, source_filter)

    def rewire(self, wiring: Wiring, nodes: Collection[str], now: float) -> None:
        """Forget the members on ports that are gone, and start querying new host ports.

        Args:
            wiring: The new wiring.
            nodes: The switches whose host ports have changed.
            now: The time, in seconds.
        """
        for address, filters in list(self.filters.items()):
            for port in [port for port in filters if port.place not in wiring.edge_ports]:
                self._store(address, port, SourceFilter())
        self._joins.forget(lambda join: (join.node, join.port) not in wiring.edge_ports)
        self._querier.rewire(wiring, nodes, now)

    def tick(self, now: float) -> None:
        """Send the queries that are due, and expire the memberships that were not renewed."""
        self._querier.tick(now)
        repeats = [key for key, due_at in self._repeat_query_at.items() if due_at <= now]
        for address, port in repeats:
            del self._repeat_query_at[address, port]
            if source_filter := self.filters_of(address).get(port):
                unanswered = source_filter.expiring_by(now + self._leave_latency_s)
                self._querier.query_group(port, address, unanswered)
        self._joins.expire(now)
        if now >= self._next_expiry:
            self._expire(now)

    def _updated_filter(
        self, port: LanPort, record: ReportRecord, now: float, lifetime_s: float
    ) -> tuple[SourceFilter, QueryTargets]:
        """Work on a copy of the filter, so that a record which is ignored changes nothing."""
        source_filter = deepcopy(self.filters_of(record.address).get(port)) or SourceFilter()
        return source_filter, source_filter.apply(record, now, lifetime_s)

    def _reason_to_ignore(
        self, record: ReportRecord, source_filter: SourceFilter, now: float
    ) -> IgnoredJoin | None:
        """A source-specific group can't be joined for any source (RFC 4604)."""
        excludes = record.record_type in (RecordType.IS_EXCLUDE, RecordType.TO_EXCLUDE)
        if (excludes or record.version < 3) and packets.is_source_specific(record.address):
            return IgnoredJoin.ANY_SOURCE
        return self._exceeded_limit(record.address, source_filter, now)

    def _exceeded_limit(
        self, address: str, source_filter: SourceFilter, now: float
    ) -> IgnoredJoin | None:
        if len(source_filter.sender_timers) > MAX_SENDERS:
            text = f"Ignoring reports that take a port past {MAX_SENDERS} senders of a group."
            self._notices.warn_temporarily("senders", text, now)
            return IgnoredJoin.TOO_MANY_SENDERS
        if not source_filter.empty and not self._within_group_limit(address):
            text = f"Ignoring joins, such as to {address}: there are `limits.groups` groups."
            self._notices.warn_temporarily("groups", text, now)
            return IgnoredJoin.TOO_MANY_GROUPS
        return None

    def _query_before_pruning(
        self,
        port: LanPort,
        address: str,
        source_filter: SourceFilter,
        targets: QueryTargets,
        now: float,
    ) -> None:
        lowered = source_filter.lower_timers(targets, now + self._leave_latency_s)
        if lowered.group or lowered.senders:
            self._querier.query_group(port, address, lowered)
            self._repeat_query_at[address, port] = now + self._settings.last_member_interval_s

    def _prune_at_once(
        self,
        port: LanPort,
        address: str,
        source_filter: SourceFilter,
        targets: QueryTargets,
        now: float,
    ) -> None:
        """Stop what no known host wants. The query still goes out, for one that kept quiet."""
        joins = self._joins.on_port(address, port)
        if packets.is_source_specific(address):
            joins = [join for join in joins if not join.excluding]
        unwanted = QueryTargets(
            targets.group and not any(join.excluding for join in joins),
            frozenset(
                sender for sender in targets.senders if not any(j.wants(sender) for j in joins)
            ),
        )
        source_filter.lower_timers(unwanted, now)
        source_filter.expire(now)

    def _store(self, address: str, port: LanPort, source_filter: SourceFilter) -> None:
        filters = self.filters.setdefault(address, {})
        if source_filter.empty:
            filters.pop(port, None)
            self._presumed.discard((address, port))
            self._untracked_until.pop((address, port), None)
        else:
            filters[port] = source_filter
        if not filters:
            del self.filters[address]
        self._next_expiry = min(self._next_expiry, source_filter.next_expiry)
        self.changed.add(address)

    def _expire(self, now: float) -> None:
        self._next_expiry = math.inf
        for address, filters in list(self.filters.items()):
            for port, source_filter in list(filters.items()):
                if source_filter.next_expiry <= now:
                    source_filter.expire(now)
                    self._store(address, port, source_filter)
                self._next_expiry = min(self._next_expiry, source_filter.next_expiry)
