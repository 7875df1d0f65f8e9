"""A numbered UDP stream from one host, and a record of what every host sees of it."""

import math
import selectors
import socket
import threading
import time
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple, Self

from rllib_m4mr.lab.emulation import kernel
from rllib_m4mr.lab.emulation.network import EmulatedNetwork
from rllib_m4mr.lab.emulation.programs import wait_until
from rllib_m4mr.lab.traffic.load import HEADER_BYTES
from rllib_m4mr.lab.traffic.tally import tally

UDP_PORT = 5004
# A payload is the marker, the packet's number, and padding.
MARKER = b"m4mr-lab-stream:"
NUMBER_BYTES = 4
PAYLOAD_BYTES = 1000
INTERVAL_S = 0.002
STREAM_MBPS = 8e-6 * (PAYLOAD_BYTES + HEADER_BYTES) / INTERVAL_S
# After a stall, the sender catches up by this many packets at most. A burst would fill the queues.
MAX_CATCH_UP_PACKETS = 10
# How long to listen after the last arrival while a member lacks the final packet.
WAIT_FOR_MISSING_S = 2.0
# How long to listen once all have it, so that only duplicates could still come.
WAIT_FOR_DUPLICATES_S = 0.2
# The final packet is looked for among this many of a member's latest arrivals.
RECENT_ARRIVALS = 100


class PacketArrival(NamedTuple):
    """A packet's arrival at a host.

    Attributes:
        number: The packet's number.
        at_s: When it was read, on the monotonic clock.
    """

    number: int
    at_s: float


