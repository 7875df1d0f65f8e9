"""Sends the IGMP and MLD queries. Each VLAN of each host port is a network of its own.

Every host port is taken to carry every VLAN. So a VLAN that is in use anywhere is queried
everywhere, which finds the hosts that joined before this controller started.

Another querier's port is left to it. The other ports are still queried, as RFC 4541's proxy does.
A snooping switch doesn't take a query from 0.0.0.0 for a router's, so an advertisement goes too.
"""

from collections.abc import Collection

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.config import ControllerConfig
from rllib_m4mr.controller.core.frames import igmp, mld, packets
from rllib_m4mr.controller.core.frames.igmp import ROBUSTNESS
from rllib_m4mr.controller.core.frames.router_messages import encode_advertisement
from rllib_m4mr.controller.core.frames.vlans import NATIVE_VLAN, LanPort, on_vlan
from rllib_m4mr.controller.core.groups.routers import RouterPort, RouterPorts
from rllib_m4mr.controller.core.groups.source_filters import QueryTargets
from rllib_m4mr.controller.core.messages import Outbox, SendFrame
from rllib_m4mr.controller.core.network.wiring import Wiring

MAX_RESPONSE_S = 10.0
# A new port is asked twice and for a quick answer: after a restart, its hosts have long joined.
STARTUP_RESPONSE_S = 1.0
STARTUP_INTERVAL_S = 2.0
# A host that has moved gets nothing until it answers.
MOVED_RESPONSE_S = 0.2


class Querier:
    """Keeps the VLANs that are in use, and queries each on every host port.

    Args:
        config: The controller's settings.
        routers: Says where another querier is at work.
        outbox: Where to put the queries.

    Attributes:
        lifetime_s: How long a report counts for: the Group Membership Interval.
    """

    def __init__(self, config: ControllerConfig, routers: RouterPorts, outbox: Outbox) -> None:
        self._settings = config.igmp
        self._max_vlans = config.limits.vlans
        self._ipv6 = config.ipv6
        self._routers = routers
        self._outbox = outbox
        self._response_s = min(MAX_RESPONSE_S, self._settings.query_interval_s / 2)
        self.lifetime_s = ROBUSTNESS * self._settings.query_interval_s + self._response_s
        self._places: set[SwitchPort] = set()
        self._vlans_used_at: dict[int, float] = {}
        self._declared_vlans: set[int] = set()
        self._due_at: dict[LanPort, float] = {}
        self._starting: set[LanPort] = set()

    def admit_vlan(self, vlan: int, now: float, share: float = 1.0) -> bool:
        """Count a VLAN as in use, unless it is new and a share of `limits.vlans` is taken.

        Returns:
            Whether it is in use.
        """
        if vlan == NATIVE_VLAN:
            return True
        if vlan not in self._vlans_used_at:
            if len(self._vlans_used_at) - len(self._declared_vlans) >= share * self._max_vlans:
                return False
            self._open_vlan(vlan, now)
        self._vlans_used_at[vlan] = now
        return True

    def is_shut_out(self, vlan: int) -> bool:
        """Return whether `limits.vlans` keeps a VLAN from being served."""
        is_full = len(self._vlans_used_at) - len(self._declared_vlans) >= self._max_vlans
        return is_full and vlan != NATIVE_VLAN and vlan not in self._vlans_used_at

    def declare_vlan(self, vlan: int, now: float) -> None:
        """Count a VLAN that the operator names as in use, whatever the limit."""
        if vlan != NATIVE_VLAN:
            if vlan not in self._vlans_used_at:
                self._open_vlan(vlan, now)
            self._vlans_used_at[vlan] = now
            self._declared_vlans.add(vlan)

    def rewire(self, wiring: Wiring, nodes: Collection[str], now: float) -> None:
        """Start and stop querying the ports of these switches, whose host ports have changed."""
        places = {
            (node, port)
            for node in nodes
            if node in wiring.connected
            for port in wiring.host_ports[node]
        }
        old_places = {(node, port) for node, port in self._places if node in nodes}
        self._places = (self._places - old_places) | places
        for vlan in (NATIVE_VLAN, *self._vlans_used_at):
            for place in old_places - places:
                self._stop(LanPort(*place, vlan))
            for place in sorted(places - old_places):
                self._start(LanPort(*place, vlan), STARTUP_RESPONSE_S, now)

    def query_moved_host(self, port: LanPort, now: float) -> None:
        """Query the port that a host has moved to. One that was just asked is asked again soon."""
        if port in self._due_at and port not in self._starting:
            self._start(port, MOVED_RESPONSE_S, now)

    def query_group(self, port: LanPort, address: str, targets: QueryTargets) -> None:
        """Ask whether any host on a port still wants a group, or some of its senders."""
        if self._routers.has_querier(RouterPort(port, packets.is_ipv6(address))):
            return
        encode_query = mld.encode_query if packets.is_ipv6(address) else igmp.encode_query
        response_s = self._settings.last_member_interval_s
        interval_s = self._settings.query_interval_s
        if targets.group:
            self._send(port, encode_query(response_s, interval_s, address))
        if targets.senders:
            self._send(port, encode_query(response_s, interval_s, address, targets.senders))

    def tick(self, now: float) -> None:
        """Send the general queries that are due, and forget the VLANs that have fallen silent."""
        for port, _ in self._routers.expire(now):
            if port in self._due_at:
                self._start(port, STARTUP_RESPONSE_S, now)
        for port, _ in self._routers:
            self.admit_vlan(port.vlan, now)
        for port in self._routers.configured:
            self.declare_vlan(port.vlan, now)
        for vlan, used_at in list(self._vlans_used_at.items()):
            if now - used_at > self.lifetime_s:
                del self._vlans_used_at[vlan]
                self._declared_vlans.discard(vlan)
                for place in self._places:
                    self._stop(LanPort(*place, vlan))
        for port, due_at in self._due_at.items():
            if due_at <= now:
                response_s = STARTUP_RESPONSE_S if port in self._starting else self._response_s
                self._send_general_query(port, response_s)
                self._starting.discard(port)
                self._due_at[port] = now + self._settings.query_interval_s

    def _open_vlan(self, vlan: int, now: float) -> None:
        for place in sorted(self._places):
            self._start(LanPort(*place, vlan), STARTUP_RESPONSE_S, now)

    def _start(self, port: LanPort, response_s: float, now: float) -> None:
        self._send_general_query(port, response_s)
        self._due_at[port] = now + min(STARTUP_INTERVAL_S, self._settings.query_interval_s)
        self._starting.add(port)

    def _stop(self, port: LanPort) -> None:
        del self._due_at[port]
        self._starting.discard(port)

    def _send_general_query(self, port: LanPort, response_s: float) -> None:
        interval_s = self._settings.query_interval_s
        for ipv6 in (False, True) if self._ipv6 else (False,):
            if not self._routers.has_querier(RouterPort(port, ipv6)):
                encode_query = mld.encode_query if ipv6 else igmp.encode_query
                self._send(port, encode_advertisement(interval_s, ipv6))
                self._send(port, encode_query(response_s, interval_s))

    def _send(self, port: LanPort, frame: bytes) -> None:
        self._outbox.append(SendFrame(port.node, (port.port,), on_vlan(frame, port.vlan)))
