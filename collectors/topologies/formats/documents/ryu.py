"""The list of arcs that Ryu's REST API gives at `/v1.0/topology/links`."""

from rllib_m4mr.collectors.topologies.formats.documents.left_out import (
    leave_out_keys,
)
from rllib_m4mr.collectors.topologies.formats.source import TopologyFile
from rllib_m4mr.collectors.topologies.raw_topology import RawTopology
from rllib_m4mr.envs import InputError


def matches(file: TopologyFile) -> bool:
    """Return whether a file is a list of links whose ends have a `dpid`."""
    match file.json:
        case [{"src": {"dpid": _}}, *_]:
            return True
    return False


def read(file: TopologyFile) -> RawTopology:
    """Read the links and their ports. A switch is named by its datapath id in decimal."""
    raw = RawTopology(file.origin, "Ryu's links", directed=True)
    for number, link in enumerate(file.json, start=1):
        try:
            ends = (link["src"], link["dst"])
            u, v = (_decimal(end["dpid"]) for end in ends)
            u_port, v_port = (_decimal(end["port_no"]) if "port_no" in end else "" for end in ends)
        except (TypeError, KeyError, ValueError):
            raise InputError(
                f'{file.path}: link number {number} is malformed. Give it "src" and "dst", each '
                'with "dpid" and "port_no" in hexadecimal.'
            ) from None
        raw.add_ends(u, v)
        file.reader.add_link(raw, u, v, link, ports=(u_port, v_port))
        for end in ends:
            leave_out_keys(raw, end, ("dpid", "port_no"))
    return raw


def _decimal(number: str | int) -> str:
    """Ryu writes numbers as hexadecimal text. Scripts that pass them on may have parsed them."""
    return str(number if isinstance(number, int) else int(number, 16))
