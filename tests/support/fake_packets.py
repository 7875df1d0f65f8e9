"""The data plane of `FakeNetwork`: matching a frame against flows, and following its copies."""

import socket
from collections import Counter
from ipaddress import IPv6Address

from rllib_m4mr.controller.core import flows, messages
from rllib_m4mr.controller.core.frames.vlans import tag_for
from support import frames

HOST_PORTS = (1, 2)
MAX_HOPS = 1000
BYTES_PER_MBIT = 125_000


def find_flow(table, in_port, tag, frame):
    """Return the flow of highest priority in a switch's table that matches a frame, or None."""
    eth_type = frame[12:14]
    ip = frame[14:].ljust(50, b"\0")
    if eth_type == frames.IPV6_ETH_TYPE:
        sender = str(IPv6Address(ip[8:24]))
        address = str(IPv6Address(ip[24:40]))
        wildcard = flows.ANY_IPV6_GROUP if ip[24] == 0xFF else None
        protocol = ip[6]
        icmp_type = ip[40]
        if protocol == frames.HOP_BY_HOP:  # Skip 8 bytes of options.
            protocol = ip[40]
            icmp_type = ip[48]
    else:
        sender = socket.inet_ntoa(ip[12:16])
        address = socket.inet_ntoa(ip[16:20])
        wildcard = flows.ANY_IPV4_GROUP if ip[16] >> 4 == 0xE else None
        protocol = ip[9]
        icmp_type = None
    eth_type_number = int.from_bytes(eth_type)
    matching = [
        flow
        for (_, match), flow in table.items()
        if match.eth_type in (None, eth_type_number)
        and match.in_port in (None, in_port)
        and match.tag in (None, tag)
        and match.address in (None, address, wildcard)
        and match.sender in (None, sender)
        and match.protocol in (None, protocol)
        and match.icmp_type in (None, icmp_type)
        and match.mac in (None, frame[:6].hex(":"))
    ]
    assert len({flow.priority for flow in matching}) == len(matching), "Flows overlap."
    return max(matching, key=lambda flow: flow.priority, default=None)


class FakePacket:
    """One frame on its way through a `FakeNetwork`, from the place where it came in.

    Attributes:
        copies: How many copies each host has got, by place.
        crossed: The arcs that its copies have crossed.
        punts: The `PacketIn` events that it has caused.
        arrivals: The place and tag of each copy that a switch has yet to forward.
    """

    def __init__(self, network, place, frame):
        self.network = network
        self.frame = frame
        self.copies = Counter()
        self.crossed = []
        self.punts = []
        vlan_id, self._untagged = frames.split_tag(frame)
        self._own_tag = tag_for(vlan_id)
        self.arrivals = [(place, self._own_tag)]

    def hop(self, mbit=0):
        """Move every copy through one switch, and add `mbit` to the counters that it passes."""
        arrivals = self.arrivals
        self.arrivals = []
        for (node, in_port), tag in arrivals:
            assert len(self.crossed) < MAX_HOPS, "The packet loops."
            flow = find_flow(self.network.tables[node], in_port, tag, self._untagged)
            if flow is None:
                continue
            if mbit:
                self.network.flow_bytes[node, flow.key] += round(mbit * BYTES_PER_MBIT)
            self._apply_actions(flow.actions, node, in_port, tag, mbit)
        return self

    def finish(self, mbit=0):
        """Hop until no copy is left on its way."""
        while self.arrivals:
            self.hop(mbit)
        return self

    def _apply_actions(self, actions, node, in_port, tag, mbit):
        for action in actions:
            match action:
                case flows.PushTag(new_tag):
                    assert tag == flows.UNTAGGED
                    tag = new_tag
                case flows.SetTag(new_tag):
                    assert tag != flows.UNTAGGED
                    tag = new_tag
                case flows.PopTag():
                    assert tag != flows.UNTAGGED
                    tag = flows.UNTAGGED
                case flows.Failover(port) if self.network.ports[node][port]:
                    self._cross(node, port, tag, mbit)
                case flows.Failover(_, detour_port, detour_tag):
                    self._cross(node, detour_port, detour_tag, mbit)
                case flows.ToController():
                    frame = (
                        self.frame if tag == self._own_tag else frames.tagged(self._untagged, tag)
                    )
                    self.punts.append(messages.PacketIn(node, in_port, frame))
                case flows.Output(port) if port in HOST_PORTS:
                    assert tag == self._own_tag, "A host gets a packet with another tag."
                    self.copies[node, port] += 1
                case flows.Output(port):
                    self._cross(node, port, tag, mbit)

    def _cross(self, node, port, tag, mbit):
        if far_end := self.network.transmit((node, port), mbit):
            far_node, _ = far_end
            self.crossed.append((node, far_node))
            self.arrivals.append((far_end, tag))
