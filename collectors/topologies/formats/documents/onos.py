"""ONOS's links: the answer to `/onos/v1/links`, or the `links` of a network configuration."""

import re
from typing import Any

from rllib_m4mr.collectors.files.text import normalize_text
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.formats.documents.left_out import (
    leave_out_keys,
)
from rllib_m4mr.collectors.topologies.formats.source import TopologyFile
from rllib_m4mr.collectors.topologies.ports import port_name
from rllib_m4mr.collectors.topologies.raw_topology import RawTopology
from rllib_m4mr.envs import InputError

UNITS = {"bandwidth": "mbps", "latency": "ns"}

_NAMED_PORT = re.compile(r"\[.*\]\(([0-9]+)\)")  # Such as [eth1](2).
_PORT = r"[0-9]+|\[[^\]]*\]\([0-9]+\)"
_CONFIGURED_LINK = re.compile(rf"(.{{1,200}}?)/({_PORT})-(.{{1,200}})/({_PORT})")


def matches(file: TopologyFile) -> bool:
    """Return whether a file lists links whose ends have a `device`, or configures such links."""
    match _links(file.json):
        case [{"src": {"device": _}} | {"dst": {"device": _}}, *_]:
            return True
        case dict(links):
            return any(map(_CONFIGURED_LINK.fullmatch, links))
    return False


def read(file: TopologyFile) -> RawTopology:
    """Read the active links between devices, with their ports and annotations."""
    raw = RawTopology(file.origin, "ONOS", directed=True)
    links = _links(file.json)
    if isinstance(links, dict):
        links = [_as_listed(name, config, raw) for name, config in links.items()]
    for number, link in enumerate(links, start=1):
        match link:
            case {"type": "EDGE"} | {"src": {"host": _}} | {"dst": {"host": _}}:
                raw.leave_out("edge links, which lead to hosts")
            case {"src": {"device": str()}, "dst": {"device": str()}}:
                _add_link(link, raw, file.reader)
            case _:
                raise InputError(
                    f'{file.path}: link number {number} is malformed. Give it "src" and "dst", '
                    'each with "device" and "port".'
                )
    if isinstance(file.json, dict):
        leave_out_keys(raw, file.json, ["links"])
    return raw


def _links(document: Any) -> Any:
    return document.get("links") if isinstance(document, dict) else document


def _as_listed(name: str, config: Any, raw: RawTopology) -> dict[str, Any]:
    """Put a configured link in the form of the REST API."""
    ends = _CONFIGURED_LINK.fullmatch(name)
    if (
        ends is None
        or not isinstance(config, dict)
        or not isinstance(config.get("basic", {}), dict)
    ):
        raise InputError(
            f"{raw.origin}: link {name!r:.60} is malformed. "
            'Write "DEVICE/PORT-DEVICE/PORT": {"basic": {}}.'
        )
    leave_out_keys(raw, config, ["basic"])
    annotations = dict(config.get("basic", {}))
    return {
        "src": {"device": ends[1], "port": ends[2]},
        "dst": {"device": ends[3], "port": ends[4]},
        "type": annotations.pop("type", ""),
        "state": "ACTIVE" if annotations.pop("allowed", True) else "INACTIVE",
        "annotations": annotations,
    }


def _add_link(link: dict[str, Any], raw: RawTopology, reader: AttributeReader) -> None:
    ends = (link["src"], link["dst"])
    u, v = (normalize_text(end["device"]).strip() for end in ends)
    raw.add_ends(u, v)
    if link.get("state") == "INACTIVE":
        raw.leave_out("inactive links", [f"{u} to {v}"])
        return
    attributes = {key: value for key, value in link.items() if key not in ("type", "state")}
    if isinstance(link.get("annotations"), dict):
        attributes.update(attributes.pop("annotations"))
    u_port, v_port = (port_name(_NAMED_PORT.sub(r"\1", port_name(end.get("port")))) for end in ends)
    reader.add_link(raw, u, v, attributes, units=UNITS, ports=(u_port, v_port))
    for end in ends:
        leave_out_keys(raw, end, ("device", "port"))
