"""Estimates of link load, delay and loss, and of stream rates, from OpenFlow readings.

Load comes from a port's byte counter. Loss is the difference between the packet counters at a
link's two ends. Delay is the trip of a probe from the controller, over the link and back, less the
time to and from the switches, which echo requests measure.

A *round* is one poll of all switches. Its number pairs the readings of a link's two ends.
"""

from collections import defaultdict, deque
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

# A node, and a port of its switch.
SwitchPort = tuple[str, int]

# OpenFlow's value for a counter that the switch does not keep.
UNCOUNTED = 2**64 - 1
# A port's rate is the mean over this many rounds.
RATE_ROUNDS = 2
# Loss is taken over the fewest rounds in this range that hold `LOSS_PACKETS`.
MIN_LOSS_ROUNDS = 5
MAX_LOSS_ROUNDS = 30
LOSS_PACKETS = 2000
# With fewer packets than this, one direction's loss is too rough to stand alone.
MIN_RELIABLE_PACKETS = 500
# A link's two ends are read at different moments. This much traffic may be between them.
IN_FLIGHT_S = 0.05
# How many of the latest probe and echo times are kept.
DELAY_SAMPLES = 8
# A stream's mean rate is taken over this many rounds.
STREAM_ROUNDS = 5
# A stream has plainly started or risen if its latest rate is over this many times its mean.
RISE_FACTOR = 1.5
# The upper bound on the rate of a stream that has been read only once.
MAX_STREAM_MBPS = 4e6


class PortCounters(NamedTuple):
    """One reading of a switch port. A counter that the switch does not keep is `UNCOUNTED`.

    Attributes:
        at_s: When it was read. Any clock will do, such as the port's own age.
        tx_bytes: Bytes sent so far.
        tx_packets: Packets sent so far.
        rx_packets: Packets received so far.
    """

    at_s: float
    tx_bytes: int
    tx_packets: int
    rx_packets: int


class _ArcLoss(NamedTuple):
    """The packets lost and sent in one direction of a link."""

    lost: float
    sent: int


class LinkEstimator:
    """Keeps the latest readings of every port, and estimates link state from them.

    Each estimate is None until there are enough readings to compute it.
    """

    def __init__(self) -> None:
        # For each port, its readings by round number, oldest first.
        self._counters: dict[SwitchPort, dict[int, PortCounters]] = defaultdict(dict)
        self._probe_trips_s: dict[SwitchPort, deque[float]] = defaultdict(_new_delay_window)
        self._echo_trips_s: dict[str, deque[float]] = defaultdict(_new_delay_window)

    def add_counters(self, node: str, round_number: int, ports: Mapping[int, PortCounters]) -> None:
        """Records a switch's answer to a poll.

        Args:
            node: The switch's node.
            round_number: The poll that it answers.
            ports: The readings, by port number.
        """
        for port, counters in ports.items():
            history = self._counters[node, port]
            if history:
                previous = history[max(history)]
                if counters.at_s == previous.at_s:
                    continue
                if any(new < old for new, old in zip(counters, previous, strict=True)):
                    history.clear()  # The counters were reset, or wrapped.
            history[round_number] = counters
            expired = [number for number in history if number < round_number - MAX_LOSS_ROUNDS]
            for number in expired:
                del history[number]

    def add_probe(self, place: SwitchPort, trip_s: float) -> None:
        """Records a probe that crossed a link.

        Args:
            place: The port at which it arrived.
            trip_s: Its time from the controller, over the link and back to the controller.
        """
        self._probe_trips_s[place].append(trip_s)

    def add_echo(self, node: str, trip_s: float) -> None:
        """Records the round-trip time between the controller and a node's switch."""
        self._echo_trips_s[node].append(trip_s)

    def forget_port(self, place: SwitchPort) -> None:
        """Drops a port's counters and probe times."""
        self._counters.pop(place, None)
        self._probe_trips_s.pop(place, None)

    def forget_switch(self, node: str) -> None:
        """Drops a switch's echo times."""
        self._echo_trips_s.pop(node, None)

    def lacks_packet_counts(self, place: SwitchPort) -> bool:
        """Returns whether a port's latest reading shows that it does not count packets."""
        history = self._counters.get(place)
        if not history:
            return False
        latest = next(reversed(history.values()))
        return UNCOUNTED in (latest.tx_packets, latest.rx_packets)

    def sent_mbps(self, place: SwitchPort) -> float | None:
        """Returns the mean rate at which a port sent over the last `RATE_ROUNDS` rounds."""
        history = self._counters.get(place, {})
        readings = list(history.values())[-(RATE_ROUNDS + 1) :]
        if len(readings) < 2 or readings[-1].tx_bytes == UNCOUNTED:
            return None
        first = readings[0]
        last = readings[-1]
        return _to_mbps(last.tx_bytes - first.tx_bytes, last.at_s - first.at_s)

    def delay_ms(self, a: SwitchPort, b: SwitchPort) -> float | None:
        """Estimates a link's one-way delay.

        It uses the shortest of the latest samples, since a busy controller only adds to them.

        Args:
            a: The port at one end of the link.
            b: The port at the other.

        Returns:
            The mean of the two directions, or None until both have been probed and both switches
            have answered an echo.
        """
        node_a, _ = a
        node_b, _ = b
        probes_a = self._probe_trips_s.get(a)
        probes_b = self._probe_trips_s.get(b)
        echoes_a = self._echo_trips_s.get(node_a)
        echoes_b = self._echo_trips_s.get(node_b)
        if not (probes_a and probes_b and echoes_a and echoes_b):
            return None
        both_probes_s = min(probes_a) + min(probes_b)
        both_echoes_s = min(echoes_a) + min(echoes_b)
        round_trip_s = max(0.0, both_probes_s - both_echoes_s)
        return 1000 * round_trip_s / 2

    def loss(self, a: SwitchPort, b: SwitchPort) -> float | None:
        """Estimates the share of packets that a link loses.

        Args:
            a: The port at one end of the link.
            b: The port at the other.

        Returns:
            The loss of the worse direction, or of both together if neither carried much. None
            until both ends have counted packets in the same two rounds.
        """
        forward = self._arc_loss(a, b)
        backward = self._arc_loss(b, a)
        if forward is None or backward is None:
            return None
        reliable = [arc for arc in (forward, backward) if arc.sent >= MIN_RELIABLE_PACKETS]
        if reliable:
            return max(arc.lost / arc.sent for arc in reliable)
        return (forward.lost + backward.lost) / max(1, forward.sent + backward.sent)

    def _arc_loss(self, sender: SwitchPort, receiver: SwitchPort) -> _ArcLoss | None:
        """Compares what one end of a link sent with what the other received."""
        at_sender = self._counters.get(sender, {})
        at_receiver = self._counters.get(receiver, {})
        rounds = sorted(at_sender.keys() & at_receiver.keys())
        if len(rounds) < 2:
            return None
        last = rounds[-1]
        if UNCOUNTED in (at_sender[last].tx_packets, at_receiver[last].rx_packets):
            return None
        rounds = _loss_window(rounds, at_sender)
        first = rounds[0]
        sent = at_sender[last].tx_packets - at_sender[first].tx_packets
        arrived = at_receiver[last].rx_packets - at_receiver[first].rx_packets
        packets_per_s = [
            (new.tx_packets - old.tx_packets) / (new.at_s - old.at_s)
            for old, new in pairwise(at_sender[number] for number in rounds)
        ]
        # At a steady rate, as many were in flight at the start as at the end, give or take one.
        in_flight = 1 + max(0.0, packets_per_s[-1] - packets_per_s[0]) * IN_FLIGHT_S
        return _ArcLoss(lost=max(0.0, sent - arrived - in_flight), sent=sent)


