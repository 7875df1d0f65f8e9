"""Tells each router port what the rest of its VLAN has joined, as one host would (RFC 4605).

This is RFC 4541's proxy reporting. A router is told of a change twice, and of everything when it
asks, when it is new, and at each query interval, in case it is not the one that queries.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from rllib_m4mr.controller.core.frames import packets, reports
from rllib_m4mr.controller.core.frames.igmp import RecordType, ReportRecord
from rllib_m4mr.controller.core.frames.vlans import NATIVE_VLAN, on_vlan
from rllib_m4mr.controller.core.groups.catalog import GroupCatalog
from rllib_m4mr.controller.core.groups.membership import Membership
from rllib_m4mr.controller.core.groups.routers import LATEST_VERSION, RouterPort, RouterPorts
from rllib_m4mr.controller.core.messages import Outbox, SendFrame
from rllib_m4mr.controller.core.trees.access import LinkAccess

REPEAT_S = 1.0
# However often a router asks about all groups, it is answered no more often than this.
MIN_ANSWER_INTERVAL_S = 0.5


class _Interest(NamedTuple):
    """The merged filter of several ports: all senders but `senders`, or only those."""

    excluding: bool = False
    senders: frozenset[str] = frozenset()


_NO_INTEREST = _Interest()


@dataclass
class _Told:
    """What one router port was told, and is yet to be told."""

    interests: dict[str, _Interest] = field(default_factory=dict)
    all_told_at: float = -math.inf
    all_due_at: float = -math.inf
    asked: set[str] = field(default_factory=set)
    # When to repeat each address's change, and what the router knew before it.
    repeats: dict[str, tuple[float, _Interest]] = field(default_factory=dict)


class MemberReporter:
    """Sends the reports to the router ports.

    Args:
        routers: The router ports.
        membership: The joins.
        catalog: The static groups, whose receivers count as members.
        access: Has the present wiring.
        outbox: Where to put the reports.
        interval_s: The longest time between two reports of everything.
    """

    def __init__(
        self,
        routers: RouterPorts,
        membership: Membership,
        catalog: GroupCatalog,
        access: LinkAccess,
        outbox: Outbox,
        interval_s: float,
    ) -> None:
        self._routers = routers
        self._membership = membership
        self._catalog = catalog
        self._access = access
        self._outbox = outbox
        self._interval_s = interval_s
        self._told: dict[RouterPort, _Told] = {}

    def on_query(self, router: RouterPort, address: str | None) -> None:
        """Have a router's query about one group, or about all, answered at a coming tick."""
        told = self._told.get(router)
        if told and address is None:
            told.all_due_at = min(told.all_due_at, told.all_told_at + MIN_ANSWER_INTERVAL_S)
        elif told and address in told.interests:
            told.asked.add(address)

    def on_members_changed(self, addresses: Iterable[str], now: float) -> None:
        """Tell the routers at once of whatever has changed in these groups."""
        for router, told in self._told.items():
            changes = []
            for address in addresses:
                old = told.interests.get(address, _NO_INTEREST)
                new = self._interest(router, address)
                if new == old:
                    continue
                if new == _NO_INTEREST:
                    del told.interests[address]
                else:
                    told.interests[address] = new
                told.repeats[address] = (now + REPEAT_S, old)
                changes += _change_records(address, old, new)
            self._send(router, changes)

    def tick(self, now: float) -> None:
        """Send the answers and the repeats that are due."""
        wiring = self._access.wiring
        self._told = {
            router: self._told.get(router) or self._start(router, now)
            for router in self._routers
            if router.port.node in wiring.connected and wiring.is_host(router.port.place)
        }
        for router, told in self._told.items():
            records = []
            for address, (due_at, old) in list(told.repeats.items()):
                if due_at <= now:
                    del told.repeats[address]
                    new = told.interests.get(address, _NO_INTEREST)
                    records += _change_records(address, old, new)
            if told.all_due_at <= now:
                told.asked.update(told.interests)
                told.all_told_at = now
                told.all_due_at = now + self._interval_s
            for address in sorted(told.asked & told.interests.keys()):
                excluding, senders = told.interests[address]
                record_type = RecordType.IS_EXCLUDE if excluding else RecordType.IS_INCLUDE
                records.append(ReportRecord(record_type, address, senders))
            told.asked.clear()
            self._send(router, records)

    def _start(self, router: RouterPort, now: float) -> _Told:
        told = _Told()
        for address in {*self._membership.filters, *self._catalog.groups}:
            interest = self._interest(router, address)
            if interest != _NO_INTEREST:
                told.interests[address] = interest
                told.repeats[address] = (now + REPEAT_S, _NO_INTEREST)
        return told

    def _interest(self, router: RouterPort, address: str) -> _Interest:
        """Merge the filters of the VLAN's other ports, by section 3.2 of RFC 3376."""
        port = router.port
        if packets.is_ipv6(address) != router.ipv6:
            return _NO_INTEREST
        group = self._catalog.groups.get(address)
        if group and (group.vlan or NATIVE_VLAN) == port.vlan:
            receivers = self._access.wiring.places_of(group.receivers) - {port.place}
            if receivers and not packets.is_source_specific(address):
                return _Interest(excluding=True)
        by_place = self._membership.filters_on(address, port.vlan)
        filters = [by_place[place] for place in by_place if place != port.place]
        excluding = any(source_filter.excluding for source_filter in filters)
        named = {sender for source_filter in filters for sender in source_filter.sender_timers}
        wanted = {sender for sender in named if any(each.wants(sender) for each in filters)}
        return _Interest(excluding, frozenset(named - wanted if excluding else wanted))

    def _send(self, router: RouterPort, records: list[ReportRecord]) -> None:
        if not records or router not in self._routers:
            return
        version = self._routers.version(router)
        if version == LATEST_VERSION:
            frames = reports.encode_reports(records, router.ipv6)
        else:
            joined = self._told[router].interests
            frames = [
                frame
                for address in dict.fromkeys(record.address for record in records)
                for frame in reports.encode_older_report(
                    address, version, is_joined=address in joined
                )
            ]
        node, port, vlan = router.port
        self._outbox += [SendFrame(node, (port,), on_vlan(frame, vlan)) for frame in frames]


def _change_records(address: str, old: _Interest, new: _Interest) -> list[ReportRecord]:
    """Return the records that report a change, by section 5.1 of RFC 3376."""
    if new.excluding != old.excluding:
        record_type = RecordType.TO_EXCLUDE if new.excluding else RecordType.TO_INCLUDE
        return [ReportRecord(record_type, address, new.senders)]
    added = new.senders - old.senders
    removed = old.senders - new.senders
    allowed, blocked = (removed, added) if new.excluding else (added, removed)
    records = [
        ReportRecord(RecordType.ALLOW, address, allowed),
        ReportRecord(RecordType.BLOCK, address, blocked),
    ]
    return [record for record in records if record.senders]
