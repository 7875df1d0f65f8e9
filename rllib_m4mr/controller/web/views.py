"""What the API shows of the core, as plain data for JSON.

Each of `status`, `switches`, `links`, `groups`, `trees`, `reroutes` and `drains` builds the body of
`GET /api/NAME`. docs/controller-api.md describes their fields. The caller holds the runtime's lock.
"""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.config import StaticGroup
from rllib_m4mr.controller.core.bookings import booked_by_port, booked_mbps
from rllib_m4mr.controller.core.controller import Controller
from rllib_m4mr.controller.core.frames.packets import address_to_bytes
from rllib_m4mr.controller.core.maintenance import drain_state
from rllib_m4mr.controller.core.messages import StreamTerms
from rllib_m4mr.controller.core.network.links import Drain
from rllib_m4mr.controller.core.shortfalls import explain_shortfall, missing_endpoints
from rllib_m4mr.controller.core.trees.grafting import children
from rllib_m4mr.controller.core.trees.streams import Grant, RoutedStream
from rllib_m4mr.controller.diagnosis.receivers import receivers_of
from rllib_m4mr.envs.problem.topology import Link, natural_key

JsonObject = dict[str, Any]

# The fields of a tree that are null until it has been scored.
SCORE_FIELDS = ("score", "bw_mbps", "delay_ms", "loss", "worst_delay_ms")


def status(core: Controller, now: float, standing_by: bool = False) -> JsonObject:
    """Summarise the controller's state.

    Args:
        core: The controller's core.
        now: The time on the core's clock, which decides which warnings still stand.
        standing_by: Whether another controller leads. A standby doesn't watch the network, so it
            reports no problems with it.

    Returns:
        The role, the router, the warnings and some totals.
    """
    warnings = core.notices.current(now)
    if not standing_by:
        warnings = warnings + core.problems() + core.losses.warnings()
    return {
        "role": "standby" if standing_by else "leader",
        "ready": core.router.ready,
        "switches": len(core.wiring.connected),
        "links": len(core.wiring.usable_arcs) // 2,  # Each link is there as two arcs.
        "disconnects": core.counts["disconnects"],
        "method": core.router.method,
        "policy": core.router.policy,
        "fallback": core.router.warning,
        "warnings": warnings,
        "reroutes": core.planner.reroute_counts.total(),
    }


def switches(core: Controller) -> list[JsonObject]:
    """List every known switch, connected or not, in natural order."""
    topology = core.links.topology
    wiring = core.wiring
    nodes = {*topology.nodes, *wiring.host_ports}
    return [
        {
            "node": node,
            "name": core.names.switches.name_of(node),
            "label": core.names.label(node),
            "connected": node in wiring.connected,
            "host_ports": sorted(wiring.host_ports.get(node, ())),
            "position": topology.positions.get(node),
        }
        for node in sorted(nodes, key=natural_key)
    ]


def links(core: Controller) -> list[JsonObject]:
    """List every known link with its measurements. A pair of values is from u and then from v."""
    reserved = reserved_mbps(core)
    reserved_by_port = booked_by_port(core.groups)
    rows = []
    for u, v in core.links.topology.links:
        measured = core.links.figures[u, v]
        arcs = ((u, v), (v, u))
        rows.append(
            {
                "u": u,
                "v": v,
                "up": (u, v) in core.wiring.usable_arcs,
                "status": [core.access.status(arc) for arc in arcs],
                "capacity_mbps": measured.capacity_mbps,
                "bw_mbps": measured.bw_mbps,
                "load_mbps": [core.links.sent_mbps.get(arc) for arc in arcs],
                "reserved_mbps": [reserved[arc] for arc in arcs],
                "drained": core.links.is_drained((u, v)),
                "delay_ms": measured.delay_ms,
                "loss": measured.loss,
                "cables": _cable_rows(core, (u, v), reserved_by_port),
            }
        )
    return rows


def groups(core: Controller, only: str | None = None) -> list[JsonObject]:
    """List the multicast groups, in order of address.

    Args:
        core: The controller's core.
        only: The one address to list. None lists all.

    Returns:
        A row for each stream, and one for each group that nobody sends to.
    """
    addresses = core.groups.addresses()
    if only:
        addresses = {only} & addresses
    rows = []
    for address in sorted(addresses, key=_address_sort_key):
        streams = _accepted_streams(core, address)
        rows += [_group_row(core, address, stream) for stream in streams]
        if not streams or _lacks_static_stream(core, address, streams):
            rows.append(_group_row(core, address, None))
    return rows


