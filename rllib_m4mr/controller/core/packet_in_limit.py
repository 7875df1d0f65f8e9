"""Limits the packets that each port sends to the controller, and mutes a port that sends more.

The limit is a leaky bucket. Each packet adds its share of a second to the time at which the bucket
will be empty, and the bucket overflows when that lies more than `BURST_S` ahead.
"""

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.core.flows import PUNT_MATCHES, Flow, FlowKind
from rllib_m4mr.controller.core.tables import FlowTables

BURST_S = 2.0
MUTE_S = 2.0


class PacketInLimiter:
    """A rate limit for each port and kind of packet, so a flood of data doesn't shut out IGMP.

    Args:
        tables: Where to put the flows that mute a port.
        packets_per_s: The lasting rate that is allowed.
    """

    def __init__(self, tables: FlowTables, packets_per_s: float) -> None:
        self._tables = tables
        self._packet_cost_s = 1 / packets_per_s
        self._bucket_empty_at: dict[tuple[SwitchPort, FlowKind], float] = {}
        self._muted_until: dict[tuple[SwitchPort, FlowKind], float] = {}

    def admit(self, place: SwitchPort, kind: FlowKind, now: float, weight: float = 1.0) -> bool:
        """Count one packet at some weight, and mute its port if that is too much.

        Returns:
            Whether the packet is within the limit.
        """
        key = (place, kind)
        if key in self._muted_until:
            return False
        empty_at = max(now, self._bucket_empty_at.get(key, now)) + weight * self._packet_cost_s
        if empty_at > now + BURST_S:
            self.mute(place, kind, now)
            return False
        self._bucket_empty_at[key] = empty_at
        return True

    def mute(self, place: SwitchPort, kind: FlowKind, now: float) -> None:
        """Have the switch drop a port's packets of one kind for `MUTE_S`.

        Streams that already have flows are not affected.
        """
        node, port = place
        key = (place, kind)
        self._muted_until[key] = now + MUTE_S
        drop_flow = Flow(kind, PUNT_MATCHES[kind]._replace(in_port=port))
        self._tables.set_flows(key, [(node, drop_flow)])

    def tick(self, now: float) -> None:
        """Unmute the ports whose time is up, and forget the empty buckets."""
        expired = [key for key, until in self._muted_until.items() if until <= now]
        for key in expired:
            del self._muted_until[key]
            self._tables.set_flows(key, [])
        self._bucket_empty_at = {
            key: empty_at for key, empty_at in self._bucket_empty_at.items() if empty_at > now
        }
