"""A link's load, delay and loss, from OpenFlow port counters, probes and echoes."""

from collections import defaultdict, deque
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

Place = tuple[str, int]  # A node, and a port of its switch.

UNCOUNTED = 2**64 - 1  # As OpenFlow has it.
RATE_ROUNDS = 2
# Loss is taken over the fewest rounds in this range that hold `LOSS_PACKETS`.
MIN_LOSS_ROUNDS, MAX_LOSS_ROUNDS = 5, 30
LOSS_PACKETS = 2000
# With fewer packets than this, one direction's loss is too rough to stand alone.
TELLING_PACKETS = 500
# The two ends are read at different moments, with packets on the way between them.
IN_FLIGHT_S = 0.05
DELAY_SAMPLES = 8
STREAM_ROUNDS = 5
MAX_STREAM_MBPS = 4e6


class PortCounters(NamedTuple):
    """`at_s` may be on any clock, such as the port's own age. What isn't counted is `UNCOUNTED`."""

    at_s: float
    tx_bytes: int
    tx_packets: int
    rx_packets: int


def mbps(byte_count: float, seconds: float) -> float:
    return byte_count * 8e-6 / seconds


class Measurement:
    """Every figure is None until there is enough to compute it from.

    A round is one poll of all switches. Its number pairs the readings of a link's two ends.
    """

    def __init__(self) -> None:
        self._counters: dict[Place, dict[int, PortCounters]] = defaultdict(dict)
        self._trips_s: dict[Place, deque[float]] = defaultdict(_latest)
        self._echoes_s: dict[str, deque[float]] = defaultdict(_latest)

    def add_counters(self, node: str, round_number: int, ports: Mapping[int, PortCounters]) -> None:
        for port, counters in ports.items():
            history = self._counters[node, port]
            if history:
                last = history[max(history)]
                if counters.at_s == last.at_s:
                    continue
                if any(new < old for new, old in zip(counters, last, strict=True)):
                    history.clear()  # The counters were reset, or wrapped.
            history[round_number] = counters
            for old in [each for each in history if each < round_number - MAX_LOSS_ROUNDS]:
                del history[old]

    def add_probe(self, heard_at: Place, trip_s: float) -> None:
        """`trip_s` runs from the controller, over the link and back to the controller."""
        self._trips_s[heard_at].append(trip_s)

    def add_echo(self, node: str, trip_s: float) -> None:
        self._echoes_s[node].append(trip_s)

    def forget(self, place: Place) -> None:
        for table in (self._counters, self._trips_s):
            table.pop(place, None)

    def forget_switch(self, node: str) -> None:
        self._echoes_s.pop(node, None)

    def lacks_packet_counts(self, place: Place) -> bool:
        latest = next(reversed(self._counters.get(place, {}).values()), None)
        return latest is not None and UNCOUNTED in (latest.tx_packets, latest.rx_packets)

    def sent_mbps(self, place: Place) -> float | None:
        readings = list(self._counters.get(place, {}).values())[-RATE_ROUNDS - 1 :]
        if len(readings) < 2 or readings[-1].tx_bytes == UNCOUNTED:
            return None
        first, last = readings[0], readings[-1]
        return mbps(last.tx_bytes - first.tx_bytes, last.at_s - first.at_s)

    def delay_ms(self, a: Place, b: Place) -> float | None:
        """One way. The least of the latest samples, since a busy controller only adds to them."""
        trips = [self._trips_s.get(a), self._trips_s.get(b)]
        echoes = [self._echoes_s.get(a[0]), self._echoes_s.get(b[0])]
        if not all(trips + echoes):
            return None
        there_and_back_s = sum(min(each) for each in trips if each)
        return max(0.0, there_and_back_s - sum(min(each) for each in echoes if each)) * 500

    def loss(self, a: Place, b: Place) -> float | None:
        """That of the worse direction, or of both together if neither carried much."""
        counts = [each for each in (self._lost(a, b), self._lost(b, a)) if each]
        if len(counts) < 2:
            return None
        if telling := [lost / sent for lost, sent in counts if sent >= TELLING_PACKETS]:
            return max(telling)
        return sum(lost for lost, _ in counts) / max(1, sum(sent for _, sent in counts))

    def _lost(self, sender: Place, receiver: Place) -> tuple[float, int] | None:
        """The packets lost and sent in one direction."""
        out, into = self._counters.get(sender, {}), self._counters.get(receiver, {})
        rounds = sorted(out.keys() & into.keys())
        if len(rounds) < 2:
            return None
        last = rounds[-1]
        if UNCOUNTED in (out[last].tx_packets, into[last].rx_packets):
            return None
        enough = (
            position
            for position in range(len(rounds) - 1 - MIN_LOSS_ROUNDS, 0, -1)
            if out[last].tx_packets - out[rounds[position]].tx_packets >= LOSS_PACKETS
        )
        rounds = rounds[next(enough, 0) :]
        sent = out[last].tx_packets - out[rounds[0]].tx_packets
        arrived = into[last].rx_packets - into[rounds[0]].rx_packets
        rates = [
            (new.tx_packets - old.tx_packets) / (new.at_s - old.at_s)
            for old, new in pairwise(out[each] for each in rounds)
        ]
        # At a steady rate, as many were on the way at the start as at the end, give or take one.
        in_flight = 1 + max(0.0, rates[-1] - rates[0]) * IN_FLIGHT_S
        return max(0.0, sent - arrived - in_flight), sent


class StreamRate:
    """A stream's rate, from the byte counter of the flows that take it in."""

    def __init__(self) -> None:
        self._readings: deque[tuple[float, int]] = deque(maxlen=STREAM_ROUNDS + 1)

    def add(self, at_s: float, byte_count: int) -> bool:
        """Whether the counter has moved."""
        last_s, last_count = self._readings[-1] if self._readings else (None, 0)
        if byte_count < last_count:
            self._readings.clear()
        if at_s != last_s:
            self._readings.append((at_s, byte_count))
        return byte_count != last_count

    @property
    def mean_mbps(self) -> float:
        return self._since(0)

    @property
    def generous_mbps(self) -> float:
        """Switches update flow counters in steps, so the mean lags behind a stream that starts."""
        return max(self._since(0), self._since(-2))

    @property
    def steady_mbps(self) -> float:
        """The mean, unless the stream has plainly just started or risen."""
        mean, generous = self.mean_mbps, self.generous_mbps
        return generous if generous > 1.5 * mean else mean

    @property
    def range_mbps(self) -> tuple[float, float]:
        """The least and the most that it may be adding to a port's present reading."""
        if len(self._readings) < 2:
            # With no reading, it came after the ports were read, or its switch doesn't count.
            return 0.0, MAX_STREAM_MBPS if self._readings else 0.0
        rounds = min(RATE_ROUNDS, len(self._readings) - 1)
        rates = self._since(0), self._since(-1 - rounds), self._since(-2)
        # A young stream was there for only part of the port's rounds.
        return min(rates) * rounds / RATE_ROUNDS, max(rates)

    def _since(self, position: int) -> float:
        if len(self._readings) < 2:
            return 0.0
        (start_s, first), (end_s, last) = self._readings[position], self._readings[-1]
        return mbps(last - first, end_s - start_s)


def _latest() -> deque[float]:
    return deque(maxlen=DELAY_SAMPLES)
