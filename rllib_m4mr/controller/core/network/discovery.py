"""Finds out which ports lead to other switches and which to hosts.

Every port sends signed probes. Two ports that receive each other's are the ends of a link. A new
port is *settling*: it probes quickly, and counts as a host port if no link shows up. Links go on
probing, and fail when too many probes in a row are lost. Echo requests watch the switches' own
connections in the same way.

Timeouts are counted in probes sent and not in seconds, so a stalled controller loses no link.
Probes that may only be waiting in a queue, since echoes are late too, don't count either.
"""

import itertools
import math
import secrets
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from operator import itemgetter

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.core.frames.probes import Probe, decode_probe, encode_probe
from rllib_m4mr.controller.core.messages import DropSwitch, Outbox, SendEcho, SendFrame
from rllib_m4mr.controller.core.network.wiring import Cable, SwitchPorts, Wiring
from rllib_m4mr.envs.problem.topology import Link

TICK_S = 0.025
# The ticks between probes, for each kind of port. Echoes go at the links' rate.
SETTLING_PERIOD_TICKS = 4
LINK_PERIOD_TICKS = 10
HOST_PERIOD_TICKS = 40
# With more ports than this, probes and echoes thin out, so that they never fill the processor.
MAX_PORTS_AT_FULL_RATE = 400

# A new port that has sent this many probes and found no link is a host port.
SETTLING_PROBES = 10
# A port that an earlier controller sent streams over waits this long for the switch beyond it.
# Open vSwitch tries to connect every 8 s at most.
INHERITED_SETTLING_PROBES = 120
MAX_MISSED_PROBES = 16
PROBE_LIFETIME_S = 5.0
PROBE_KEY_BYTES = 32

# For this long after a switch connects, its neighbours' host ports may turn out to lead to it.
NEW_SWITCH_S = 5.0
# A switch that has been disconnected for longer is forgotten.
MAX_ABSENCE_S = 15.0
MAX_MISSED_ECHOES = 20
# A switch lags if its last echo took longer than this, or more than this many are unanswered.
LAGGING_ROUND_TRIP_S = 0.8
LAGGING_MISSED_ECHOES = 3
# If more than this share of the switches lag, and more than one, no switch's probes count.
OVERLOADED_SHARE = 0.25


@dataclass
class _ProbedPort:
    """A port that is up."""

    node: str
    number: int
    serial: int  # Identifies it in its probes.
    has_leftover_flows: bool = False
    probes_sent: int = 0
    missed_probes: int = 0
    # The link's other end. It is kept when the link falls silent, which makes no host of a switch.
    peer: SwitchPort | None = None
    # Where the last probe that arrived here came from, and when it was sent.
    received_from: SwitchPort | None = None
    received_sent_at: float = -math.inf
    # When the last of its own probes that arrived anywhere was sent.
    delivered_sent_at: float = -math.inf
    has_host_traffic: bool = False

    @property
    def place(self) -> SwitchPort:
        return self.node, self.number

    @property
    def settling(self) -> bool:
        limit = INHERITED_SETTLING_PROBES if self.has_leftover_flows else SETTLING_PROBES
        return self.peer is None and self.probes_sent <= limit

    @property
    def timed_out(self) -> bool:
        return self.missed_probes >= MAX_MISSED_PROBES


@dataclass
class _ProbedSwitch:
    """A switch that is connected, or was until `lost_at`."""

    connected_at: float
    lost_at: float | None = None
    missed_echoes: int = 0
    round_trip_s: float = 0.0
    ports: dict[int, _ProbedPort] = field(default_factory=dict)

    @property
    def lags(self) -> bool:
        return (
            self.round_trip_s > LAGGING_ROUND_TRIP_S or self.missed_echoes > LAGGING_MISSED_ECHOES
        )


