"""Limits the packets that each port sends to the controller, and mutes a port that sends more."""

from rllib_m4mr.collectors.recording.measurement import Place
from rllib_m4mr.controller.core.flows import PUNTS, Flow, Kind
from rllib_m4mr.controller.core.tables import Tables

BURST_S = 2.0
MUTE_S = 2.0


class Gate:
    """Each kind of packet has its own allowance, so a flood of data doesn't shut out IGMP."""

    def __init__(self, tables: Tables, packets_per_s: float) -> None:
        self._tables, self._cost_s = tables, 1 / packets_per_s
        self._paid_until: dict[tuple[Place, Kind], float] = {}
        self._muted_until: dict[tuple[Place, Kind], float] = {}

    def admit(self, place: Place, kind: Kind, now: float) -> bool:
        if (place, kind) in self._muted_until:
            return False
        paid_until = max(now, self._paid_until.get((place, kind), now)) + self._cost_s
        if paid_until > now + BURST_S:
            self.mute(place, kind, now)
            return False
        self._paid_until[place, kind] = paid_until
        return True

    def mute(self, place: Place, kind: Kind, now: float) -> None:
        """The switch itself drops them meanwhile. Streams that have flows are not touched."""
        node, port = place
        self._muted_until[place, kind] = now + MUTE_S
        self._tables.set((place, kind), [(node, Flow(kind, PUNTS[kind]._replace(in_port=port)))])

    def tick(self, now: float) -> None:
        for key in [key for key, until in self._muted_until.items() if until <= now]:
            del self._muted_until[key]
            self._tables.set(key, [])
        self._paid_until = {key: until for key, until in self._paid_until.items() if until > now}
