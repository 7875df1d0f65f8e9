"""Who controls the switches, and what that controller has had the chance to learn.

The invariants excuse a controller only for what it can't know, and this is where that is decided.
Control is *steady* while one controller is the master of every switch that is on, and no fault
delays its messages. A change has *settled* once control has been steady for long enough after it.
"""

import math

from os_ken.ofproto import ofproto_v1_3 as ofp

# A port that comes up takes the controller 1 s to classify, and a silent cable 4 s to notice.
SETTLING_S = 2.0
SILENCE_SETTLING_S = 6.0
# The controller waits this long for a switch that is away. After that it counts as failed.
MAX_ABSENCE_S = 12.0


class Control:
    """The state of the control plane.

    Attributes:
        leader: The controller that operators talk to, or None if none is running.
        is_contested: Whether two controllers are each the master of some switch.
        steady_since: When control became steady, or infinity while it isn't.
        unsettled: The cables and switches that have failed or come back, and have not settled.
    """

    def __init__(self, world):
        self.leader = None
        self.leader_since = 0.0
        self.is_contested = False
        self.steady_since = math.inf
        self.unsettled = {}
        self._world = world
        self._away_since = {}

    @property
    def may_be_deposed(self):
        """Whether a rival may have taken over, or changed a switch, without the leader knowing."""
        return self._world.layout.standby and not self.has_settled(self.leader_since, 0.1)

    def has_settled(self, changed_at, settling_s=SETTLING_S):
        return self._world.scheduler.now - max(changed_at, self.steady_since) >= settling_s

    def disturb(self, equipment, settling_s=SETTLING_S):
        """Record that a cable or a switch has just failed or come back."""
        _, earlier_s = self.unsettled.get(equipment, (0, 0))
        self.unsettled[equipment] = (self._world.scheduler.now, max(settling_s, earlier_s))

    def has_failed_lately(self, port):
        """Return whether a port's cable, or a switch at either end, is down or has not settled."""
        parts = (port.cable, port.device, port.peer.device)
        return not port.cable.works or any(part in self.unsettled for part in parts)

    def reassess(self):
        """Follow a change of connections, roles or delays, or just the passing of time."""
        world = self._world
        now = world.scheduler.now
        world.api_may_have_changed = True
        masters = {
            switch: self._master_of(switch)
            for switch in world.switches.values()
            if not switch.outages
        }
        self._choose_leader([process for process in world.processes if process in masters.values()])
        is_steady = self.leader is not None
        for switch, master in masters.items():
            if master is self.leader and master and now >= switch.slow_until:
                self._away_since.pop(switch, None)
                continue
            is_steady = False
            away_since = self._away_since.setdefault(switch, now)
            if self.leader and now - max(away_since, self.leader.started_at) >= MAX_ABSENCE_S:
                self.disturb(switch)
        self.steady_since = min(self.steady_since, now) if is_steady else math.inf
        for equipment, change in list(self.unsettled.items()):
            if self.has_settled(*change):
                del self.unsettled[equipment]

    def _master_of(self, switch):
        for connection in switch.connections:
            if connection.role == ofp.OFPCR_ROLE_MASTER or not self._world.layout.roles:
                return connection.process
        return None

    def _choose_leader(self, masters):
        self.is_contested = len(masters) > 1
        candidates = masters or [process for process in self._world.processes if process.runtime]
        if self.leader not in candidates:
            self.leader = candidates[0] if candidates else None
            self.leader_since = self._world.scheduler.now
