"""No packet loops, and a host gets at most one copy, with the tag that it was sent with."""

from fault_simulation.invariants.base import Invariant, ViolationError


class OneCopyEach(Invariant):
    def on_journeys(self, senders):
        for sender in senders:
            check_copies(sender, sender.journey)


def check_copies(sender, journey):
    if journey.loops:
        raise ViolationError("A packet loops", f"{sender}")
    if len(journey.paths) < len(journey.arrivals):
        raise ViolationError("A packet is doubled", f"{sender}: {journey.arrivals}")
    for host, tags, _ in journey.arrivals:
        if tags != sender.host.tags:
            raise ViolationError("A host gets the wrong tag", f"{sender} at {host}")