def receivers(core: Controller) -> list[JsonObject]:
    """List the hosts and ports that want each group, those whose joins are ignored included."""
    addresses = core.groups.addresses() | core.groups.membership.reported_addresses()
    hosts = core.host_addresses.by_place()
    return [
        {"address": address, **receiver._asdict(), "vlan": receiver.vlan or None}
        for address in sorted(addresses, key=_address_sort_key)
        for receiver in receivers_of(core, address, hosts)
    ]


def static_groups(core: Controller) -> list[JsonObject]:
    """List the static groups in force, each as a request would give it, in order of address."""
    by_address = core.groups.static_groups
    return [
        by_address[address].model_dump(mode="json", exclude_defaults=True)
        for address in sorted(by_address, key=_address_sort_key)
    ]


def trees(core: Controller, only: str | None = None) -> list[JsonObject]:
    """List the trees with their scores and detours, in order of address.

    Args:
        core: The controller's core.
        only: The one address to list. None lists all.

    Returns:
        A row for each stream that crosses a link.
    """
    addresses = [only] if only else sorted(core.groups.streams, key=_address_sort_key)
    return [
        _tree_row(core, address, stream)
        for address in addresses
        for stream in _accepted_streams(core, address)
        if stream.tree_links
    ]


def reroutes(core: Controller, now: float, unix_time: float) -> list[JsonObject]:
    """List the latest changes of tree, oldest first.

    Args:
        core: The controller's core.
        now: The time on the core's clock.
        unix_time: The same moment as a Unix time.

    Returns:
        A row for each change, with its Unix time.
    """
    rows = []
    for reroute in core.planner.reroutes:
        fields = reroute._asdict()
        age_s = now - fields.pop("at")
        rows.append({"time": round(unix_time - age_s, 3), **fields})
    return rows


def drains(core: Controller, only: Drain | None = None) -> list[JsonObject]:
    """List the drained switches and links.

    Args:
        core: The controller's core.
        only: The one drain to list. None lists all.

    Returns:
        A row for each, which says whether it is safe to unplug, and which groups still use it.
    """
    rows = []
    for drain in sorted(core.links.drains):
        if only is not None and drain != only:
            continue
        state = drain_state(drain, core.groups, core.planner, core.links, core.access)
        blocked = [{"address": address, "reason": why} for address, why in state.blocked.items()]
        rows.append(
            {
                "nodes": drain,
                "safe": state.is_safe,
                "moving": state.moving,
                "blocked": blocked,
                "unread": state.unread,
            }
        )
    return rows


def reserved_mbps(core: Controller) -> dict[Link, float]:
    """Add up the reservations on each arc. An arc with none reads as 0."""
    return booked_mbps(core.groups, core.links)


def _address_sort_key(address: str) -> tuple[bool, bytes]:
    """Sorts addresses by number, with IPv4 before IPv6."""
    is_ipv6 = ":" in address
    return is_ipv6, address_to_bytes(address)


def _accepted_streams(core: Controller, address: str) -> list[RoutedStream]:
    """A group's streams, without those that are dropped for not coming from its static source."""
    streams = core.groups.streams_of(address)
    return [stream for stream in streams if not core.groups.demand.is_intruder(stream.origin)]


def _cable_rows(
    core: Controller, link: Link, reserved: Mapping[SwitchPort, float]
) -> list[JsonObject]:
    """A row for each of a link's working cables."""
    measurement = core.links.measurement
    rows = []
    for cable, capacity_mbps in core.links.cables(link).items():
        ends = cable.ends(link)
        rows.append(
            {
                "ports": cable,
                "capacity_mbps": capacity_mbps,
                "load_mbps": [measurement.sent_mbps(end) for end in ends],
                "reserved_mbps": [min(reserved.get(end, 0.0), capacity_mbps) for end in ends],
                "delay_ms": measurement.delay_ms(*ends),
                "loss": measurement.loss(*ends),
            }
        )
    return rows


