"""The flow layout: what our flows match and do, and how they are told from other apps'.

A stream gets a VLAN tag at its first switch and loses it on the way out to a host. Each new tree
of a group takes a new tag, so a packet follows one tree from end to end, and two trees that are
both in the switches can't loop it or deliver it twice.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from ipaddress import IPv4Address

from rllib_m4mr.controller.probes import PROBE_ETH_TYPE

TABLE = 0
IPV4_ETH_TYPE = 0x0800
UNTAGGED = 0
LAST_TAG = 4094

# A cookie is 16 bits of "M4", 16 of the flow's kind, and 32 of the group's address.
COOKIE = 0x4D34 << 48
COOKIE_MASK = 0xFFFF << 48


class Kind(IntEnum):
    PROBE = 1
    INGRESS = 2
    BRANCH = 3


# Above OpenFlow's default of 32768, with room between them for flows that must see a packet first.
PRIORITY = {Kind.PROBE: 60000, Kind.INGRESS: 40000, Kind.BRANCH: 40000}


@dataclass(frozen=True)
class Match:
    """None matches anything."""

    eth_type: int
    in_port: int | None = None
    tag: int | None = None
    address: IPv4Address | None = None


@dataclass(frozen=True)
class Output:
    port: int


@dataclass(frozen=True)
class PushTag:
    tag: int


@dataclass(frozen=True)
class PopTag:
    pass


@dataclass(frozen=True)
class ToController:
    pass


Action = Output | PushTag | PopTag | ToController


@dataclass(frozen=True)
class Flow:
    kind: Kind
    match: Match
    actions: tuple[Action, ...]

    @property
    def priority(self) -> int:
        return PRIORITY[self.kind]

    @property
    def cookie(self) -> int:
        return COOKIE | self.kind << 32 | int(self.match.address or 0)


PROBE_FLOW = Flow(Kind.PROBE, Match(PROBE_ETH_TYPE), (ToController(),))


def ingress_flow(
    address: IPv4Address, tag: int, in_port: int, links: Iterable[int], hosts: Iterable[int]
) -> Flow:
    """Takes the stream in from a host. `links` and `hosts` are the ports that it leaves by."""
    onward = _outputs(links)
    actions = _outputs(set(hosts) - {in_port}) + ((PushTag(tag), *onward) if onward else ())
    return Flow(Kind.INGRESS, Match(IPV4_ETH_TYPE, in_port, UNTAGGED, address), actions)


def branch_flow(
    address: IPv4Address, tag: int, in_port: int, links: Iterable[int], hosts: Iterable[int]
) -> Flow:
    """Takes the stream in from the parent switch."""
    local = _outputs(hosts)
    actions = _outputs(links) + ((PopTag(), *local) if local else ())
    return Flow(Kind.BRANCH, Match(IPV4_ETH_TYPE, in_port, tag, address), actions)


def _outputs(ports: Iterable[int]) -> tuple[Action, ...]:
    return tuple(Output(port) for port in sorted(ports))
