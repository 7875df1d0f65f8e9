"""The frames that hosts send, written from the RFCs and without the controller's own code.

Throughout, `mac` is the sending host's MAC address, `sender` is its IP address, and `address` is
the IP address of the destination or the group.
"""

import socket
import struct

BROADCAST = b"\xff" * 6
IPV4_ETH_TYPE = b"\x08\x00"
ARP_ETH_TYPE = b"\x08\x06"
IPV6_ETH_TYPE = b"\x86\xdd"
VLAN_ETH_TYPE = b"\x81\x00"
HOP_BY_HOP = 0
IGMP = 2
UDP = 17
ICMPV6 = 58
IGMP_V3_REPORT = 0x22
MLD_V2_REPORT = 143
# The types of group record, as RFC 3376 abbreviates and numbers them.
IS_IN, IS_EX, TO_IN, TO_EX, ALLOW, BLOCK = range(1, 7)


def internet_checksum(data):
    """Return the two bytes of RFC 1071's checksum, computed as a remainder."""
    if len(data) % 2:
        data += b"\0"
    return (-int.from_bytes(data) % 0xFFFF).to_bytes(2)


def ipv4(mac, sender, address, protocol=UDP, payload=b"data", to_mac=None):
    """Return an IPv4 frame. Without `to_mac`, it goes to a multicast MAC address."""
    destination = socket.inet_aton(address)
    addresses = socket.inet_aton(sender) + destination
    before_checksum = struct.pack("!BBHIBB", 0x45, 0, 20 + len(payload), 0, 1, protocol)
    header = before_checksum + internet_checksum(before_checksum + addresses) + addresses
    to_mac = to_mac or b"\x01\x00\x5e" + destination[1:]
    return to_mac + mac + IPV4_ETH_TYPE + header + payload


def tagged(frame, vlan_id, priority=0):
    """Return a frame with an 802.1Q tag, or as it is if `vlan_id` is None."""
    if vlan_id is None:
        return frame
    return frame[:12] + VLAN_ETH_TYPE + (priority << 13 | vlan_id).to_bytes(2) + frame[12:]


def split_tag(frame):
    """Return a frame's VLAN id or None, and the frame without its tag."""
    if frame[12:14] != VLAN_ETH_TYPE:
        return None, frame
    return int.from_bytes(frame[14:16]) % 4096, frame[:12] + frame[16:]


def arp(mac, to_mac=BROADCAST):
    """Return an ARP request whose only address is the sender's MAC address."""
    request_header = bytes.fromhex("0001080006040001")
    return to_mac + mac + ARP_ETH_TYPE + request_header + mac + bytes(14)


def igmp(message_type, body):
    """Return an IGMP message. `body` is what follows the checksum."""
    start = bytes([message_type, 0])
    return start + internet_checksum(start + body) + body


def v3_report(*records):
    """Return an IGMPv3 report of (type, address, senders) records."""
    body = struct.pack("!HH", 0, len(records))
    for record_type, address, senders in records:
        body += struct.pack("!BBH", record_type, 0, len(senders))
        body += b"".join(map(socket.inet_aton, [address, *senders]))
    return igmp(IGMP_V3_REPORT, body)


def v3_query(interval_s=125, address="0.0.0.0"):
    """Return an IGMPv3 query."""
    return igmp(0x11, socket.inet_aton(address) + bytes([2, interval_s, 0, 0]))


def read_report(frame):
    """Return the (type, address, senders) records of an IGMPv3 or MLDv2 report, or else none."""
    if frame[12:14] + frame[23:24] + frame[38:39] == IPV4_ETH_TYPE + bytes([IGMP, IGMP_V3_REPORT]):
        family, size, message = socket.AF_INET, 4, frame[38:]
        assert internet_checksum(message) == b"\0\0"
    elif frame[12:14] + frame[62:63] == IPV6_ETH_TYPE + bytes([MLD_V2_REPORT]):
        family, size, message = socket.AF_INET6, 16, frame[62:]
    else:
        return []
    records = []
    rest = message[8:]
    for _ in range(int.from_bytes(message[6:8])):
        end = 4 + size * (1 + int.from_bytes(rest[2:4]))
        address, *senders = (
            socket.inet_ntop(family, rest[at : at + size]) for at in range(4, end, size)
        )
        records.append((rest[0], address, senders))
        rest = rest[end:]
    return records


def older_message(message_type, address):
    """Return an IGMP message of version 1 or 2."""
    return igmp(message_type, socket.inet_aton(address))


def pack_ipv6(address):
    """Return the 16 bytes of an IPv6 address."""
    return socket.inet_pton(socket.AF_INET6, address)


def ipv6(mac, sender, address, next_header=UDP, payload=b"data", to_mac=None, hop_limit=1):
    """Return an IPv6 frame. Without `to_mac`, it goes to a multicast MAC address."""
    header = struct.pack("!IHBB", 6 << 28, len(payload), next_header, hop_limit)
    header += pack_ipv6(sender) + pack_ipv6(address)
    to_mac = to_mac or b"\x33\x33" + pack_ipv6(address)[-4:]
    return to_mac + mac + IPV6_ETH_TYPE + header + payload


def mld(mac, message_type, body, address="ff02::16", sender="fe80::1"):
    """Return an MLD frame, with the router alert that RFC 3810 asks for."""
    pseudo_header = pack_ipv6(sender) + pack_ipv6(address)
    pseudo_header += struct.pack("!II", 4 + len(body), ICMPV6)
    start = bytes([message_type, 0])
    message = start + internet_checksum(pseudo_header + start + body) + body
    router_alert = bytes.fromhex("3a00050200000100")
    return ipv6(mac, sender, address, HOP_BY_HOP, router_alert + message)


def mld_v2_report(mac, record_type, address, senders=()):
    """Return the frame of an MLDv2 report with one record."""
    body = struct.pack("!HHBBH", 0, 1, record_type, 0, len(senders))
    body += b"".join(map(pack_ipv6, [address, *senders]))
    return mld(mac, MLD_V2_REPORT, body)
