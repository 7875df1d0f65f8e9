"""Who wants a group, by host and port."""

from typing import Literal, NamedTuple

from rllib_m4mr.controller.core.controller import Controller
from rllib_m4mr.controller.core.frames import packets
from rllib_m4mr.controller.core.frames.vlans import NATIVE_VLAN, LanPort
from rllib_m4mr.controller.core.groups.joins import IgnoredJoin
from rllib_m4mr.envs.problem.topology import natural_key

# The IP and MAC addresses that were heard on each port.
HostsByPort = dict[LanPort, list[tuple[str, str]]]


class Receiver(NamedTuple):
    """A host or a port that wants a group. The API shows the fields under these names.

    Attributes:
        node: Its switch.
        port: Its port.
        vlan: Its VLAN, or 0 for the native one.
        kind: Whether it has joined, is listed by the static group, or leads to a router.
        host: Its IP address, if that is known.
        mac: Its MAC address, if that is known.
        excluding: Whether it wants all senders but `senders`, or else only those.
        senders: The senders that it names.
        ignored: Why its join has no effect, if it has none.
    """

    node: str
    port: int
    vlan: int
    kind: Literal["joined", "static", "router"]
    host: str | None = None
    mac: str | None = None
    excluding: bool = True
    senders: tuple[str, ...] = ()
    ignored: IgnoredJoin | None = None

    @property
    def lan_port(self) -> LanPort:
        """Its switch, port and VLAN."""
        return LanPort(self.node, self.port, self.vlan)

    def wants(self, sender: str | None) -> bool:
        """Return whether it asks for a sender. None stands for all that it doesn't name."""
        return self.excluding != (sender in self.senders)


def receivers_of(
    core: Controller, address: str, hosts: HostsByPort | None = None
) -> list[Receiver]:
    """List a group's receivers, by switch and port.

    Args:
        core: The controller's core.
        address: The group's address.
        hosts: With this, a static receiver's port is listed with the host on it, if it has one.
    """
    receivers = _joined(core, address)
    if group := core.groups.static_groups.get(address):
        for node, port in core.wiring.places_of(group.receivers):
            lan_port = LanPort(node, port, group.vlan or NATIVE_VLAN)
            ip, mac = _only_host((hosts or {}).get(lan_port, []), address)
            receivers.append(Receiver(*lan_port, "static", ip, mac))
    for router in core.groups.routers:
        if router.ipv6 == packets.is_ipv6(address):
            receivers.append(Receiver(*router.port, "router"))
    return sorted(receivers, key=lambda row: (natural_key(row.node), row.port, row.vlan, row.kind))


def _joined(core: Controller, address: str) -> list[Receiver]:
    """The hosts that have reported, and the member ports where none has, as after a restart."""
    membership = core.groups.membership
    receivers = []
    ports_with_hosts = set()
    for join in membership.joins_of(address):
        port = LanPort(join.node, join.port, join.vlan)
        senders = tuple(sorted(join.senders))
        receivers.append(
            Receiver(*port, "joined", join.ip, join.mac, join.excluding, senders, join.ignored)
        )
        ports_with_hosts.add(port)
    for port, port_filter in membership.filters_of(address).items():
        if port not in ports_with_hosts:
            named = port_filter.sender_timers
            excluding = port_filter.excluding
            senders = tuple(sorted(ip for ip in named if port_filter.wants(ip) != excluding))
            receivers.append(Receiver(*port, "joined", excluding=excluding, senders=senders))
    return receivers


def _only_host(heard: list[tuple[str, str]], address: str) -> tuple[str | None, str | None]:
    """The addresses of the one host on a port, in the group's IP version."""
    hosts = sorted(host for host in heard if packets.is_ipv6(host[0]) == packets.is_ipv6(address))
    return hosts[0] if len({mac for _, mac in hosts}) == 1 else (None, None)