def _tree_row(core: Controller, address: str, stream: RoutedStream) -> JsonObject:
    scores = asdict(stream.metrics) if stream.metrics else dict.fromkeys(SCORE_FIELDS)
    detours = stream.installation.latest.detours.values()
    measured = core.losses.loss_of(stream)
    return {
        "address": address,
        "source": stream.origin.node,
        "sender": stream.origin.sender,
        "vlan": _vlan_id(stream),
        **scores,
        "measured_loss": measured.share if measured else None,
        "links": stream.tree_links,
        "ports": [stream.cables[link] for link in stream.tree_links],
        "pinned": bool(core.planner.pinned_tree_of(stream)),
        "detours": [detour.path for detour in detours],
        "unprotected": core.groups.upkeep.unprotected_links(stream),
        "detour_flows": sum(len(detour.links) for detour in detours),
    }


def _group_row(core: Controller, address: str, stream: RoutedStream | None) -> JsonObject:
    """The row for one of a group's streams, or with None for a group that nobody sends to."""
    static = _static_group(core, address, stream)
    receivers = _receiver_nodes(core, address, stream)
    source: str | None
    if stream:
        source = stream.origin.node
        served = {source, *children(stream.tree_links)} & stream.asked.exit_ports.keys()
        if stream.awaits_reservation:
            served = set()
        is_installed = core.is_installed(stream)
    else:
        source = static.source.node if static and static.source else None
        served = set()
        is_installed = source is None  # With no source, there is nothing to install.
    granted = stream.granted if stream else Grant()
    awaited = _awaited_stream(core, stream) if stream else None
    return {
        "address": address,
        "source": source,
        "sender": stream.origin.sender if stream else None,
        "vlan": _vlan_id(stream) if stream else static and static.vlan,
        "receivers": sorted(receivers, key=natural_key),
        "static": static is not None,
        "rate_mbps": stream.rate.mean_mbps if stream else 0.0,
        "tree": stream.tree_links if stream else (),
        "unreachable": sorted(receivers - served, key=natural_key) if source else [],
        "installed": is_installed,
        "waiting_for": missing_endpoints(static, core.wiring) if static else [],
        "terms": _requested_terms(static),
        "reserved_mbps": granted.reserved_mbps,
        "metered": stream is not None and stream.installation.is_metered,
        "unenforced": core.enforcer.gaps_of(stream) if stream else [],
        "refusal": explain_shortfall(awaited, core.access) if awaited else None,
        "in_the_way": awaited.granted.blocking_arcs if awaited else (),
    }


def _awaited_stream(core: Controller, stream: RoutedStream) -> RoutedStream:
    """The stream whose refusal a row gives: its own, or a refused static one that replaces it."""
    groups = core.groups
    ending = groups.upkeep.ending
    if stream in ending and groups.demand.is_static_source(stream.origin):
        for successor in groups.streams_of(stream.origin.address):
            is_static = successor.origin.sender is None and successor not in ending
            if is_static and explain_shortfall(successor, core.access):
                return successor
    return stream


def _receiver_nodes(core: Controller, address: str, stream: RoutedStream | None) -> set[str]:
    """A group's static receivers, and the nodes where a member wants the stream's sender."""
    static = _static_group(core, address, stream)
    nodes = {endpoint.node for endpoint in static.receivers} if static else set()
    for (node, _, vlan), source_filter in core.groups.membership.filters_of(address).items():
        if stream is None or (
            vlan == stream.origin.vlan and source_filter.wants(stream.origin.sender)
        ):
            nodes.add(node)
    if stream:
        nodes.update(node for node, _ in core.groups.demand.router_exits(stream.origin))
    return nodes


def _static_group(
    core: Controller, address: str, stream: RoutedStream | None
) -> StaticGroup | None:
    """The static group at an address, unless it is on another VLAN than the stream."""
    if stream:
        return core.groups.demand.static_group_of(stream.origin)
    return core.groups.static_groups.get(address)


def _lacks_static_stream(core: Controller, address: str, streams: list[RoutedStream]) -> bool:
    """Whether an address has a static group, and all its streams are on other VLANs."""
    has_stream = any(_static_group(core, address, stream) for stream in streams)
    return address in core.groups.static_groups and not has_stream


def _vlan_id(stream: RoutedStream) -> int | None:
    """The VLAN id on a stream's packets, which is 0 in a priority tag."""
    return stream.origin.vlan if stream.origin.tag else None


def _requested_terms(static: StaticGroup | None) -> JsonObject | None:
    if static is None or not static.has_terms:
        return None
    return static.model_dump(include=set(StreamTerms._fields))
