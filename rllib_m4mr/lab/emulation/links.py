"""Emulates the links between switches: their rate, queue, delay and loss.

Each end of a link is a tap device, and one process relays frames between them. That needs no
netem, which many kernels lack. It also drops frames in the middle of the link, where the port
counters show it. A queue on a port would hide its drops from them.

The relay works out when each frame is due at the far end, and holds it in a heap until then. A
frame takes O(log f) time, with f frames in flight.
"""

import fcntl
import heapq
import math
import multiprocessing
import os
import random
import select
import socket
import struct
import time
from collections.abc import MutableSequence, Sequence
from contextlib import suppress
from typing import Any

# The length of each arc's queue, as the time that it takes to empty.
QUEUE_S = 0.1
# Frames leave on a common tick, so that Open vSwitch wakes once for many. The error averages 0.
TICK_S = 0.001
TAP_QUEUE_FRAMES = 10_000
MAX_FRAME_BYTES = 65_536

# Constants from Linux's headers.
TUNSETIFF = 0x400454CA
IFF_TAP = 0x0002
IFF_NO_PI = 0x1000
SIOCSIFFLAGS = 0x8914
IFF_UP = 0x1
SIOCSIFTXQLEN = 0x8943


class LinkEmulator:
    """Full-duplex links, each between a pair of new interfaces.

    Args:
        interfaces: For each link, the names to give its two ends.
        rate_mbps: Each link's rate in each direction. Infinity means no limit.
        delay_ms: Each link's one-way delay.

    Attributes:
        loss: The share of frames that each link drops, at first 0. It is shared with the relay's
            process, so a change takes effect at once.
    """

    def __init__(
        self,
        interfaces: Sequence[tuple[str, str]],
        rate_mbps: Sequence[float],
        delay_ms: Sequence[float],
    ) -> None:
        self._interfaces = interfaces
        context = multiprocessing.get_context("fork")
        shared_loss: Any = context.RawArray("d", len(interfaces))
        self.loss: MutableSequence[float] = shared_loss
        poller = select.epoll()  # Made before the taps, since `select` takes only low descriptors.
        taps = [_open_tap(name) for pair in interfaces for name in pair]
        relay = _FrameRelay(poller, taps, rate_mbps, delay_ms, self.loss)
        self._relay_process = context.Process(target=relay.run)
        self._relay_process.start()
        # The relay's process has its own copies of these.
        for tap in taps:
            os.close(tap)
        poller.close()

    def set_up(self, link: int, up: bool) -> None:
        """Brings both ends of the link with this index up or down."""
        for name in self._interfaces[link]:
            _configure_interface(name, SIOCSIFFLAGS, IFF_UP if up else 0)


class _FrameDropper:
    """Picks frames to drop at random places, but keeps to the wanted share within one frame."""

    def __init__(self, seed: int) -> None:
        self._rng = random.Random(seed)
        self._drops_owed = 0.0
        self._threshold = self._rng.random()

    def should_drop(self, share: float) -> bool:
        """Returns whether to drop the next frame."""
        self._drops_owed += share
        if share == 0 or self._drops_owed < self._threshold:
            return False
        self._drops_owed -= 1
        self._threshold = self._rng.random()
        return True


class _FrameRelay:
    """Carries frames between the taps. Link i has arcs 2i and 2i + 1, and arc a reads tap a."""

    def __init__(
        self,
        poller: select.epoll,
        taps: Sequence[int],
        rate_mbps: Sequence[float],
        delay_ms: Sequence[float],
        loss: Sequence[float],
    ) -> None:
        self._poller = poller
        self._taps = taps
        self._arc_of_tap = {tap: arc for arc, tap in enumerate(taps)}
        # By link. None is for a link with no capacity.
        self._seconds_per_byte = [8e-6 / rate if rate else None for rate in rate_mbps]
        self._delay_s = [delay / 1000 for delay in delay_ms]
        self._loss = loss
        # By arc.
        self._droppers = [_FrameDropper(seed=arc) for arc in range(len(taps))]
        self._queue_empty_at = [0.0] * len(taps)
        # A heap of (time due, serial number, destination tap, frame).
        self._in_flight: list[tuple[float, int, int, bytes]] = []
        self._serial = 0
        self._rng = random.Random(0)

    def run(self) -> None:
        """Relays frames for ever."""
        with suppress(OSError):  # Without real-time priority, any wait for a processor adds delay.
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        for tap in self._taps:
            self._poller.register(tap, select.EPOLLIN)
        while True:
            self._wait()
            self._read_frames()
            self._deliver_due_frames()

    def _next_due(self) -> float:
        """Returns when the next frame is due, or infinity if none is in flight."""
        if not self._in_flight:
            return math.inf
        due, _, _, _ = self._in_flight[0]
        return due

    def _wait(self) -> None:
        """Sleeps until a frame comes in, or until the tick on which the next one leaves."""
        timeout_s = None
        if self._in_flight:
            tick_at = round(self._next_due() / TICK_S) * TICK_S
            timeout_s = max(tick_at - time.monotonic(), 0)
        # epoll's own timeout is in whole milliseconds, so `select` does the waiting.
        select.select([self._poller], [], [], timeout_s)

    def _read_frames(self) -> None:
        """Takes in frames until none is waiting, or one in flight is overdue."""
        while ready := self._poller.poll(0):
            now = time.monotonic()
            for tap, _ in ready:
                frame = os.read(tap, MAX_FRAME_BYTES)
                self._enqueue(frame, self._arc_of_tap[tap], now)
            if self._next_due() < now:
                break

    def _enqueue(self, frame: bytes, arc: int, now: float) -> None:
        """Schedules a frame's arrival at the far end of an arc, or drops it."""
        link = arc // 2
        # The queue drops at random once it is half full. Dropping only when it is full would shut
        # out the flow that comes last in each batch.
        max_backlog_s = QUEUE_S * (1 + self._rng.random()) / 2
        seconds_per_byte = self._seconds_per_byte[link]
        if seconds_per_byte is None or self._queue_empty_at[arc] - now > max_backlog_s:
            return
        sent_at = max(self._queue_empty_at[arc], now) + len(frame) * seconds_per_byte
        self._queue_empty_at[arc] = sent_at
        if self._droppers[arc].should_drop(self._loss[link]):
            return
        self._serial += 1
        due = sent_at + self._delay_s[link]
        far_tap = self._taps[arc ^ 1]  # That of the opposite arc.
        heapq.heappush(self._in_flight, (due, self._serial, far_tap, frame))

    def _deliver_due_frames(self) -> None:
        """Writes out every frame whose nearest tick has come."""
        horizon = (math.floor(time.monotonic() / TICK_S) + 0.5) * TICK_S
        while self._next_due() <= horizon:
            _, _, tap, frame = heapq.heappop(self._in_flight)
            with suppress(OSError):  # The link is down.
                os.write(tap, frame)


def _open_tap(name: str) -> int:
    """Creates a tap interface, and returns the file descriptor for its frames."""
    tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TAP | IFF_NO_PI))
    _configure_interface(name, SIOCSIFTXQLEN, TAP_QUEUE_FRAMES)
    return tap


def _configure_interface(name: str, request: int, value: int) -> None:
    """Makes an ioctl request that sets one number of an interface."""
    with socket.socket(type=socket.SOCK_DGRAM) as handle:
        fcntl.ioctl(handle, request, struct.pack("16si20x", name.encode(), value))
