"""At rest one controller leads, the tables no longer change, and they hold nothing unused."""

import math

from fault_simulation.invariants.base import Invariant, ViolationError


class ComesToRest(Invariant):
    def on_calm(self):
        self._changes_when_calm = self.world.table_changes

    def at_rest(self, api):
        world = self.world
        changes = world.table_changes - self._changes_when_calm
        if changes:
            raise ViolationError("The tables keep changing", f"{changes} changes at rest")
        if not world.control.has_settled(0):
            raise ViolationError("No controller has every switch", f"{world.control.leader} leads")
        for switch in world.switches.values():
            groups, meters = switch.tables.unused_entries()
            # A flow that is still being refused keeps its groups and meter for the next try.
            is_limited = min(switch.tables.limits.values()) < math.inf
            if (groups or meters) and not is_limited:
                detail = f"switch {switch} has groups {groups} and meters {meters}"
                raise ViolationError("An unused entry stays", detail)
