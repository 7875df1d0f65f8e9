"""What the API shows of the core, as plain data. docs/controller-api.md describes each field."""

from collections import defaultdict
from dataclasses import asdict
from typing import Any

from rllib_m4mr.controller.core.controller import Controller
from rllib_m4mr.controller.core.frames.packets import as_bytes
from rllib_m4mr.controller.core.maintenance import drain_state
from rllib_m4mr.controller.core.messages import Terms
from rllib_m4mr.controller.core.network.links import Drain
from rllib_m4mr.controller.core.shortfalls import waiting_for
from rllib_m4mr.controller.core.trees.grafting import children
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.envs.problem.topology import Link, natural_key

Row = dict[str, Any]


def status(core: Controller, now: float, standing_by: bool = False) -> Row:
    return {
        "role": "standby" if standing_by else "leader",
        "ready": core.router.ready,
        "switches": len(core.wiring.connected),
        "links": len(core.wiring.usable) // 2,
        "disconnects": core.counts["disconnects"],
        "method": core.router.method,
        "policy": core.router.policy,
        "warnings": core.notices.current(now) + ([] if standing_by else core.problems()),
        "reroutes": core.planner.reroute_counts.total(),
    }


def switches(core: Controller) -> list[Row]:
    topology, wiring = core.links.topology, core.wiring
    return [
        {
            "node": node,
            "connected": node in wiring.connected,
            "host_ports": sorted(wiring.host_ports.get(node, ())),
            "position": topology.positions.get(node),
        }
        for node in sorted({*topology.nodes, *wiring.host_ports}, key=natural_key)
    ]


def links(core: Controller) -> list[Row]:
    reserved = reserved_mbps(core)
    return [
        {
            "u": u,
            "v": v,
            "up": (u, v) in core.wiring.usable,
            "capacity_mbps": figures.capacity_mbps,
            "bw_mbps": figures.bw_mbps,
            "load_mbps": [core.links.sent_mbps.get(arc) for arc in ((u, v), (v, u))],
            "reserved_mbps": [reserved[u, v], reserved[v, u]],
            "drained": core.links.is_drained((u, v)),
            "delay_ms": figures.delay_ms,
            "loss": figures.loss,
        }
        for u, v in core.links.topology.links
        for figures in [core.links.figures[u, v]]
    ]


def groups(core: Controller, only: str | None = None) -> list[Row]:
    """A row for each stream, or one with no source for a group that nobody sends to."""
    addresses = {only} & core.groups.addresses() if only else core.groups.addresses()
    return [
        _group(core, address, stream)
        for address in sorted(addresses, key=_order)
        for stream in _streams(core, address) or (None,)
    ]


def trees(core: Controller, only: str | None = None) -> list[Row]:
    unscored = dict.fromkeys(("score", "bw_mbps", "delay_ms", "loss", "worst_delay_ms"))
    return [
        {
            "address": address,
            "source": stream.origin.node,
            "sender": stream.origin.sender,
            **(asdict(stream.metrics) if stream.metrics else unscored),
            "links": stream.shape,
            "pinned": bool(core.planner.pinned(stream)),
            "detours": [detour.path for detour in stream.detours.values()],
            "unprotected": unprotected(core, stream),
            "detour_flows": sum(len(detour.links) for detour in stream.detours.values()),
        }
        for address in ([only] if only else sorted(core.groups.streams, key=_order))
        for stream in _streams(core, address)
        if stream.shape
    ]


def reroutes(core: Controller, now: float, unix_time: float) -> list[Row]:
    return [
        {"time": round(unix_time - (now - fields.pop("at")), 3), **fields}
        for fields in (each._asdict() for each in core.planner.reroutes)
    ]


def drains(core: Controller, only: Drain | None = None) -> list[Row]:
    return [
        {
            "nodes": drain,
            "safe": not (moving or blocked),
            "moving": moving,
            "blocked": [{"address": address, "reason": why} for address, why in blocked.items()],
        }
        for drain in sorted(core.links.drains)
        if only in (None, drain)
        for moving, blocked in [drain_state(drain, core.groups, core.planner)]
    ]


def reserved_mbps(core: Controller) -> dict[Link, float]:
    reserved: dict[Link, float] = defaultdict(float)
    for stream in core.groups:
        if stream.granted and stream.granted.reserved:
            for arc in stream.shape:
                reserved[arc] += stream.granted.rate_mbps
    return reserved


def unprotected(core: Controller, stream: RoutedStream) -> list[Link]:
    """Empty unless protection was asked for."""
    return [link for link in stream.shape if core.planner.protect and link not in stream.detours]


def _order(address: str) -> tuple[bool, bytes]:
    return ":" in address, as_bytes(address)


def _streams(core: Controller, address: str) -> list[RoutedStream]:
    return [each for each in core.groups.of(address) if not core.groups.is_intruder(each.origin)]


def _group(core: Controller, address: str, stream: RoutedStream | None) -> Row:
    static = core.groups.static.get(address)
    receivers = {each.node for each in static.receivers} if static else set()
    for (node, _), state in core.groups.membership.of(address).items():
        if stream is None or state.wants(stream.origin.sender):
            receivers.add(node)
    source = static.source.node if static and static.source else None
    served: set[str] = set()
    awaits_router = False
    if stream:
        source = stream.origin.node
        served = {source, *children(stream.shape)} & stream.exits.keys()
        awaits_router = core.awaits_router(stream)
    terms = static if static and static.has_terms else None
    held = stream.granted if stream else None
    return {
        "address": address,
        "source": source,
        "sender": stream.origin.sender if stream else None,
        "receivers": sorted(receivers, key=natural_key),
        "static": static is not None,
        "rate_mbps": stream.rate.mean_mbps if stream else 0.0,
        "tree": stream.shape if stream else (),
        "unreachable": sorted(receivers - served, key=natural_key) if source else [],
        "installed": stream.installed and not awaits_router if stream else source is None,
        "waiting_for": waiting_for(static, core.wiring) if static else [],
        "terms": terms and terms.model_dump(include=set(Terms._fields)),
        "reserved_mbps": held.rate_mbps if held and held.reserved else 0.0,
        "metered": bool(held and held.reserved and source in core.groups.metered),
        "refusal": stream.refusal if stream else None,
        "in_the_way": stream.in_the_way if stream and stream.refusal else (),
    }
