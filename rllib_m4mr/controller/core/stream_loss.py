"""Measures each stream's loss, by counting its packets where they enter and where they leave.

A link's counters can't tell whose packets were lost, and miss what a port's queue or a meter drops.
The flows' counters see both. But switches update them in steps, and are read at different moments.
So the *deficit*, which is the packets that entered less those that left, counts as loss only when
it has risen for good.
"""

import logging
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from rllib_m4mr.collectors.recording.measurement import IN_FLIGHT_S
from rllib_m4mr.controller.core.flows import FlowMatch
from rllib_m4mr.controller.core.groups.directory import GroupDirectory
from rllib_m4mr.controller.core.messages import CountPackets, Outbox, PacketsCounted
from rllib_m4mr.controller.core.network.figures import MIN_LOSS, MIN_LOSSY_ROUNDS
from rllib_m4mr.controller.core.tables import PlacedFlow
from rllib_m4mr.controller.core.trees.streams import RoutedStream

log = logging.getLogger(__name__)

# Loss is taken over the latest readings, once there are enough of them.
MIN_READINGS = 4
MAX_READINGS = 6
# Reserved streams and the others may each have about this many flows read in a round, which is some
# 20 ms of work. With more, they take turns.
MAX_REQUESTS_PER_ROUND = 64

_Counter = tuple[str, FlowMatch]  # A switch, and the match of one of its flows.


class StreamLoss(NamedTuple):
    """What a stream loses on the way to its worst receiver.

    Attributes:
        share: The share of its packets, from 0 to 1.
        is_lasting: Whether it lost some in several rounds, and enough to warn of.
        node: That receiver's switch.
    """

    share: float
    is_lasting: bool
    node: str


class _Reading(NamedTuple):
    at_s: float
    entered: int
    left: int


@dataclass
class _Watch:
    """One stream's readings. `entrances` and `exits` are the counters of the latest round."""

    entrances: list[_Counter] = field(default_factory=list)
    exits: list[_Counter] = field(default_factory=list)
    readings: dict[_Counter, deque[_Reading]] = field(default_factory=dict)
    round_number: int = 0
    loss: StreamLoss | None = None
    is_alarming: bool = False


