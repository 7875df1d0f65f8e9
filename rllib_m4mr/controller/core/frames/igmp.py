"""IGMP on the wire: reports of versions 1 to 3 in, version 3 queries out (RFC 2236, RFC 3376)."""

import socket
import struct
from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

from rllib_m4mr.controller.core.frames import packets

QUERY, V1_REPORT, V2_REPORT, V2_LEAVE, V3_REPORT = 0x11, 0x12, 0x16, 0x17, 0x22
ALL_HOSTS = "224.0.0.1"
ROBUSTNESS = 2
HEADER_BYTES = 8
ROUTER_ALERT = bytes.fromhex("94040000")
NETWORK_CONTROL = 0xC0


class RecordType(IntEnum):
    IS_INCLUDE = 1
    IS_EXCLUDE = 2
    TO_INCLUDE = 3
    TO_EXCLUDE = 4
    ALLOW = 5
    BLOCK = 6


class Report(NamedTuple):
    """One group's record. Older versions' messages come as their version 3 equivalents."""

    change: RecordType
    address: str
    senders: frozenset[str] = frozenset()
    version: int = 3


OLDER = {
    V1_REPORT: (RecordType.IS_EXCLUDE, 1),
    V2_REPORT: (RecordType.IS_EXCLUDE, 2),
    V2_LEAVE: (RecordType.TO_INCLUDE, 2),
}


def decode_reports(message: bytes) -> list[Report] | None:
    """None if it is malformed. Other messages, and groups that aren't routed, give no reports."""
    if len(message) < HEADER_BYTES or packets.checksum(message):
        return None
    reports: list[Report] | None = []
    if message[0] in OLDER:
        change, version = OLDER[message[0]]
        reports = [Report(change, socket.inet_ntoa(message[4:8]), version=version)]
    elif message[0] == V3_REPORT:
        reports = records(message, address_bytes=4)
    return reports and [each for each in reports if packets.is_routed_group(each.address)]


def records(message: bytes, address_bytes: int) -> list[Report] | None:
    """Of a version 3 report. MLDv2's differs only in its addresses."""
    record = struct.Struct(f"!BBH{address_bytes}s")
    reports, end = [], HEADER_BYTES
    for _ in range(int.from_bytes(message[6:8])):
        start = end + record.size
        if start > len(message):
            return None
        change, extra_words, count, address = record.unpack_from(message, end)
        end = start + address_bytes * count + 4 * extra_words
        if end > len(message):
            return None
        if RecordType.IS_INCLUDE <= change <= RecordType.BLOCK:
            offsets = range(start, start + address_bytes * count, address_bytes)
            senders = frozenset(packets.as_text(message[at : at + address_bytes]) for at in offsets)
            reports.append(Report(RecordType(change), packets.as_text(address), senders))
    return reports


def encode_query(
    response_s: float, interval_s: float, address: str | None = None, senders: Collection[str] = ()
) -> bytes:
    """A whole frame, from 0.0.0.0 as RFC 4541 has a switch send it. Older hosts answer it too."""
    query = struct.pack(
        "!BBH4sBBH",
        *(QUERY, time_code(response_s * 10), 0, socket.inet_aton(address or packets.NO_ADDRESS)),
        *(ROBUSTNESS, time_code(interval_s), len(senders)),
    )
    query += b"".join(map(socket.inet_aton, sorted(senders)))
    destination = address or ALL_HOSTS
    length = packets.IPV4_HEADER.size + len(ROUTER_ALERT) + len(query)
    header = packets.IPV4_HEADER.pack(
        *(0x46, NETWORK_CONTROL, length, 0, 0, 1, packets.IGMP_PROTOCOL, 0),
        *(bytes(4), socket.inet_aton(destination)),
    )
    packet = packets.with_checksum(header + ROUTER_ALERT, 10) + packets.with_checksum(query, 2)
    return packets.ethernet(packets.group_mac(destination), packets.IPV4_ETH_TYPE, packet)


def time_code(value: float) -> int:
    """From 128 up, RFC 3376 writes a time with 3 bits of exponent and 4 of mantissa."""
    whole = max(1, round(value))
    if whole < 128:
        return whole
    exponent = whole.bit_length() - 8
    return 0x80 | exponent << 4 | whole >> (exponent + 3) & 0xF