class _ByteCount(NamedTuple):
    """One reading of a flow's byte counter."""

    at_s: float
    total: int


class StreamRate:
    """Estimates a stream's rate from the byte counter of the flows that take it in.

    The mean, generous and steady rates are 0 until there are two readings.
    """

    def __init__(self) -> None:
        self._readings: deque[_ByteCount] = deque(maxlen=STREAM_ROUNDS + 1)

    def add(self, at_s: float, byte_count: int) -> bool:
        """Records a reading of the counter.

        Args:
            at_s: When it was read.
            byte_count: The bytes counted so far. A fall means that the counter was reset.

        Returns:
            Whether the counter has changed since the previous reading.
        """
        previous_s, previous_count = self._readings[-1] if self._readings else (None, 0)
        if byte_count < previous_count:
            self._readings.clear()
        if at_s != previous_s:
            self._readings.append(_ByteCount(at_s, byte_count))
        return byte_count != previous_count

    @property
    def mean_mbps(self) -> float:
        """The mean rate over the last `STREAM_ROUNDS` rounds."""
        return self._mbps_over(STREAM_ROUNDS)

    @property
    def peak_mbps(self) -> float:
        """The higher of the mean rate and the last round's.

        Switches update flow counters in steps, so the mean lags behind a stream that starts.
        """
        return max(self.mean_mbps, self._mbps_over(1))

    @property
    def steady_mbps(self) -> float:
        """The mean rate, or the last round's if the stream has plainly just started or risen."""
        mean_mbps = self.mean_mbps
        latest_mbps = self._mbps_over(1)
        return latest_mbps if latest_mbps > RISE_FACTOR * mean_mbps else mean_mbps

    @property
    def range_mbps(self) -> tuple[float, float]:
        """The least and the most that the stream may be adding to a port's measured rate."""
        if not self._readings:
            # The stream came after the ports were read, or its switch doesn't count.
            return 0.0, 0.0
        if len(self._readings) == 1:
            return 0.0, MAX_STREAM_MBPS
        rounds = min(RATE_ROUNDS, len(self._readings) - 1)
        rates_mbps = (self.mean_mbps, self._mbps_over(rounds), self._mbps_over(1))
        # A young stream was there for only some of the port's rounds.
        return min(rates_mbps) * rounds / RATE_ROUNDS, max(rates_mbps)

    def _mbps_over(self, rounds: int) -> float:
        """Returns the mean rate over the last `rounds` rounds, or over all if there are fewer."""
        if len(self._readings) < 2:
            return 0.0
        first = self._readings[max(0, len(self._readings) - 1 - rounds)]
        last = self._readings[-1]
        return _to_mbps(last.total - first.total, last.at_s - first.at_s)


def _loss_window(rounds: list[int], at_sender: Mapping[int, PortCounters]) -> list[int]:
    """Returns the fewest latest rounds that are enough to measure loss, or else all of them."""
    sent_so_far = at_sender[rounds[-1]].tx_packets
    latest_start = len(rounds) - 1 - MIN_LOSS_ROUNDS
    for start in range(latest_start, 0, -1):
        if sent_so_far - at_sender[rounds[start]].tx_packets >= LOSS_PACKETS:
            return rounds[start:]
    return rounds


def _to_mbps(byte_count: float, seconds: float) -> float:
    return byte_count * 8e-6 / seconds


def _new_delay_window() -> deque[float]:
    return deque(maxlen=DELAY_SAMPLES)
