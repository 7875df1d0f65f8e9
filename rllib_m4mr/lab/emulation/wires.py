"""The links between switches: their rate, queue, delay and loss.

Each end of a link is a tap device, and one process carries frames between them. That needs no
netem, which many kernels lack. It also drops frames in the middle of the link, where the port
counters show it; a queue on a port would hide its drops from them.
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

QUEUE_S = 0.1
# Frames leave on a common beat, so that Open vSwitch wakes once for many. The error averages 0.
BEAT_S = 0.001
TAP_QUEUE_FRAMES = 10_000
LARGEST_FRAME_BYTES = 65_536
TUNSETIFF, IFF_TAP_NO_PI = 0x400454CA, 0x1002
SIOCSIFFLAGS, IFF_UP = 0x8914, 0x1
SIOCSIFTXQLEN = 0x8943


class Wires:
    """Full-duplex links, each between a pair of new interfaces. A rate of infinity is no limit."""

    def __init__(
        self,
        interfaces: Sequence[tuple[str, str]],
        rate_mbps: Sequence[float],
        delay_ms: Sequence[float],
    ) -> None:
        self._interfaces = interfaces
        processes = multiprocessing.get_context("fork")
        shared: Any = processes.RawArray("d", len(interfaces))
        self.loss: MutableSequence[float] = shared
        poller = select.epoll()  # Before the taps: `select` takes only low descriptors.
        taps = [_open_tap(name) for pair in interfaces for name in pair]
        figures = [float(rate) for rate in rate_mbps], [float(delay) for delay in delay_ms]
        self._relay = processes.Process(target=_carry, args=(poller, taps, *figures, self.loss))
        self._relay.start()
        for tap in taps:
            os.close(tap)
        poller.close()

    def set_up(self, link: int, up: bool) -> None:
        for name in self._interfaces[link]:
            _configure(name, SIOCSIFFLAGS, IFF_UP if up else 0)


class Dropper:
    """Drops frames at random places, but keeps to the share within one frame."""

    def __init__(self, seed: int) -> None:
        self._chance = random.Random(seed)
        self._owed, self._threshold = 0.0, self._chance.random()

    def drops(self, share: float) -> bool:
        self._owed += share
        if not share or self._owed < self._threshold:
            return False
        self._owed, self._threshold = self._owed - 1, self._chance.random()
        return True


def _configure(name: str, request: int, value: int) -> None:
    with socket.socket(type=socket.SOCK_DGRAM) as handle:
        fcntl.ioctl(handle, request, struct.pack("16si20x", name.encode(), value))


def _open_tap(name: str) -> int:
    tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TAP_NO_PI))
    _configure(name, SIOCSIFTXQLEN, TAP_QUEUE_FRAMES)
    return tap


def _carry(
    poller: select.epoll,
    taps: list[int],
    rate_mbps: list[float],
    delay_ms: list[float],
    loss: Sequence[float],
) -> None:
    with suppress(OSError):  # Otherwise any wait for a processor adds to the delay.
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    droppers = [Dropper(seed) for seed in range(len(taps))]
    for tap in taps:
        poller.register(tap, select.EPOLLIN)
    end_of = {tap: end for end, tap in enumerate(taps)}
    byte_s = [8e-6 / rate if rate else None for rate in rate_mbps]
    free_at = [0.0] * len(taps)
    in_flight: list[tuple[float, int, int, bytes]] = []
    serial, chance = 0, random.Random(0)
    while True:
        wait_s = None
        if in_flight:
            wait_s = max(round(in_flight[0][0] / BEAT_S) * BEAT_S - time.monotonic(), 0)
        # epoll's own timeout is in whole milliseconds.
        select.select([poller], [], [], wait_s)
        while ready := poller.poll(0):
            now = time.monotonic()
            for tap, _ in ready:
                frame = os.read(tap, LARGEST_FRAME_BYTES)
                end = end_of[tap]
                link = end // 2
                # Dropping only when full would shut out the flow that comes last in each batch.
                too_full = free_at[end] - now > QUEUE_S * (1 + chance.random()) / 2
                if (cost_s := byte_s[link]) is None or too_full:
                    continue
                free_at[end] = max(free_at[end], now) + len(frame) * cost_s
                if not droppers[end].drops(loss[link]):
                    serial += 1
                    due = free_at[end] + delay_ms[link] / 1000
                    heapq.heappush(in_flight, (due, serial, taps[end ^ 1], frame))
            if in_flight and in_flight[0][0] < now:
                break
        horizon = (math.floor(time.monotonic() / BEAT_S) + 0.5) * BEAT_S
        while in_flight and in_flight[0][0] <= horizon:
            _, _, tap, frame = heapq.heappop(in_flight)
            with suppress(OSError):  # The link is down.
                os.write(tap, frame)
