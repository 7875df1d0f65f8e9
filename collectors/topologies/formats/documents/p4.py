"""The `topology.json` of the P4 tutorials, and the `p4app.json` of p4-utils and p4app.

A link is a list: its two ends, and then either a delay and a capacity, or an object of options.
An end may have a port, as in `s1-p2`.
"""

import re
from itertools import pairwise
from typing import Any

from rllib_m4mr.collectors.topologies.formats.documents.left_out import (
    leave_out_keys,
)
from rllib_m4mr.collectors.topologies.formats.documents.mininet import (
    MininetLink,
    add_links,
    number_ports,
)
from rllib_m4mr.collectors.topologies.formats.documents.node_link import node_id
from rllib_m4mr.collectors.topologies.formats.source import TopologyFile
from rllib_m4mr.collectors.topologies.ports import port_name
from rllib_m4mr.collectors.topologies.raw_topology import RawNode, RawTopology
from rllib_m4mr.envs import InputError

UNITS = {"bw": "mbps", "delay": "ms"}

_NODE_KEYS = ("hosts", "switches", "routers")
_DEFAULT_KEYS = {"default_bw": "bw", "default_delay": "delay"}
_END_WITH_PORT = re.compile(r"(.+)-p([0-9]{1,10})")


def matches(file: TopologyFile) -> bool:
    """Return whether a file has hosts or switches, and links that are lists."""
    return bool(_objects_to_network(file.json))


def read(file: TopologyFile) -> RawTopology:
    """Read the switches and their links, with the ports that the file states or implies."""
    raw = RawTopology(file.origin, "P4 topology")
    objects = _objects_to_network(file.json)
    network = objects[-1]
    hosts, switches, routers = (_nodes(network, key, raw) for key in _NODE_KEYS)
    switches += routers
    defaults = {name: network[key] for key, name in _DEFAULT_KEYS.items() if key in network}
    used = ["links", *_NODE_KEYS, *_DEFAULT_KEYS]
    if isinstance(network.get("default"), dict):
        defaults |= network["default"]
        used.append("default")
    listed = {*hosts, *switches}
    links = [_link(link, listed, defaults, raw) for link in network["links"]]

    is_tutorial = len(objects) == 1
    if "targets" in file.json:  # p4app tells the nodes that are not listed by their initials.
        for end in sorted({end for link in links for end in (link.u, link.v)} - listed):
            kind = hosts if end.startswith("h") else switches
            kind.append(end)
    for switch in switches:
        raw.add_node(switch, RawNode())
    if is_tutorial and not any(port for link in links for port in link.ports):
        links = _with_tutorial_ports(links, set(hosts))
        raw.add_note(
            "Numbered each switch's ports as the older P4 tutorials do: first its hosts and then "
            "its other neighbours, in the order of their names."
        )
    add_links(raw, links, dict.fromkeys(hosts), file.reader, UNITS)

    leave_out_keys(raw, network, used)
    for outer, inner in pairwise(objects):
        leave_out_keys(raw, outer, [key for key, value in outer.items() if value is inner])
    return raw


def _objects_to_network(document: Any) -> list[dict[str, Any]]:
    """Return the objects from the outermost to the one with the links, or none if there is none."""
    match document:
        case {"links": [list(), *_]} if "hosts" in document or "switches" in document:
            return [document]
        case {"topology": {"links": [list(), *_]} as network} if "nodes" not in network:
            return [document, network]
        case {"targets": dict(targets)}:
            for target in targets.values():
                if _objects_to_network(target):
                    return [document, targets, *_objects_to_network(target)]
    return []


def _nodes(network: dict[str, Any], key: str, raw: RawTopology) -> list[str]:
    """Return the names under a key, which older files list and newer ones give with options."""
    nodes = network.get(key) or []
    if isinstance(nodes, dict):
        options = [value for value in nodes.values() if isinstance(value, dict) and key != "hosts"]
        raw.leave_out("switch options", (name for each in options for name in each))
    elif not isinstance(nodes, list) or not all(isinstance(node, str) for node in nodes):
        raise InputError(f'{raw.origin}: "{key}" is malformed. Give a list of names.')
    return list(map(node_id, nodes))


def _link(link: Any, nodes: set[str], defaults: dict[str, Any], raw: RawTopology) -> MininetLink:
    match link:
        case [str(u), str(v), dict(options)]:
            pass
        case [str(u), str(v), *figures] if len(figures) <= 2:
            options = dict(zip(("delay", "bw"), figures, strict=False))
        case _:
            raise InputError(
                f"{raw.origin}: the link {link!r:.60} is malformed. "
                'Write ["s1-p1", "s2-p1"], perhaps with a delay and a capacity after the ends.'
            )
    options = defaults | options
    u, u_port = _split_end(node_id(u), nodes)
    v, v_port = _split_end(node_id(v), nodes)
    ports = (port_name(options.pop("port1", u_port)), port_name(options.pop("port2", v_port)))
    return MininetLink(u, v, options, ports)


def _split_end(end: str, nodes: set[str]) -> tuple[str, str]:
    parts = _END_WITH_PORT.fullmatch(end)
    return (parts[1], parts[2]) if parts and end not in nodes else (end, "")


def _with_tutorial_ports(links: list[MininetLink], hosts: set[str]) -> list[MininetLink]:
    def order(link: MininetLink) -> tuple[bool, str]:
        return hosts.isdisjoint((link.u, link.v)), "".join(sorted((link.u, link.v)))

    return number_ports(sorted(links, key=order), dict.fromkeys(hosts, 0))
