"""Where each IP address was last heard from. It answers operators, and steers no packet."""

from collections import OrderedDict
from collections.abc import Iterable
from typing import NamedTuple

from rllib_m4mr.controller.core.frames import neighbours, packets, vlans
from rllib_m4mr.controller.core.frames.vlans import LanPort
from rllib_m4mr.controller.core.messages import Outbox, SendFrame
from rllib_m4mr.controller.core.network.wiring import Wiring, ports_by_node

# Room for an IPv4 address, a link-local one and two more of IPv6.
ADDRESSES_PER_HOST = 4


class Sighting(NamedTuple):
    """A host's MAC address, where it was heard from, and when."""

    mac: str
    port: LanPort
    at: float


class HostAddresses:
    """The latest sighting of each IP address on each VLAN. A full table forgets the oldest.

    Args:
        outbox: Where to put the frames that ask for a host.
        max_hosts: The config's `limits.hosts`.
    """

    def __init__(self, outbox: Outbox, max_hosts: int) -> None:
        self._outbox = outbox
        self._max_size = ADDRESSES_PER_HOST * max_hosts
        self._sightings: OrderedDict[tuple[str, int], Sighting] = OrderedDict()

    def learn(
        self, port: LanPort, frame: bytes, datagram: packets.Datagram | None, now: float
    ) -> None:
        """Record the sender of a host's frame, given the IP packet in it if there is one."""
        ip = neighbours.claimed_address(frame, datagram)
        if ip is None:
            return
        self._sightings.pop((ip, port.vlan), None)
        self._sightings[ip, port.vlan] = Sighting(packets.source_mac(frame).hex(":"), port, now)
        if len(self._sightings) > self._max_size:
            self._sightings.popitem(last=False)

    def sightings_of(self, ip: str) -> list[Sighting]:
        """Return where an address was heard from on each VLAN, the latest first."""
        newest_first = reversed(self._sightings.items())
        return [sighting for (seen_ip, _), sighting in newest_first if seen_ip == ip]

    def by_place(self) -> dict[LanPort, list[tuple[str, str]]]:
        """Return the IP and MAC addresses that were heard on each port."""
        hosts: dict[LanPort, list[tuple[str, str]]] = {}
        for (ip, _), sighting in self._sightings.items():
            hosts.setdefault(sighting.port, []).append((ip, sighting.mac))
        return hosts

    def ask_for(self, ip: str, on_vlans: Iterable[int], wiring: Wiring) -> None:
        """Ask on every host port who has an address. The answer is learned as any frame is."""
        question = neighbours.solicitation(ip) if packets.is_ipv6(ip) else packets.arp_probe(ip)
        frames = [vlans.on_vlan(question, vlan) for vlan in on_vlans]
        for node, ports in ports_by_node(wiring.host_places()).items():
            self._outbox += [SendFrame(node, ports, frame) for frame in frames]
