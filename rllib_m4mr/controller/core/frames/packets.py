"""The little of Ethernet, IPv4 and ARP that the controller reads and writes."""

import socket
import struct
from typing import NamedTuple

IPV4_ETH_TYPE = 0x0800
ARP_ETH_TYPE = 0x0806
IGMP_PROTOCOL = 2
ETHERNET_BYTES = 14
SHORTEST_FRAME_BYTES = 60
OUR_MAC = bytes.fromhex("024d344d5200")
NO_ADDRESS = "0.0.0.0"
IPV4_HEADER = struct.Struct("!BBHHHBBH4s4s")
FRAGMENT_BITS = 0x3FFF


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


def is_multicast(address: str) -> bool:
    return 224 <= int(address.partition(".")[0]) <= 239


def is_routed_group(address: str) -> bool:
    return is_multicast(address) and not address.startswith("224.0.0.")


def group_mac(address: str) -> bytes:
    return (0x01005E000000 | int.from_bytes(socket.inet_aton(address)) & 0x7FFFFF).to_bytes(6)


def arp_probe(address: str) -> bytes:
    """Asks who has the address, in the form that leaves hosts' ARP caches alone (RFC 5227)."""
    request = struct.pack("!HHBBH", 1, IPV4_ETH_TYPE, 6, 4, 1)
    body = request + OUR_MAC + bytes(4 + 6) + socket.inet_aton(address)
    return ethernet(b"\xff" * 6, ARP_ETH_TYPE, body)
