"""The flow layout: what our flows match and do, and how they are told from other apps'.

A stream gets a VLAN tag at its first switch and loses it on the way out to a host. Each new tree
takes a new tag, so a packet follows one tree from end to end, and two trees that are both in the
switches can't loop it or deliver it twice.
"""

import socket
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from rllib_m4mr.controller.core.frames.packets import ARP_ETH_TYPE, IGMP_PROTOCOL, IPV4_ETH_TYPE
from rllib_m4mr.controller.core.frames.probes import PROBE_ETH_TYPE

TABLE = 0
UNTAGGED = 0
LAST_TAG = 4094
ANY_GROUP = "224.0.0.0/240.0.0.0"

# A cookie is 16 bits of "M4", 16 of the flow's kind, and 32 of the group's address.
COOKIE = 0x4D34 << 48
COOKIE_MASK = 0xFFFF << 48
KIND_SHIFT = 32


class Kind(IntEnum):
    """The numbers are in switches that a later release takes over, so they never change."""

    PROBE = 1
    INGRESS = 2
    BRANCH = 3
    IGMP = 4
    NEW_SOURCE = 5
    ARP = 6
    OTHER_IP = 7
    TO_HOST = 8
    TOWARDS_HOST = 9


# Streams lie above OpenFlow's default of 32768. What catches the rest lies below other apps' flows.
PRIORITY = {
    Kind.PROBE: 60000,
    Kind.IGMP: 45000,
    Kind.INGRESS: 40000,
    Kind.BRANCH: 40000,
    Kind.ARP: 40,
    Kind.TO_HOST: 30,
    Kind.TOWARDS_HOST: 30,
    Kind.NEW_SOURCE: 20,
    Kind.OTHER_IP: 10,
}


class Match(NamedTuple):
    """None matches anything."""

    eth_type: int
    in_port: int | None = None
    tag: int | None = None
    address: str | None = None
    sender: str | None = None
    protocol: int | None = None
    mac: str | None = None


# What goes to the controller. The same match with a port drops it instead.
PUNTS = {
    Kind.PROBE: Match(PROBE_ETH_TYPE),
    Kind.IGMP: Match(IPV4_ETH_TYPE, tag=UNTAGGED, protocol=IGMP_PROTOCOL),
    Kind.NEW_SOURCE: Match(IPV4_ETH_TYPE, tag=UNTAGGED, address=ANY_GROUP),
    Kind.ARP: Match(ARP_ETH_TYPE, tag=UNTAGGED),
    Kind.OTHER_IP: Match(IPV4_ETH_TYPE, tag=UNTAGGED),
}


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
FlowKey = tuple[int, Match]


class Flow(NamedTuple):
    """`links` and `hosts` are the ports that a packet leaves by. An ingress flow adds `tag`."""

    kind: Kind
    match: Match
    links: tuple[int, ...] = ()
    hosts: tuple[int, ...] = ()
    tag: int = UNTAGGED

    @property
    def mutes(self) -> bool:
        return self.kind in PUNTS and self.match.in_port is not None

    @property
    def priority(self) -> int:
        return PRIORITY[self.kind] + (self.mutes or self.match.sender is not None)

    @property
    def key(self) -> FlowKey:
        """A switch holds one flow for each key."""
        return self.priority, self.match

    @property
    def cookie(self) -> int:
        address = self.match.address
        group = int.from_bytes(socket.inet_aton(address)) if address and address != ANY_GROUP else 0
        return COOKIE | self.kind << KIND_SHIFT | group

    @property
    def actions(self) -> list[Action]:
        if self.kind in PUNTS:
            return [] if self.mutes else [ToController()]
        links: list[Action] = [Output(port) for port in self.links]
        hosts: list[Action] = [Output(port) for port in self.hosts]
        if self.kind is Kind.INGRESS and links:
            return [*hosts, PushTag(self.tag), *links]
        if self.kind is Kind.BRANCH and hosts:
            return [*links, PopTag(), *hosts]
        return links + hosts


def flow_from_actions(kind: Kind, match: Match, actions: list[Action]) -> Flow | None:
    """The reverse of `Flow.actions`. None if we would never write these."""
    links: list[int] = []
    hosts: list[int] = []
    ports, tag = (links if kind in (Kind.BRANCH, Kind.TOWARDS_HOST) else hosts), UNTAGGED
    for action in actions:
        match action:
            case Output(port):
                ports.append(port)
            case PushTag(tag):
                ports = links
            case PopTag():
                ports = hosts
    if kind in (Kind.INGRESS, Kind.BRANCH):
        complete = match.in_port is not None and match.address not in (None, ANY_GROUP)
    else:
        complete = kind in PUNTS or match.mac is not None
    flow = Flow(kind, match, tuple(links), tuple(hosts), tag)
    return flow if complete and flow.actions == actions else None
