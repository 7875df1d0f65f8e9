"""Faults of the controllers, and of their connections to the switches."""

from fault_simulation.model.world import ROUTER_DELAY_S
from fault_simulation.steps.base import draw_duration, step, undo_later


@step(weight=5, is_fault=True)
class CutControl:
    """Drop the leader's connection to a switch, or with None to all. Forwarding goes on.

    Unless it is `noticed`, the leader sees only that the switch has stopped answering.
    """

    node: str | None
    for_s: float
    noticed: bool = True

    @classmethod
    def draw(cls, rng, layout, earlier):
        node = None if rng.random() < 0.15 else rng.choice(layout.nodes)
        return cls(node, draw_duration(rng), rng.random() < 0.7)

    def apply(self, world):
        process = world.control.leader or world.processes[0]
        until = world.scheduler.now + self.for_s
        for switch in world.switches.values():
            if self.node in (None, switch.node):
                earlier = process.unreachable_until.get(switch, 0)
                process.unreachable_until[switch] = max(until, earlier)
                if switch in process.connections:
                    process.connections[switch].close(self.noticed)


@step(weight=4, is_fault=True)
class DelayMessages:
    """Delay the messages to a switch and those from it."""

    node: str
    to_switch_s: float
    from_switch_s: float
    for_s: float

    @classmethod
    def draw(cls, rng, layout, earlier):
        delay_s = rng.choice([0.05, 0.3, 1.5, 3])
        delays_s = rng.choice([(delay_s, 0), (0, delay_s)])
        return cls(rng.choice(layout.nodes), *delays_s, rng.choice([1, 4, 8]))

    def apply(self, world):
        switch = world.switches[self.node]
        if any(switch.extra_delays_s):
            return
        switch.extra_delays_s = (self.to_switch_s, self.from_switch_s)
        until = world.scheduler.now + self.for_s + self.to_switch_s + self.from_switch_s
        switch.slow_until = max(until, switch.slow_until)
        world.control.reassess()
        undo_later(world, self.for_s, setattr, switch, "extra_delays_s", (0.0, 0.0))


@step(weight=4, is_fault=True)
class Restart:
    """Kill the leader, and start it again later. Meanwhile a standby may take over."""

    down_s: float

    @classmethod
    def draw(cls, rng, layout, earlier):
        return cls(rng.choice([0.01, 0.01, 1, 8]))

    def apply(self, world):
        process = world.control.leader
        if process:
            process.kill()
            undo_later(world, self.down_s, process.start)


@step(weight=1, is_fault=True)
class SlowRouter:
    """Make the router take this long over each request."""

    delay_s: float
    for_s: float

    @classmethod
    def draw(cls, rng, layout, earlier):
        return cls(rng.choice([0.1, 1]), rng.choice([2, 8]))

    def apply(self, world):
        world.router_delay_s = self.delay_s
        undo_later(world, self.for_s, setattr, world, "router_delay_s", ROUTER_DELAY_S)


@step(weight=0.5, is_fault=True)
class CrashRouter:
    """End the router's process."""

    @classmethod
    def draw(cls, rng, layout, earlier):
        return cls()

    def apply(self, world):
        world.router_crashed_at = world.scheduler.now


@step(weight=1, is_fault=True)
class FillDisk:
    """Make every write to a state folder fail."""

    for_s: float

    @classmethod
    def draw(cls, rng, layout, earlier):
        return cls(rng.choice([1, 4, 8]))

    def apply(self, world):
        world.disk_full_until = max(world.disk_full_until, world.scheduler.now + self.for_s)
