"""What hosts do. A host is named by its switch and port, as "3:1"."""

from fault_simulation.model.layout import ADDRESSES
from fault_simulation.steps.base import draw_earlier, step


@step(weight=3)
class Send:
    """Start sending to an address, for good."""

    host: str
    address: str

    @classmethod
    def draw(cls, rng, layout, earlier):
        return cls(rng.choice(layout.hosts), rng.choice(ADDRESSES[2:]))

    def apply(self, world):
        world.traffic.start(world.hosts[self.host], self.address)
        world.wishes_version += 1


@step(weight=10)
class Join:
    """Join a group, for one sender or for any."""

    host: str
    address: str
    sender: str | None = None

    @classmethod
    def draw(cls, rng, layout, earlier):
        host = rng.choice(layout.hosts)
        sending = draw_earlier(rng, earlier, Send)
        if sending and rng.random() < 0.2:
            return cls(host, sending.address, sending.host)
        return cls(host, rng.choice(ADDRESSES))

    def apply(self, world):
        sender_ip = world.hosts[self.sender].ip if self.sender else None
        world.hosts[self.host].join(self.address, sender_ip)


@step(weight=4)
class Leave:
    """Leave a group."""

    host: str
    address: str

    @classmethod
    def draw(cls, rng, layout, earlier):
        join = draw_earlier(rng, earlier, Join) or Join.draw(rng, layout, earlier)
        return cls(join.host, join.address)

    def apply(self, world):
        world.hosts[self.host].leave(self.address)
