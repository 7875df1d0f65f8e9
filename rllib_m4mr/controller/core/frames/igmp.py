"""IGMP on the wire: reports of versions 1 to 3 in, version 3 queries out (RFC 2236, RFC 3376)."""

import socket
import struct
from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

from rllib_m4mr.controller.core.frames import packets

# The types of message.
QUERY = 0x11
V1_REPORT = 0x12
V2_REPORT = 0x16
V2_LEAVE = 0x17
V3_REPORT = 0x22

HEADER_BYTES = 8
CHECKSUM_OFFSET = 2
GROUP_FIELD = slice(4, 8)  # In a message of version 1 or 2.
RECORD_COUNT_FIELD = slice(6, 8)  # In a report of version 3.

ALL_HOSTS = "224.0.0.1"
ROBUSTNESS = 2  # The Robustness Variable: timers allow for this many queries.
ROUTER_ALERT_OPTION = bytes.fromhex("94040000")
NETWORK_CONTROL_TOS = 0xC0


class RecordType(IntEnum):
    """The types of group record in a version 3 report, with their numbers on the wire."""

    IS_INCLUDE = 1
    IS_EXCLUDE = 2
    TO_INCLUDE = 3
    TO_EXCLUDE = 4
    ALLOW = 5
    BLOCK = 6


class ReportRecord(NamedTuple):
    """What a host reports about one group. Older messages come as their version 3 equivalents.

    Attributes:
        record_type: What the host says about `senders`.
        address: The group's address.
        senders: The source addresses that the record lists.
        version: The IGMP version that the host spoke. MLDv1 counts as 2, and MLDv2 as 3.
    """

    record_type: RecordType
    address: str
    senders: frozenset[str] = frozenset()
    version: int = 3


# The equivalent record type, and the version, of each older type of message.
OLDER_MESSAGES = {
    V1_REPORT: (RecordType.IS_EXCLUDE, 1),
    V2_REPORT: (RecordType.IS_EXCLUDE, 2),
    V2_LEAVE: (RecordType.TO_INCLUDE, 2),
}


def decode_report(message: bytes) -> list[ReportRecord] | None:
    """Decode an IGMP report or leave.

    Args:
        message: The payload of an IP packet.

    Returns:
        Its records about routed groups, or None if it is malformed. Other messages have no records.
    """
    if len(message) < HEADER_BYTES or packets.checksum(message):
        return None
    message_type = message[0]
    if message_type in OLDER_MESSAGES:
        record_type, version = OLDER_MESSAGES[message_type]
        address = socket.inet_ntoa(message[GROUP_FIELD])
        return only_routed([ReportRecord(record_type, address, version=version)])
    if message_type == V3_REPORT:
        return decode_records(message, packets.IPV4_ADDRESS_BYTES)
    return []


def decode_records(message: bytes, address_bytes: int) -> list[ReportRecord] | None:
    """Decode the records of an IGMPv3 or MLDv2 report, which differ only in their addresses.

    Args:
        message: The whole report.
        address_bytes: The length of an address: 4 for IGMP, 16 for MLD.

    Returns:
        The records of known types about routed groups, or None if the report is cut short.
    """
    record_header = struct.Struct(f"!BBH{address_bytes}s")
    records = []
    offset = HEADER_BYTES
    for _ in range(int.from_bytes(message[RECORD_COUNT_FIELD])):
        senders_start = offset + record_header.size
        if senders_start > len(message):
            return None
        record_type, extra_words, sender_count, group = record_header.unpack_from(message, offset)
        senders_end = senders_start + address_bytes * sender_count
        offset = senders_end + 4 * extra_words
        if offset > len(message):
            return None
        if RecordType.IS_INCLUDE <= record_type <= RecordType.BLOCK:
            senders = frozenset(
                packets.address_to_text(message[start : start + address_bytes])
                for start in range(senders_start, senders_end, address_bytes)
            )
            address = packets.address_to_text(group)
            records.append(ReportRecord(RecordType(record_type), address, senders))
    return only_routed(records)


def only_routed(records: list[ReportRecord]) -> list[ReportRecord]:
    """Return the records that are about groups wider than one link."""
    return [record for record in records if packets.is_routed_group(record.address)]


def encode_query(
    response_s: float, interval_s: float, address: str | None = None, senders: Collection[str] = ()
) -> bytes:
    """Build a version 3 query, which older hosts answer too.

    Args:
        response_s: How long hosts may take to answer.
        interval_s: The time between general queries.
        address: The group to ask about, or None for a general query.
        senders: The group's sources to ask about, if any.

    Returns:
        A whole frame, from 0.0.0.0 as RFC 4541 has a switch send it.
    """
    query = struct.pack(
        "!BBH4sBBH",
        QUERY,
        time_code(response_s * 10),  # In tenths of a second.
        0,  # The checksum, filled in below.
        socket.inet_aton(address or packets.UNSPECIFIED_IPV4_ADDRESS),
        ROBUSTNESS,
        time_code(interval_s),
        len(senders),
    )
    query += b"".join(map(socket.inet_aton, sorted(senders)))
    return encode_frame(address or ALL_HOSTS, query)


def encode_frame(destination: str, message: bytes) -> bytes:
    """Put an IGMP message, whose checksum is still zero, in a frame from 0.0.0.0."""
    header = _ip_header(destination, len(message))
    packet = header + packets.with_checksum(message, CHECKSUM_OFFSET)
    return packets.ethernet_frame(packets.group_mac(destination), packets.IPV4_ETH_TYPE, packet)


def time_code(value: float) -> int:
    """Encode a time in one byte. From 128 up, RFC 3376 uses a 3-bit exponent and 4-bit mantissa."""
    whole = max(1, round(value))
    if whole < 128:
        return whole
    exponent = whole.bit_length() - 8
    mantissa = (whole >> (exponent + 3)) & 0xF
    return 0x80 | (exponent << 4) | mantissa


def _ip_header(destination: str, payload_bytes: int) -> bytes:
    header = packets.IPV4_HEADER.pack(
        0x46,  # Version 4, and a header of 6 words.
        NETWORK_CONTROL_TOS,
        packets.IPV4_HEADER.size + len(ROUTER_ALERT_OPTION) + payload_bytes,
        0,  # The identification.
        0,  # Not a fragment.
        1,  # The time to live.
        packets.IGMP_PROTOCOL,
        0,  # The checksum, filled in below.
        socket.inet_aton(packets.UNSPECIFIED_IPV4_ADDRESS),
        socket.inet_aton(destination),
    )
    return packets.with_checksum(header + ROUTER_ALERT_OPTION, packets.IPV4_CHECKSUM_OFFSET)
