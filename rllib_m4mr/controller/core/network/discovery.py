"""Finds out which ports lead to other switches and which to hosts.

Patience is counted in probes sent and not in seconds, so a stalled controller loses no link.
Probes that may only be waiting in a queue, since echoes are late too, don't count either.
"""

import itertools
import math
import secrets
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from rllib_m4mr.collectors.recording.measurement import Place
from rllib_m4mr.controller.core.frames.probes import Probe, decode_probe, encode_probe
from rllib_m4mr.controller.core.messages import DropSwitch, Outbox, SendEcho, SendFrame
from rllib_m4mr.controller.core.network.wiring import Ports, Wiring
from rllib_m4mr.envs.problem.topology import Link

TICK_S = 0.025
# Ticks between probes. Switches take turns, so that one's probes don't wait behind another's.
SETTLING_TICKS, LINK_TICKS, HOST_TICKS = 4, 10, 40
SETTLING_PROBES = 10
SETTLE_S = SETTLING_PROBES * SETTLING_TICKS * TICK_S
MAX_MISSED_PROBES = 16
PROBE_LIFETIME_S = 5.0
NEW_SWITCH_S = 5.0
ABSENCE_S = 15.0
MAX_MISSED_ECHOES = 20
LAGGING_S, LAGGING_ECHOES, CROWDED_SHARE = 0.8, 3, 0.25
# A port that an earlier controller sent streams over waits this long for the switch beyond it.
# Open vSwitch tries to connect every 8 s at most.
INHERITED_PROBES = 120
# With more ports than this, probes and echoes thin out, so that they never fill the processor.
PORTS_AT_FULL_RATE = 400


@dataclass
class _Port:
    place: Place
    serial: int
    patience: int = SETTLING_PROBES
    probes_sent: int = 0
    missed: int = 0
    # Kept when the link falls silent: that doesn't turn the switch beyond it into a host.
    peer: Place | None = None
    heard: Place | None = None
    heard_sent_at: float = -math.inf
    last_probe_heard: float = -math.inf
    spoke_as_host: bool = False

    @property
    def settling(self) -> bool:
        return self.peer is None and self.probes_sent <= self.patience


@dataclass
class _Switch:
    since: float
    lost_at: float | None = None
    missed_echoes: int = 0
    trip_s: float = 0.0
    ports: dict[int, _Port] = field(default_factory=dict)

    @property
    def lags(self) -> bool:
        return self.trip_s > LAGGING_S or self.missed_echoes > LAGGING_ECHOES