class Discovery:
    """Probes every port, and keeps the wiring up to date.

    Args:
        outbox: Where to put the probes and echo requests.
        is_allowed: Says whether a link between two nodes may be used.
        expected_cables: Says how many cables such a link is known to have.
    """

    def __init__(
        self,
        outbox: Outbox,
        is_allowed: Callable[[Link], bool],
        expected_cables: Callable[[Link], int],
    ) -> None:
        self._expected_cables = expected_cables
        self._outbox = outbox
        self._is_allowed = is_allowed
        self._probe_key = secrets.token_bytes(PROBE_KEY_BYTES)
        self._switches: dict[str, _ProbedSwitch] = {}
        self._ports_by_serial: dict[int, _ProbedPort] = {}
        self._serials = itertools.count()
        self._ticks = 0
        self._wiring = Wiring()
        self._stale_nodes: set[str] = set()  # Those that `_wiring` is out of date about.
        self._updated_nodes: set[str] = set()

    @property
    def wiring(self) -> Wiring:
        """The present wiring. It is the same object for as long as nothing happens."""
        if self._stale_nodes:
            known = self._wiring.ports
            neighbours = (known[node].links for node in self._stale_nodes if node in known)
            nodes = self._stale_nodes.union(*neighbours)
            updates = {node: self._classify_ports(node) for node in nodes}
            self._wiring = self._wiring.with_switches(updates)
            self._updated_nodes = self._updated_nodes | nodes
            self._stale_nodes = set()
        return self._wiring

    def take_updated_nodes(self) -> set[str]:
        """Return the switches that were replaced in `wiring` since the last call."""
        nodes = self._updated_nodes
        self._updated_nodes = set()
        return nodes

    def add_switch(
        self, node: str, ports_up: Mapping[int, bool], link_ports: Collection[int], now: float
    ) -> None:
        """Start probing from a switch that has connected.

        Args:
            node: The switch.
            ports_up: Whether each of its ports is up.
            link_ports: The ports that its leftover flows show to have led to other switches.
            now: The time, in seconds.
        """
        switch = self._switches.setdefault(node, _ProbedSwitch(now))
        switch.connected_at = now
        switch.lost_at = None
        switch.missed_echoes = 0
        self._stale_nodes.add(node)
        for number in sorted({*switch.ports, *ports_up}):
            self.set_port(node, number, ports_up.get(number, False))
        for number in switch.ports.keys() & link_ports:
            switch.ports[number].has_leftover_flows = True

    def lose_switch(self, node: str, now: float) -> None:
        """Mark a switch as absent. It is forgotten unless it is back within `MAX_ABSENCE_S`."""
        self._switches[node].lost_at = now
        self._stale_nodes.add(node)

    def forget_switch(self, node: str) -> None:
        """Forget a switch and its ports, if it is known."""
        if switch := self._switches.pop(node, None):
            for port in switch.ports.values():
                del self._ports_by_serial[port.serial]
            self._stale_nodes.add(node)

    def set_port(self, node: str, number: int, up: bool) -> None:
        """Start probing a port that has come up, or forget one that has gone down."""
        ports = self._switches[node].ports
        if up and number not in ports:
            port = _ProbedPort(node, number, next(self._serials))
            ports[number] = port
            self._ports_by_serial[port.serial] = port
            self._stale_nodes.add(node)
        elif not up and number in ports:
            port = ports.pop(number)
            del self._ports_by_serial[port.serial]
            self._stale_nodes.add(node)

    def on_answer(self, node: str) -> None:
        """Record that a switch has answered something, and so is alive."""
        self._switches[node].missed_echoes = 0

    def on_round_trip(self, node: str, round_trip_s: float) -> None:
        """Record how long a switch took to answer an echo request."""
        self._switches[node].round_trip_s = round_trip_s

    def on_host_traffic(self, place: SwitchPort) -> None:
        """Record that a host has sent something on a port."""
        if port := self._port_at(place):
            port.has_host_traffic = True

    def on_probe(self, place: SwitchPort, frame: bytes, now: float) -> float | None:
        """Take in a probe, which may reveal a link or show that one still works.

        Args:
            place: The port that it arrived on.
            frame: The probe. It may be forged, replayed or relayed by a host.
            now: The time, in seconds.

        Returns:
            The seconds since it was sent, or None unless it came over a link.
        """
        probe = decode_probe(frame, self._probe_key)
        if probe is None:
            return None
        receiver = self._port_at(place)
        sender = self._ports_by_serial.get(probe.serial)
        if receiver is None or sender is None or sender is receiver:
            return None
        if probe.sent_at <= receiver.received_sent_at or now - probe.sent_at > PROBE_LIFETIME_S:
            return None
        # Another app may flood a probe that it is shown. The copies come after the real one.
        if probe.sent_at <= sender.delivered_sent_at:
            return None
        sender.delivered_sent_at = probe.sent_at
        receiver.received_from = sender.place
        receiver.received_sent_at = probe.sent_at
        if receiver.peer != sender.place or sender.peer != place:
            reverse_works = (
                sender.received_from == place and now - sender.received_sent_at <= PROBE_LIFETIME_S
            )
            if not (reverse_works and self._is_plausible_link(receiver, sender, now)):
                return None
            receiver.peer = sender.place
            sender.peer = place
            receiver.missed_probes = 0
            self._stale_nodes |= {receiver.node, sender.node}
        if sender.timed_out:
            self._stale_nodes |= {receiver.node, sender.node}
        sender.missed_probes = 0
        return now - probe.sent_at

    def tick(self, now: float) -> None:
        """Send the probes and echo requests that are due. Call it every `TICK_S`."""
        self._ticks += 1
        slowdown = max(1.0, len(self._ports_by_serial) / MAX_PORTS_AT_FULL_RATE)
        settling_period = round(SETTLING_PERIOD_TICKS * slowdown)
        link_period = round(LINK_PERIOD_TICKS * slowdown)
        host_period = round(HOST_PERIOD_TICKS * slowdown)
        overloaded = self._many_switches_lag()
        # Each switch is a tick ahead of the last, so that its probes don't wait behind another's.
        for phase, (node, switch) in enumerate(list(self._switches.items()), self._ticks):
            if switch.lost_at is not None:
                if now - switch.lost_at > MAX_ABSENCE_S:
                    self.forget_switch(node)
                continue
            settling_due = phase % settling_period == 0
            links_due = phase % link_period == 0
            hosts_due = phase % host_period == 0
            if links_due:
                self._send_echo(node, switch, now)
            if not (settling_due or links_due or hosts_due):
                continue
            for port in switch.ports.values():
                if port.peer:
                    due = links_due
                elif port.settling:
                    due = settling_due
                else:
                    due = hosts_due
                if due:
                    if not (overloaded or switch.lags):
                        self._count_probe(port)
                    self._send_probe(port, now)

    def _many_switches_lag(self) -> bool:
        switches = self._switches.values()
        lagging = [switch for switch in switches if switch.lags and switch.lost_at is None]
        return len(lagging) > max(1, OVERLOADED_SHARE * len(switches))

    def _send_echo(self, node: str, switch: _ProbedSwitch, now: float) -> None:
        """Send an echo request, or give up on a switch that has missed too many."""
        switch.missed_echoes += 1
        if switch.missed_echoes > MAX_MISSED_ECHOES:
            self._outbox.append(DropSwitch(node))
        else:
            self._outbox.append(SendEcho(node, now))

    def _send_probe(self, port: _ProbedPort, now: float) -> None:
        frame = encode_probe(Probe(port.serial, now), self._probe_key)
        self._outbox.append(SendFrame(port.node, (port.number,), frame))

    def _count_probe(self, port: _ProbedPort) -> None:
        """Count a probe towards the port's timeouts. It counts as missed until it arrives."""
        was_settling = port.settling
        had_timed_out = port.timed_out
        port.probes_sent += 1
        if port.peer:
            peer_node, _ = port.peer
            peer_switch = self._switches.get(peer_node)
            if peer_switch and peer_switch.lost_at is None and not peer_switch.lags:
                port.missed_probes += 1
        if port.settling != was_settling or port.timed_out != had_timed_out:
            self._stale_nodes.add(port.node)

    def _is_plausible_link(self, a: _ProbedPort, b: _ProbedPort, now: float) -> bool:
        """Tell a new link from two hosts that hand each other their probes."""
        if self._has_working_link(a) or self._has_working_link(b):
            return False
        if all(port.settling or port.peer for port in (a, b)):
            return True
        # Until a switch connects, the ports that lead to it look like host ports.
        on_new_switch = any(
            now - self._switches[port.node].connected_at < NEW_SWITCH_S
            and not port.has_host_traffic
            for port in (a, b)
        )
        if on_new_switch and (a.settling or b.settling or self._lacks_link(a.node, b.node)):
            return True
        # A cable may also have been silent when its ports came up.
        return not (a.has_host_traffic or b.has_host_traffic) and self._lacks_link(a.node, b.node)

    def _lacks_link(self, u: str, v: str) -> bool:
        """Return whether two switches may have a link, and lack one of its cables."""
        if u == v or not self._is_allowed((u, v)):
            return False
        return len(self.wiring.cables((u, v))) < self._expected_cables((u, v))

    def _port_at(self, place: SwitchPort | None) -> _ProbedPort | None:
        if place is None:
            return None
        node, number = place
        switch = self._switches.get(node)
        return switch.ports.get(number) if switch else None

    def _has_working_link(self, port: _ProbedPort) -> bool:
        peer = self._port_at(port.peer)
        if peer is None or peer.peer != port.place:
            return False
        return not (port.timed_out or peer.timed_out)

    def _classify_ports(self, node: str) -> SwitchPorts | None:
        """Return what a switch's ports lead to, or None if it has been forgotten."""
        switch = self._switches.get(node)
        if switch is None:
            return None
        ports = switch.ports.values()
        return SwitchPorts(
            links=self._working_cables(node, switch),
            hosts=frozenset(port.number for port in ports if not (port.peer or port.settling)),
            settling=frozenset(port.number for port in ports if port.settling),
            absent=switch.lost_at is not None,
        )

    def _working_cables(self, node: str, switch: _ProbedSwitch) -> dict[str, tuple[Cable, ...]]:
        """Return the cables to each neighbour, in the order of their ports at the lesser node."""
        cables: dict[str, list[Cable]] = {}
        for port in switch.ports.values():
            if port.peer is None or not self._has_working_link(port):
                continue
            neighbour, far_port = port.peer
            if neighbour != node and self._is_allowed((node, neighbour)):
                cables.setdefault(neighbour, []).append(Cable(port.number, far_port))
        return {
            neighbour: tuple(sorted(cables[neighbour], key=itemgetter(int(neighbour < node))))
            for neighbour in sorted(cables)
        }
