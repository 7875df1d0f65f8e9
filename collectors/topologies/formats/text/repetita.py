"""REPETITA's graphs, whose units are kbit/s and microseconds."""

import re

from rllib_m4mr.collectors.tables.columns import CAPACITY, LINK_DELAY
from rllib_m4mr.collectors.topologies.attributes import parse_position
from rllib_m4mr.collectors.topologies.formats.source import TopologyFile
from rllib_m4mr.collectors.topologies.formats.text.counted import check_stated_count
from rllib_m4mr.collectors.topologies.raw_topology import RawLink, RawNode, RawTopology
from rllib_m4mr.envs import InputError

_SIGNATURE = re.compile(r"NODES\s+\d+\s+label\b")


def matches(file: TopologyFile) -> bool:
    """Return whether a file starts with the count and headings of REPETITA's nodes."""
    return _SIGNATURE.match(file.opening) is not None


def read(file: TopologyFile) -> RawTopology:
    """Read the nodes and arcs. A node's id is its index."""
    raw = RawTopology(file.origin, "REPETITA", directed=True)
    stated_counts = {}
    for line in file.lines:
        place = file.place(line)
        words = line.text.split()
        match words:
            case ["NODES" | "EDGES" as section, count]:
                stated_counts[section] = count
            case ["label", "x" | "src", *_]:
                pass  # A section's headings.
            case [*label, x, y] if label and "EDGES" not in stated_counts:
                raw.add_node(str(len(raw.nodes)), RawNode(" ".join(label), parse_position(x, y)))
            case [_, u, v, _, bw, delay]:
                capacity_mbps = file.reader.read_number(
                    CAPACITY, "bw", "", bw, place, default_unit="kbps", default_is_certain=True
                )
                delay_ms = file.reader.read_number(
                    LINK_DELAY, "delay", "", delay, place, "us", default_is_certain=True
                )
                raw.add_link(RawLink(u, v, capacity_mbps, delay_ms))
            case _:
                raise InputError(
                    f"{place} has {len(words)} words. Write: label src dest weight bw delay."
                )
    check_stated_count(file.origin, len(raw.nodes), stated_counts.get("NODES"), "nodes")
    check_stated_count(file.origin, len(raw.links), stated_counts.get("EDGES"), "edges")
    raw.leave_out("the edges' labels and weights")
    file.leave_out_comments(raw)
    return raw
