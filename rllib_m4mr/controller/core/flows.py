"""The flow layout: what our flows match and do, and how they are told from other apps'.

A stream gets a VLAN tag at its first switch and loses it on the way out to a host. Each new tree
takes a new tag, so a packet follows one tree from end to end, and two trees that are both in the
switches can't loop it or deliver it twice. A detour has a tag of its own too, so it can cross its
tree without being taken for it.

A stream that arrives tagged has its tag replaced, and put back on the way out. So no packet ever
has two tags, which many switches can't match, and its priority bits are never touched.

To *punt* a packet is to send it from a switch to the controller.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from rllib_m4mr.controller.core.frames import mld, packets
from rllib_m4mr.controller.core.frames.packets import ARP_ETH_TYPE, IPV4_ETH_TYPE, IPV6_ETH_TYPE
from rllib_m4mr.controller.core.frames.probes import PROBE_ETH_TYPE
from rllib_m4mr.controller.core.frames.vlans import UNTAGGED

TABLE_ID = 0  # The one OpenFlow table that we use.
MAX_TAG = 4094
# Every multicast address, as an address and a mask.
ANY_IPV4_GROUP = "224.0.0.0/240.0.0.0"
ANY_IPV6_GROUP = "ff00::/ff00::"

# A cookie is 16 bits of "M4", a flag, 15 of the flow's kind, and the group address's last 32.
COOKIE = 0x4D34 << 48
COOKIE_MASK = 0xFFFF << 48
KIND_SHIFT = 32
# Marks a flow with an `exit_tag`. From its actions alone, that could be taken for its tree's tag.
EXIT_TAG_FLAG = 1 << 47


class FlowKind(IntEnum):
    """What a flow is for.

    The numbers are in the cookies of switches that a later release takes over, so they never
    change.
    """

    PROBE = 1  # Punts link probes.
    INGRESS = 2  # Tags a stream at its source's switch, and sends it into its tree.
    BRANCH = 3  # Forwards a stream at any other switch of its tree.
    IGMP = 4  # Punts IGMP.
    NEW_SOURCE = 5  # Punts IPv4 multicast that has no ingress flow yet.
    ARP = 6  # Punts ARP.
    OTHER_IP = 7  # Punts the IPv4 that nothing else matches.
    TO_HOST = 8  # Delivers unicast at its host's own switch.
    TOWARDS_HOST = 9  # Forwards unicast at any other switch.
    DETOUR = 10  # Carries a stream round a link that has failed.
    MLD_V1_REPORT = 11  # These three punt MLD.
    MLD_V1_DONE = 12
    MLD_V2_REPORT = 13
    NEW_IPV6_SOURCE = 14  # Punts IPv6 multicast that has no ingress flow yet.
    OTHER_IPV6 = 15  # Punts the IPv6 that nothing else matches.
    NOTE = 16  # Matches no packet, and stores a static group. See `groups/notes.py`.
    MLD_QUERY = 32  # Punts other queriers' MLD.
    ROUTER_PORT = 33  # Matches no packet, and marks a port. See `groups/routers.py`.


MLD_KIND_BY_ICMP_TYPE = {
    mld.QUERY: FlowKind.MLD_QUERY,
    mld.V1_REPORT: FlowKind.MLD_V1_REPORT,
    mld.V1_DONE: FlowKind.MLD_V1_DONE,
    mld.V2_REPORT: FlowKind.MLD_V2_REPORT,
}
MEMBERSHIP_KINDS = (FlowKind.IGMP, *MLD_KIND_BY_ICMP_TYPE.values())
STREAM_KINDS = (FlowKind.INGRESS, FlowKind.BRANCH, FlowKind.DETOUR)
NEW_SOURCE_KINDS = (FlowKind.NEW_SOURCE, FlowKind.NEW_IPV6_SOURCE)
UNICAST_PUNT_KINDS = (FlowKind.ARP, FlowKind.OTHER_IP, FlowKind.OTHER_IPV6)

# Streams lie above OpenFlow's default of 32768. What catches the rest lies below other apps' flows.
PRIORITIES = {
    FlowKind.PROBE: 60000,
    **dict.fromkeys(MEMBERSHIP_KINDS, 45000),
    **dict.fromkeys(STREAM_KINDS, 40000),
    FlowKind.ARP: 40,
    FlowKind.TO_HOST: 30,
    FlowKind.TOWARDS_HOST: 30,
    **dict.fromkeys(NEW_SOURCE_KINDS, 20),
    FlowKind.OTHER_IP: 10,
    FlowKind.OTHER_IPV6: 10,
    FlowKind.NOTE: 1,
    FlowKind.ROUTER_PORT: 1,
}


class FlowMatch(NamedTuple):
    """The packets that a flow applies to. A field that is None matches anything.

    Attributes:
        eth_type: The EtherType, inside any VLAN tag.
        in_port: The port that the packet arrives on.
        tag: The VLAN tag, `UNTAGGED` or `PRIORITY_TAGGED`.
        address: The destination IP address, or `ANY_IPV4_GROUP` or `ANY_IPV6_GROUP`.
        sender: The source IP address.
        protocol: The IP protocol number.
        mac: The destination MAC address.
        icmp_type: The ICMPv6 type.
    """

    eth_type: int | None
    in_port: int | None = None
    tag: int | None = None
    address: str | None = None
    sender: str | None = None
    protocol: int | None = None
    mac: str | None = None
    icmp_type: int | None = None

    @property
    def exact_address(self) -> str | None:
        """The one destination address that it matches, or None if it matches many."""
        return self.address if self.address and "/" not in self.address else None


# What goes to the controller, tagged or not. With an `in_port`, such a match drops the packets.
PUNT_MATCHES = {
    FlowKind.PROBE: FlowMatch(PROBE_ETH_TYPE),
    FlowKind.IGMP: FlowMatch(IPV4_ETH_TYPE, protocol=packets.IGMP_PROTOCOL),
    FlowKind.NEW_SOURCE: FlowMatch(IPV4_ETH_TYPE, address=ANY_IPV4_GROUP),
    FlowKind.ARP: FlowMatch(ARP_ETH_TYPE),
    FlowKind.OTHER_IP: FlowMatch(IPV4_ETH_TYPE),
    **{
        kind: FlowMatch(IPV6_ETH_TYPE, protocol=packets.ICMPV6_PROTOCOL, icmp_type=number)
        for number, kind in MLD_KIND_BY_ICMP_TYPE.items()
    },
    FlowKind.NEW_IPV6_SOURCE: FlowMatch(IPV6_ETH_TYPE, address=ANY_IPV6_GROUP),
    FlowKind.OTHER_IPV6: FlowMatch(IPV6_ETH_TYPE),
}
IPV6_PUNT_KINDS = frozenset(
    kind for kind, match in PUNT_MATCHES.items() if match.eth_type == IPV6_ETH_TYPE
)


@dataclass(frozen=True)
class Output:
    """The action that sends a packet out of `port`, even if it came in there."""

    port: int


@dataclass(frozen=True)
class Failover:
    """The action that outputs to `port` while that is up, and else to `detour_port` under `tag`."""

    port: int
    detour_port: int
    tag: int


@dataclass(frozen=True)
class PushTag:
    """The action that adds a VLAN tag to a packet."""

    tag: int


@dataclass(frozen=True)
class SetTag:
    """The action that changes a packet's VLAN tag."""

    tag: int


