"""What each single host has joined, which fast leave needs and operators ask about.

A port's filter decides what is delivered. This only follows the reports, so it misses a host of
version 1 or 2 that keeps quiet because another has answered.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection
from enum import StrEnum
from typing import NamedTuple

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.core.frames import packets
from rllib_m4mr.controller.core.frames.igmp import RecordType, ReportRecord
from rllib_m4mr.controller.core.frames.vlans import LanPort

MAX_JOINS = 65_536
MAX_JOINS_PER_PORT = 256  # Of one group.
MAX_IGNORED_PER_PORT = 64  # Of all groups. No other limit counts these.
MAX_LISTED_SENDERS = 128
UNSPECIFIED_ADDRESSES = (packets.UNSPECIFIED_IPV4_ADDRESS, packets.UNSPECIFIED_IPV6_ADDRESS)


class IgnoredJoin(StrEnum):
    """Why a join has no effect."""

    ANY_SOURCE = "it names no source, which a source-specific group needs"
    TOO_MANY_SENDERS = "it takes the port past its limit of senders for one group"
    TOO_MANY_GROUPS = "there are `limits.groups` groups already"


class Reporter(NamedTuple):
    """The host that sent a report, by its MAC and IP addresses."""

    mac: str
    ip: str


class HostJoin(NamedTuple):
    """One host's filter for one group.

    Attributes:
        ip: The address that it reports from. For MLD that is a link-local one.
        mac: Its MAC address.
        node: Its switch.
        port: Its port.
        vlan: Its VLAN, or 0 for the native one.
        excluding: Whether it wants all senders but `senders`, or else only those.
        senders: The senders that it names.
        version: The IGMP version that it speaks. MLDv1 counts as 2, and MLDv2 as 3.
        ignored: Why its latest report had no effect, if it had none.
        expires_at: When it is forgotten, unless it reports again.
    """

    ip: str
    mac: str
    node: str
    port: int
    vlan: int
    excluding: bool = False
    senders: frozenset[str] = frozenset()
    version: int = 3
    ignored: IgnoredJoin | None = None
    expires_at: float = math.inf

    def wants(self, sender: str | None) -> bool:
        """Return whether it asks for a sender. None stands for all that it doesn't name."""
        return self.excluding != (sender in self.senders)


class JoinTracker:
    """The hosts' joins, by address, port and host."""

    def __init__(self) -> None:
        self._joins: dict[str, dict[LanPort, dict[Reporter, HostJoin]]] = {}
        self._count = 0
        self._ignored_counts: Counter[SwitchPort] = Counter()
        self._next_expiry = math.inf

    def addresses(self) -> set[str]:
        """Return the addresses that any host has joined, even if to no effect."""
        return set(self._joins)

    def of_address(self, address: str) -> list[HostJoin]:
        """Return the joins of a group, by switch and port."""
        by_port = self._joins.get(address, {})
        return [join for port in sorted(by_port) for _, join in sorted(by_port[port].items())]

    def on_port(self, address: str, port: LanPort) -> Collection[HostJoin]:
        """Return the joins of a group on one port."""
        return self._joins.get(address, {}).get(port, {}).values()

    def update(
        self,
        port: LanPort,
        host: Reporter,
        record: ReportRecord,
        ignored: IgnoredJoin | None,
        expires_at: float,
    ) -> bool:
        """Take in one record of a host's report.

        Returns:
            False if the host's filter could not be kept, because of a limit.
        """
        address = record.address
        old = self._take(address, port, host) or HostJoin(host.ip, host.mac, *port)
        excluding, senders = _filter_after(old, record)
        if not (excluding or senders):
            return True
        is_full = self._count >= MAX_JOINS or len(self.on_port(address, port)) >= MAX_JOINS_PER_PORT
        if is_full or len(senders) > MAX_LISTED_SENDERS:
            return False
        if ignored:
            if self._ignored_counts[port.place] >= MAX_IGNORED_PER_PORT:
                return False
            self._ignored_counts[port.place] += 1
        join = HostJoin(
            host.ip, host.mac, *port, excluding, senders, record.version, ignored, expires_at
        )
        self._joins.setdefault(address, {}).setdefault(port, {})[host] = join
        self._count += 1
        self._next_expiry = min(self._next_expiry, expires_at)
        return True

    def forget_host(self, port: LanPort, mac: str) -> list[str]:
        """Forget a host's joins on a port, and return their addresses."""
        found = [
            (address, host)
            for address, by_port in self._joins.items()
            for host in by_port.get(port, ())
            if host.mac == mac
        ]
        for address, host in found:
            self._pop(address, port, host)
        return [address for address, _ in found]

    def forget(self, is_gone: Callable[[HostJoin], bool]) -> None:
        """Forget some of the joins."""
        self._next_expiry = math.inf
        for address, by_port in list(self._joins.items()):
            for port, joins in list(by_port.items()):
                for host, join in list(joins.items()):
                    if is_gone(join):
                        self._pop(address, port, host)
                    else:
                        self._next_expiry = min(self._next_expiry, join.expires_at)

    def expire(self, now: float) -> None:
        """Forget the joins that were not renewed."""
        if now >= self._next_expiry:
            self.forget(lambda join: join.expires_at <= now)

    def _take(self, address: str, port: LanPort, host: Reporter) -> HostJoin | None:
        """Remove and return a host's join, which it may have made before it had an IP address."""
        keys = [host, *(Reporter(host.mac, ip) for ip in UNSPECIFIED_ADDRESSES)]
        found = [self._pop(address, port, key) for key in keys]
        return next(filter(None, found), None)

    def _pop(self, address: str, port: LanPort, host: Reporter) -> HostJoin | None:
        by_port = self._joins.get(address, {})
        join = by_port.get(port, {}).pop(host, None)
        if join is None:
            return None
        self._count -= 1
        if join.ignored:
            self._ignored_counts[port.place] -= 1
        if not by_port[port]:
            del by_port[port]
        if not by_port:
            del self._joins[address]
        return join


def _filter_after(old: HostJoin, record: ReportRecord) -> tuple[bool, frozenset[str]]:
    """Return a host's mode and senders, once it has sent a record."""
    match record.record_type:
        case RecordType.IS_EXCLUDE | RecordType.TO_EXCLUDE:
            return True, record.senders
        case RecordType.TO_INCLUDE:
            return False, record.senders
        case RecordType.IS_INCLUDE | RecordType.ALLOW:
            # An answer to a query about some senders lists only those, whatever the host's mode.
            names_more = not old.excluding
        case RecordType.BLOCK:
            names_more = old.excluding
    senders = old.senders | record.senders if names_more else old.senders - record.senders
    return old.excluding, senders
