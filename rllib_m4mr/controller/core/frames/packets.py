"""The little of Ethernet, IP and ARP that the controller reads and writes."""

import socket
import struct
from ipaddress import IPv6Address
from typing import NamedTuple

IPV4_ETH_TYPE = 0x0800
ARP_ETH_TYPE = 0x0806
IPV6_ETH_TYPE = 0x86DD
VLAN_ETH_TYPE = 0x8100
IGMP_PROTOCOL, ICMPV6_PROTOCOL = 2, 58
ETHERNET_BYTES = 14
SHORTEST_FRAME_BYTES = 60
OUR_MAC = bytes.fromhex("024d344d5200")
NO_ADDRESS = "0.0.0.0"
IPV4_HEADER = struct.Struct("!BBHHHBBH4s4s")
FRAGMENT_BITS = 0x3FFF
IPV6_HEADER = struct.Struct("!IHBB16s16s")
IPV6_OPTIONS, IPV6_FRAGMENT = (0, 43, 60), 44
LINK_LOCAL_SCOPE = 2
NEIGHBOUR_SOLICITATION = bytes([135])


class Datagram(NamedTuple):
    sender: str
    address: str
    protocol: int
    payload: bytes
    fragment: bool


def eth_type(frame: bytes) -> int:
    return int.from_bytes(frame[12:ETHERNET_BYTES])


def ethernet(destination: bytes, kind: int, payload: bytes) -> bytes:
    return (destination + OUR_MAC + kind.to_bytes(2) + payload).ljust(SHORTEST_FRAME_BYTES, b"\0")


def checksum(data: bytes) -> int:
    """RFC 1071. Data that holds its own right checksum gives 0."""
    padded = data + b"\0" * (len(data) % 2)
    total = sum(struct.unpack(f"!{len(padded) // 2}H", padded))
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return total ^ 0xFFFF


def with_checksum(data: bytes, offset: int) -> bytes:
    return data[:offset] + checksum(data).to_bytes(2) + data[offset + 2 :]


def decode_ipv4(frame: bytes) -> Datagram | None:
    """None unless the frame holds a whole IPv4 packet with a sound header."""
    packet = frame[ETHERNET_BYTES:]
    if eth_type(frame) != IPV4_ETH_TYPE or len(packet) < IPV4_HEADER.size:
        return None
    first, _, length, _, fragment, _, protocol, _, *ends = IPV4_HEADER.unpack_from(packet)
    header_bytes = 4 * (first & 0xF)
    sound = first >> 4 == 4 and IPV4_HEADER.size <= header_bytes <= length <= len(packet)
    if not sound or checksum(packet[:header_bytes]):
        return None
    sender, address = map(socket.inet_ntoa, ends)
    payload = packet[header_bytes:length]
    return Datagram(sender, address, protocol, payload, bool(fragment & FRAGMENT_BITS))


def decode_ip(frame: bytes) -> Datagram | None:
    """Of either version. An IPv6 payload starts after its options."""
    packet = frame[ETHERNET_BYTES:]
    if eth_type(frame) != IPV6_ETH_TYPE or len(packet) < IPV6_HEADER.size:
        return decode_ipv4(frame)
    first, length, protocol, _, sender, address = IPV6_HEADER.unpack_from(packet)
    payload = packet[IPV6_HEADER.size :][:length]
    if first >> 28 != 6 or len(payload) < length:
        return None
    while protocol in IPV6_OPTIONS and len(payload) >= 8:
        protocol, payload = payload[0], payload[8 * (payload[1] + 1) :]
    return Datagram(as_text(sender), as_text(address), protocol, payload, protocol == IPV6_FRAGMENT)


def as_text(address: bytes) -> str:
    """As `ipaddress` writes it, which is the one spelling that the core uses."""
    return socket.inet_ntoa(address) if len(address) == 4 else str(IPv6Address(address))


def as_bytes(address: str) -> bytes:
    return socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)


def eth_type_for(address: str) -> int:
    return IPV6_ETH_TYPE if ":" in address else IPV4_ETH_TYPE


def is_routed_group(address: str) -> bool:
    """Multicast that is not for one link alone. That is flooded, as RFC 4541 allows."""
    packed = as_bytes(address)
    if len(packed) == 16:
        return packed[0] == 0xFF and packed[1] & 0xF > LINK_LOCAL_SCOPE
    return packed[0] >> 4 == 0xE and packed[:3] != b"\xe0\0\0"


def is_chatter(datagram: Datagram | None) -> bool:
    """What every IPv6 interface says to its link unasked, even that of a switch's own port."""
    if datagram is None or not datagram.address.startswith("ff02:"):
        return False
    asks = datagram.protocol == ICMPV6_PROTOCOL and datagram.payload[:1] == NEIGHBOUR_SOLICITATION
    return not asks or datagram.sender == "::"


def is_source_specific(address: str) -> bool:
    """232.0.0.0/8 and ff3x::/32 (RFC 4607)."""
    packed = as_bytes(address)
    return packed[0] == 232 if len(packed) == 4 else packed[1] >> 4 == 3 and not any(packed[2:4])


def group_mac(address: str) -> bytes:
    return (0x01005E000000 | int.from_bytes(socket.inet_aton(address)) & 0x7FFFFF).to_bytes(6)


def arp_probe(address: str) -> bytes:
    """Asks who has the address, in the form that leaves hosts' ARP caches alone (RFC 5227)."""
    request = struct.pack("!HHBBH", 1, IPV4_ETH_TYPE, 6, 4, 1)
    body = request + OUR_MAC + bytes(4 + 6) + socket.inet_aton(address)
    return ethernet(b"\xff" * 6, ARP_ETH_TYPE, body)
