"""MLD on the wire: reports of both versions in, version 2 queries out (RFC 2710, RFC 3810).

MLDv1 works as IGMPv2 does and MLDv2 as IGMPv3, so they give the same `Report`s.
"""

import socket
import struct
from collections.abc import Collection

from rllib_m4mr.controller.core.frames import igmp, packets
from rllib_m4mr.controller.core.frames.igmp import RecordType, Report

QUERY, V1_REPORT, V1_DONE, V2_REPORT = 130, 131, 132, 143
V1_CHANGES = {V1_REPORT: RecordType.IS_EXCLUDE, V1_DONE: RecordType.TO_INCLUDE}
V1_BYTES = 24
ALL_NODES = "ff02::1"
# Hosts ignore a query that doesn't come from a link-local address. This one follows from our MAC.
OUR_ADDRESS = "fe80::4d:34ff:fe4d:5200"
ROUTER_ALERT = bytes([packets.ICMPV6_PROTOCOL, 0, 5, 2, 0, 0, 1, 0])


def decode_reports(datagram: packets.Datagram) -> list[Report] | None:
    """None if it is malformed. Groups that aren't routed give no reports."""
    message = datagram.payload
    if len(message) < igmp.HEADER_BYTES or _checksum(datagram.sender, datagram.address, message):
        return None
    reports: list[Report] | None = None
    if message[0] == V2_REPORT:
        reports = igmp.records(message, address_bytes=16)
    elif message[0] in V1_CHANGES and len(message) >= V1_BYTES:
        reports = [Report(V1_CHANGES[message[0]], packets.as_text(message[8:24]), version=2)]
    return reports and [each for each in reports if packets.is_routed_group(each.address)]


def encode_query(
    response_s: float, interval_s: float, address: str | None = None, senders: Collection[str] = ()
) -> bytes:
    """A whole frame. Version 1 hosts answer it too."""
    query = struct.pack(
        "!BBHHH16sBBH",
        *(QUERY, 0, 0, min(round(response_s * 1000), 0x7FFF), 0, _packed(address or "::")),
        *(igmp.ROBUSTNESS, igmp.time_code(interval_s), len(senders)),
    )
    query += b"".join(map(_packed, sorted(senders)))
    destination = address or ALL_NODES
    query = query[:2] + _checksum(OUR_ADDRESS, destination, query).to_bytes(2) + query[4:]
    ends = _packed(OUR_ADDRESS), _packed(destination)
    header = packets.IPV6_HEADER.pack(6 << 28, len(ROUTER_ALERT) + len(query), 0, 1, *ends)
    return packets.ethernet(
        b"\x33\x33" + ends[1][-4:], packets.IPV6_ETH_TYPE, header + ROUTER_ALERT + query
    )


def _packed(address: str) -> bytes:
    return socket.inet_pton(socket.AF_INET6, address)


def _checksum(sender: str, address: str, message: bytes) -> int:
    pseudo = _packed(sender) + _packed(address) + struct.pack("!II", len(message), 58)
    return packets.checksum(pseudo + message)