@dataclass(frozen=True)
class PopTag:
    """The action that removes a packet's VLAN tag."""


@dataclass(frozen=True)
class ToController:
    """The action that punts a packet."""


Action = Output | Failover | PushTag | SetTag | PopTag | ToController
FlowKey = tuple[int, FlowMatch]  # A priority and a match.


class SharedMeter(NamedTuple):
    """Names a meter that several flows of one switch go through. Its rate is set apart from them.

    Attributes:
        ports: The ports whose reservations it makes room for.
        has_other_outputs: Whether its flows send elsewhere too. Those have a meter to themselves,
            so that a flood on one port doesn't make them lose packets on all.
        inherited_id: Its OpenFlow id, if it was found in the switch. Its ports are then unknown.
    """

    ports: tuple[int, ...] = ()
    has_other_outputs: bool = False
    inherited_id: int = 0


class Treatment(NamedTuple):
    """What a flow does for the sake of reservations, besides forwarding. See `enforcement/`.

    Attributes:
        meter: The shared meter that its packets pass, if any.
        queue: The output queue that they take, if any.
        dscp: The DSCP that they are given, if any.
    """

    meter: SharedMeter | None = None
    queue: int | None = None
    dscp: int | None = None

    @property
    def has_marks(self) -> bool:
        """Whether it sets a queue or a DSCP."""
        return self.queue is not None or self.dscp is not None


