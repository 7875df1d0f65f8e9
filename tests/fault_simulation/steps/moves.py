"""Hosts that move between ports which stay up, as they do behind access points."""

from fault_simulation.model.layout import QUERY_INTERVAL_S
from fault_simulation.steps.base import draw_earlier, step
from fault_simulation.steps.host_actions import Join
from support import frames

IN_TRANSIT_S = 0.05
LINK_LOCAL_GROUP = "224.0.0.251"


@step(weight=2)
class Swap:
    """Two hosts of a VLAN change places with their MAC addresses and joins, and then speak."""

    host: str
    other: str

    @classmethod
    def draw(cls, rng, layout, earlier):
        join = draw_earlier(rng, earlier, Join) or Join.draw(rng, layout, earlier)
        return cls(join.host, rng.choice(layout.hosts))

    def apply(self, world):
        one, other = world.hosts[self.host], world.hosts[self.other]
        is_router = not {self.host, self.other}.isdisjoint(world.layout.routers)
        if one is other or one.vlan != other.vlan or is_router:
            return
        for old, new in ((one, other), (other, one)):
            is_known = bool(old.joined) and _has_been_heard(world, old)
            world.scheduler.after(IN_TRANSIT_S, _arrive, world, new, old.joined, is_known)
        one.mac, other.mac = other.mac, one.mac
        for host in (one, other):
            host.joined = {}
            host.reported_at = None
        for sender in world.traffic.senders.values():
            sender.frame = frames.ipv4(sender.host.mac, sender.host.ip, sender.address)
        world.wishes_version += 1
        world.api_may_have_changed = True


def _has_been_heard(world, host):
    """Return whether the leader must have had a report from a host on its present port."""
    control = world.control
    if host.reported_at is None or control.unsettled or not host.port.cable.works:
        return False
    is_recent = world.scheduler.now - host.reported_at < QUERY_INTERVAL_S
    return is_recent and control.steady_since < host.reported_at - 2


def _arrive(world, host, joined, is_known):
    host.joined = joined | host.joined
    world.wishes_version += 1
    world.api_may_have_changed = True
    if is_known and host.port.cable.works:
        world.moves.append((host, world.scheduler.now))
    world.send_from(host, frames.ipv4(host.mac, host.ip, LINK_LOCAL_GROUP))
