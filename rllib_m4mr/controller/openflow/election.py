"""Leader election among controllers that never talk to each other, only to the switches.

A switch remembers the highest generation id with which a controller has claimed a role, refuses
claims with a lower one, and tells the id to any controller that asks. That makes it a lease:

1. The leader claims the master role again at each heartbeat, with an id that is one higher.
2. The others poll the id. While it rises they stand by.
3. One that sees it stand still claims the switches with an id from the next epoch.
4. The old leader, if it is alive, is then refused as stale, and stands by.

From its highest bits down, an id holds the epoch, the leader's random number and a count of
heartbeats. The random number decides between two claims in one epoch. Each controller sends at most
one request to each switch in a heartbeat.
"""

import math
import secrets
from enum import IntEnum
from typing import NamedTuple

HEARTBEAT_S = 0.5
# Counted in polls and not in seconds, so that a standby doesn't take over because it was stalled.
MAX_QUIET_POLLS = 5
# On a larger network, the switches take turns to get the leader's heartbeat.
SWITCHES_PER_HEARTBEAT = 128

CONTROLLER_ID_BITS = 16
HEARTBEAT_BITS = 24
GENERATIONS_PER_EPOCH = 1 << (CONTROLLER_ID_BITS + HEARTBEAT_BITS)
GENERATION_MODULUS = 2**64
# What a switch reports before any controller has claimed it.
UNCLAIMED_GENERATIONS = (0, GENERATION_MODULUS - 1)


class Role(IntEnum):
    """OpenFlow's controller roles. A request for `NO_CHANGE` only reads the generation id."""

    NO_CHANGE = 0
    EQUAL = 1
    MASTER = 2
    SLAVE = 3


class RoleRequest(NamedTuple):
    """A command to ask the switch of `node` for a role, under a generation id."""

    node: str
    role: Role
    generation: int = 0


class RoleReply(NamedTuple):
    """A switch's answer: the role that we now have there, and its highest generation id."""

    role: int
    generation: int


class RoleRefusal(NamedTuple):
    """A switch's refusal of a role request.

    Attributes:
        request: What was refused.
        stale: True if a later claim stands, and False if the switch doesn't support roles.
    """

    request: RoleRequest
    stale: bool


class Election:
    """One controller's part in the election. It does no input or output, and reads no clock.

    Args:
        enabled: Whether to use roles at all. Without them, this controller always leads.

    Attributes:
        leading: Whether this controller leads.
        standing_by: Whether another is seen to lead. Until the outcome is known, both are False.
    """

    def __init__(self, enabled: bool = True) -> None:
        self.leading = not enabled
        self.standing_by = False
        self._enabled = enabled
        self._controller_id = secrets.randbits(CONTROLLER_ID_BITS)
        self._generation = 0
        # For each connected switch, the generation id that it last reported to a poll.
        self._last_seen: dict[str, int | None] = {}
        self._nodes_without_roles: set[str] = set()
        self._next_heartbeat_at = -math.inf
        self._quiet_polls = 0

    @property
    def is_under_way(self) -> bool:
        """Whether switches are being polled, and it is not yet known who leads."""
        return bool(self._last_seen) and not (self.leading or self.standing_by)

    def on_connect(self, node: str) -> list[RoleRequest]:
        """Note that the switch of `node` has connected, and return the requests to send."""
        self._last_seen[node] = None
        return [self._request_for(node)] if self._enabled else []

    def on_disconnect(self, node: str) -> None:
        """Forget the switch of `node`."""
        self._last_seen.pop(node, None)
        self._nodes_without_roles.discard(node)
        if not self._last_seen:
            self._quiet_polls = 0

    def tick(self, now: float) -> list[RoleRequest]:
        """Send a heartbeat, poll, or take over, if it is time.

        Args:
            now: The time in seconds, on a clock that never goes back.

        Returns:
            The requests to send.
        """
        if not self._enabled or not self._last_seen or now < self._next_heartbeat_at:
            return []
        self._next_heartbeat_at = now + HEARTBEAT_S
        if self.leading:
            return self._heartbeat()
        self._quiet_polls += 1
        if self._quiet_polls > MAX_QUIET_POLLS:
            return self._claim_lead()
        return [self._request_for(node) for node in self._nodes_with_roles()]

    def on_answer(self, node: str, answer: RoleReply | RoleRefusal) -> list[RoleRequest]:
        """Handle a switch's answer to a role request.

        Args:
            node: The switch that answered.
            answer: Its reply or refusal.

        Returns:
            The requests to send.
        """
        if isinstance(answer, RoleReply):
            return self._on_reply(node, answer)
        if answer.stale:
            self._on_stale_request(answer.request)
            return []
        return self._on_roles_unsupported(node)

    def _on_reply(self, node: str, reply: RoleReply) -> list[RoleRequest]:
        if self.leading or reply.role == Role.MASTER:
            return []
        if reply.generation in UNCLAIMED_GENERATIONS:
            another_has_claimed = self.standing_by or any(self._last_seen.values())
            return [] if another_has_claimed else self._claim_lead()

        previous = self._last_seen[node]
        self._last_seen[node] = reply.generation
        leader_is_alive = previous is not None and previous != reply.generation
        if leader_is_alive:
            self.standing_by = True
            self._quiet_polls = 0
        if self.standing_by and reply.role != Role.SLAVE:
            return [RoleRequest(node, Role.SLAVE, reply.generation)]
        return []

    def _on_stale_request(self, request: RoleRequest) -> None:
        """Stand by, if the refused request belongs to our present claim to lead."""
        is_present_epoch = _epoch_of(request.generation) == _epoch_of(self._generation)
        if self.leading and request.role is Role.MASTER and is_present_epoch:
            self.leading = False
            self.standing_by = True
            self._quiet_polls = 0
            self._last_seen = dict.fromkeys(self._last_seen)

    def _on_roles_unsupported(self, node: str) -> list[RoleRequest]:
        """Leave the switch out of the election, and lead if no switch can hold one."""
        self._nodes_without_roles.add(node)
        if not self.leading and self._nodes_without_roles == set(self._last_seen):
            return self._claim_lead()
        return []

    def _heartbeat(self) -> list[RoleRequest]:
        self._generation = (self._generation + 1) % GENERATION_MODULUS
        nodes = self._nodes_with_roles()
        turns = max(1, math.ceil(len(nodes) / SWITCHES_PER_HEARTBEAT))
        turn = self._generation % turns
        return [self._request_for(node) for node in nodes[turn::turns]]

    def _claim_lead(self) -> list[RoleRequest]:
        """Claim every switch, in the epoch after the highest that is known."""
        seen = [generation for generation in self._last_seen.values() if generation is not None]
        epoch = _epoch_of(max([self._generation, *seen])) + 1
        generation = epoch * GENERATIONS_PER_EPOCH + (self._controller_id << HEARTBEAT_BITS)
        self._generation = generation % GENERATION_MODULUS
        self.leading = True
        self.standing_by = False
        return [self._request_for(node) for node in self._nodes_with_roles()]

    def _nodes_with_roles(self) -> list[str]:
        return [node for node in self._last_seen if node not in self._nodes_without_roles]

    def _request_for(self, node: str) -> RoleRequest:
        """A claim if we lead, and otherwise a poll."""
        if self.leading:
            return RoleRequest(node, Role.MASTER, self._generation)
        return RoleRequest(node, Role.NO_CHANGE)


def _epoch_of(generation: int) -> int:
    return generation // GENERATIONS_PER_EPOCH
