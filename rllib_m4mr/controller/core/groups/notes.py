"""Stores the API's groups in the switches, as *notes*: flows that no packet matches.

A controller that takes over has only the flows to go by, and notes tell it the rest. In version 2,
a `GroupRecord` is written as JSON, deflated, and cut into pieces. Version 1 has a bare static group
in its place. Each piece makes a row of 32 bytes, which one flow holds as its destination and source
IPv6 addresses:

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
from collections.abc import Hashable, Iterable
from typing import NamedTuple

from pydantic import ValidationError

from rllib_m4mr.controller.config import StaticGroup
from rllib_m4mr.controller.core.flows import Flow, FlowKind, FlowMatch
from rllib_m4mr.controller.core.frames import packets
from rllib_m4mr.controller.core.groups.catalog import V1_NOTE_REVISION, GroupRecord
from rllib_m4mr.controller.core.tables import FlowTables, PlacedFlow
from rllib_m4mr.controller.core.trees.access import LinkAccess, Resource

# The last byte of a note's MAC address is its version.
NOTE_MAC_V1 = "02:4d:34:4d:52:01"
NOTE_MAC = "02:4d:34:4d:52:02"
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


class _NoteOwner(NamedTuple):
    address: str


class _Note(NamedTuple):
    record: GroupRecord
    nodes: set[str]
    flows: list[PlacedFlow]


class NoteKeeper:
    """Keeps each address's record in the switches.

    A note's *home* is the switch of its group's source, so that it turns up together with the
    stream's ingress flow. While that switch is away or full, another holds the note as well.

    Args:
        tables: Where to put the notes' flows.
        access: Says which switches can take flows.
    """

    def __init__(self, tables: FlowTables, access: LinkAccess) -> None:
        self._tables = tables
        self._access = access
        self._notes: dict[str, _Note] = {}

    def adopt(self, node: str, record: GroupRecord) -> None:
        """Keep up to date a note that an earlier controller left in a switch."""
        self._place(record, self._nodes_of(str(record.address)) | {node})

    def write(self, record: GroupRecord, home: str | None) -> None:
        """Note a record in place of any earlier note of its address.

        Args:
            record: The record.
            home: The switch that should hold it. With None, it stays where it is.
        """
        wiring = self._access.wiring
        nodes = self._nodes_of(str(record.address)) & wiring.ports.keys()
        if home is not None and home in wiring.ports:
            nodes.add(home)
        able_nodes = self._able_nodes(str(record.address))
        if able_nodes.isdisjoint(nodes):
            nodes.update(sorted(able_nodes)[:1])
        self._place(record, nodes)

    def erase(self, address: str) -> None:
        """Delete the note of an address, if there is one."""
        if self._notes.pop(address, None):
            self._tables.set_flows(_NoteOwner(address), [])

    def on_refused(self, owner: Hashable) -> None:
        """Find another switch for a note, if it is the owner of a flow that was refused."""
        if isinstance(owner, _NoteOwner):
            self.write(self._notes[owner.address].record, home=None)

    def is_pending(self, address: str) -> bool:
        """Return whether a connected switch has yet to answer for the note of an address."""
        note = self._notes.get(address)
        return note is not None and not self._tables.are_answered(note.flows)

    def _able_nodes(self, address: str) -> set[str]:
        """Return the connected switches that have refused neither a stream nor this note."""
        access = self._access
        note = self._notes.get(address)
        nodes = {node for node in access.wiring.connected if not access.lacks(node, Resource.FLOWS)}
        return nodes - self._tables.refusing_nodes(note.flows if note else ())

    def _nodes_of(self, address: str) -> set[str]:
        return self._notes[address].nodes if address in self._notes else set()

    def _place(self, record: GroupRecord, nodes: set[str]) -> None:
        address = str(record.address)
        old = self._notes.get(address)
        if old is None or old.record != record or old.nodes != nodes:
            flows = [(node, flow) for flow in encode_note(record) for node in sorted(nodes)]
            self._notes[address] = _Note(record, nodes, flows)
            self._tables.set_flows(_NoteOwner(address), flows)


def encode_note(record: GroupRecord) -> list[Flow]:
    """Encode a record as flows. One that is too large to note gives none."""
    json_bytes = record.model_dump_json(exclude_defaults=True).encode()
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


def decode_notes(flows: Iterable[Flow]) -> list[GroupRecord]:
    """Decode the records that are noted among a switch's flows. Damaged notes are skipped."""
    rows = []
    for flow in flows:
        match = flow.match
        is_note = flow.kind is FlowKind.NOTE and match.mac in (NOTE_MAC_V1, NOTE_MAC)
        if is_note and match.address and match.sender:
            row = packets.address_to_bytes(match.address) + packets.address_to_bytes(match.sender)
            rows.append((match.mac == NOTE_MAC_V1, row))
    contents: dict[tuple[bool, bytes], bytes] = defaultdict(bytes)
    for is_v1, row in sorted(rows):
        contents[is_v1, row[NOTE_ID_FIELD]] += row[PIECE_FIELD]
    records = []
    for (is_v1, _), content in contents.items():
        decompressor = zlib.decompressobj(RAW_DEFLATE, DEFLATE_DICTIONARY)
        try:
            json_bytes = decompressor.decompress(content, MAX_JSON_BYTES)
            records.append(_parse_record(json_bytes, is_v1))
        except (zlib.error, ValidationError):
            continue  # Its writer died half-way, before it had answered the request.
    return records


def _parse_record(json_bytes: bytes, is_v1: bool) -> GroupRecord:
    if not is_v1:
        return GroupRecord.model_validate_json(json_bytes)
    group = StaticGroup.model_validate_json(json_bytes)
    return GroupRecord(address=group.address, revision=V1_NOTE_REVISION, group=group)


def _flow_of_row(row: bytes) -> Flow:
    match = FlowMatch(
        packets.IPV6_ETH_TYPE,
        address=packets.address_to_text(row[: packets.IPV6_ADDRESS_BYTES]),
        sender=packets.address_to_text(row[packets.IPV6_ADDRESS_BYTES :]),
        mac=NOTE_MAC,
    )
    return Flow(FlowKind.NOTE, match)
