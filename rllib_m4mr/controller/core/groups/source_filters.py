"""What the hosts on one port want of one group: the router state of RFC 3376, sections 6 and 7."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from rllib_m4mr.controller.core.frames.igmp import RecordType, ReportRecord

EXPIRED = -math.inf


class QueryTargets(NamedTuple):
    """What to ask a port's other hosts about, before it stops being delivered.

    Attributes:
        group: Whether to ask about the whole group: the RFC's Q(G).
        senders: The senders to ask about: the RFC's Q(G, A).
    """

    group: bool = False
    senders: frozenset[str] = frozenset()


@dataclass
class SourceFilter:
    """One port's filter for one group. A timer is the time at which it runs out, or `EXPIRED`.

    Attributes:
        group_timer: The mode is EXCLUDE while this runs, and otherwise INCLUDE.
        sender_timers: The timer of each sender that is named. An expired one is excluded.
        older_version_timers: Until when a host of each older IGMP version counts as present.
    """

    group_timer: float = EXPIRED
    sender_timers: dict[str, float] = field(default_factory=dict)
    older_version_timers: dict[int, float] = field(default_factory=dict)

    @property
    def excluding(self) -> bool:
        """Whether the mode is EXCLUDE, so that senders which are not named are wanted."""
        return self.group_timer != EXPIRED

    @property
    def empty(self) -> bool:
        """Whether the port wants nothing of the group."""
        return not (self.excluding or self.sender_timers)

    @property
    def requested_senders(self) -> frozenset[str]:
        """The senders whose timers are running."""
        return frozenset(sender for sender, timer in self.sender_timers.items() if timer != EXPIRED)

    @property
    def next_expiry(self) -> float:
        """When the first of the group's and the senders' timers runs out, or infinity."""
        timers = (self.group_timer, *self.sender_timers.values())
        return min((timer for timer in timers if timer != EXPIRED), default=math.inf)

    def wants(self, sender: str | None) -> bool:
        """Return whether the port wants a sender. None stands for all that are not named."""
        if sender in self.sender_timers:
            return self.sender_timers[sender] != EXPIRED
        return self.excluding

    def apply(self, record: ReportRecord, now: float, lifetime_s: float) -> QueryTargets:
        """Update the filter by the RFC's tables.

        Args:
            record: What a host has reported.
            now: The time, in seconds.
            lifetime_s: How long a report counts for: the Group Membership Interval.

        Returns:
            What that host no longer wants, and other hosts on the port still might.
        """
        record_type = record.record_type
        senders = record.senders
        renewed = now + lifetime_s
        if record.version < 3 and record_type is RecordType.IS_EXCLUDE:
            self.older_version_timers[record.version] = renewed

        # Hosts of an older version can't name senders, and those of version 1 can't leave.
        oldest_version = self._oldest_version_present(now)
        if oldest_version < 3 and record_type is RecordType.BLOCK:
            return QueryTargets()
        if oldest_version == 1 and record_type is RecordType.TO_INCLUDE:
            return QueryTargets()
        if oldest_version < 3 and record_type is RecordType.TO_EXCLUDE:
            senders = frozenset()

        match record_type:
            case RecordType.IS_INCLUDE | RecordType.ALLOW:
                self.sender_timers |= dict.fromkeys(senders, renewed)
            case RecordType.TO_INCLUDE:
                self.sender_timers |= dict.fromkeys(senders, renewed)
                return QueryTargets(self.excluding, self.requested_senders - senders)
            case RecordType.BLOCK:
                if self.excluding:
                    for sender in senders:
                        self.sender_timers.setdefault(sender, self.group_timer)
                return QueryTargets(senders=self.requested_senders & senders)
            case RecordType.IS_EXCLUDE:
                self._keep_only(senders, default_timer=renewed if self.excluding else EXPIRED)
                self.group_timer = renewed
            case RecordType.TO_EXCLUDE:
                self._keep_only(senders, default_timer=self.group_timer)
                self.group_timer = renewed
                return QueryTargets(senders=self.requested_senders)
        return QueryTargets()

    def lower_timers(self, targets: QueryTargets, deadline: float) -> QueryTargets:
        """Lower the timers of `targets` to `deadline`, and return those that were above it."""
        group = targets.group and self.group_timer > deadline
        senders = frozenset(
            sender for sender in targets.senders if self.sender_timers[sender] > deadline
        )
        if group:
            self.group_timer = deadline
        self.sender_timers |= dict.fromkeys(senders, deadline)
        return QueryTargets(group, senders)

    def expiring_by(self, deadline: float) -> QueryTargets:
        """Return what has a running timer that runs out by `deadline`."""
        senders = frozenset(
            sender for sender in self.requested_senders if self.sender_timers[sender] <= deadline
        )
        return QueryTargets(self.excluding and self.group_timer <= deadline, senders)

    def expire(self, now: float) -> None:
        """Stop the timers that have run out. Only EXCLUDE mode remembers an expired sender."""
        if self.group_timer <= now:
            self.group_timer = EXPIRED
        self.sender_timers = {
            sender: timer if timer > now else EXPIRED
            for sender, timer in self.sender_timers.items()
            if timer > now or self.excluding
        }

    def _oldest_version_present(self, now: float) -> int:
        timers = self.older_version_timers
        return min((version for version, timer in timers.items() if timer > now), default=3)

    def _keep_only(self, senders: frozenset[str], default_timer: float) -> None:
        self.sender_timers = {
            sender: self.sender_timers.get(sender, default_timer) for sender in senders
        }
