"""ARP and IPv6's neighbour discovery, as far as they tell which host has an address."""

import struct

from rllib_m4mr.controller.core.frames import mld, packets

ARP_SENDER_FIELD = slice(14, 18)
TARGET_FIELD = slice(8, 24)
SOLICITED_NODE_PREFIX = packets.address_to_bytes("ff02::1:ff00:0")[:-3]
# An option's type, and its length in units of eight bytes.
SOURCE_MAC_OPTION = bytes([1, 1])
NEIGHBOUR_HOP_LIMIT = 255
ICMPV6_CHECKSUM_OFFSET = 2


def claimed_address(frame: bytes, datagram: packets.Datagram | None) -> str | None:
    """Return the IP address that a frame's sender has, or is about to take, if the frame tells."""
    if datagram is None:
        sender = packets.ethernet_payload(frame)[ARP_SENDER_FIELD]
        is_whole = len(sender) == packets.IPV4_ADDRESS_BYTES
        is_arp = packets.eth_type(frame) == packets.ARP_ETH_TYPE
        return packets.address_to_text(sender) if is_arp and is_whole and any(sender) else None
    if datagram.sender not in (packets.UNSPECIFIED_IPV4_ADDRESS, packets.UNSPECIFIED_IPV6_ADDRESS):
        return datagram.sender
    # A host checks that nobody has an address before it takes it (RFC 4862).
    target = datagram.payload[TARGET_FIELD]
    is_icmp = datagram.protocol == packets.ICMPV6_PROTOCOL
    is_solicitation = is_icmp and datagram.payload.startswith(packets.NEIGHBOUR_SOLICITATION)
    is_whole = len(target) == packets.IPV6_ADDRESS_BYTES
    return packets.address_to_text(target) if is_solicitation and is_whole else None


def solicitation(address: str) -> bytes:
    """Build a neighbour solicitation for an IPv6 address (RFC 4861), as a whole frame."""
    target = packets.address_to_bytes(address)
    sender = packets.address_to_bytes(mld.CONTROLLER_ADDRESS)
    destination = SOLICITED_NODE_PREFIX + target[-3:]
    message = packets.NEIGHBOUR_SOLICITATION + bytes(7) + target
    message += SOURCE_MAC_OPTION + packets.CONTROLLER_MAC
    pseudo_header = sender + destination + struct.pack("!II", len(message), packets.ICMPV6_PROTOCOL)
    summed = packets.with_checksum(
        pseudo_header + message, len(pseudo_header) + ICMPV6_CHECKSUM_OFFSET
    )
    header = packets.IPV6_HEADER.pack(
        6 << 28, len(message), packets.ICMPV6_PROTOCOL, NEIGHBOUR_HOP_LIMIT, sender, destination
    )
    return packets.ethernet_frame(
        mld.GROUP_MAC_PREFIX + destination[-4:],
        packets.IPV6_ETH_TYPE,
        header + summed.removeprefix(pseudo_header),
    )
