"""A graph in JSON: node-link, adjacency or Cytoscape, as NetworkX and D3 write them."""

from typing import Any

from rllib_m4mr.collectors.files.text import normalize_text
from rllib_m4mr.collectors.tables.columns import Column, U, V, best_match
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.formats.documents.left_out import (
    leave_out_keys,
)
from rllib_m4mr.collectors.topologies.formats.source import TopologyFile
from rllib_m4mr.collectors.topologies.raw_topology import RawTopology
from rllib_m4mr.envs import InputError


def matches(file: TopologyFile) -> bool:
    """Return whether a file is JSON. The other formats in JSON are tried first."""
    return file.is_json


def read(file: TopologyFile) -> RawTopology:
    """Read a graph from a file."""
    return read_graph(file.json, file.origin, file.reader)


def read_graph(document: Any, origin: str, reader: AttributeReader) -> RawTopology:
    """Read a graph from parsed JSON.

    Args:
        document: The parsed JSON.
        origin: The file, for messages.
        reader: Interprets the attributes.

    Returns:
        Its nodes and links.

    Raises:
        InputError: If it is in none of the forms, a node or link is bad, or another key could
            hold links.
    """
    format_name, graph = _as_node_link(document)
    nodes = graph.get("nodes")
    links = graph.get("links") or graph.get("edges")
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise InputError(
            f"{origin} is not node-link JSON, nor from Ryu, ONOS, MiniEdit or the P4 tutorials. "
            'Give an object with the lists "nodes" and "links", as networkx.node_link_data makes.'
        )
    raw = RawTopology(origin, format_name, directed=bool(graph.get("directed")))

    nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
    node_ids = [node_id(node.get("id", node.get("name"))) for node in nodes]
    if _ends_are_indices(links, node_ids):
        raw.add_note("Took each link's source and target for places in the list of nodes.")
        nodes = [{"name": name} | node for name, node in zip(node_ids, nodes, strict=True)]
        node_ids = [str(index) for index in range(len(nodes))]
    for name, node in zip(node_ids, nodes, strict=True):
        reader.add_node(raw, name, node)

    for number, link in enumerate(links, start=1):
        if not isinstance(link, dict):
            raise InputError(
                f'{origin}: link number {number} is not an object. Give it "source" and "target".'
            )
        reader.add_link(raw, _end_id(link, U), _end_id(link, V), link)

    used = ["nodes", "directed", "multigraph"]
    used += [key for key in ("links", "edges") if graph.get(key) == links]
    if isinstance(graph.get("graph"), dict):
        used.append("graph")
        leave_out_keys(raw, graph["graph"], (), "graph attributes")
    leave_out_keys(raw, graph, used)
    return raw


def node_id(value: Any) -> str:
    """Return the text that identifies a node, or "" for None."""
    if isinstance(value, list):  # NetworkX writes a tuple, such as a node of a grid, as a list.
        return "-".join(map(str, value))
    return "" if value is None else normalize_text(str(value)).strip()


def only_graph(graphs: list[Any], origin: str) -> Any:
    """Return a file's one graph, or raise an `InputError` if it has more or none."""
    if len(graphs) != 1:
        raise InputError(f"{origin} holds {len(graphs)} graphs. Save one graph in a file.")
    return graphs[0]


def _as_node_link(document: Any) -> tuple[str, dict[str, Any]]:
    """Return the name of the document's form, and the document in node-link form, or else {}."""
    if not isinstance(document, dict):
        return "", {}
    graph = dict(document)
    try:
        if "adjacency" in graph:
            links = [
                neighbour | {"source": node["id"], "target": neighbour["id"]}
                for node, neighbours in zip(graph["nodes"], graph.pop("adjacency"), strict=True)
                for neighbour in neighbours
            ]
            return "adjacency JSON", _with_keys(graph, links=links) | {"directed": True}
        if "elements" in graph:
            others = dict(graph.pop("elements"))
            nodes = others.pop("nodes")
            edges = others.pop("edges")
            # What stands beside an element's data places or styles it.
            others |= {key: True for element in nodes + edges for key in element if key != "data"}
            return "Cytoscape JSON", _with_keys(
                graph,
                nodes=[node["data"] for node in nodes],
                links=[edge["data"] for edge in edges],
                elements=others,
            )
    except (TypeError, KeyError, ValueError):
        return "", {}
    return "node-link JSON", graph


def _with_keys(graph: dict[str, Any], **added: Any) -> dict[str, Any]:
    """Add keys to a graph. Any that it has already are renamed, so as to be accounted for."""
    return {f"{key} " if key in added else key: value for key, value in graph.items()} | added


def _ends_are_indices(links: list[Any], node_ids: list[str]) -> bool:
    """Return whether links name their ends by index among the nodes, as D3 and NetworkX 1 do."""
    ends = [
        link.get(end) for link in links if isinstance(link, dict) for end in ("source", "target")
    ]
    could_be_indices = all(type(end) is int and 0 <= end < len(node_ids) for end in ends)
    return could_be_indices and not set(map(str, ends)) <= set(node_ids)


def _end_id(link: dict[str, Any], end: Column) -> str:
    """Return the id of one end of a JSON link, or "" if it lacks that end."""
    match = best_match(end, tuple(link))
    return node_id(link[match.heading]) if match else ""