class LossMonitor:
    """Reads the packet counters of the streams that are sending.

    Args:
        groups: The streams.
        outbox: Where to put the requests.
    """

    def __init__(self, groups: GroupDirectory, outbox: Outbox) -> None:
        self._groups = groups
        self._outbox = outbox
        self._watches: dict[RoutedStream, _Watch] = {}
        self._counts: dict[_Counter, int] = {}
        self._round_number = 0
        self._polled_at = 0.0

    def loss_of(self, stream: RoutedStream) -> StreamLoss | None:
        """Return a stream's loss, or None if it is silent, crosses no link or is too new."""
        watch = self._watches.get(stream)
        return watch.loss if watch else None

    def warnings(self) -> list[str]:
        """Return a sentence for each reserved stream that keeps losing packets."""
        return [
            _describe(stream, watch.loss)
            for stream, watch in self._watches.items()
            if watch.loss and watch.is_alarming
        ]

    def poll(self, round_number: int, now: float) -> None:
        """Take in the last round's answers, and ask about the streams that have waited longest."""
        for watch in self._watches.values():
            if watch.round_number == self._round_number:
                self._add_readings(watch)
        self._counts = {}
        self._round_number = round_number
        self._polled_at = now
        self._watches = {
            stream: self._watches.get(stream) or _Watch()
            for stream in self._groups
            if stream.tree_links and stream.rate.mean_mbps
        }
        for stream, watch in self._watches.items():
            _update_alarm(stream, watch)
        settled = [stream for stream in self._watches if stream.installed]
        settled.sort(key=lambda stream: self._watches[stream].round_number)
        self._ask([stream for stream in settled if stream.granted.reserved_mbps])
        self._ask([stream for stream in settled if not stream.granted.reserved_mbps])

    def on_packets_counted(self, answer: PacketsCounted) -> None:
        """Keep a switch's answer, unless its round is over."""
        request = answer.request
        if request.round_number == self._round_number:
            for match, count in answer.packet_counts.items():
                self._counts[request.node, match] = count

    def _ask(self, streams: list[RoutedStream]) -> None:
        requests: dict[CountPackets, None] = {}
        for stream in streams:
            if len(requests) >= MAX_REQUESTS_PER_ROUND:
                break
            layout = stream.installation.latest
            exits = [(node, flow) for node, flow in layout.branches if flow.host_ports]
            watch = self._watches[stream]
            if watch.entrances != _counters(layout.ingress):
                watch.readings = {}
            watch.entrances = _counters(layout.ingress)
            watch.exits = _counters(exits)
            watch.round_number = self._round_number
            for node, flow in (*layout.ingress, *exits):
                requests[CountPackets(node, flow.cookie, self._round_number)] = None
        self._outbox.extend(requests)

    def _add_readings(self, watch: _Watch) -> None:
        """A stream that has just moved keeps its last figure until there is a new one."""
        counts = self._counts
        if not all(counter in counts for counter in watch.entrances):
            return
        entered = sum(counts[counter] for counter in watch.entrances)
        watch.readings = {
            counter: watch.readings.get(counter) or deque(maxlen=MAX_READINGS)
            for counter in watch.exits
        }
        losses = []
        for counter, readings in watch.readings.items():
            if counter in counts:
                left = counts[counter]
                if readings and (entered < readings[-1].entered or left < readings[-1].left):
                    readings.clear()  # A counter was reset.
                readings.append(_Reading(self._polled_at, entered, left))
            if len(readings) >= MIN_READINGS:
                node, _ = counter
                losses.append(_estimate(list(readings), node))
        if losses:
            watch.loss = max(losses)


def _update_alarm(stream: RoutedStream, watch: _Watch) -> None:
    """Log once when a reserved stream starts to lose."""
    loss = watch.loss
    is_alarming = bool(stream.granted.reserved_mbps and loss and loss.is_lasting)
    if loss and is_alarming and not watch.is_alarming:
        log.warning("%s", _describe(stream, loss))
    watch.is_alarming = is_alarming


def _counters(flows: Iterable[PlacedFlow]) -> list[_Counter]:
    return [(node, flow.match) for node, flow in flows]


def _estimate(readings: list[_Reading], node: str) -> StreamLoss:
    """Estimate the loss between a stream's source and one receiver."""
    entered = readings[-1].entered - readings[0].entered
    deficits = [reading.entered - reading.left for reading in readings]
    rates = [(new.entered - old.entered) / (new.at_s - old.at_s) for old, new in pairwise(readings)]
    # At a steady rate, as many were in flight at the start as at the end, give or take one.
    in_flight = 1 + max(0.0, rates[-1] - rates[0]) * IN_FLIGHT_S
    has_risen = min(deficits[-2:]) - max(deficits[:2]) > in_flight
    if not (entered and has_risen):
        return StreamLoss(0.0, False, node)
    share = min(1.0, (deficits[-1] - deficits[0]) / entered)
    lossy_rounds = sum(deficits[index] > max(deficits[:index]) for index in range(1, len(deficits)))
    return StreamLoss(share, share > MIN_LOSS and lossy_rounds >= MIN_LOSSY_ROUNDS, node)


def _describe(stream: RoutedStream, loss: StreamLoss) -> str:
    text = (
        f"Group {stream.origin.address} is reserved, and is losing {loss.share:.1%} of its packets "
        f"on the way to {loss.node}."
    )
    sent_mbps = stream.rate.mean_mbps
    reserved_mbps = stream.granted.reserved_mbps
    # Within half of the loss, the excess can't be told from the error of the measured rate.
    if sent_mbps * (1 - loss.share / 2) > reserved_mbps:
        text += f" It sends {sent_mbps:.3g} Mbit/s, and has reserved {reserved_mbps:g}."
    return text
