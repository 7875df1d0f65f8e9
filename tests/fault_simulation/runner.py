"""Plays a scenario, and checks the invariants after every event."""

import logging
import tempfile
from contextlib import contextmanager
from pathlib import Path

from fault_simulation.invariants import INVARIANTS, ApiView, ViolationError
from fault_simulation.model.stand_ins import standing_in
from fault_simulation.model.world import World
from fault_simulation.steps import Wait

START_UP_S = 2.5
# What the controller has to recover in, from the end of the last fault. A takeover takes 3 s, and
# the flows that the new leader has no use for go after 30 s.
RECOVERY_S = 40.0
REST_S = 5.0
MEMORY_FOLDER = Path("/dev/shm")


class Simulation:
    """A running world and its invariants. `simulating` makes one.

    Args:
        world: The world, not yet started.
        thorough: Whether to read the API after routine events too, which is much slower.
    """

    def __init__(self, world, thorough):
        self.world = world
        self._thorough = thorough
        self._invariants = [invariant(world) for invariant in INVARIANTS]
        self._wishes_version = None
        self._faults_end_at = 0.0

    @property
    def api(self):
        return ApiView(self.world.control.leader)

    def play(self, *steps):
        world = self.world
        for step in steps:
            if isinstance(step, Wait):
                world.scheduler.run_for(step.seconds, self._check)
                continue
            world.log(step)
            world.scheduler.events["faults" if step.is_fault else "operations"] += 1
            step.apply(world)
            lasts_s = getattr(step, "for_s", 0) or getattr(step, "down_s", 0)
            self._faults_end_at = max(self._faults_end_at, world.scheduler.now + lasts_s)
            world.api_may_have_changed = True
            self._check()

    def come_to_rest(self):
        """Wait for the faults to end and the controller to recover, and check the outcome."""
        self.play(Wait(max(0.0, self._faults_end_at - self.world.scheduler.now) + RECOVERY_S))
        for invariant in self._invariants:
            invariant.on_calm()
        self.play(Wait(REST_S))
        if all(switch.outages for switch in self.world.switches.values()):
            return
        api = self.api
        for invariant in self._invariants:
            invariant.at_rest(api)

    def _check(self):
        """Check whatever the last event can have changed."""
        world = self.world
        if not (world.api_may_have_changed or world.traffic.stale or self._thorough):
            return
        world.api_may_have_changed = False
        world.writes.follow_leader()
        if self._wishes_version != world.wishes_version:
            self._wishes_version = world.wishes_version
            for invariant in self._invariants:
                invariant.on_wishes()
        if world.traffic.stale:
            senders = world.traffic.retrace()
            for invariant in self._invariants:
                invariant.on_journeys(senders)
        if world.control.leader:
            api = self.api
            for invariant in self._invariants:
                invariant.on_api(api)


@contextmanager
def simulating(layout, verbose=False, thorough=False):
    """Build a layout's world, start its controllers, and give the `Simulation`."""
    parent = MEMORY_FOLDER if MEMORY_FOLDER.is_dir() else None
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        world = World(layout, Path(folder), verbose)
        with standing_in(world), _watching_log(world):
            try:
                simulation = Simulation(world, thorough)
                world.start()
                simulation.play(Wait(START_UP_S))
                yield simulation
            finally:
                for process in world.processes:
                    process.kill()


def run(scenario, verbose=False, thorough=False):
    """Play a scenario to its end, and return the count of each kind of event.

    Raises:
        ViolationError: If an invariant is broken.
    """
    with simulating(scenario.layout, verbose, thorough) as simulation:
        simulation.play(*scenario.steps)
        simulation.come_to_rest()
        world = simulation.world
        return {
            **world.scheduler.events,
            "table changes": world.table_changes,
            "seconds": world.scheduler.now,
        }


class _LogWatcher(logging.Handler):
    """Fails the scenario if the controller logs a fault of its own."""

    def __init__(self, world):
        super().__init__()
        self._world = world

    def emit(self, record):
        self._world.log(f"{self._world.scheduler.owner} logs: {record.getMessage()}")
        if record.exc_info:
            error = record.exc_info[1]
            raise ViolationError("The controller raises", repr(error)) from error


@contextmanager
def _watching_log(world):
    logger = logging.getLogger("rllib_m4mr.controller")
    level = logger.level
    watcher = _LogWatcher(world)
    logger.addHandler(watcher)
    logger.setLevel(logging.INFO if world.verbose else logging.ERROR)
    logger.propagate = False
    try:
        yield
    finally:
        logger.propagate = True
        logger.setLevel(level)
        logger.removeHandler(watcher)
