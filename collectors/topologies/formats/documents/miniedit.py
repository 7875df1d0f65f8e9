"""The `.mn` files of MiniEdit, which is Mininet's graphical editor."""

import re
from typing import Any

from rllib_m4mr.collectors.topologies.attributes import parse_position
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
from rllib_m4mr.collectors.topologies.raw_topology import RawNode, RawTopology
from rllib_m4mr.envs import InputError

UNITS = {"bw": "mbps"}


def matches(file: TopologyFile) -> bool:
    """Return whether a file has switches with `opts`, and no `nodes` as a graph would."""
    match file.json:
        case {"switches": [{"opts": _}, *_], "links": list()}:
            return "nodes" not in file.json
    return False


def read(file: TopologyFile) -> RawTopology:
    """Read the switches and their links, with the ports that Mininet would give them."""
    raw = RawTopology(file.origin, "MiniEdit")
    document = file.json
    try:
        hosts = dict.fromkeys(_name(host, "h") for host in document.get("hosts", []))
        first_ports = dict.fromkeys(hosts, 0)
        for switch in document["switches"]:
            name = _name(switch, "s")
            options = switch["opts"]
            position = parse_position(switch.get("x"), switch.get("y"))
            digits = str(options.get("dpid") or "").replace(":", "")
            datapath_id = int(digits, 16) if re.fullmatch("[0-9a-fA-F]{1,16}", digits) else None
            raw.add_node(name, RawNode(position=position, datapath_id=datapath_id))
            read_keys = ("opts", "hostname", "x", "y", *(["dpid"] if datapath_id else []))
            leave_out_keys(raw, switch | options, read_keys, "switch options")
            # Mininet makes a legacy router as a host, and adds external interfaces before links.
            is_router = options.get("switchType") == "legacyRouter"
            first_ports[name] = 0 if is_router else 1 + len(options.get("externalInterfaces", []))
        links = [_link(link) for link in document["links"]]
    except (TypeError, KeyError, AttributeError):
        raise InputError(
            f'{file.path} is from MiniEdit, but a node lacks "opts" with a "hostname", or a link '
            'lacks "src" or "dest". Mend it, or save it from MiniEdit again.'
        ) from None
    add_links(raw, number_ports(links, first_ports), hosts, file.reader, UNITS)
    raw.add_note("Numbered each switch's ports in the order of the file's links, as Mininet does.")
    leave_out_keys(raw, document, ("hosts", "switches", "links", "version"))
    return raw


def _name(node: dict[str, Any], prefix: str) -> str:
    return node_id(node["opts"].get("hostname") or f"{prefix}{node['number']}")


def _link(link: dict[str, Any]) -> MininetLink:
    options = {key: value for key, value in link.items() if key != "opts"} | link.get("opts", {})
    return MininetLink(node_id(link["src"]), node_id(link["dest"]), options)
