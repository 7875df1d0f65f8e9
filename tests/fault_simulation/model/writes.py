"""The operator's record of writes to the API, and of which of them each controller must know."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

# A refused note is sent again, so this long after a table was full the notes are in the switches.
NOTE_RETRY_S = 12.0


class GroupSpec(NamedTuple):
    """A static group, with hosts by name. Only a reservation has a `priority`, from 0 up."""

    source: str | None
    receivers: tuple[str, ...] = ()
    rate_mbps: float | None = None
    priority: int | None = None

    @property
    def is_reserved(self):
        return self.priority is not None

    def as_json(self):
        body = {"receivers": [_endpoint(host) for host in self.receivers]}
        if self.source:
            body["source"] = _endpoint(self.source)
        if self.rate_mbps:
            body["rate_mbps"] = self.rate_mbps
        if self.is_reserved:
            body |= {"reserved": True, "priority": self.priority}
        return body


def _endpoint(host):
    node, port = host.split(":")
    return {"node": node, "port": int(port)}


@dataclass
class Version:
    """One write to a resource. `value` is None for a deletion."""

    value: Any
    sent_at: float = -math.inf
    is_refused: bool = False


class Resource:
    """Everything that was written to one path of the API, oldest first.

    Attributes:
        accepted: The position of the last version that each controller accepted.
        noted: The position of the last version that a leader has had time to note in the switches.
    """

    def __init__(self):
        self.versions = [Version(None)]
        self.accepted = defaultdict(int)
        self.noted = 0

    def values_from(self, position):
        return [version.value for version in self.versions[position:] if not version.is_refused]


class WriteLog:
    """Sends the operator's writes to the leader, and remembers their fate.

    Attributes:
        groups: The static groups, by address.
        drains: The drains, by their nodes in order. A drain's value is True.
        leader_has_read_notes: Whether the leader has had every switch to read.
    """

    def __init__(self, world):
        self.groups = defaultdict(Resource)
        self.drains = defaultdict(Resource)
        self.leader_has_read_notes = False
        self._world = world
        self._leader = None
        self._leader_started_at = None
        for address, spec in world.layout.groups:
            self.groups[address].versions = [Version(spec)]

    def write(self, resource, path, value, body=None):
        """PUT a value, or DELETE if it is None. A write that gets no answer may or may not hold."""
        world = self._world
        process = world.control.leader
        if process is None:
            return
        version = Version(value, world.scheduler.now)
        position = len(resource.versions)
        resource.versions.append(version)
        world.wishes_version += 1

        def on_answer(status, answer):
            world.log(f"{process} answers {status} for {path}: {answer}")
            # Terms that don't fit are refused, but the group is kept.
            if status == 200 or "in_the_way" in answer:
                resource.accepted[process] = max(position, resource.accepted[process])
            else:
                version.is_refused = True
            world.wishes_version += 1

        process.request("DELETE" if value is None else "PUT", path, body, on_answer)

    def possible(self, resource, counting_notes=True):
        """Return the values that the leader may rightly hold for a resource."""
        noted = resource.noted if counting_notes else 0
        return resource.values_from(max(resource.accepted[self._leader], noted))

    def recent(self, resource):
        """Return those values, and the older ones that may still be leaving the switches."""
        position = max(resource.accepted[self._leader], resource.noted)
        versions = resource.versions
        has_settled = self._world.control.has_settled
        while position and (
            versions[position].is_refused or not has_settled(versions[position].sent_at)
        ):
            position -= 1
        return resource.values_from(position)

    def forget_notes(self):
        """Record that the switches may have lost their notes, or that a leader can't read them."""
        for resource in self.groups.values():
            resource.noted = 0
        self._world.wishes_version += 1

    def follow_leader(self):
        """Keep up with what the present leader must know. Call it as time passes."""
        world = self._world
        control = world.control
        leader = control.leader
        if leader is None:
            return
        if (leader, leader.started_at) != (self._leader, self._leader_started_at):
            self._leader = leader
            self._leader_started_at = leader.started_at
            self.leader_has_read_notes = False
            world.wishes_version += 1
        switches = world.switches.values()
        if not self.leader_has_read_notes:
            now = world.scheduler.now
            if any(
                switch.outages
                or now < max(switch.slow_until, leader.unreachable_until.get(switch, 0))
                for switch in switches
            ):
                self.forget_notes()
        if control.has_settled(control.leader_since):
            self.leader_has_read_notes = True
            if world.layout.roles and all(map(self._has_room_for_notes, switches)):
                self._count_as_noted(leader)

    def _has_room_for_notes(self, switch):
        filled_until = switch.filled_until.get("flows", -math.inf)
        return not switch.outages and self._world.scheduler.now > filled_until + NOTE_RETRY_S

    def _count_as_noted(self, leader):
        control = self._world.control
        for resource in self.groups.values():
            position = resource.accepted[leader]
            is_news = position > resource.noted and not control.unsettled
            if is_news and control.has_settled(resource.versions[position].sent_at):
                resource.noted = position
                self._world.wishes_version += 1
