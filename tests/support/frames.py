"""The frames that hosts send, written from the RFCs and without the controller's own code."""

import socket
import struct

BROADCAST = b"\xff" * 6
IS_IN, IS_EX, TO_IN, TO_EX, ALLOW, BLOCK = range(1, 7)


def internet_checksum(data):
    return (-int.from_bytes(data + b"\0" * (len(data) % 2)) % 0xFFFF).to_bytes(2)


def ipv4(mac, sender, address, protocol=17, payload=b"data", to_mac=None):
    ends = socket.inet_aton(sender) + socket.inet_aton(address)
    start = struct.pack("!BBHIBB", 0x45, 0, 20 + len(payload), 0, 1, protocol)
    header = start + internet_checksum(start + ends) + ends
    return (to_mac or b"\x01\x00\x5e" + ends[5:]) + mac + b"\x08\x00" + header + payload


def arp(mac, to_mac=BROADCAST):
    return to_mac + mac + b"\x08\x06" + bytes.fromhex("0001080006040001") + mac + bytes(14)


def igmp(kind, rest):
    return bytes([kind, 0]) + internet_checksum(bytes([kind, 0]) + rest) + rest


def v3_report(*records):
    """From (type, address, senders) records."""
    body = struct.pack("!HH", 0, len(records))
    for kind, address, senders in records:
        body += struct.pack("!BBH", kind, 0, len(senders))
        body += b"".join(map(socket.inet_aton, [address, *senders]))
    return igmp(0x22, body)


def older_message(kind, address):
    return igmp(kind, socket.inet_aton(address))


def in6(address):
    return socket.inet_pton(socket.AF_INET6, address)


def ipv6(mac, sender, address, next_header=17, payload=b"data", to_mac=None, hop_limit=1):
    header = struct.pack("!IHBB", 6 << 28, len(payload), next_header, hop_limit)
    to_mac = to_mac or b"\x33\x33" + in6(address)[-4:]
    return to_mac + mac + b"\x86\xdd" + header + in6(sender) + in6(address) + payload


def mld(mac, kind, rest, address="ff02::16", sender="fe80::1"):
    """With the router alert that RFC 3810 asks for."""
    pseudo_header = in6(sender) + in6(address) + struct.pack("!II", 4 + len(rest), 58)
    message = bytes([kind, 0]) + internet_checksum(pseudo_header + bytes([kind, 0]) + rest) + rest
    return ipv6(mac, sender, address, 0, bytes.fromhex("3a00050200000100") + message)


def mld_v2_report(mac, kind, address, senders=()):
    record = struct.pack("!HHBBH", 0, 1, kind, 0, len(senders))
    return mld(mac, 143, record + b"".join(map(in6, [address, *senders])))
