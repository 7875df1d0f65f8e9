"""At rest one controller leads, the tables no longer change, and they hold nothing unused."""

import math

from fault_simulation.invariants.base import Invariant, ViolationError

# A whole scenario makes about this many changes. So many in one window are a stream that flaps.
MAX_CHANGES_IN_WINDOW = 1000
WINDOW_S = 3.0


class ComesToRest(Invariant):
    def __init__(self, world):
        super().__init__(world)
        self._paths_when_calm = None
        self._window_ends_at = 0.0
        self._changes_before_window = 0

    def on_calm(self):
        self._changes_when_calm = self.world.table_changes
        senders = self.world.traffic.senders.values()
        self._paths_when_calm = {sender: sender.journey.paths for sender in senders}

    def on_journeys(self, senders):
        world = self.world
        if world.scheduler.now > self._window_ends_at:
            self._window_ends_at = world.scheduler.now + WINDOW_S
            self._changes_before_window = world.table_changes
        if world.table_changes - self._changes_before_window > MAX_CHANGES_IN_WINDOW:
            raise ViolationError("The tables churn", f"{MAX_CHANGES_IN_WINDOW} in {WINDOW_S} s")
        for sender in senders if self._paths_when_calm else ():
            if sender.journey.paths != self._paths_when_calm[sender]:
                raise ViolationError("A stream keeps moving", f"{sender}")

    def at_rest(self, api):
        world = self.world
        changes = world.table_changes - self._changes_when_calm
        # Only trying again can show that a full table has room, and a try changes other tables.
        is_limited = any(min(s.tables.limits.values()) < math.inf for s in world.switches.values())
        if changes and not is_limited:
            raise ViolationError("The tables keep changing", f"{changes} changes at rest")
        if not world.control.has_settled(0):
            raise ViolationError("No controller has every switch", f"{world.control.leader} leads")
        for switch in world.switches.values():
            groups, meters = switch.tables.unused_entries()
            if (groups or meters) and not is_limited:
                detail = f"switch {switch} has groups {groups} and meters {meters}"
                raise ViolationError("An unused entry stays", detail)
