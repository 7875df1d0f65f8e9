"""Writes the API's groups into the switches, in flows that no packet matches.

A controller that takes over has only the flows to go by, and these tell it the rest. A note is
version 1: a static group as JSON, deflated, and cut into pieces that two IPv6 addresses hold.
"""

import zlib
from collections.abc import Iterable

from pydantic import ValidationError

from rllib_m4mr.controller.config import StaticGroup
from rllib_m4mr.controller.core.flows import Flow, Kind, Match
from rllib_m4mr.controller.core.frames import packets

NOTE_MAC = "02:4d:34:4d:52:01"  # Its last byte is the version.
PIECE_BYTES, MAX_PIECES = 26, 256
MAX_BYTES = 2**18
_WORDS = (
    b'"max_delay_ms":"priority":"reserved":true"rate_mbps":'
    b'{"address":"239.","source":{"node":"","port":},"receivers":[{"node":"'
)


def note_flows(group: StaticGroup) -> list[Flow]:
    """None for a group too large to note."""
    packer = zlib.compressobj(9, wbits=-15, zdict=_WORDS)
    content = (
        packer.compress(group.model_dump_json(exclude_defaults=True).encode()) + packer.flush()
    )
    pieces = [content[at : at + PIECE_BYTES] for at in range(0, len(content), PIECE_BYTES)]
    if len(pieces) > MAX_PIECES:
        return []
    digest = zlib.crc32(content).to_bytes(4)
    rows = (
        b"\xfd" + digest + bytes([n]) + p.ljust(PIECE_BYTES, b"\0") for n, p in enumerate(pieces)
    )
    ends = ((packets.as_text(row[:16]), packets.as_text(row[16:])) for row in rows)
    return [
        Flow(Kind.NOTE, Match(packets.IPV6_ETH_TYPE, address=a, sender=b, mac=NOTE_MAC))
        for a, b in ends
    ]


def noted_groups(flows: Iterable[Flow]) -> list[StaticGroup]:
    notes: dict[bytes, bytes] = {}
    matches = (
        flow.match for flow in flows if flow.kind is Kind.NOTE and flow.match.mac == NOTE_MAC
    )
    ends = ((m.address, m.sender) for m in matches if m.address and m.sender)
    for row in sorted(packets.as_bytes(a) + packets.as_bytes(b) for a, b in ends):
        notes[row[1:5]] = notes.get(row[1:5], b"") + row[6:]
    groups = []
    for content in notes.values():
        try:
            text = zlib.decompressobj(-15, _WORDS).decompress(content, MAX_BYTES)
            groups.append(StaticGroup.model_validate_json(text))
        except (zlib.error, ValidationError):
            continue  # Its writer died half-way, before it had answered the request.
    return groups
