"""MLD on the wire: reports of both versions in, version 2 queries out (RFC 2710, RFC 3810).

MLDv1 works as IGMPv2 does and MLDv2 as IGMPv3, so they give the same `ReportRecord`s.
"""

import socket
import struct
from collections.abc import Collection
from ipaddress import IPv6Address

from rllib_m4mr.controller.core.frames import igmp, packets
from rllib_m4mr.controller.core.frames.igmp import RecordType, ReportRecord

# The ICMPv6 types of message.
QUERY = 130
V1_REPORT = 131
V1_DONE = 132
V2_REPORT = 143

V1_RECORD_TYPES = {V1_REPORT: RecordType.IS_EXCLUDE, V1_DONE: RecordType.TO_INCLUDE}
V1_MESSAGE_BYTES = 24
V1_GROUP_FIELD = slice(8, 24)
MAX_RESPONSE_MS = 0x7FFF  # The field holds larger values in floating point.

ALL_NODES = "ff02::1"
GROUP_MAC_PREFIX = b"\x33\x33"
# Hosts ignore a query that doesn't come from a link-local address. The lowest address becomes the
# querier, so this one never displaces another.
CONTROLLER_ADDRESS = "fe80::ffff:ffff:ffff:ffff"
# A hop-by-hop options header that holds a router alert and padding.
ROUTER_ALERT_HEADER = bytes([packets.ICMPV6_PROTOCOL, 0, 5, 2, 0, 0, 1, 0])
# The types of two hop-by-hop options. Every option but the first has a length after its type.
ONE_BYTE_PADDING = 0
ROUTER_ALERT = 5


def decode_report(datagram: packets.Datagram) -> list[ReportRecord] | None:
    """Decode an MLD report or "done" message.

    Args:
        datagram: An ICMPv6 packet. Its addresses are part of the checksum.

    Returns:
        Its records about routed groups, or None if it is malformed or may have been routed here.
    """
    message = datagram.payload
    if not is_valid(datagram):
        return None
    message_type = message[0]
    if message_type == V2_REPORT:
        return igmp.decode_records(message, packets.IPV6_ADDRESS_BYTES)
    if message_type in V1_RECORD_TYPES and len(message) >= V1_MESSAGE_BYTES:
        address = packets.address_to_text(message[V1_GROUP_FIELD])
        return igmp.only_routed([ReportRecord(V1_RECORD_TYPES[message_type], address, version=2)])
    return None


def is_valid(datagram: packets.Datagram) -> bool:
    """Return whether an ICMPv6 packet is undamaged, and is sent as MLD's must be."""
    if len(datagram.payload) < igmp.HEADER_BYTES or not _comes_from_this_link(datagram):
        return False
    return not _checksum(datagram.sender, datagram.destination, datagram.payload)


def encode_query(
    response_s: float, interval_s: float, address: str | None = None, senders: Collection[str] = ()
) -> bytes:
    """Build a version 2 query, which version 1 hosts answer too.

    Args:
        response_s: How long hosts may take to answer.
        interval_s: The time between general queries.
        address: The group to ask about, or None for a general query.
        senders: The group's sources to ask about, if any.

    Returns:
        A whole frame.
    """
    body = struct.pack(
        "!HH16sBBH",
        min(round(response_s * 1000), MAX_RESPONSE_MS),
        0,  # Reserved.
        _packed(address or packets.UNSPECIFIED_IPV6_ADDRESS),
        igmp.ROBUSTNESS,
        igmp.time_code(interval_s),
        len(senders),
    )
    body += b"".join(map(_packed, sorted(senders)))
    return encode_frame(address or ALL_NODES, bytes([QUERY, 0, 0, 0]) + body)


def encode_frame(destination: str, message: bytes) -> bytes:
    """Put an MLD message, whose checksum is still zero, in a frame from the controller."""
    checksum = _checksum(CONTROLLER_ADDRESS, destination, message)
    payload = ROUTER_ALERT_HEADER + message[:2] + checksum.to_bytes(2) + message[4:]
    header = packets.IPV6_HEADER.pack(
        6 << 28,  # The version.
        len(payload),
        0,  # Hop-by-hop options come next.
        1,  # The hop limit.
        _packed(CONTROLLER_ADDRESS),
        _packed(destination),
    )
    destination_mac = GROUP_MAC_PREFIX + _packed(destination)[-4:]
    return packets.ethernet_frame(destination_mac, packets.IPV6_ETH_TYPE, header + payload)


def _comes_from_this_link(datagram: packets.Datagram) -> bool:
    """Check the source address, the hop limit and the router alert, as RFC 3810 asks.

    A host that has no address yet reports from the unspecified one (RFC 3590). Routers drop such
    reports, but a snooping switch has to hear them.
    """
    sender = IPv6Address(datagram.sender)
    has_local_sender = sender.is_link_local or sender.is_unspecified
    return has_local_sender and datagram.hop_limit == 1 and _has_router_alert(datagram.hop_options)


def _has_router_alert(options: bytes) -> bool:
    position = 0
    while position + 1 < len(options):
        option_type, value_bytes = options[position : position + 2]
        if option_type == ROUTER_ALERT:
            return True
        position += 1 if option_type == ONE_BYTE_PADDING else 2 + value_bytes
    return False


def _packed(address: str) -> bytes:
    return socket.inet_pton(socket.AF_INET6, address)


def _checksum(sender: str, destination: str, message: bytes) -> int:
    length_and_protocol = struct.pack("!II", len(message), packets.ICMPV6_PROTOCOL)
    pseudo_header = _packed(sender) + _packed(destination) + length_and_protocol
    return packets.checksum(pseudo_header + message)
