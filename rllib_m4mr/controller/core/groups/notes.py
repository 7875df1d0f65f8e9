"""Stores the API's groups in the switches, as *notes*: flows that no packet matches.

A controller that takes over has only the flows to go by, and notes tell it the rest. In version 1,
a static group is written as JSON, deflated, and cut into pieces. Each piece makes a row of 32
bytes, which one flow holds as its destination and source IPv6 addresses:

| Bytes   | Content                                                    |
|---------|------------------------------------------------------------|
| 0       | 0xfd                                                       |
| 1 to 4  | The CRC-32 of the deflated JSON, which identifies the note |
| 5       | The piece's number                                         |
| 6 to 31 | The piece, padded with zeros                               |
"""

import struct
import zlib
from collections import defaultdict
from collections.abc import Iterable

from pydantic import ValidationError

from rllib_m4mr.controller.config import StaticGroup
from rllib_m4mr.controller.core.flows import Flow, FlowKind, FlowMatch
from rllib_m4mr.controller.core.frames import packets
from rllib_m4mr.controller.core.tables import FlowTables

NOTE_MAC = "02:4d:34:4d:52:01"  # Its last byte is the version.
PIECE_BYTES = 26
MAX_PIECES = 256
MAX_JSON_BYTES = 2**18
ROW = struct.Struct(f"!BIB{PIECE_BYTES}s")
ROW_PREFIX = 0xFD
NOTE_ID_FIELD = slice(1, 5)
PIECE_FIELD = slice(6, None)
RAW_DEFLATE = -15  # As zlib's `wbits`: the largest window, and no header.
# The text that the compressor may refer to. It is part of the format.
DEFLATE_DICTIONARY = (
    b'"max_delay_ms":"priority":"reserved":true"rate_mbps":'
    b'{"address":"239.","source":{"node":"","port":},"receivers":[{"node":"'
)


class NoteKeeper:
    """Keeps at most one note for each address in the switches.

    Args:
        tables: Where to put the notes' flows.
    """

    def __init__(self, tables: FlowTables) -> None:
        self._tables = tables
        self._noted_addresses: set[str] = set()

    def write(self, node: str, group: StaticGroup) -> None:
        """Note a group in one switch, in place of any earlier note of its address."""
        address = str(group.address)
        self._tables.set_flows(("note", address), [(node, flow) for flow in encode_note(group)])
        self._noted_addresses.add(address)

    def erase(self, address: str) -> None:
        """Delete the note of an address, if there is one."""
        if address in self._noted_addresses:
            self._tables.set_flows(("note", address), [])
            self._noted_addresses.remove(address)


def encode_note(group: StaticGroup) -> list[Flow]:
    """Encode a group as flows. A group that is too large to note gives none."""
    json_bytes = group.model_dump_json(exclude_defaults=True).encode()
    compressor = zlib.compressobj(
        zlib.Z_BEST_COMPRESSION, wbits=RAW_DEFLATE, zdict=DEFLATE_DICTIONARY
    )
    content = compressor.compress(json_bytes) + compressor.flush()
    pieces = [content[start : start + PIECE_BYTES] for start in range(0, len(content), PIECE_BYTES)]
    if len(pieces) > MAX_PIECES:
        return []
    note_id = zlib.crc32(content)
    rows = [ROW.pack(ROW_PREFIX, note_id, number, piece) for number, piece in enumerate(pieces)]
    return [_flow_of_row(row) for row in rows]


def decode_notes(flows: Iterable[Flow]) -> list[StaticGroup]:
    """Decode the groups that are noted among a switch's flows. Damaged notes are skipped."""
    rows = []
    for flow in flows:
        match = flow.match
        if flow.kind is FlowKind.NOTE and match.mac == NOTE_MAC and match.address and match.sender:
            rows.append(
                packets.address_to_bytes(match.address) + packets.address_to_bytes(match.sender)
            )
    contents: dict[bytes, bytes] = defaultdict(bytes)
    for row in sorted(rows):
        contents[row[NOTE_ID_FIELD]] += row[PIECE_FIELD]
    groups = []
    for content in contents.values():
        decompressor = zlib.decompressobj(RAW_DEFLATE, DEFLATE_DICTIONARY)
        try:
            json_bytes = decompressor.decompress(content, MAX_JSON_BYTES)
            groups.append(StaticGroup.model_validate_json(json_bytes))
        except (zlib.error, ValidationError):
            continue  # Its writer died half-way, before it had answered the request.
    return groups


def _flow_of_row(row: bytes) -> Flow:
    match = FlowMatch(
        packets.IPV6_ETH_TYPE,
        address=packets.address_to_text(row[: packets.IPV6_ADDRESS_BYTES]),
        sender=packets.address_to_text(row[packets.IPV6_ADDRESS_BYTES :]),
        mac=NOTE_MAC,
    )
    return Flow(FlowKind.NOTE, match)
