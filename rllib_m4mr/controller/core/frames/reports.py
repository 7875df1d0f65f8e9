"""The IGMP and MLD reports that the controller sends to routers, on its hosts' behalf."""

import struct
from collections.abc import Iterable, Iterator

from rllib_m4mr.controller.core.frames import igmp, mld, packets
from rllib_m4mr.controller.core.frames.igmp import RecordType, ReportRecord

IGMP_ROUTERS = "224.0.0.2"
IGMP_V3_ROUTERS = "224.0.0.22"
MLD_ROUTERS = "ff02::2"
MLD_V2_ROUTERS = "ff02::16"
# So that a report fits IPv6's least MTU, and so does its longest record.
MAX_RECORDS_BYTES = 1200
MAX_RECORD_SENDERS = 64


def encode_reports(records: Iterable[ReportRecord], ipv6: bool) -> list[bytes]:
    """Build as few frames of the latest version as will hold the records."""
    batches: list[list[bytes]] = []
    spare_bytes = 0
    for record in records:
        for encoded in _encode_record(record):
            if len(encoded) > spare_bytes:
                batches.append([])
                spare_bytes = MAX_RECORDS_BYTES
            batches[-1].append(encoded)
            spare_bytes -= len(encoded)
    message_type = mld.V2_REPORT if ipv6 else igmp.V3_REPORT
    messages = [struct.pack("!B5xH", message_type, len(part)) + b"".join(part) for part in batches]
    if ipv6:
        return [mld.encode_frame(MLD_V2_ROUTERS, message) for message in messages]
    return [igmp.encode_frame(IGMP_V3_ROUTERS, message) for message in messages]


def encode_older_report(address: str, version: int, *, is_joined: bool) -> list[bytes]:
    """Build the report or the leave of IGMPv1, IGMPv2 or MLDv1. IGMPv1 has no leave."""
    group = packets.address_to_bytes(address)
    if packets.is_ipv6(address):
        message = struct.pack("!B7x", mld.V1_REPORT if is_joined else mld.V1_DONE) + group
        return [mld.encode_frame(address if is_joined else MLD_ROUTERS, message)]
    if is_joined:
        message_type = igmp.V1_REPORT if version == 1 else igmp.V2_REPORT
        return [igmp.encode_frame(address, struct.pack("!B3x", message_type) + group)]
    leave = igmp.encode_frame(IGMP_ROUTERS, struct.pack("!B3x", igmp.V2_LEAVE) + group)
    return [leave] if version == 2 else []


def _encode_record(record: ReportRecord) -> Iterator[bytes]:
    """Split a long list of senders. No list of excluded ones is that long."""
    record_type = record.record_type
    senders = sorted(record.senders)
    for start in range(0, len(senders) or 1, MAX_RECORD_SENDERS):
        part = senders[start : start + MAX_RECORD_SENDERS]
        addresses = b"".join(map(packets.address_to_bytes, [record.address, *part]))
        yield struct.pack("!BxH", record_type, len(part)) + addresses
        if record_type is RecordType.TO_INCLUDE:
            record_type = RecordType.ALLOW
