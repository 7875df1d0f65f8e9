"""What the hosts on one port want of one group: the router state of RFC 3376, sections 6 and 7."""

import math
from dataclasses import dataclass, field

from rllib_m4mr.controller.core.frames.igmp import RecordType, Report

EXPIRED = -math.inf


@dataclass
class Filter:
    """Timers are the times at which they run out. The mode is EXCLUDE while `until` runs."""

    until: float = EXPIRED
    senders: dict[str, float] = field(default_factory=dict)
    older_hosts_until: dict[int, float] = field(default_factory=dict)

    @property
    def excluding(self) -> bool:
        return self.until != EXPIRED

    @property
    def empty(self) -> bool:
        return not (self.excluding or self.senders)

    @property
    def requested(self) -> set[str]:
        return {sender for sender, until in self.senders.items() if until != EXPIRED}

    @property
    def next_expiry(self) -> float:
        timers = (self.until, *self.senders.values())
        return min((until for until in timers if until != EXPIRED), default=math.inf)

    def wants(self, sender: str | None) -> bool:
        """None stands for every sender that the filter doesn't name."""
        return self.senders[sender] != EXPIRED if sender in self.senders else self.excluding

    def hear(self, report: Report, now: float, lifetime_s: float) -> tuple[bool, set[str]]:
        """Returns what to ask the port's other hosts: about the group, and about which senders."""
        change, named, fresh = report.change, report.senders, now + lifetime_s
        if report.version < 3 and change is RecordType.IS_EXCLUDE:
            self.older_hosts_until[report.version] = fresh
        oldest = min((v for v, until in self.older_hosts_until.items() if until > now), default=3)
        if (oldest < 3 and change is RecordType.BLOCK) or (
            oldest == 1 and change is RecordType.TO_INCLUDE
        ):
            return False, set()
        if oldest < 3 and change is RecordType.TO_EXCLUDE:
            named = frozenset()
        match change:
            case RecordType.IS_INCLUDE | RecordType.ALLOW:
                self.senders |= dict.fromkeys(named, fresh)
            case RecordType.TO_INCLUDE:
                self.senders |= dict.fromkeys(named, fresh)
                return self.excluding, self.requested - named
            case RecordType.BLOCK:
                if self.excluding:
                    self.senders = dict.fromkeys(named, self.until) | self.senders
                return False, self.requested & named
            case RecordType.IS_EXCLUDE | RecordType.TO_EXCLUDE:
                new = fresh if self.excluding and change is RecordType.IS_EXCLUDE else self.until
                self.senders = {sender: self.senders.get(sender, new) for sender in named}
                self.until = fresh
                if change is RecordType.TO_EXCLUDE:
                    return False, self.requested
        return False, set()

    def hasten(self, group: bool, senders: set[str], deadline: float) -> tuple[bool, set[str]]:
        """Lowers these timers to `deadline`, and returns those that were above it."""
        group = group and self.until > deadline
        senders = {sender for sender in senders if self.senders[sender] > deadline}
        if group:
            self.until = deadline
        self.senders |= dict.fromkeys(senders, deadline)
        return group, senders

    def expire(self, now: float) -> None:
        if self.until <= now:
            self.until = EXPIRED
        self.senders = {
            sender: until if until > now else EXPIRED
            for sender, until in self.senders.items()
            if until > now or self.excluding
        }