class Flow(NamedTuple):
    """One entry of a switch's flow table, in a form that knows nothing of OpenFlow's encoding.

    Attributes:
        kind: What it is for.
        match: The packets that it applies to.
        link_ports: The ports to other switches that a packet leaves by.
        host_ports: The ports to hosts that a packet leaves by.
        tag: The tag that an ingress flow adds, or that the last flow of a detour changes back to.
        failovers: The detours of those `link_ports` that have one.
        limit_kbps: The rate above which a switch with meters drops packets, or 0 for no limit.
        exit_tag: The tag that a branch or a detour gives back to the packets for `host_ports`.
        treatment: Its shared meter, queue and DSCP. `FlowTables` fills it in.
    """

    kind: FlowKind
    match: FlowMatch
    link_ports: tuple[int, ...] = ()
    host_ports: tuple[int, ...] = ()
    tag: int = UNTAGGED
    failovers: tuple[Failover, ...] = ()
    limit_kbps: int = 0
    exit_tag: int = UNTAGGED
    treatment: Treatment = Treatment()

    @property
    def mutes_port(self) -> bool:
        """Whether it drops, on one port, packets that would otherwise be punted."""
        return self.match.in_port is not None and self.kind in PUNT_MATCHES

    @property
    def priority(self) -> int:
        """Its OpenFlow priority. A flow for one muted port or one sender outranks its kind."""
        if self.mutes_port or self.match.sender is not None:
            return PRIORITIES[self.kind] + 1
        return PRIORITIES[self.kind]

    @property
    def key(self) -> FlowKey:
        """Its identity in a switch, which holds one flow for each key."""
        return self.priority, self.match

    @property
    def cookie(self) -> int:
        """Its OpenFlow cookie, which marks it as ours and gives its kind and group."""
        address = self.match.exact_address
        group_bits = int.from_bytes(packets.address_to_bytes(address)[-4:]) if address else 0
        flag = EXIT_TAG_FLAG if self.exit_tag else 0
        return COOKIE | flag | (self.kind << KIND_SHIFT) | group_bits

    @property
    def actions(self) -> list[Action]:
        """What the switch does with a packet, in order. Hosts get it as its source tagged it."""
        if self.kind in PUNT_MATCHES:
            return [] if self.mutes_port else [ToController()]
        failovers = {failover.port: failover for failover in self.failovers}
        to_links: list[Action] = [failovers.get(port) or Output(port) for port in self.link_ports]
        to_hosts: list[Action] = [Output(port) for port in self.host_ports]
        if self.kind is FlowKind.INGRESS and to_links:
            retag = SetTag(self.tag) if self.match.tag else PushTag(self.tag)
            return [*to_hosts, retag, *to_links]
        if self.tag and to_links:
            to_links.insert(0, SetTag(self.tag))
        if self.kind in (FlowKind.BRANCH, FlowKind.DETOUR) and to_hosts:
            restore = SetTag(self.exit_tag) if self.exit_tag else PopTag()
            return [*to_links, restore, *to_hosts]
        return to_links + to_hosts


