"""Reads the OpenFlow 1.3 messages that change a switch, without the controller's code."""

import struct
from functools import lru_cache
from typing import NamedTuple

HEADER = struct.Struct("!BBHI")  # The version, type, length and transaction id.
FLOW_MOD = struct.Struct("!8xQQBBHHH16x")
TYPE_AND_LENGTH = struct.Struct("!HH")

# The numbers of match fields.
IN_PORT, ETH_DST, ETH_SRC, ETH_TYPE, VLAN_VID = 0, 3, 4, 5, 6
IP_DSCP, IP_PROTO, IPV4_SRC, IPV4_DST = 8, 10, 11, 12
VLAN_PRESENT = 0x1000
# The numbers of actions and instructions.
OUTPUT, PUSH_VLAN, POP_VLAN, GROUP, SET_FIELD = 0, 17, 18, 22, 25
SET_QUEUE = 21
SET_DSCP = "dscp"  # Stands for SET_FIELD with that field.
APPLY_ACTIONS, METER = 4, 6


class FlowMod(NamedTuple):
    """A flow-mod. `match` has a (field, value, mask) for each field, and `body` the raw rest."""

    cookie: int
    cookie_mask: int
    command: int
    hard_timeout_s: int
    priority: int
    match: tuple
    actions: tuple
    meter_id: int | None
    body: bytes


class Bucket(NamedTuple):
    watch_port: int
    actions: tuple


class Group(NamedTuple):
    group_type: int
    buckets: tuple
    body: bytes


class Meter(NamedTuple):
    rate_kbps: int
    flags: int
    body: bytes

    @property
    def is_shared(self):
        """The manual gives a stream's own meter a burst of 0.25 s, and at least 128 kbit."""
        return int.from_bytes(self.body[8:12]) < max(128, self.rate_kbps // 4)


def split_messages(data):
    """Yield the type, the transaction id and the bytes of each message in a write."""
    offset = 0
    while offset < len(data):
        _, message_type, length, xid = HEADER.unpack_from(data, offset)
        yield message_type, xid, data[offset : offset + length]
        offset += length


def read_flow_mod(data):
    cookie, mask, table_id, command, _, timeout_s, priority = FLOW_MOD.unpack_from(data)
    assert table_id == 0, "Only table 0 is simulated."
    body = data[FLOW_MOD.size :]
    _, match_bytes = TYPE_AND_LENGTH.unpack_from(body)
    match = tuple(sorted(_read_fields(body[4:match_bytes])))
    actions = ()
    meter_id = None
    for kind, instruction in _items(body[-(-match_bytes // 8) * 8 :]):
        if kind == METER:
            meter_id = int.from_bytes(instruction[4:8])
        else:
            assert kind == APPLY_ACTIONS, f"Instruction {kind} is not simulated."
            actions = read_actions(instruction[8:])
    return FlowMod(cookie, mask, command, timeout_s, priority, match, actions, meter_id, body)


def read_group_mod(data):
    """Return the command, the group's id and the group."""
    command, group_type, group_id = struct.unpack_from("!HBxI", data, 8)
    buckets = []
    offset = 16
    while offset < len(data):
        length, watch_port = struct.unpack_from("!H2xI", data, offset)
        buckets.append(Bucket(watch_port, read_actions(data[offset + 16 : offset + length])))
        offset += length
    return command, group_id, Group(group_type, tuple(buckets), data[16:])


def read_meter_mod(data):
    """Return the command, the meter's id and the meter, which has one band that drops."""
    command, flags, meter_id = struct.unpack_from("!HHI", data, 8)
    return command, meter_id, Meter(int.from_bytes(data[20:24]), flags, data[16:])


def read_packet_out(data):
    """Return the actions and the frame."""
    end = 24 + int.from_bytes(data[16:18])
    return read_actions(data[24:end]), data[end:]


@lru_cache(maxsize=4096)
def read_actions(data):
    """Return a (type, value) for each action. Only the VLAN id and the DSCP may be set."""
    actions = []
    for kind, action in _items(data):
        if kind in (OUTPUT, GROUP, SET_QUEUE):
            actions.append((kind, int.from_bytes(action[4:8])))
        elif kind == SET_FIELD:
            field, value, _ = next(_read_fields(action[4:]))
            assert field in (VLAN_VID, IP_DSCP), f"Setting field {field} is not simulated."
            actions.append((SET_DSCP if field == IP_DSCP else kind, value & ~VLAN_PRESENT))
        else:
            assert kind in (PUSH_VLAN, POP_VLAN), f"Action {kind} is not simulated."
            actions.append((kind, None))
    return tuple(actions)


def _items(data):
    """Yield the type and the bytes of each instruction or action."""
    while data:
        kind, length = TYPE_AND_LENGTH.unpack_from(data)
        yield kind, data[:length]
        data = data[length:]


def _read_fields(data):
    while data:
        field, has_mask = divmod(data[2], 2)
        payload = data[4 : 4 + data[3]]
        if has_mask:
            half = len(payload) // 2
            yield field, int.from_bytes(payload[:half]), int.from_bytes(payload[half:])
        else:
            yield field, int.from_bytes(payload), -1
        data = data[4 + len(payload) :]
