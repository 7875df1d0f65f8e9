"""A multicast router on an edge port. It queries, and keeps the groups that it is told of."""

import math

from fault_simulation.model.hosts import Host
from fault_simulation.model.layout import QUERY_INTERVAL_S
from support import frames

MEMBERSHIP_S = 2 * QUERY_INTERVAL_S + 5


class Router(Host):
    """A host that is also a router. It does not act on leaves, and lets those groups time out."""

    def __init__(self, world, node, port_number):
        super().__init__(world, node, port_number)
        self._reported_at = {}
        self._heard_at = -math.inf
        world.scheduler.after(0.1, self._query)

    @property
    def groups(self):
        now = self._world.scheduler.now
        return {group for group, time in self._reported_at.items() if now - time < MEMBERSHIP_S}

    @property
    def is_known(self):
        """Whether a query has reached a leader so lately that its port must be a router port."""
        return self._world.scheduler.now - self._heard_at < MEMBERSHIP_S

    def receive(self, frame, tags):
        super().receive(frame, tags)
        if (tags[-1] if tags else 0) == self.vlan:
            for kind, address, senders in frames.read_report(frame):
                if kind in (frames.IS_EX, frames.TO_EX) or (senders and kind != frames.BLOCK):
                    self._reported_at[address] = self._world.scheduler.now

    def _query(self):
        control = self._world.control
        if control.has_settled(0) and not control.has_failed_lately(self.port):
            self._heard_at = self._world.scheduler.now
        elif not self.port.cable.works:
            self._heard_at = -math.inf
        query = frames.v3_query(QUERY_INTERVAL_S)
        self._world.send_from(self, frames.ipv4(self.mac, self.ip, "224.0.0.1", frames.IGMP, query))
        self._answer("0.0.0.0")
        self._world.scheduler.after(QUERY_INTERVAL_S, self._query)
