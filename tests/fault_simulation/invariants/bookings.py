"""The reserved streams that cross an arc never add up to more than its capacity.

A stream counts at the rate of the meter that its packets pass. With no meter, it counts at the rate
that the API last said it held. A detour reserves nothing.
"""

from collections import defaultdict

from fault_simulation.invariants.base import Invariant, ViolationError


class NoOverbooking(Invariant):
    def __init__(self, world):
        super().__init__(world)
        self._unmetered_mbps = defaultdict(float)

    def on_api(self, api):
        for sender in self.world.traffic.senders.values():
            row = api.row_of(sender)
            held_mbps = row["reserved_mbps"] if row else 0.0
            # A new grant counts once the packets are on the tree that it was granted for.
            if held_mbps < self._unmetered_mbps[sender] or (row and row["installed"]):
                self._unmetered_mbps[sender] = held_mbps
        self.on_journeys(())

    def on_journeys(self, senders):
        for port, rates in booked_mbps(self.world, self._unmetered_mbps).items():
            if sum(rates.values()) > port.cable.capacity_mbps:
                raise ViolationError("An arc is overbooked", f"{port} carries {rates}")

    def at_rest(self, api):
        crossing = defaultdict(float)
        for port, rates in booked_mbps(self.world, self._unmetered_mbps).items():
            crossing[port.device.node, port.peer.device.name] += sum(rates.values())
        for row in api["links"]:
            arcs = [(row["u"], row["v"]), (row["v"], row["u"])]
            for arc, shown_mbps in zip(arcs, row["reserved_mbps"], strict=True):
                if shown_mbps < crossing[arc]:
                    detail = f"{arc} shows {shown_mbps} and carries {crossing[arc]}"
                    raise ViolationError("A booking is not counted", detail)


def booked_mbps(world, unmetered_mbps):
    """Return the reserved rate of each sender whose packets leave by each port."""
    booked = defaultdict(dict)
    for sender in world.traffic.senders.values():
        rate_mbps = sender.journey.limit_mbps or unmetered_mbps.get(sender)
        if rate_mbps and not _has_given_up_reservation(world, sender):
            for port, is_detour in sender.journey.sent[1:]:
                if not is_detour:
                    booked[port][sender] = rate_mbps
    return booked


def _has_given_up_reservation(world, sender):
    """Such a stream may go where it likes, even before its meter is gone."""
    *_, spec = world.writes.possible(world.writes.groups[sender.address])
    return spec is not None and not spec.is_reserved and spec.source == sender.host.name
