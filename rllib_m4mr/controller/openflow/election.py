"""Which of several controllers leads. They never talk to each other, only to the switches.

A switch keeps the highest generation id that a controller has claimed it with, and tells it to
anyone. The leader's id is an epoch, its own random number and a count of beats, so the id rises
while the leader lives. A standby that sees it stand still claims the switches in the next epoch.
"""

import math
import secrets
from enum import IntEnum
from typing import NamedTuple

BEAT_S = 0.5
# Counted in polls and not in seconds, so a standby that was stalled doesn't take over for that.
QUIET_POLLS = 5
SWITCHES_FOR_EACH_BEAT = 128
NAME_BITS, BEAT_BITS = 16, 24
EPOCH = 1 << NAME_BITS + BEAT_BITS
IDS = 2**64
UNCLAIMED = (0, IDS - 1)


class Role(IntEnum):
    NO_CHANGE = 0
    EQUAL = 1
    MASTER = 2
    SLAVE = 3


class AskRole(NamedTuple):
    node: str
    role: Role
    generation: int = 0


class RoleHeard(NamedTuple):
    role: int
    generation: int


class RoleRefused(NamedTuple):
    """`stale` says that a later claim stands. Otherwise the switch has no roles."""

    request: AskRole
    stale: bool


class Election:
    """`standing_by` says that another is seen to lead. Without `enabled`, this one always does."""

    def __init__(self, enabled: bool = True) -> None:
        self.leading, self.standing_by, self._enabled = not enabled, False, enabled
        self._name, self._generation = secrets.randbits(NAME_BITS), 0
        self._seen: dict[str, int | None] = {}
        self._roleless: set[str] = set()
        self._due, self._quiet_polls = -math.inf, 0

    def connect(self, node: str) -> list[AskRole]:
        self._seen[node] = None
        return [self._request(node)] if self._enabled else []

    def disconnect(self, node: str) -> None:
        self._seen.pop(node, None)
        self._roleless.discard(node)
        if not self._seen:
            self._quiet_polls = 0

    def tick(self, now: float) -> list[AskRole]:
        if now < self._due or not (self._enabled and self._seen):
            return []
        self._due, nodes = now + BEAT_S, [n for n in self._seen if n not in self._roleless]
        if self.leading:
            self._generation = (self._generation + 1) % IDS
            turns = math.ceil(len(nodes) / SWITCHES_FOR_EACH_BEAT) or 1
            nodes = nodes[self._generation % turns :: turns]
        else:
            self._quiet_polls += 1
            if self._quiet_polls > QUIET_POLLS:
                return self._claim()
        return [self._request(node) for node in nodes]

    def hear(self, node: str, answer: RoleHeard | RoleRefused) -> list[AskRole]:
        if isinstance(answer, RoleRefused):
            if not answer.stale:
                self._roleless.add(node)
                return [] if self.leading or self._roleless != set(self._seen) else self._claim()
            current = answer.request.generation // EPOCH == self._generation // EPOCH
            if self.leading and answer.request.role is Role.MASTER and current:
                self.leading, self.standing_by, self._quiet_polls = False, True, 0
                self._seen = dict.fromkeys(self._seen)
            return []
        if self.leading or answer.role == Role.MASTER:
            return []
        if answer.generation in UNCLAIMED:
            return [] if self.standing_by or any(self._seen.values()) else self._claim()
        before, self._seen[node] = self._seen[node], answer.generation
        if before not in (None, answer.generation):
            self.standing_by, self._quiet_polls = True, 0
        if self.standing_by and answer.role != Role.SLAVE:
            return [AskRole(node, Role.SLAVE, answer.generation)]
        return []

    def _claim(self) -> list[AskRole]:
        highest = max([self._generation, *filter(None, self._seen.values())])
        self._generation = ((highest // EPOCH + 1) * EPOCH + (self._name << BEAT_BITS)) % IDS
        self.leading, self.standing_by = True, False
        return [self._request(node) for node in self._seen if node not in self._roleless]

    def _request(self, node: str) -> AskRole:
        return (
            AskRole(node, Role.MASTER, self._generation)
            if self.leading
            else AskRole(node, Role.NO_CHANGE)
        )
