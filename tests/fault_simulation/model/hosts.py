"""Hosts, which join groups by IGMPv3 and answer queries."""

import math
import socket

from support import frames

QUERY = 0x11
REPEAT_REPORT_S = 0.5


class Host:
    """A host on one port of a switch.

    Attributes:
        name: The switch and the port that it starts on, such as "3:1".
        tags: The VLAN tag on the frames that it sends, if any.
        vlan: Its VLAN, or 0 for the native one.
        queried_at: When it last got a general query.
        reported_at: When it last sent a report over a settled cable, if it has.
        joined: The groups that it has joined, each with the one sender that it wants or None.
        joined_at: When it last joined each.
    """

    def __init__(self, world, node, port_number):
        self.name = f"{node}:{port_number}"
        self.mac = bytes([2, 0, 0, 0, int(node), port_number])
        self.ip = f"10.0.{node}.{port_number}"
        self.ports = {}
        self.joined = {}
        self.joined_at = {}
        vlan_id = world.layout.vlan_id(self.name)
        self.tags = () if vlan_id is None else (vlan_id,)
        self.vlan = vlan_id or 0
        self.queried_at = -math.inf
        self.reported_at = None
        self._world = world
        self._share_of_response_time = (int(node) * 3 + port_number) % 8 / 10

    def __repr__(self):
        return self.name

    @property
    def port(self):
        return self.ports[0]

    @property
    def switch(self):
        return self.port.peer.device

    def has_joined(self, address, sender_ip):
        return address in self.joined and self.joined[address] in (None, sender_ip)

    def join(self, address, sender_ip=None):
        if address not in self.joined:
            self.joined[address] = sender_ip
            self.joined_at[address] = self._world.scheduler.now
            kind = frames.ALLOW if sender_ip else frames.TO_EX
            self._report_change(kind, address, sender_ip)

    def leave(self, address):
        if address in self.joined:
            sender_ip = self.joined.pop(address)
            kind = frames.BLOCK if sender_ip else frames.TO_IN
            self._report_change(kind, address, sender_ip)

    def receive(self, frame, tags):
        """Take a frame that the controller has sent."""
        if (tags[-1] if tags else 0) != self.vlan:
            return
        if frame[12:14] != frames.IPV4_ETH_TYPE or frame[23] != frames.IGMP:
            return
        message = frame[14 + 4 * (frame[14] & 0xF) :]
        if message[0] == QUERY:
            if not any(message[4:8]):
                self.queried_at = self._world.scheduler.now
            delay_s = message[1] / 10 * self._share_of_response_time
            self._world.scheduler.after(delay_s, self._answer, socket.inet_ntoa(message[4:8]))

    def _answer(self, asked_address):
        records = [
            (frames.IS_IN, address, [sender_ip]) if sender_ip else (frames.IS_EX, address, [])
            for address, sender_ip in self.joined.items()
            if asked_address in ("0.0.0.0", address)
        ]
        if records:
            self._send(*records)

    def _report_change(self, kind, address, sender_ip):
        record = (kind, address, [sender_ip] if sender_ip else [])
        state = self.joined.get(address, "left")

        def repeat():
            if self.joined.get(address, "left") == state:
                self._send(record)

        self._world.wishes_version += 1
        self._send(record)
        self._world.scheduler.after(REPEAT_REPORT_S, repeat)

    def _send(self, *records):
        frame = frames.ipv4(
            self.mac, self.ip, "224.0.0.22", frames.IGMP, frames.v3_report(*records)
        )
        world = self._world
        if not world.control.has_failed_lately(self.port):
            self.reported_at = world.scheduler.now
        world.send_from(self, frame)
