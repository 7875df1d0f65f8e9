"""Finds the first thing that keeps a group from a host: at the host, the source or in between."""

from rllib_m4mr.controller.core.controller import Controller
from rllib_m4mr.controller.core.frames import packets
from rllib_m4mr.controller.core.frames.vlans import NATIVE_VLAN
from rllib_m4mr.controller.core.groups.joins import IgnoredJoin
from rllib_m4mr.controller.core.messages import LocateHost
from rllib_m4mr.controller.core.network.host_addresses import Sighting
from rllib_m4mr.controller.diagnosis.findings import Cause, Finding
from rllib_m4mr.controller.diagnosis.receivers import Receiver, receivers_of
from rllib_m4mr.controller.diagnosis.sources import follow_sources
from rllib_m4mr.controller.diagnosis.wording import describe_place
from rllib_m4mr.envs import InputError

# How many of the senders that a join names are looked for.
MAX_SENDERS_SOUGHT = 4


def diagnose(core: Controller, address: str, ip: str, now: float) -> Finding:
    """Say whether a host gets a group's packets, and if not, why.

    Args:
        core: The controller's core.
        address: The group's address.
        ip: Any of the host's addresses. If several VLANs have it, the best served one counts.
        now: The time on the core's clock.

    Raises:
        InputError: If `address` is no group that gets a tree, or `ip` is no host's.
    """
    _check_addresses(address, ip)
    if packets.is_ipv6(address) and not core.config.ipv6:
        return Finding(Cause.IPV6_OFF, "The config says `ipv6: false`.")
    sightings = core.host_addresses.sightings_of(ip)
    if not sightings:
        return Finding(
            Cause.UNKNOWN_HOST,
            f"{ip} has not joined, and nothing else has been heard from it either. Check the "
            "address, its cable, and that its switch is connected.",
        )
    findings = [_diagnose_at(core, address, ip, sighting, now) for sighting in sightings]
    return max(findings, key=_progress)


def hosts_to_locate(core: Controller, address: str, ip: str) -> list[LocateHost]:
    """Return the questions to put to the network first: where the host is, and its senders.

    Raises:
        InputError: As `diagnose` does.
    """
    _check_addresses(address, ip)
    group = core.groups.static_groups.get(address)
    vlans = {NATIVE_VLAN, *(stream.origin.vlan for stream in core.groups.streams_of(address))}
    macs = {sighting.mac for sighting in core.host_addresses.sightings_of(ip)}
    wanted = [ip]
    if group and group.has_terms:  # Its one flow takes every sender, and so tells of none.
        for receiver in receivers_of(core, address):
            if receiver.mac in macs:
                wanted += receiver.senders[:MAX_SENDERS_SOUGHT]
    return [LocateHost(host, tuple(sorted(vlans))) for host in wanted]


def _check_addresses(address: str, ip: str) -> None:
    if not packets.is_routed_group(address):
        raise InputError(
            f"{address} is not a multicast address wider than one link, and so has no tree. "
            "Give the group first, and then the host."
        )
    if packets.is_routed_group(ip):
        raise InputError(f"{ip} is a group. Give the receiving host's own address.")


def _progress(finding: Finding) -> int:
    """How many checks it has passed."""
    return len(Cause) if finding.cause is None else list(Cause).index(finding.cause)


def _diagnose_at(core: Controller, address: str, ip: str, seen: Sighting, now: float) -> Finding:
    node, port, _ = seen.port
    place = describe_place(core, node, port)
    if node not in core.wiring.connected:
        return Finding(
            Cause.SWITCH_NOT_CONNECTED,
            f"{ip} is on {place}, which is not connected to the controller.",
        )
    if (node, port) not in core.wiring.edge_ports:
        return Finding(Cause.PORT_DOWN, f"{ip} was last heard on {place}, which is down.")
    if core.groups.querier.is_shut_out(seen.port.vlan):
        return Finding(
            Cause.LIMIT_REACHED,
            f"{ip} is on VLAN {seen.port.vlan}, which is ignored: there are `limits.vlans` VLANs.",
        )
    receiver = _receiver_for(core, address, seen)
    if receiver is None:
        return Finding(
            Cause.NOT_JOINED,
            f"{ip} on {place} has not joined {address}, and no static group lists that port. "
            "Check the address and the interface that its program joins on.",
        )
    if receiver.ignored is IgnoredJoin.ANY_SOURCE:
        return Finding(
            Cause.ANY_SOURCE_JOIN,
            f"{ip} has joined {address} for any source, but that address is source-specific "
            "(232.0.0.0/8 or ff3x::/32). Name the source in the join, by IGMPv3 or MLDv2.",
        )
    if receiver.ignored:
        return Finding(Cause.LIMIT_REACHED, f"The join of {ip} is ignored: {receiver.ignored}.")
    return follow_sources(core, address, receiver._replace(host=ip), now)


def _receiver_for(core: Controller, address: str, seen: Sighting) -> Receiver | None:
    """The host's own join, or else what brings the group to its port and may stand for it."""
    on_port = [row for row in receivers_of(core, address) if row.lan_port == seen.port]
    own = next((row for row in on_port if row.mac == seen.mac), None)
    if own:
        is_sent_anyway = any(row.kind != "joined" for row in on_port)
        return own._replace(ignored=None) if is_sent_anyway else own
    # Before IGMPv3, a host keeps quiet if it hears another answer.
    joins = core.groups.membership.joins_of(address)
    macs_of_version_3 = {join.mac for join in joins if join.version >= 3}
    return next((row for row in on_port if row.mac not in macs_of_version_3), None)
