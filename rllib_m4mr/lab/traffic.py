"""A numbered UDP stream from one host, and what every host sees of it."""

import selectors
import socket
import time
from collections.abc import Iterable
from contextlib import suppress

from rllib_m4mr.envs import Group
from rllib_m4mr.lab.network import Network
from rllib_m4mr.lab.plan import LabError

UDP_PORT = 5004
MARKER = b"m4mr-lab-stream:"
NUMBER_BYTES = 4
PAYLOAD_BYTES = 1000
INTERVAL_S = 0.002
# After the last packet, listening goes on until nothing has come for QUIET_S, or LINGER_S at most.
QUIET_S = 1.0
LINGER_S = 10.0
BUFFER_BYTES = 8 << 20
# A third of a socket's default buffer. On a busy machine Open vSwitch can fall further behind than
# that buffer holds, and the report would blame the controller for what overflows.
MOST_BACKLOG_BYTES = 64 << 10
BACKLOG_TIMEOUT_S = 30.0
ETH_P_ALL = 0x0003
SO_RCVBUFFORCE = 33


class Traffic:
    """Receivers use ordinary sockets. Other hosts watch their wire, so nothing is filtered out."""

    def __init__(self, network: Network, nodes: Iterable[str], group: Group, address: str) -> None:
        self.sent = 0
        self.arrivals: dict[str, list[int]] = {node: [] for node in nodes}
        self._network, self._address = network, address
        self._selector = selectors.DefaultSelector()
        for node in self.arrivals:
            listener = self._join(node) if node in group.receivers else self._watch(node)
            listener.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_BYTES)
            listener.setblocking(False)
            self._selector.register(listener, selectors.EVENT_READ, (node, listener))
        self._sender = network.host_socket(group.source, socket.AF_INET, socket.SOCK_DGRAM)
        interface = socket.inet_aton(network.host_address(group.source))
        self._sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, interface)

    def send(self, packets: int) -> None:
        due = time.monotonic()
        for _ in range(packets):
            self._wait_for_switches(MOST_BACKLOG_BYTES)
            payload = (MARKER + self.sent.to_bytes(NUMBER_BYTES)).ljust(PAYLOAD_BYTES, b"\0")
            self._sender.sendto(payload, (self._address, UDP_PORT))
            self.sent += 1
            # After a stall, carry on at the same rate: a burst would overrun the switch.
            due = max(due + INTERVAL_S, time.monotonic())
            while (left := due - time.monotonic()) > 0:
                self._listen(left)

    def drain(self) -> None:
        self._wait_for_switches(0)
        start = heard_at = time.monotonic()
        while (left := min(heard_at + QUIET_S, start + LINGER_S) - time.monotonic()) > 0:
            if self._listen(left):
                heard_at = time.monotonic()

    def _wait_for_switches(self, most_bytes: int) -> None:
        deadline = time.monotonic() + BACKLOG_TIMEOUT_S
        while self._network.backlog_bytes() > most_bytes:
            if time.monotonic() > deadline:
                raise LabError(f"Open vSwitch did not catch up in {BACKLOG_TIMEOUT_S:.0f} s.")
            self._listen(INTERVAL_S)

    def _join(self, node: str) -> socket.socket:
        listener = self._network.host_socket(node, socket.AF_INET, socket.SOCK_DGRAM)
        listener.bind((self._address, UDP_PORT))
        addresses = self._address, self._network.host_address(node)
        membership = b"".join(map(socket.inet_aton, addresses))
        listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        return listener

    def _watch(self, node: str) -> socket.socket:
        listener = self._network.host_socket(node, socket.AF_PACKET, socket.SOCK_RAW)
        listener.bind((self._network.host_interface(node), ETH_P_ALL))
        return listener

    def _listen(self, timeout_s: float) -> bool:
        """Whether any of the stream came."""
        heard = False
        for key, _ in self._selector.select(timeout_s):
            node, listener = key.data
            with suppress(BlockingIOError):
                data, origin = listener.recvfrom(2 * PAYLOAD_BYTES)
                _, marker, rest = data.partition(MARKER)
                if marker and origin[2:3] != (socket.PACKET_OUTGOING,):
                    self.arrivals[node].append(int.from_bytes(rest[:NUMBER_BYTES]))
                    heard = True
        return heard