def flow_from_actions(
    kind: FlowKind, match: FlowMatch, actions: list[Action], has_exit_tag: bool = False
) -> Flow | None:
    """Rebuild a flow that was read from a switch. This is the reverse of `Flow.actions`.

    Args:
        kind: The kind that its cookie gives.
        match: Its match.
        actions: Its actions, in order.
        has_exit_tag: Whether its cookie has `EXIT_TAG_FLAG`.

    Returns:
        The flow, with no rate limit, or None if we would never write such a flow.
    """
    link_ports: list[int] = []
    host_ports: list[int] = []
    starts_with_links = kind in (FlowKind.BRANCH, FlowKind.DETOUR, FlowKind.TOWARDS_HOST)
    current_ports = link_ports if starts_with_links else host_ports
    tag = UNTAGGED
    exit_tag = UNTAGGED
    for position, action in enumerate(actions):
        match action:
            case SetTag(new_tag) if has_exit_tag and _is_last_change(actions, position):
                exit_tag = new_tag
                current_ports = host_ports
            case Output(port) | Failover(port):
                current_ports.append(port)
            case PushTag(new_tag) | SetTag(new_tag):
                tag = new_tag
                current_ports = link_ports
            case PopTag():
                current_ports = host_ports
    if kind in STREAM_KINDS:
        match_is_complete = match.in_port is not None and match.exact_address is not None
    else:
        match_is_complete = kind in PUNT_MATCHES or match.mac is not None
    failovers = tuple(action for action in actions if isinstance(action, Failover))
    flow = Flow(
        kind, match, tuple(link_ports), tuple(host_ports), tag, failovers, exit_tag=exit_tag
    )
    return flow if match_is_complete and flow.actions == actions else None


def _is_last_change(actions: list[Action], position: int) -> bool:
    return all(isinstance(action, Output) for action in actions[position + 1 :])


def punt_flows(*, unicast: bool, ipv6: bool) -> list[Flow]:
    """Return the flows that every switch holds to send packets to the controller.

    Args:
        unicast: Whether this controller forwards unicast.
        ipv6: Whether this controller handles IPv6.
    """
    return [
        Flow(kind, match)
        for kind, match in PUNT_MATCHES.items()
        if unicast or kind not in UNICAST_PUNT_KINDS
        if ipv6 or kind not in IPV6_PUNT_KINDS
    ]


def punt_kind(frame: bytes) -> FlowKind | None:
    """Return the kind of flow that punts such a frame, or None if it is for another app.

    A switch doesn't make the checks that `decode_ip` does, so a damaged packet is classified by
    its raw bytes.
    """
    eth_type = packets.eth_type(frame)
    if eth_type == PROBE_ETH_TYPE:
        return FlowKind.PROBE
    if eth_type == IPV4_ETH_TYPE:
        return _ipv4_punt_kind(frame)
    if eth_type == IPV6_ETH_TYPE:
        return _ipv6_punt_kind(frame)
    return FlowKind.ARP if eth_type == ARP_ETH_TYPE else None


def _ipv4_punt_kind(frame: bytes) -> FlowKind:
    header = packets.ethernet_payload(frame).ljust(packets.IPV4_HEADER.size, b"\0")
    *_, protocol, _checksum, _sender, destination = packets.IPV4_HEADER.unpack_from(header)
    if protocol == packets.IGMP_PROTOCOL:
        return FlowKind.IGMP
    return FlowKind.NEW_SOURCE if packets.is_ipv4_multicast(destination) else FlowKind.OTHER_IP


def _ipv6_punt_kind(frame: bytes) -> FlowKind:
    datagram = packets.decode_ip(frame)
    if datagram and datagram.protocol == packets.ICMPV6_PROTOCOL and datagram.payload:
        icmp_type = datagram.payload[0]
        if icmp_type in MLD_KIND_BY_ICMP_TYPE:
            return MLD_KIND_BY_ICMP_TYPE[icmp_type]
    header = packets.ethernet_payload(frame)
    is_multicast = header.startswith(b"\xff", packets.IPV6_DESTINATION_OFFSET)
    return FlowKind.NEW_IPV6_SOURCE if is_multicast else FlowKind.OTHER_IPV6


def should_hide_from_other_apps(frame: bytes, unicast: bool, ipv6: bool) -> bool:
    """Return whether to hide a frame from other apps, which would do harm by flooding it.

    Args:
        frame: A frame that a switch sent to the controller.
        unicast: Whether this controller forwards unicast.
        ipv6: Whether this controller handles IPv6.
    """
    kind = punt_kind(frame)
    if kind is None or (kind in IPV6_PUNT_KINDS and not ipv6):
        return False
    if kind in NEW_SOURCE_KINDS:
        datagram = packets.decode_ip(frame)
        if datagram and packets.is_routed_group(datagram.destination):
            return True
    elif kind not in UNICAST_PUNT_KINDS:
        return True
    return unicast
