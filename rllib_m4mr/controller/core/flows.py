"""The flow layout: what our flows match and do, and how they are told from other apps'.

A stream gets a VLAN tag at its first switch and loses it on the way out to a host. Each new tree
takes a new tag, so a packet follows one tree from end to end, and two trees that are both in the
switches can't loop it or deliver it twice. A detour has a tag of its own too, so it can cross its
tree without being taken for it.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from rllib_m4mr.controller.core.frames import mld, packets
from rllib_m4mr.controller.core.frames.packets import ARP_ETH_TYPE, IPV4_ETH_TYPE, IPV6_ETH_TYPE
from rllib_m4mr.controller.core.frames.probes import PROBE_ETH_TYPE

TABLE = 0
UNTAGGED = 0
LAST_TAG = 4094
ANY_GROUP, ANY_IPV6_GROUP = "224.0.0.0/240.0.0.0", "ff00::/ff00::"

# A cookie is 16 bits of "M4", 16 of the flow's kind, and the last 32 of the group's address.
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
    DETOUR = 10
    MLD_V1_REPORT = 11
    MLD_V1_DONE = 12
    MLD_V2_REPORT = 13
    NEW_IPV6_SOURCE = 14
    OTHER_IPV6 = 15
    NOTE = 16


MLD_KINDS = {
    mld.V1_REPORT: Kind.MLD_V1_REPORT,
    mld.V1_DONE: Kind.MLD_V1_DONE,
    mld.V2_REPORT: Kind.MLD_V2_REPORT,
}
UNICAST_KINDS = (Kind.ARP, Kind.OTHER_IP, Kind.OTHER_IPV6)
# Streams lie above OpenFlow's default of 32768. What catches the rest lies below other apps' flows.
PRIORITY = {
    Kind.PROBE: 60000,
    **dict.fromkeys((Kind.IGMP, *MLD_KINDS.values()), 45000),
    **dict.fromkeys((Kind.INGRESS, Kind.BRANCH, Kind.DETOUR), 40000),
    Kind.ARP: 40,
    **dict.fromkeys((Kind.TO_HOST, Kind.TOWARDS_HOST), 30),
    **dict.fromkeys((Kind.NEW_SOURCE, Kind.NEW_IPV6_SOURCE), 20),
    **dict.fromkeys((Kind.OTHER_IP, Kind.OTHER_IPV6), 10),
    Kind.NOTE: 1,
}


class Match(NamedTuple):
    """None matches anything."""

    eth_type: int | None
    in_port: int | None = None
    tag: int | None = None
    address: str | None = None
    sender: str | None = None
    protocol: int | None = None
    mac: str | None = None
    icmp_type: int | None = None


# What goes to the controller. The same match with a port drops it instead.
PUNTS = {
    Kind.PROBE: Match(PROBE_ETH_TYPE),
    Kind.IGMP: Match(IPV4_ETH_TYPE, tag=UNTAGGED, protocol=packets.IGMP_PROTOCOL),
    Kind.NEW_SOURCE: Match(IPV4_ETH_TYPE, tag=UNTAGGED, address=ANY_GROUP),
    Kind.ARP: Match(ARP_ETH_TYPE, tag=UNTAGGED),
    Kind.OTHER_IP: Match(IPV4_ETH_TYPE, tag=UNTAGGED),
    **{
        kind: Match(IPV6_ETH_TYPE, tag=UNTAGGED, protocol=packets.ICMPV6_PROTOCOL, icmp_type=number)
        for number, kind in MLD_KINDS.items()
    },
    Kind.NEW_IPV6_SOURCE: Match(IPV6_ETH_TYPE, tag=UNTAGGED, address=ANY_IPV6_GROUP),
    Kind.OTHER_IPV6: Match(IPV6_ETH_TYPE, tag=UNTAGGED),
}


@dataclass(frozen=True)
class Output:
    """To the port that the flow matches on, it sends the packet back."""

    port: int


@dataclass(frozen=True)
class Failover:
    """Outputs to `port` while that is up, and otherwise to `detour_port` under `tag`."""

    port: int
    detour_port: int
    tag: int


@dataclass(frozen=True)
class PushTag:
    tag: int


@dataclass(frozen=True)
class SetTag:
    tag: int


@dataclass(frozen=True)
class PopTag:
    pass


@dataclass(frozen=True)
class ToController:
    pass


Action = Output | Failover | PushTag | SetTag | PopTag | ToController
FlowKey = tuple[int, Match]


class Flow(NamedTuple):
    """`links` and `hosts` are the ports that a packet leaves by. `failovers` guard some `links`.

    An ingress flow adds `tag`, and the flow at the end of a detour changes back to it. Where the
    switch has meters, what passes `limit_kbps` is dropped.
    """

    kind: Kind
    match: Match
    links: tuple[int, ...] = ()
    hosts: tuple[int, ...] = ()
    tag: int = UNTAGGED
    failovers: tuple[Failover, ...] = ()
    limit_kbps: int = 0

    @property
    def mutes(self) -> bool:
        return self.match.in_port is not None and self.kind in PUNTS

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
        group = (
            int.from_bytes(packets.as_bytes(address)[-4:]) if address and "/" not in address else 0
        )
        return COOKIE | self.kind << KIND_SHIFT | group

    @property
    def actions(self) -> list[Action]:
        if self.kind in PUNTS:
            return [] if self.mutes else [ToController()]
        guarded = {each.port: each for each in self.failovers}
        links: list[Action] = [guarded.get(port) or Output(port) for port in self.links]
        hosts: list[Action] = [Output(port) for port in self.hosts]
        if self.kind is Kind.INGRESS and links:
            return [*hosts, PushTag(self.tag), *links]
        if self.tag and links:
            links.insert(0, SetTag(self.tag))
        if self.kind in (Kind.BRANCH, Kind.DETOUR) and hosts:
            return [*links, PopTag(), *hosts]
        return links + hosts


def flow_from_actions(kind: Kind, match: Match, actions: list[Action]) -> Flow | None:
    """The reverse of `Flow.actions`. None if we would never write these."""
    links: list[int] = []
    hosts: list[int] = []
    on_links = kind in (Kind.BRANCH, Kind.DETOUR, Kind.TOWARDS_HOST)
    ports, tag = (links if on_links else hosts), UNTAGGED
    for action in actions:
        match action:
            case Output(port) | Failover(port):
                ports.append(port)
            case PushTag(tag) | SetTag(tag):
                ports = links
            case PopTag():
                ports = hosts
    if kind in (Kind.INGRESS, Kind.BRANCH, Kind.DETOUR):
        complete = match.in_port is not None and "/" not in (match.address or "/")
    else:
        complete = kind in PUNTS or match.mac is not None
    failovers = tuple(action for action in actions if isinstance(action, Failover))
    flow = Flow(kind, match, tuple(links), tuple(hosts), tag, failovers)
    return flow if complete and flow.actions == actions else None


def punted_as(frame: bytes) -> Kind | None:
    """Which of our flows sends such a frame to the controller. None if it is for another app."""
    eth_type, packet = packets.eth_type(frame), frame[packets.ETHERNET_BYTES :]
    # A switch doesn't check what `decode_ip` does, so a damaged packet is sorted by its bytes.
    if eth_type == IPV4_ETH_TYPE:
        header = packet.ljust(packets.IPV4_HEADER.size, b"\0")
        *_, protocol, _, _, address = packets.IPV4_HEADER.unpack_from(header)
        if protocol == packets.IGMP_PROTOCOL:
            return Kind.IGMP
        return Kind.NEW_SOURCE if address[0] >> 4 == 0xE else Kind.OTHER_IP
    if eth_type == IPV6_ETH_TYPE:
        datagram = packets.decode_ip(frame)
        icmp = (
            datagram.payload if datagram and datagram.protocol == packets.ICMPV6_PROTOCOL else b""
        )
        if icmp and icmp[0] in MLD_KINDS:
            return MLD_KINDS[icmp[0]]
        return Kind.NEW_IPV6_SOURCE if packet[24:25] == b"\xff" else Kind.OTHER_IPV6
    return {PROBE_ETH_TYPE: Kind.PROBE, ARP_ETH_TYPE: Kind.ARP}.get(eth_type)


def is_for_us_alone(frame: bytes, unicast: bool, ipv6: bool) -> bool:
    """Whether another app that floods what it is shown would do harm with this frame."""
    tagged = packets.eth_type(frame) == packets.VLAN_ETH_TYPE
    frame = frame[:12] + frame[16:] if tagged else frame
    kind = punted_as(frame)
    if kind is None or (not ipv6 and packets.eth_type(frame) == IPV6_ETH_TYPE):
        return False
    if kind in (Kind.NEW_SOURCE, Kind.NEW_IPV6_SOURCE):
        datagram = packets.decode_ip(frame)
        if datagram and packets.is_routed_group(datagram.address):
            return True
    elif kind not in UNICAST_KINDS:
        return not tagged
    return unicast and not tagged
