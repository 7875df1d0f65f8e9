"""Many streams that one Mininet host starts together."""

import socket
import struct
import threading
import time
from collections import Counter

from rllib_m4mr.lab.emulation import kernel
from support.stock_network import host_socket

BURST_PORT = 5005
# A datagram starts with its stream's number, its own number, and when it was sent.
HEADER = struct.Struct("!HHd")
DATAGRAM_BYTES = 200
QUIET_S = 1.0


class StreamBurst:
    """Streams from one host, each to its own address, which another host joins.

    Attributes:
        addresses: The streams' addresses.
        sent: How many datagrams have been sent.
        copies: How many copies of each have arrived, by its stream's number and its own.
        worst_delay_s: The longest that one took.
    """

    def __init__(self, source, receiver, stream_count):
        self.addresses = [f"239.9.{n // 250}.{n % 250 + 1}" for n in range(stream_count)]
        self.sent = 0
        self.copies = Counter()
        self.worst_delay_s = 0.0
        self._sender = host_socket(source, self.addresses[0])
        # Linux limits one socket's groups, but delivers all the host's groups to any socket.
        self._members = [host_socket(receiver, address) for address in self.addresses]
        for member, address in zip(self._members, self.addresses, strict=True):
            membership = socket.inet_aton(address) + bytes(4)
            member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        self._listener = host_socket(receiver, self.addresses[0])
        kernel.enlarge_buffer(self._listener)
        self._listener.bind(("", BURST_PORT))
        self._listener.settimeout(QUIET_S)
        self._is_sending = False

    def send(self, count, per_s):
        """Send `count` datagrams on each stream, and return once no more are arriving."""
        self._is_sending = True
        listener = threading.Thread(target=self._listen)
        listener.start()
        started_at = time.monotonic()
        for number in range(count):
            for stream, address in enumerate(self.addresses):
                header = HEADER.pack(stream, number, time.monotonic())
                self._sender.sendto(header.ljust(DATAGRAM_BYTES), (address, BURST_PORT))
                self.sent += 1
            time.sleep(max(0, started_at + (number + 1) / per_s - time.monotonic()))
        self._is_sending = False
        listener.join()
        return self

    def _listen(self):
        while True:
            try:
                stream, number, sent_at = HEADER.unpack(self._listener.recv(HEADER.size))
            except TimeoutError:
                if not self._is_sending:
                    return
            else:
                self.copies[stream, number] += 1
                self.worst_delay_s = max(self.worst_delay_s, time.monotonic() - sent_at)
