"""GML, the Graph Modelling Language, as the Topology Zoo and NetworkX write it."""

import re
from collections.abc import Container
from typing import Any

from rllib_m4mr.collectors.files.documents import GmlBlock, parse_gml
from rllib_m4mr.collectors.topologies.formats.documents.left_out import (
    leave_out_keys,
)
from rllib_m4mr.collectors.topologies.formats.documents.node_link import node_id, only_graph
from rllib_m4mr.collectors.topologies.formats.source import TopologyFile
from rllib_m4mr.collectors.topologies.raw_topology import RawTopology

_SIGNATURE = re.compile(r"^[ \t]*+graph\s*+\[", re.MULTILINE)


def matches(file: TopologyFile) -> bool:
    """Return whether a file is GML."""
    return file.suffix == ".gml" or _SIGNATURE.search(file.opening) is not None


def read(file: TopologyFile) -> RawTopology:
    """Read the one graph in a file."""
    document = parse_gml(file.text, file.path)
    graph = only_graph(_blocks(document, "graph"), file.origin)
    raw = RawTopology(file.origin, "GML", directed=("directed", "1") in graph)
    for block in _blocks(graph, "node"):
        node = _attributes(block, raw)
        file.reader.add_node(raw, node_id(node.get("id")), node)
    for block in _blocks(graph, "edge"):
        edge = _attributes(block, raw)
        file.reader.add_link(raw, node_id(edge.get("source")), node_id(edge.get("target")), edge)
    _leave_out(document, ("graph",), "keys", raw)
    _leave_out(graph, ("node", "edge", "directed", "multigraph"), "graph attributes", raw)
    file.leave_out_comments(raw)
    return raw


def _blocks(block: GmlBlock, name: str) -> list[GmlBlock]:
    """Return the blocks directly within `block` that have this key."""
    return [value for key, value in block if key.lower() == name and isinstance(value, list)]


def _attributes(block: GmlBlock, raw: RawTopology) -> dict[str, Any]:
    """Return a node's or edge's plain values, with those of its `graphics` block as defaults."""
    graphics = [entry for inner in _blocks(block, "graphics") for entry in inner]
    inner_blocks = [entry for entry in graphics + block if isinstance(entry[1], list)]
    _leave_out(inner_blocks, ("graphics",), "blocks", raw)
    return {key: value for key, value in graphics + block if isinstance(value, str)}


def _leave_out(block: GmlBlock, used: Container[str], kind: str, raw: RawTopology) -> None:
    for key, value in block:
        if key.lower() not in used:
            leave_out_keys(raw, {key: _as_json(value)}, (), kind)


def _as_json(value: GmlBlock | str) -> Any:
    return value if isinstance(value, str) else {key: _as_json(inner) for key, inner in value}
