"""The parts of Ethernet, IP and ARP that the controller reads and writes.

The functions that read a frame look past one VLAN tag.
"""

import socket
import struct
from ipaddress import IPv6Address
from typing import NamedTuple

from rllib_m4mr.controller.core.frames.vlans import without_tag

IPV4_ETH_TYPE = 0x0800
ARP_ETH_TYPE = 0x0806
IPV6_ETH_TYPE = 0x86DD

MAC_BYTES = 6
ETH_TYPE_OFFSET = 12
ETHERNET_HEADER_BYTES = 14
MIN_FRAME_BYTES = 60
CONTROLLER_MAC = bytes.fromhex("024d344d5200")
BROADCAST_MAC = b"\xff" * MAC_BYTES

IGMP_PROTOCOL = 2
ICMPV6_PROTOCOL = 58

IPV4_ADDRESS_BYTES = 4
UNSPECIFIED_IPV4_ADDRESS = "0.0.0.0"
IPV4_HEADER = struct.Struct("!BBHHHBBH4s4s")
IPV4_CHECKSUM_OFFSET = 10
IPV4_FRAGMENT_BITS = 0x3FFF  # The "more fragments" flag and the fragment's offset.

IPV6_ADDRESS_BYTES = 16
UNSPECIFIED_IPV6_ADDRESS = "::"
IPV6_HEADER = struct.Struct("!IHBB16s16s")
IPV6_DESTINATION_OFFSET = 24
IPV6_OPTION_HEADERS = (0, 43, 60)  # Hop-by-hop options, routing and destination options.
IPV6_OPTION_UNIT_BYTES = 8
IPV6_HOP_BY_HOP_HEADER = 0
IPV6_FRAGMENT_HEADER = 44
LINK_LOCAL_SCOPE = 2
NEIGHBOUR_SOLICITATION = bytes([135])


class Datagram(NamedTuple):
    """A decoded IPv4 or IPv6 packet.

    Attributes:
        sender: The source's IP address.
        destination: The IP address that it is sent to.
        protocol: The IP protocol number of the payload.
        payload: What follows the IP header and its options.
        is_fragment: Whether it is only a part of a larger packet.
        hop_limit: How many hops it may still make, which IPv4 calls its time to live.
        hop_options: The options in an IPv6 packet's hop-by-hop header.
    """

    sender: str
    destination: str
    protocol: int
    payload: bytes
    is_fragment: bool
    hop_limit: int
    hop_options: bytes = b""


def destination_mac(frame: bytes) -> bytes:
    """Return the MAC address that a frame is sent to."""
    return frame[:MAC_BYTES]


def source_mac(frame: bytes) -> bytes:
    """Return the MAC address that a frame comes from."""
    return frame[MAC_BYTES:ETH_TYPE_OFFSET]


def is_unicast_mac(mac: bytes) -> bool:
    """Return whether a MAC address names one interface, which its group bit tells."""
    return not mac[0] & 1


def eth_type(frame: bytes) -> int:
    """Return a frame's EtherType."""
    return int.from_bytes(without_tag(frame)[ETH_TYPE_OFFSET:ETHERNET_HEADER_BYTES])


def ethernet_payload(frame: bytes) -> bytes:
    """Return what follows a frame's EtherType."""
    return without_tag(frame)[ETHERNET_HEADER_BYTES:]


def ethernet_frame(destination: bytes, payload_type: int, payload: bytes) -> bytes:
    """Build a frame from the controller, padded to Ethernet's minimum length.

    Args:
        destination: The MAC address to send it to.
        payload_type: The EtherType.
        payload: What follows the Ethernet header.
    """
    frame = destination + CONTROLLER_MAC + payload_type.to_bytes(2) + payload
    return frame.ljust(MIN_FRAME_BYTES, b"\0")


def checksum(data: bytes) -> int:
    """Return the Internet checksum (RFC 1071). Data that holds its own right checksum gives 0."""
    if len(data) % 2:
        data += b"\0"
    total = sum(struct.unpack(f"!{len(data) // 2}H", data))
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return total ^ 0xFFFF


def with_checksum(data: bytes, offset: int) -> bytes:
    """Return `data` with its checksum written into the two zero bytes at `offset`."""
    return data[:offset] + checksum(data).to_bytes(2) + data[offset + 2 :]


def decode_ipv4(frame: bytes) -> Datagram | None:
    """Decode the IPv4 packet in a frame.

    Returns:
        The packet, or None unless the frame holds a whole one with a valid header.
    """
    packet = ethernet_payload(frame)
    if eth_type(frame) != IPV4_ETH_TYPE or len(packet) < IPV4_HEADER.size:
        return None
    fields = IPV4_HEADER.unpack_from(packet)
    first_byte, _, total_bytes, _, fragment_field, ttl, protocol, _, sender, destination = fields
    version = first_byte >> 4
    header_bytes = 4 * (first_byte & 0xF)
    lengths_agree = IPV4_HEADER.size <= header_bytes <= total_bytes <= len(packet)
    if version != 4 or not lengths_agree or checksum(packet[:header_bytes]):
        return None
    return Datagram(
        sender=socket.inet_ntoa(sender),
        destination=socket.inet_ntoa(destination),
        protocol=protocol,
        payload=packet[header_bytes:total_bytes],
        is_fragment=bool(fragment_field & IPV4_FRAGMENT_BITS),
        hop_limit=ttl,
    )


