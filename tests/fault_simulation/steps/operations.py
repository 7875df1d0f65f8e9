"""What an operator asks of the leader's API."""

import networkx as nx

from fault_simulation.model.layout import ADDRESSES, draw_group
from fault_simulation.model.traffic import PLAIN_RATE_MBPS
from fault_simulation.model.writes import GroupSpec
from fault_simulation.steps.base import draw_earlier, step


@step(weight=14)
class PutGroup:
    """Add or replace a static group. Its source starts to send, and never stops."""

    address: str
    group: GroupSpec

    @classmethod
    def draw(cls, rng, layout, earlier):
        before = draw_earlier(rng, earlier, PutGroup)
        if before is None or rng.random() < 0.5:
            return cls(rng.choice(ADDRESSES), draw_group(rng, layout.hosts))
        # Most writes to a group change one thing about it.
        changed = draw_group(rng, layout.hosts, before.group.source)
        if before.group.source and changed.source and rng.random() < 0.6:
            changed = changed._replace(receivers=before.group.receivers)
        elif changed.receivers:
            changed = before.group._replace(receivers=changed.receivers)
        return cls(before.address, changed)

    def apply(self, world):
        world.send_as_declared(self.address, self.group)
        resource = world.writes.groups[self.address]
        path = f"/api/groups/{self.address}"
        world.writes.write(resource, path, self.group, world.layout.group_json(self.group))


@step(weight=3)
class DeleteGroup:
    """Delete a static group. Its source sends on, at a low rate."""

    address: str

    @classmethod
    def draw(cls, rng, layout, earlier):
        return cls(rng.choice(ADDRESSES))

    def apply(self, world):
        world.writes.write(world.writes.groups[self.address], f"/api/groups/{self.address}", None)
        world.traffic.count()
        for sender in world.traffic.senders.values():
            if sender.address == self.address:
                sender.rate_mbps = PLAIN_RATE_MBPS


@step(weight=4)
class Drain:
    """Drain a switch, or the link between two."""

    nodes: tuple[str, ...]

    @classmethod
    def draw(cls, rng, layout, earlier):
        u, v, _ = rng.choice(layout.cables)
        return cls((u, v) if rng.random() < 0.8 else (v,))

    def apply(self, world):
        path = f"/api/drains/{'/'.join(self.nodes)}"
        world.writes.write(world.writes.drains[self.nodes], path, True)


@step(weight=3)
class Undrain:
    """Put a switch or a link back in service."""

    nodes: tuple[str, ...]

    @classmethod
    def draw(cls, rng, layout, earlier):
        return cls((draw_earlier(rng, earlier, Drain) or Drain.draw(rng, layout, earlier)).nodes)

    def apply(self, world):
        path = f"/api/drains/{'/'.join(self.nodes)}"
        world.writes.write(world.writes.drains[self.nodes], path, None)


@step(weight=1)
class Pin:
    """Pin a group to the depth-first tree of the whole network from `root`."""

    address: str
    root: str

    @classmethod
    def draw(cls, rng, layout, earlier):
        return cls(rng.choice(ADDRESSES), rng.choice(layout.nodes))

    def apply(self, world):
        graph = nx.Graph([(u, v) for u, v, _ in world.layout.cables])
        _request(world, "PUT", self.address, {"links": list(nx.dfs_edges(graph, self.root))})


@step(weight=0.5)
class Unpin:
    """Hand a group back to the router."""

    address: str

    @classmethod
    def draw(cls, rng, layout, earlier):
        return cls((draw_earlier(rng, earlier, Pin) or Pin.draw(rng, layout, earlier)).address)

    def apply(self, world):
        _request(world, "DELETE", self.address, None)


def _request(world, method, address, body):
    if world.control.leader:
        path = f"/api/trees/{address}"
        world.control.leader.request(method, path, body, lambda *answer: world.log(answer))