class Discovery:
    """`allowed` says whether a link between two nodes may be used."""

    def __init__(self, outbox: Outbox, allowed: Callable[[Link], bool]) -> None:
        self._outbox, self._allowed = outbox, allowed
        self._key = secrets.token_bytes(32)
        self._switches: dict[str, _Switch] = {}
        self._by_serial: dict[int, _Port] = {}
        self._serials = itertools.count()
        self._ticks = 0
        self._wiring = Wiring()
        self._stale: set[str] = set()
        self._touched: set[str] = set()

    @property
    def wiring(self) -> Wiring:
        """The same object for as long as nothing happens."""
        if self._stale:
            known = (self._wiring.ports[node] for node in self._stale if node in self._wiring.ports)
            nodes = self._stale.union(*(ports.links for ports in known))
            self._wiring = self._wiring.patched({node: self._survey(node) for node in nodes})
            self._touched, self._stale = self._touched | nodes, set()
        return self._wiring

    def touched(self) -> set[str]:
        """The switches that have been surveyed again since the last call."""
        touched, self._touched = self._touched, set()
        return touched

    def add_switch(
        self, node: str, ports_up: Mapping[int, bool], link_ports: Collection[int], now: float
    ) -> None:
        """`link_ports` are those that its flows show to have led to other switches."""
        switch = self._switches.setdefault(node, _Switch(now))
        switch.since, switch.lost_at, switch.missed_echoes = now, None, 0
        self._stale.add(node)
        for number in sorted({*switch.ports, *ports_up}):
            self.set_port(node, number, ports_up.get(number, False))
        for number in switch.ports.keys() & link_ports:
            switch.ports[number].patience = INHERITED_PROBES

    def lose_switch(self, node: str, now: float) -> None:
        self._switches[node].lost_at = now
        self._stale.add(node)

    def forget_switch(self, node: str) -> None:
        if switch := self._switches.pop(node, None):
            for port in switch.ports.values():
                del self._by_serial[port.serial]
            self._stale.add(node)

    def set_port(self, node: str, number: int, up: bool) -> None:
        ports = self._switches[node].ports
        if up and number not in ports:
            port = ports[number] = _Port((node, number), next(self._serials))
            self._by_serial[port.serial] = port
            self._stale.add(node)
        elif not up and number in ports:
            del self._by_serial[ports.pop(number).serial]
            self._stale.add(node)

    def note_answer(self, node: str) -> None:
        self._switches[node].missed_echoes = 0

    def note_trip(self, node: str, trip_s: float) -> None:
        self._switches[node].trip_s = trip_s

    def note_host(self, place: Place) -> None:
        if port := self._port(place):
            port.spoke_as_host = True

    def tick(self, now: float) -> None:
        self._ticks += 1
        stretch = max(1.0, len(self._by_serial) / PORTS_AT_FULL_RATE)
        settling, link, host = (
            round(n * stretch) for n in (SETTLING_TICKS, LINK_TICKS, HOST_TICKS)
        )
        lagging = sum(each.lags and each.lost_at is None for each in self._switches.values())
        crowded = lagging > max(1, CROWDED_SHARE * len(self._switches))
        for turn, (node, switch) in enumerate(list(self._switches.items()), self._ticks):
            if switch.lost_at is not None:
                if now - switch.lost_at > ABSENCE_S:
                    self.forget_switch(node)
                continue
            if turn % link == 0:
                switch.missed_echoes += 1
                silent = switch.missed_echoes > MAX_MISSED_ECHOES
                self._outbox.append(DropSwitch(node) if silent else SendEcho(node, now))
            if not (turn % settling and turn % link and turn % host):
                for port in switch.ports.values():
                    if turn % (link if port.peer else settling if port.settling else host) == 0:
                        self._probe(port, now, counts=not (crowded or switch.lags))

    def hear(self, place: Place, frame: bytes, now: float) -> float | None:
        """The probe's trip in seconds, or None unless it came over a link."""
        probe, near = decode_probe(frame, self._key), self._port(place)
        far = self._by_serial.get(probe.serial) if probe else None
        if probe is None or near is None or far is None or far is near:
            return None
        if probe.sent_at <= near.heard_sent_at or now - probe.sent_at > PROBE_LIFETIME_S:
            return None
        # Another app may flood a probe that it is shown. The copies come after the real one.
        if probe.sent_at <= far.last_probe_heard:
            return None
        far.last_probe_heard = probe.sent_at
        near.heard, near.heard_sent_at = far.place, probe.sent_at
        if (near.peer, far.peer) != (far.place, near.place):
            both_ways = far.heard == near.place and now - far.heard_sent_at <= PROBE_LIFETIME_S
            if not (both_ways and self._believable(near, far, now)):
                return None
            near.peer, far.peer, near.missed = far.place, near.place, 0
            self._stale |= {near.place[0], far.place[0]}
        if far.missed >= MAX_MISSED_PROBES:
            self._stale |= {near.place[0], far.place[0]}
        far.missed = 0
        return now - probe.sent_at

    def _believable(self, a: _Port, b: _Port, now: float) -> bool:
        """Two hosts can hand each other their probes, and must not become a link by that."""
        if self._works(a) or self._works(b):
            return False
        if all(port.settling or port.peer for port in (a, b)):
            return True
        # Until a switch connects, the ports that lead to it look like host ports.
        if any(
            now - self._switches[new.place[0]].since < NEW_SWITCH_S and not new.spoke_as_host
            for new in (a, b)
        ) and (a.settling or b.settling or self._is_missing(a, b)):
            return True
        # A cable may also have been silent when its ports came up.
        return not (a.spoke_as_host or b.spoke_as_host) and self._is_missing(a, b)

    def _is_missing(self, a: _Port, b: _Port) -> bool:
        link = a.place[0], b.place[0]
        return link[0] != link[1] and self._allowed(link) and link not in self.wiring.link_ports

    def _probe(self, port: _Port, now: float, *, counts: bool) -> None:
        before = port.settling, port.missed < MAX_MISSED_PROBES
        port.probes_sent += counts
        if port.peer and (far := self._switches.get(port.peer[0])) and far.lost_at is None:
            port.missed += counts and not far.lags
        if before != (port.settling, port.missed < MAX_MISSED_PROBES):
            self._stale.add(port.place[0])
        frame = encode_probe(Probe(port.serial, now), self._key)
        self._outbox.append(SendFrame(port.place[0], (port.place[1],), frame))

    def _port(self, place: Place | None) -> _Port | None:
        switch = self._switches.get(place[0]) if place else None
        return switch.ports.get(place[1]) if place and switch else None

    def _works(self, near: _Port) -> bool:
        far = self._port(near.peer)
        if far is None or far.peer != near.place:
            return False
        return max(near.missed, far.missed) < MAX_MISSED_PROBES

    def _survey(self, u: str) -> Ports | None:
        if (switch := self._switches.get(u)) is None:
            return None
        cables: dict[str, list[tuple[bool, Place, int]]] = {}
        for port in switch.ports.values():
            if port.peer and port.peer[0] != u and self._works(port):
                v = port.peer[0]
                # Of parallel links, the one in use stays in use. Both ends choose alike.
                used = (
                    self._wiring.neighbours.get(port.place) == v
                    and self._wiring.neighbours.get(port.peer) == u
                )
                if self._allowed((u, v)):
                    cables.setdefault(v, []).append(
                        (not used, min(port.place, port.peer), port.place[1])
                    )
        return Ports(
            {v: min(each)[2] for v, each in sorted(cables.items())},
            frozenset(n for n, port in switch.ports.items() if not (port.peer or port.settling)),
            frozenset(n for n, port in switch.ports.items() if port.settling),
            switch.lost_at is not None,
        )
