"""A trial of many groups at once, with hosts that keep joining and leaving."""

import random
import socket
import time
from contextlib import suppress

from rllib_m4mr.lab.emulation.kernel import resident_mb
from rllib_m4mr.lab.emulation.programs import wait_until
from rllib_m4mr.lab.testbed import Testbed
from rllib_m4mr.lab.traffic.stream import UDP_PORT
from rllib_m4mr.lab.trials.reports import LabReport

CHANGES_PER_S = 10
INITIAL_MEMBERS = 2
MAX_MEMBERS = 5
# How long the controller has to catch up, before the changes and after them.
SETTLE_TIMEOUT_S = 90


def churn(testbed: Testbed, groups: int, seconds: int) -> LabReport:
    """Has hosts join and leave groups at random, while every source sends a packet a second.

    Args:
        testbed: The running lab.
        groups: How many groups there are.
        seconds: How long the joins and leaves go on.

    Returns:
        The numbers of `groups`, of `changes` made, and of `members` at the end. Then three counts
        that should be 0: `unserved` members, `misknown` groups, whose receivers the controller
        has wrong, and `disconnects` of switches. `memory_mb` is the controller's, at each second.
    """
    churning = _ChurningGroups(testbed, groups)
    controller = testbed.controller
    disconnects_before = controller.api("status")["disconnects"]
    memory_mb = []

    def has_caught_up() -> bool:
        return churning.count_misknown() == 0 and churning.count_unserved() == 0

    try:
        wait_until(lambda: churning.count_unserved() == 0, SETTLE_TIMEOUT_S)
        for _ in range(seconds):
            churning.play_one_second(CHANGES_PER_S)
            memory_mb.append(resident_mb(controller.process.pid))
        wait_until(has_caught_up, SETTLE_TIMEOUT_S)
        return {
            "groups": groups,
            "changes": seconds * CHANGES_PER_S,
            "members": len(churning.member_sockets()),
            "unserved": churning.count_unserved(),
            "misknown": churning.count_misknown(),
            "disconnects": controller.api("status")["disconnects"] - disconnects_before,
            "memory_mb": memory_mb,
        }
    finally:
        churning.close()


class _ChurningGroups:
    """Groups with random sources and members, and the hosts' sockets for them."""

    def __init__(self, testbed: Testbed, groups: int) -> None:
        self._testbed = testbed
        self._rng = random.Random(0)
        nodes = testbed.topology.nodes
        self._senders = {node: testbed.network.udp_socket(node) for node in nodes}
        # By group address: its source, and the socket of each member.
        self._sources = {testbed.new_address(): self._rng.choice(nodes) for _ in range(groups)}
        self._members: dict[str, dict[str, socket.socket]] = {
            address: {} for address in self._sources
        }
        for _ in range(INITIAL_MEMBERS):
            for address in self._sources:
                self._add_member(address)

    def member_sockets(self) -> list[socket.socket]:
        return [member for members in self._members.values() for member in members.values()]

    def play_one_second(self, changes: int = 0) -> None:
        """Spreads a packet for each group, and so many joins and leaves, over one second."""
        began_at = time.monotonic()
        addresses = list(self._sources)
        changes_made = 0
        for turn, address in enumerate(addresses, start=1):
            sender = self._senders[self._sources[address]]
            sender.sendto(b"m4mr", (address, UDP_PORT))
            while changes_made < changes * turn / len(addresses):
                self._join_or_leave(self._rng.choice(addresses))
                changes_made += 1
            turn_ends_at = began_at + turn / len(addresses)
            time.sleep(max(turn_ends_at - time.monotonic(), 0))

    def count_unserved(self) -> int:
        """Sends for two seconds, and returns how many members received nothing."""
        members = self.member_sockets()
        for member in members:
            _drain(member)
        self.play_one_second()
        self.play_one_second()
        packets_received = [_drain(member) for member in members]
        return packets_received.count(0)

    def count_misknown(self) -> int:
        """Returns the number of groups whose receivers the controller has wrong."""
        listed_groups = self._testbed.controller.api("groups")
        receivers = {group["address"]: group["receivers"] for group in listed_groups}
        misknown = [
            address
            for address, members in self._members.items()
            if set(receivers.get(address, ())) != set(members)
        ]
        return len(misknown)

    def close(self) -> None:
        for host_socket in (*self._senders.values(), *self.member_sockets()):
            host_socket.close()

    def _join_or_leave(self, address: str) -> None:
        """Changes a group by one member. The larger the group, the likelier a leave."""
        members = self._members[address]
        if self._rng.random() < len(members) / MAX_MEMBERS:
            node = self._rng.choice(list(members))
            members.pop(node).close()
        else:
            self._add_member(address)

    def _add_member(self, address: str) -> None:
        in_group = {self._sources[address], *self._members[address]}
        candidates = [node for node in self._testbed.topology.nodes if node not in in_group]
        node = self._rng.choice(candidates)
        self._members[address][node] = self._testbed.network.join(node, address, UDP_PORT)


def _drain(member: socket.socket) -> int:
    """Discards the packets that wait at a socket, and returns how many there were."""
    packets = 0
    with suppress(BlockingIOError):
        while member.recv(16, socket.MSG_DONTWAIT):
            packets += 1
    return packets
