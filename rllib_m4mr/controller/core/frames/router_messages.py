"""What multicast routers send: queries, PIM hellos (RFC 7761) and advertisements (RFC 4286)."""

import struct
from typing import NamedTuple

from rllib_m4mr.controller.core.frames import igmp, mld, packets
from rllib_m4mr.controller.core.frames.igmp import ROBUSTNESS

IGMP_ADVERTISEMENT = 0x30
MLD_ADVERTISEMENT = 151
ALL_SNOOPERS = ("224.0.0.106", "ff02::6a")
# A router may advertise itself this seldom. It is gone after three intervals and their jitter.
MAX_ADVERTISEMENT_INTERVAL_S = 180
ADVERTISEMENT_LIFETIME_INTERVALS = 3.075

PIM_PROTOCOL = 103
ALL_PIM_ROUTERS = ("224.0.0.13", "ff02::d")
PIM_HELLO = b"\x20"  # Version 2, type 0.
PIM_HEADER_BYTES = 4
PIM_OPTION = struct.Struct("!HH")
PIM_HOLD_TIME_OPTION = 1
DEFAULT_PIM_HOLD_S = 105

# Older queries don't give their interval.
DEFAULT_QUERY_INTERVAL_S = 125
HALF_RESPONSE_TIME_S = 5
# What a query of the latest version adds after the group: flags, an interval and a count.
QUERY_TAIL_BYTES = 4
ROBUSTNESS_MASK = 0x7


class Query(NamedTuple):
    """Another querier's query.

    Attributes:
        address: The group that it asks about, or None for all.
        version: Its IGMP version. MLDv1 counts as 2, and MLDv2 as 3.
        lifetime_s: How long its sender counts as present: the Other Querier Present Interval.
    """

    address: str | None
    version: int
    lifetime_s: float


def decode_query(datagram: packets.Datagram) -> Query | None:
    """Return the IGMP or MLD query in a packet, or None unless it holds a valid one."""
    message = datagram.payload
    is_ipv6 = packets.is_ipv6(datagram.destination)
    if _message_type(datagram) != (mld.QUERY if is_ipv6 else igmp.QUERY):
        return None
    group_field = mld.V1_GROUP_FIELD if is_ipv6 else igmp.GROUP_FIELD
    group = message[group_field]
    tail = message[group_field.stop :]
    if len(message) < group_field.stop or 0 < len(tail) < QUERY_TAIL_BYTES:
        return None
    robustness = ROBUSTNESS
    interval_s = DEFAULT_QUERY_INTERVAL_S
    if tail:
        version = 3
        robustness = max(robustness, tail[0] & ROBUSTNESS_MASK)
        interval_s = _decode_time(tail[1]) or interval_s
    else:
        version = 2 if is_ipv6 or message[1] else 1
    address = packets.address_to_text(group) if any(group) else None
    return Query(address, version, robustness * interval_s + HALF_RESPONSE_TIME_S)


def decode_announcement(datagram: packets.Datagram) -> float | None:
    """Return the seconds for which a hello or an advertisement holds, or None if it is neither."""
    message = datagram.payload
    if datagram.destination in ALL_SNOOPERS:
        is_ipv6 = packets.is_ipv6(datagram.destination)
        if _message_type(datagram) == (MLD_ADVERTISEMENT if is_ipv6 else IGMP_ADVERTISEMENT):
            return ADVERTISEMENT_LIFETIME_INTERVALS * message[1]
    is_pim = datagram.protocol == PIM_PROTOCOL and datagram.destination in ALL_PIM_ROUTERS
    if not (is_pim and message.startswith(PIM_HELLO)) or datagram.is_fragment:
        return None
    offset = PIM_HEADER_BYTES
    while offset + PIM_OPTION.size <= len(message):
        option_type, value_bytes = PIM_OPTION.unpack_from(message, offset)
        offset += PIM_OPTION.size + value_bytes
        if option_type == PIM_HOLD_TIME_OPTION and value_bytes == 2 and offset <= len(message):
            return int.from_bytes(message[offset - value_bytes : offset])
    return DEFAULT_PIM_HOLD_S


def encode_advertisement(query_interval_s: float, ipv6: bool) -> bytes:
    """Build the frame that has a snooping switch send us all its streams and reports."""
    interval_s = round(query_interval_s)
    message = struct.pack(
        "!BBHHH",
        MLD_ADVERTISEMENT if ipv6 else IGMP_ADVERTISEMENT,
        min(max(4, interval_s), MAX_ADVERTISEMENT_INTERVAL_S),
        0,  # The checksum, filled in later.
        interval_s,
        ROBUSTNESS,
    )
    ipv4_snoopers, ipv6_snoopers = ALL_SNOOPERS
    if ipv6:
        return mld.encode_frame(ipv6_snoopers, message)
    return igmp.encode_frame(ipv4_snoopers, message)


def _message_type(datagram: packets.Datagram) -> int | None:
    """Return the type of a valid IGMP or MLD message."""
    message = datagram.payload
    if packets.is_ipv6(datagram.destination):
        is_valid = datagram.protocol == packets.ICMPV6_PROTOCOL and mld.is_valid(datagram)
    else:
        is_whole = len(message) >= igmp.HEADER_BYTES and not packets.checksum(message)
        is_valid = datagram.protocol == packets.IGMP_PROTOCOL and is_whole
    return message[0] if is_valid and not datagram.is_fragment else None


def _decode_time(code: int) -> int:
    """The reverse of `igmp.time_code`."""
    if code < 128:
        return code
    exponent = (code >> 4) & 0x7
    return ((code & 0xF) | 0x10) << (exponent + 3)