class PacketStream:
    """A multicast stream of numbered packets at a constant rate. Use it in a `with` block.

    After `start`, a thread sends and listens. The counts cover only the packets sent between
    `begin_counting` and `finish`. Members listen with ordinary sockets. Every other host captures
    all that reaches its interface, so that stray packets are not filtered out.

    Args:
        network: The emulated network.
        source: The node whose host sends.
        address: The group's IPv4 address.

    Attributes:
        source: The node whose host sends.
        address: The group's IPv4 address.
        members: The nodes whose hosts have joined.
        arrivals: For every node, the packets that have reached its host, in order of arrival.
        next_number: The number of the next packet to be sent.
        began_at: When counting began, in Unix time.
    """

    def __init__(self, network: EmulatedNetwork, source: str, address: str) -> None:
        self.source = source
        self.address = address
        self.members: set[str] = set()
        self.arrivals: dict[str, list[PacketArrival]] = {}
        self.next_number = 0
        self.began_at = time.time()
        self._first_counted = 0
        self._stop_number = math.inf  # Sending pauses before the packet with this number.
        self._network = network
        self._selector = selectors.DefaultSelector()
        self._lock = threading.Lock()
        self._listeners: dict[str, socket.socket] = {}
        self._sender = network.udp_socket(source)
        for node in network.topology.nodes:
            self.arrivals[node] = []
            self._replace_listener(node, network.raw_socket(node))
        self._closed = False
        self._thread = threading.Thread(target=self._send_and_listen, daemon=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        if self._thread.is_alive():
            self._thread.join()
        self._selector.close()
        self._sender.close()
        for listener in self._listeners.values():
            listener.close()

    @property
    def sent(self) -> int:
        """How many packets have been sent since counting began."""
        return self.next_number - self._first_counted

    def start(self) -> None:
        """Starts sending and listening."""
        self._thread.start()

    def join(self, node: str) -> None:
        """Has a node's host join the group."""
        self._replace_listener(node, self._network.join(node, self.address, UDP_PORT))
        self.members.add(node)

    def leave(self, node: str) -> None:
        """Has a node's host leave the group, and capture what still reaches it."""
        self._replace_listener(node, self._network.raw_socket(node))
        self.members.discard(node)

    def last_arrival_at(self, node: str) -> float:
        """Returns the monotonic time of the latest arrival at a node, or −∞ if there is none."""
        arrivals = self.arrivals[node]
        return arrivals[-1].at_s if arrivals else -math.inf

    def highest_received(self, node: str, default: int) -> int:
        """Returns the highest packet number that has reached a node, or else `default`."""
        return max((arrival.number for arrival in self.arrivals[node]), default=default)

    def begin_counting(self, max_packets: float = math.inf) -> None:
        """Counts from the next packet on, and sends no more than `max_packets` from then."""
        with self._lock:
            self._first_counted = self.next_number
            self.began_at = time.time()
            self._stop_number = self._first_counted + max_packets

    def run_for(self, packets: int) -> None:
        """Waits until so many more packets have been sent, or the stream has reached its limit."""
        target = min(self.next_number + packets, self._stop_number)
        wait_until(lambda: self.next_number >= target, math.inf)

    def finish(self) -> None:
        """Stops sending, and waits for the packets that are still in flight."""
        with self._lock:
            self._stop_number = self.next_number
        stopped_at = time.monotonic()

        def is_quiet() -> bool:
            if all(self._has_final_packet(node) for node in self.members):
                wait_s = WAIT_FOR_DUPLICATES_S
            else:
                wait_s = WAIT_FOR_MISSING_S
            last_arrival_at = max(self.last_arrival_at(node) for node in self.arrivals)
            return time.monotonic() - max(stopped_at, last_arrival_at) > wait_s

        wait_until(is_quiet)

    def counts(self, node: str, numbers: range | None = None) -> dict[str, Any]:
        """Counts what reached a node.

        Args:
            node: The node, which need not be a member.
            numbers: The packets to consider. The default is all since counting began.

        Returns:
            The counts of `tally`, and `longest_gap_ms`: the longest time between two arrivals.
        """
        if numbers is None:
            numbers = range(self._first_counted, self.next_number)
        arrivals = [arrival for arrival in self.arrivals[node] if arrival.number in numbers]
        gaps_s = (later.at_s - earlier.at_s for earlier, later in pairwise(arrivals))
        longest_gap_s = max(gaps_s, default=0)
        numbers_from_zero = [arrival.number - numbers.start for arrival in arrivals]
        counts = tally(numbers_from_zero, sent=len(numbers), interval_ms=1000 * INTERVAL_S)
        return counts | {"longest_gap_ms": round(1000 * longest_gap_s, 1)}

    def _has_final_packet(self, node: str) -> bool:
        recent = self.arrivals[node][-RECENT_ARRIVALS:]
        return any(arrival.number == self.next_number - 1 for arrival in recent)

    def _replace_listener(self, node: str, listener: socket.socket) -> None:
        """Listens at a node with a new socket, after reading what its old one still holds."""
        kernel.enlarge_buffer(listener)
        listener.setblocking(False)
        with self._lock:
            if previous := self._listeners.get(node):
                self._read_arrivals(node)
                self._selector.unregister(previous)
                previous.close()
            self._listeners[node] = listener
            self._selector.register(listener, selectors.EVENT_READ, data=node)

    def _send_and_listen(self) -> None:
        next_send_at = time.monotonic()
        while not self._closed:
            ready = self._selector.select(next_send_at - time.monotonic())
            with self._lock:
                for key, _ in ready:
                    self._read_arrivals(node=key.data)
                earliest_send_at = time.monotonic() - MAX_CATCH_UP_PACKETS * INTERVAL_S
                next_send_at = max(next_send_at, earliest_send_at)
                while next_send_at <= time.monotonic():
                    next_send_at += INTERVAL_S
                    if self.next_number < self._stop_number:
                        self._send_packet()

    def _send_packet(self) -> None:
        payload = MARKER + self.next_number.to_bytes(NUMBER_BYTES)
        self._sender.sendto(payload.ljust(PAYLOAD_BYTES, b"\0"), (self.address, UDP_PORT))
        self.next_number += 1

    def _read_arrivals(self, node: str) -> None:
        """Records every packet of a stream that is waiting at a node's socket."""
        listener = self._listeners[node]
        with suppress(BlockingIOError):
            while True:
                data, origin = listener.recvfrom(2 * PAYLOAD_BYTES)
                _, marker, after_marker = data.partition(MARKER)
                if marker and not is_outgoing(origin):
                    number = int.from_bytes(after_marker[:NUMBER_BYTES])
                    self.arrivals[node].append(PacketArrival(number, time.monotonic()))


def is_outgoing(origin: tuple[Any, ...]) -> bool:
    """Returns whether a captured frame is one that the host itself sent.

    Args:
        origin: The address from `recvfrom`. A UDP socket's is a host and a port, and is never
            outgoing. A raw socket's goes on to give the packet's type.
    """
    if len(origin) == 2:
        return False
    _interface, _protocol, packet_type, *_ = origin
    return packet_type == socket.PACKET_OUTGOING