def decode_ip(frame: bytes) -> Datagram | None:
    """Decode the IPv4 or IPv6 packet in a frame.

    Returns:
        The packet, or None unless the frame holds a whole one with a valid header.
    """
    packet = ethernet_payload(frame)
    if eth_type(frame) != IPV6_ETH_TYPE or len(packet) < IPV6_HEADER.size:
        return decode_ipv4(frame)
    fields = IPV6_HEADER.unpack_from(packet)
    first_word, payload_bytes, protocol, hop_limit, sender, destination = fields
    version = first_word >> 28
    payload = packet[IPV6_HEADER.size : IPV6_HEADER.size + payload_bytes]
    if version != 6 or len(payload) < payload_bytes:
        return None
    hop_options = b""
    if protocol == IPV6_HOP_BY_HOP_HEADER and len(payload) >= IPV6_OPTION_UNIT_BYTES:
        hop_options = payload[2 : IPV6_OPTION_UNIT_BYTES * (1 + payload[1])]
    while protocol in IPV6_OPTION_HEADERS and len(payload) >= IPV6_OPTION_UNIT_BYTES:
        protocol, extra_units = payload[:2]
        payload = payload[IPV6_OPTION_UNIT_BYTES * (1 + extra_units) :]
    return Datagram(
        sender=address_to_text(sender),
        destination=address_to_text(destination),
        protocol=protocol,
        payload=payload,
        is_fragment=protocol == IPV6_FRAGMENT_HEADER,
        hop_limit=hop_limit,
        hop_options=hop_options,
    )


def address_to_text(address: bytes) -> str:
    """Return an IP address as `ipaddress` writes it, which is the one spelling the core uses."""
    if len(address) == IPV4_ADDRESS_BYTES:
        return socket.inet_ntoa(address)
    return str(IPv6Address(address))


def address_to_bytes(address: str) -> bytes:
    """Return the 4 or 16 bytes of an IP address."""
    family = socket.AF_INET6 if is_ipv6(address) else socket.AF_INET
    return socket.inet_pton(family, address)


def is_ipv6(address: str) -> bool:
    """Return whether an IP address is of version 6."""
    return ":" in address


def eth_type_for(address: str) -> int:
    """Return the EtherType of the packets to an IP address."""
    return IPV6_ETH_TYPE if is_ipv6(address) else IPV4_ETH_TYPE


def is_ipv4_multicast(packed_address: bytes) -> bool:
    """Return whether the four bytes of an address lie in 224.0.0.0/4."""
    return packed_address[0] >> 4 == 0xE


def is_routed_group(address: str) -> bool:
    """Return whether an address is multicast, and wider than one link.

    Link-local multicast gets no tree. It is flooded, as RFC 4541 allows.
    """
    packed = address_to_bytes(address)
    if len(packed) == IPV6_ADDRESS_BYTES:
        scope = packed[1] & 0xF
        return packed.startswith(b"\xff") and scope > LINK_LOCAL_SCOPE
    is_link_local = packed.startswith(b"\xe0\0\0")  # 224.0.0.0/24
    return is_ipv4_multicast(packed) and not is_link_local


def is_ipv6_chatter(datagram: Datagram | None) -> bool:
    """Return whether this is what every IPv6 interface sends to its link unasked.

    Even a switch's own port sends it, so it is no sign of a host. It is all link-local multicast,
    except for the neighbour solicitations of an interface that already has an address.
    """
    if datagram is None or not datagram.destination.startswith("ff02:"):
        return False
    is_icmp = datagram.protocol == ICMPV6_PROTOCOL
    is_solicitation = is_icmp and datagram.payload.startswith(NEIGHBOUR_SOLICITATION)
    return not is_solicitation or datagram.sender == UNSPECIFIED_IPV6_ADDRESS


def is_source_specific(address: str) -> bool:
    """Return whether a group's address lies in 232.0.0.0/8 or ff3x::/32 (RFC 4607)."""
    packed = address_to_bytes(address)
    if len(packed) == IPV4_ADDRESS_BYTES:
        return packed[0] == 232
    flags = packed[1] >> 4
    return flags == 3 and not any(packed[2:4])


def group_mac(address: str) -> bytes:
    """Return the MAC address of an IPv4 group: 01:00:5e, and the address's last 23 bits."""
    last_bits = int.from_bytes(socket.inet_aton(address)) & 0x7FFFFF
    return (0x01005E000000 | last_bits).to_bytes(MAC_BYTES)


def arp_probe(address: str) -> bytes:
    """Build an ARP request for an address, of the form that leaves ARP caches alone (RFC 5227)."""
    ethernet_hardware = 1
    request_operation = 1
    header = struct.pack(
        "!HHBBH", ethernet_hardware, IPV4_ETH_TYPE, MAC_BYTES, IPV4_ADDRESS_BYTES, request_operation
    )
    sender = CONTROLLER_MAC + bytes(IPV4_ADDRESS_BYTES)
    target = bytes(MAC_BYTES) + socket.inet_aton(address)
    return ethernet_frame(BROADCAST_MAC, ARP_ETH_TYPE, header + sender + target)
