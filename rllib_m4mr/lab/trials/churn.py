"""Many groups at once, with hosts that keep joining and leaving."""

import random
import socket
import time
from contextlib import suppress

from rllib_m4mr.lab.emulation.kernel import resident_mb
from rllib_m4mr.lab.emulation.programs import happens
from rllib_m4mr.lab.testbed import Testbed
from rllib_m4mr.lab.traffic.stream import UDP_PORT
from rllib_m4mr.lab.trials.scenarios import Report

CHANGES_PER_S = 10
FIRST_MEMBERS, MAX_MEMBERS = 2, 5
PATIENCE_S = 90


def churn(testbed: Testbed, groups: int, seconds: int) -> Report:
    """Every source sends a packet a second. `memory_mb` is the controller's, each second."""
    crowd, manager = _Crowd(testbed, groups), testbed.manager
    disconnects_before, memory_mb = manager.api("status")["disconnects"], []
    try:
        happens(lambda: not crowd.unserved(), PATIENCE_S)
        for _ in range(seconds):
            crowd.play_a_second(CHANGES_PER_S)
            memory_mb.append(resident_mb(manager.process.pid))
        happens(lambda: not (crowd.misknown() or crowd.unserved()), PATIENCE_S)
        return {
            "groups": groups,
            "changes": seconds * CHANGES_PER_S,
            "members": sum(map(len, crowd.members.values())),
            "unserved": crowd.unserved(),
            "misknown": crowd.misknown(),
            "disconnects": manager.api("status")["disconnects"] - disconnects_before,
            "memory_mb": memory_mb,
        }
    finally:
        crowd.close()


class _Crowd:
    def __init__(self, testbed: Testbed, groups: int) -> None:
        self._testbed, self._chance = testbed, random.Random(0)
        nodes = testbed.topology.nodes
        self._senders = {node: testbed.network.host_socket(node) for node in nodes}
        self._sources = {testbed.new_address(): self._chance.choice(nodes) for _ in range(groups)}
        self.members: dict[str, dict[str, socket.socket]] = {each: {} for each in self._sources}
        for address in [*self._sources] * FIRST_MEMBERS:
            self._join(address)

    def play_a_second(self, changes: int = 0) -> None:
        began, addresses = time.monotonic(), list(self._sources)
        changes_made = 0
        for turn, address in enumerate(addresses, start=1):
            self._senders[self._sources[address]].sendto(b"m4mr", (address, UDP_PORT))
            while changes_made < changes * turn / len(addresses):
                self._change(self._chance.choice(addresses))
                changes_made += 1
            time.sleep(max(began + turn / len(addresses) - time.monotonic(), 0))

    def unserved(self) -> int:
        """How many members hear nothing in two seconds."""
        members = [member for group in self.members.values() for member in group.values()]
        for member in members:
            _drain(member)
        self.play_a_second()
        self.play_a_second()
        return sum(not _drain(member) for member in members)

    def misknown(self) -> int:
        """For how many groups the controller lists other receivers than there are."""
        known = {each["address"]: each["receivers"] for each in self._testbed.manager.api("groups")}
        return sum({*known.get(each, ())} != {*nodes} for each, nodes in self.members.items())

    def close(self) -> None:
        for sockets in (self._senders, *self.members.values()):
            for each in sockets.values():
                each.close()

    def _change(self, address: str) -> None:
        members = self.members[address]
        if self._chance.random() < len(members) / MAX_MEMBERS:
            members.pop(self._chance.choice(list(members))).close()
        else:
            self._join(address)

    def _join(self, address: str) -> None:
        taken = {self._sources[address], *self.members[address]}
        node = self._chance.choice([n for n in self._testbed.topology.nodes if n not in taken])
        self.members[address][node] = self._testbed.network.join(node, address, UDP_PORT)


def _drain(member: socket.socket) -> int:
    packets = 0
    with suppress(BlockingIOError):
        while member.recv(16, socket.MSG_DONTWAIT):
            packets += 1
    return packets
