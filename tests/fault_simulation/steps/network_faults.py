"""Faults of cables and switches. A cable is named by its position in the layout."""

import math

from fault_simulation.model.control import SILENCE_SETTLING_S
from fault_simulation.steps.base import draw_duration, step, undo_later


@step(weight=8, is_fault=True)
class FailCable:
    """Take down both ports of a cable."""

    cable: int
    for_s: float | None

    @classmethod
    def draw(cls, rng, layout, earlier):
        return cls(rng.randrange(len(layout.cables)), draw_duration(rng, lasting_share=0.15))

    def apply(self, world):
        _cut(world, world.cables[self.cable], self.for_s)


@step(weight=1, is_fault=True)
class FailHostPort:
    """Unplug a host for a while."""

    host: str
    for_s: float

    @classmethod
    def draw(cls, rng, layout, earlier):
        return cls(rng.choice(layout.hosts), draw_duration(rng))

    def apply(self, world):
        _cut(world, world.hosts[self.host].port.cable, self.for_s)


def _cut(world, cable, for_s):
    def count(change):
        cable.cuts += change
        world.update_cable(cable)

    count(1)
    undo_later(world, for_s, count, -1)


@step(weight=1, is_fault=True)
class SilenceCable:
    """Make a cable lose every packet, while its ports stay up."""

    cable: int
    for_s: float

    @classmethod
    def draw(cls, rng, layout, earlier):
        return cls(rng.randrange(len(layout.cables)), draw_duration(rng))

    def apply(self, world):
        cable = world.cables[self.cable]

        def count(change):
            cable.silences += change
            world.update_cable(cable, SILENCE_SETTLING_S)

        count(1)
        undo_later(world, self.for_s, count, -1)


@step(weight=2, is_fault=True)
class FailSwitch:
    """Cut a switch's power. It comes back with empty tables. No socket is seen to close."""

    node: str
    for_s: float | None

    @classmethod
    def draw(cls, rng, layout, earlier):
        return cls(rng.choice(layout.nodes), draw_duration(rng, lasting_share=0.1))

    def apply(self, world):
        switch = world.switches[self.node]

        def count(change):
            switch.outages += change
            world.control.disturb(switch, SILENCE_SETTLING_S)
            for port in switch.ports.values():
                world.update_cable(port.cable)
            world.control.reassess()

        for connection in list(switch.connections):
            connection.close(noticed=False)
        switch.reset()
        world.writes.forget_notes()
        count(1)
        undo_later(world, self.for_s, count, -1)


@step(weight=4, is_fault=True)
class FillTable:
    """Leave room for only `spare` more entries among a switch's `flows`, `groups` or `meters`."""

    node: str
    table: str
    spare: int
    for_s: float | None

    @classmethod
    def draw(cls, rng, layout, earlier):
        table = rng.choice(["flows", "flows", "groups", "groups", "meters"])
        for_s = rng.choice([2, 8, 20, None])
        return cls(rng.choice(layout.nodes), table, rng.choice([0, 0, 1, 2]), for_s)

    def apply(self, world):
        switch = world.switches[self.node]
        tables = switch.tables
        is_blank = not tables.flows  # A switch with no room even for probes is no switch at all.
        if is_blank or tables.limits[self.table] < math.inf:
            return
        tables.limits[self.table] = len(getattr(tables, self.table)) + self.spare
        switch.filled_until[self.table] = world.scheduler.now + (self.for_s or math.inf)
        undo_later(world, self.for_s, tables.limits.update, {self.table: math.inf})


@step(weight=2, is_fault=True)
class Congest:
    """Load both directions of a cable with other traffic, as a share of its capacity."""

    cable: int
    share: float
    for_s: float | None

    @classmethod
    def draw(cls, rng, layout, earlier):
        cable = rng.randrange(len(layout.cables))
        return cls(cable, rng.choice([0.6, 1.0]), rng.choice([8, 20, None]))

    def apply(self, world):
        cable = world.cables[self.cable]

        def load(share):
            world.traffic.count()
            for port in cable.ends:
                port.background_mbps = share * cable.capacity_mbps
                if port not in world.traffic.congested_ports:
                    world.traffic.congested_ports.append(port)

        load(self.share)
        undo_later(world, self.for_s, load, 0)
