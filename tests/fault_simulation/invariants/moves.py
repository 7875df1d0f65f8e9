"""A member that speaks on a new port is queried there at once."""

from fault_simulation.invariants.base import Invariant, ViolationError

# A port that has just been queried is queried again 2 s later.
DEADLINE_S = 2.5


class MovedHostsAreQueried(Invariant):
    def on_api(self, api):
        world = self.world
        control = world.control
        for host, moved_at in list(world.moves):
            is_excused = control.steady_since > moved_at or control.has_failed_lately(host.port)
            has_no_punts = host.switch.filled_until
            if host.queried_at >= moved_at or is_excused or has_no_punts:
                world.moves.remove((host, moved_at))
            elif world.scheduler.now > moved_at + DEADLINE_S:
                raise ViolationError("A host that moved is not queried", f"{host} at {moved_at}")
