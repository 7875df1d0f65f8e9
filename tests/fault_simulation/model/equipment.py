"""Switches, and the cables that join them to each other and to hosts."""

import math
from dataclasses import dataclass, field
from typing import Any

from fault_simulation.model.tables import Tables


@dataclass(eq=False)
class Port:
    """One end of a cable. `device` is a switch or a host."""

    device: Any
    number: int
    cable: "Cable" = field(init=False, repr=False)
    peer: "Port" = field(init=False, repr=False)
    sent_bytes: float = 0.0
    received_bytes: float = 0.0
    background_mbps: float = 0.0

    def __repr__(self):
        return f"{self.device}>{self.peer.device}"


class Cable:
    """A cable. Faults can overlap, so each kind is counted.

    Attributes:
        is_up: Whether its ports are up.
        cuts: The faults that hold its ports down.
        silences: The faults that make it lose every packet, though its ports stay up.
    """

    def __init__(self, one_end, other_end, capacity_mbps):
        self.ends = (one_end, other_end)
        self.capacity_mbps = capacity_mbps
        self.is_up = True
        self.cuts = 0
        self.silences = 0
        for port, peer in (self.ends, reversed(self.ends)):
            port.cable = self
            port.peer = peer
            port.device.ports[port.number] = port

    @property
    def works(self):
        return self.is_up and not self.silences


class Switch:
    """A switch. It forwards by its tables whether or not it has a controller.

    Attributes:
        outages: The faults that keep it switched off.
        connections: Its open connections to controllers.
        generation: The highest generation id of any claim to a role, if there has been one.
        latency_s: How long a message to or from a controller takes, when all is well.
        extra_delays_s: What faults add to that, for messages to it and from it.
        filled_until: Until when a fault limits each table, by the table's name.
    """

    def __init__(self, node, latency_s, has_meters, on_change):
        self.node = node
        self.name = node
        self.latency_s = latency_s
        self.has_meters = has_meters
        self.ports = {}
        self.outages = 0
        self.connections = []
        self.extra_delays_s = (0.0, 0.0)
        self.slow_until = -math.inf
        self._on_change = on_change
        self.reset()

    def __repr__(self):
        return self.node

    def reset(self):
        """Lose everything that a power cut would."""
        self.tables = Tables(self._on_change)
        self.filled_until = {}
        self.generation = None
