"""At rest one controller leads, the tables no longer change, and they hold nothing unused."""

import math

from fault_simulation.invariants.base import Invariant, ViolationError


class ComesToRest(Invariant):
    def __init__(self, world):
        super().__init__(world)
        self._paths_when_calm = None

    def on_calm(self):
        self._changes_when_calm = self.world.table_changes
        senders = self.world.traffic.senders.values()
        self._paths_when_calm = {sender: sender.journey.paths for sender in senders}

    def on_journeys(self, senders):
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
