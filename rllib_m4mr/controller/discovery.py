"""Finds out which ports lead to other switches and which to hosts."""

import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field

from rllib_m4mr.controller.messages import PacketIn, SendFrame
from rllib_m4mr.controller.probes import Probe, decode_probe, encode_probe
from rllib_m4mr.envs.topology import Link

PROBE_INTERVAL_S = 1.0
# A new port is probed at every tick for this long before it is taken to lead to hosts.
SETTLE_S = 1.0
LINK_TIMEOUT_S = 5.0


@dataclass(frozen=True)
class Wiring:
    """The connected switches by node name. `link_ports[u, v]` is u's port on its link to v."""

    link_ports: Mapping[Link, int] = field(default_factory=dict)
    host_ports: Mapping[str, frozenset[int]] = field(default_factory=dict)
    settled: bool = False


@dataclass
class _Port:
    first_probed_at: float = math.inf
    probed_at: float = -math.inf
    heard_at: float = -math.inf
    # Kept when the link falls silent: that doesn't turn the switch beyond it into a host.
    peer: tuple[int, int] | None = None

    def settling(self, now: float) -> bool:
        return self.peer is None and now - self.first_probed_at < SETTLE_S


class Discovery:
    def __init__(self, nodes: Mapping[int, str]) -> None:
        self._nodes = nodes
        self._key = secrets.token_bytes(32)
        self._ports: dict[int, dict[int, _Port]] = {}

    def add_switch(self, dpid: int, ports_up: Mapping[int, bool]) -> None:
        self._ports[dpid] = {number: _Port() for number, up in ports_up.items() if up}

    def remove_switch(self, dpid: int) -> None:
        self._ports.pop(dpid, None)

    def set_port(self, dpid: int, number: int, up: bool) -> None:
        ports = self._ports.get(dpid, {})
        if up:
            ports.setdefault(number, _Port())
        else:
            ports.pop(number, None)

    def due_probes(self, now: float) -> list[SendFrame]:
        frames = []
        for dpid, ports in self._ports.items():
            for number, port in ports.items():
                if port.settling(now) or now - port.probed_at >= PROBE_INTERVAL_S:
                    port.first_probed_at = min(port.first_probed_at, now)
                    port.probed_at = now
                    frame = encode_probe(Probe(dpid, number, now), self._key)
                    frames.append(SendFrame(dpid, number, frame))
        return frames

    def hear(self, packet: PacketIn, now: float) -> None:
        probe = decode_probe(packet.frame, self._key)
        if probe is None or now - probe.sent_at > LINK_TIMEOUT_S:
            return
        near, far = (packet.dpid, packet.port), (probe.dpid, probe.port)
        near_port, far_port = self._port(*near), self._port(*far)
        # A host can echo the probes that it gets, and must not become a link by that.
        if near_port and far_port and near != far:
            near_port.peer, far_port.peer = far, near
            near_port.heard_at = now

    def wiring(self, now: float) -> Wiring:
        link_ports: dict[Link, int] = {}
        host_ports = {}
        settled = True
        for dpid, ports in self._ports.items():
            node = self._nodes[dpid]
            hosts = set()
            for number, port in sorted(ports.items()):
                if port.settling(now):
                    settled = False
                elif port.peer is None:
                    hosts.add(number)
                elif dpid < port.peer[0] and self._works_both_ways(dpid, number, now):
                    other = self._nodes[port.peer[0]]
                    # Of parallel links, the first is used.
                    link_ports.setdefault((node, other), number)
                    link_ports.setdefault((other, node), port.peer[1])
            host_ports[node] = frozenset(hosts)
        return Wiring(link_ports, host_ports, settled)

    def _port(self, dpid: int, number: int) -> _Port | None:
        return self._ports.get(dpid, {}).get(number)

    def _works_both_ways(self, dpid: int, number: int, now: float) -> bool:
        near = self._ports[dpid][number]
        far = self._port(*near.peer) if near.peer else None
        if far is None or far.peer != (dpid, number):
            return False
        return now - min(near.heard_at, far.heard_at) <= LINK_TIMEOUT_S
