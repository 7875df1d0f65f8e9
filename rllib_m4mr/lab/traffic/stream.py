"""A numbered UDP stream from one host, and what every host sees of it."""

import math
import selectors
import socket
import threading
import time
from contextlib import suppress
from itertools import pairwise
from typing import Any, Self

from rllib_m4mr.lab.emulation import kernel
from rllib_m4mr.lab.emulation.network import Network
from rllib_m4mr.lab.emulation.programs import happens
from rllib_m4mr.lab.traffic.load import HEADER_BYTES
from rllib_m4mr.lab.traffic.tally import tally

UDP_PORT = 5004
MARKER = b"m4mr-lab-stream:"
NUMBER_BYTES = 4
PAYLOAD_BYTES = 1000
INTERVAL_S = 0.002
STREAM_MBPS = 8e-6 * (PAYLOAD_BYTES + HEADER_BYTES) / INTERVAL_S
# How long to listen after the last arrival: if packets are missing, and if only copies could come.
QUIET_S, QUIET_IF_WHOLE_S = 2.0, 0.2


class PacketStream:
    """Runs in a thread from the start, but counts only between `begin` and `end`.

    Members listen with ordinary sockets. Other hosts watch their wire, so nothing is filtered out.
    """

    def __init__(self, network: Network, source: str, address: str) -> None:
        self.source, self.address = source, address
        self.members: set[str] = set()
        # The number and the time of each packet that came.
        self.arrivals: dict[str, list[tuple[int, float]]] = {}
        self.next_number = self._first = 0
        self._limit, self.began_at = math.inf, time.time()
        self._network = network
        self._selector, self._lock = selectors.DefaultSelector(), threading.Lock()
        self._listeners: dict[str, socket.socket] = {}
        self._sender = network.host_socket(source)
        for node in network.topology.nodes:
            self.arrivals[node] = []
            self.leave(node)
        self._closed = False
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        if self._thread.is_alive():
            self._thread.join()
        self._selector.close()
        for each in (self._sender, *self._listeners.values()):
            each.close()

    @property
    def sent(self) -> int:
        return self.next_number - self._first

    def start(self) -> None:
        self._thread.start()

    def join(self, node: str) -> None:
        self._listen_with(node, self._network.join(node, self.address, UDP_PORT))
        self.members.add(node)

    def leave(self, node: str) -> None:
        self._listen_with(node, self._network.host_socket(node, socket.AF_PACKET))
        self.members.discard(node)

    def heard_at(self, node: str) -> float:
        return self.arrivals[node][-1][1] if self.arrivals[node] else -math.inf

    def begin(self, packets: float = math.inf) -> None:
        """Counts from the next packet on, and sends at most so many."""
        with self._lock:
            self._first, self.began_at = self.next_number, time.time()
            self._limit = self._first + packets

    def run_for(self, packets: int) -> None:
        target = min(self.next_number + packets, self._limit)
        happens(lambda: self.next_number >= target, math.inf)

    def end(self) -> None:
        """Stops sending, and waits for what is on its way."""
        with self._lock:
            self._limit = self.next_number
        ended_at = time.monotonic()

        def quiet() -> bool:
            last = self.next_number - 1
            tails = (self.arrivals[node][-100:] for node in self.members)
            whole = all(last in dict(tail) for tail in tails)
            since = max(ended_at, *map(self.heard_at, self.arrivals))
            return time.monotonic() - since > (QUIET_IF_WHOLE_S if whole else QUIET_S)

        happens(quiet)

    def counts(self, node: str, numbers: range | None = None) -> dict[str, Any]:
        """What the node made of the packets with these numbers: by default, all that count."""
        numbers = range(self._first, self.next_number) if numbers is None else numbers
        came = [(number, at) for number, at in self.arrivals[node] if number in numbers]
        gap_s = max((later - at for (_, at), (_, later) in pairwise(came)), default=0)
        counted = [number - numbers.start for number, _ in came]
        figures = tally(counted, len(numbers), 1000 * INTERVAL_S)
        return figures | {"longest_gap_ms": round(1000 * gap_s, 1)}

    def _listen_with(self, node: str, listener: socket.socket) -> None:
        kernel.enlarge_buffer(listener)
        listener.setblocking(False)
        with self._lock:
            if old := self._listeners.get(node):
                self._read(node)
                self._selector.unregister(old)
                old.close()
            self._listeners[node] = listener
            self._selector.register(listener, selectors.EVENT_READ, node)

    def _run(self) -> None:
        due = time.monotonic()
        while not self._closed:
            ready = self._selector.select(due - time.monotonic())
            with self._lock:
                for key, _ in ready:
                    self._read(key.data)
                # After a stall, it catches up by a few packets only: a burst would fill the queues.
                due = max(due, time.monotonic() - 10 * INTERVAL_S)
                while due <= time.monotonic():
                    due += INTERVAL_S
                    if self.next_number < self._limit:
                        self._send()

    def _send(self) -> None:
        payload = MARKER + self.next_number.to_bytes(NUMBER_BYTES)
        self._sender.sendto(payload.ljust(PAYLOAD_BYTES, b"\0"), (self.address, UDP_PORT))
        self.next_number += 1

    def _read(self, node: str) -> None:
        with suppress(BlockingIOError):
            while True:
                data, origin = self._listeners[node].recvfrom(2 * PAYLOAD_BYTES)
                _, marker, rest = data.partition(MARKER)
                if marker and origin[2:3] != (socket.PACKET_OUTGOING,):
                    number = int.from_bytes(rest[:NUMBER_BYTES])
                    self.arrivals[node].append((number, time.monotonic()))
