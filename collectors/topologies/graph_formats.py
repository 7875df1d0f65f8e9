"""Readers of GraphML, GML, JSON and NetworkX graphs, whose nodes and links carry attributes."""

from typing import Any
from xml.etree.ElementTree import Element

from rllib_m4mr.collectors.files.documents import GmlBlock
from rllib_m4mr.collectors.files.text import normalize_text
from rllib_m4mr.collectors.files.units import normalize_name
from rllib_m4mr.collectors.tables.columns import Column, U, V, best_match
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.raw_topology import RawTopology
from rllib_m4mr.envs import InputError


def read_graphml(root: Element, origin: str, reader: AttributeReader) -> RawTopology:
    """Read a network from GraphML.

    Args:
        root: The document's root element.
        origin: The file, for messages.
        reader: Interprets the attributes.

    Returns:
        Its nodes and links.

    Raises:
        InputError: If it doesn't hold exactly one graph, or a node or link is bad.
    """
    graph = _only_graph(root.findall("graph"), origin)
    raw = RawTopology(origin, "GraphML", directed=graph.get("edgedefault") == "directed")
    keys = root.findall("key")
    name_by_key = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in keys}
    keys_with_default = [key for key in keys if key.findtext("default")]

    def attributes_of(element: Element) -> dict[str, str]:
        attributes = {
            name_by_key[key.get("id")]: key.findtext("default", "").strip()
            for key in keys_with_default
            if key.get("for", "all") in (element.tag, "all")
        }
        for data in element.findall("data"):
            key_id = data.get("key", "")
            attributes[name_by_key.get(key_id, key_id)] = (data.text or "").strip()
            # yEd keeps a node's label and position among its graphics.
            if label := data.findtext(".//NodeLabel", "").strip():
                attributes.setdefault("label", label)
            geometry = data.find(".//Geometry")
            if geometry is not None:
                attributes = geometry.attrib | attributes
        return attributes

    for node in graph.iter("node"):
        reader.add_node(raw, node.get("id", "").strip(), attributes_of(node))
    for edge in graph.iter("edge"):
        u = edge.get("source", "").strip()
        v = edge.get("target", "").strip()
        reader.add_link(raw, u, v, attributes_of(edge))
    if graph.find(".//hyperedge") is not None:
        raw.add_note("Left out the hyperedges: a link has two ends.")
    return raw


def read_gml(document: GmlBlock, origin: str, reader: AttributeReader) -> RawTopology:
    """Read a network from GML.

    Args:
        document: The outermost block.
        origin: The file, for messages.
        reader: Interprets the attributes.

    Returns:
        Its nodes and links.

    Raises:
        InputError: If it doesn't hold exactly one graph, or a node or link is bad.
    """
    graph = _only_graph(_gml_blocks(document, "graph"), origin)
    raw = RawTopology(origin, "GML", directed=("directed", "1") in graph)
    for node in map(_gml_attributes, _gml_blocks(graph, "node")):
        reader.add_node(raw, _node_id(node.get("id")), node)
    for edge in map(_gml_attributes, _gml_blocks(graph, "edge")):
        reader.add_link(raw, _node_id(edge.get("source")), _node_id(edge.get("target")), edge)
    return raw


def read_json_graph(document: Any, origin: str, reader: AttributeReader) -> RawTopology:
    """Read a network from node-link, adjacency or Cytoscape JSON, or from Ryu's list of links.

    Args:
        document: The parsed JSON.
        origin: The file, for messages.
        reader: Interprets the attributes.

    Returns:
        Its nodes and links.

    Raises:
        InputError: If it is in none of those forms, or a node or link is bad.
    """
    format_name, graph = _as_node_link(document)
    nodes = graph.get("nodes")
    links = graph.get("links") or graph.get("edges")
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise InputError(
            f'{origin} is not node-link JSON. Give an object with the lists "nodes" and "links", '
            "as networkx.node_link_data makes."
        )
    raw = RawTopology(origin, format_name, directed=bool(graph.get("directed")))

    nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
    node_ids = [_node_id(node.get("id", node.get("name"))) for node in nodes]
    if _ends_are_indices(links, node_ids):
        raw.add_note("Took each link's source and target for places in the list of nodes.")
        nodes = [{"name": node_id} | node for node_id, node in zip(node_ids, nodes, strict=True)]
        node_ids = [str(index) for index in range(len(nodes))]
    for node_id, node in zip(node_ids, nodes, strict=True):
        reader.add_node(raw, node_id, node)

    for number, link in enumerate(links, start=1):
        if not isinstance(link, dict):
            raise InputError(
                f'{origin}: link number {number} is not an object. Give it "source" and "target".'
            )
        reader.add_link(raw, _end_id(link, U), _end_id(link, V), link)
    return raw


def read_networkx(graph: Any, reader: AttributeReader) -> RawTopology:
    """Read a network from a NetworkX graph.

    Args:
        graph: Any kind of NetworkX graph. Its nodes keep their own names, whatever their labels.
        reader: Interprets the attributes.

    Returns:
        Its nodes and links.

    Raises:
        InputError: If a node or link is bad.
    """
    raw = RawTopology("The graph", "NetworkX graph", directed=graph.is_directed())
    for node, data in graph.nodes(data=True):
        attributes = {
            key: value
            for key, value in data.items()
            if isinstance(key, str) and normalize_name(key) not in ("label", "name")
        }
        if "pos" in attributes:
            attributes["pos"] = list(attributes["pos"])
        reader.add_node(raw, str(node), attributes)
    for u, v, data in graph.edges(data=True):
        reader.add_link(raw, str(u), str(v), {str(key): value for key, value in data.items()})
    return raw


def _as_node_link(document: Any) -> tuple[str, dict[str, Any]]:
    """Return the name of the document's form, and the document in node-link form, or else {}."""
    try:
        if isinstance(document, list):
            links = [
                {end: int(link[end]["dpid"], 16) for end in ("src", "dst")} for link in document
            ]
            nodes = sorted({node for link in links for node in link.values()})
            return "Ryu's links", {"directed": True, "nodes": nodes, "links": links}
        if "adjacency" in document:
            links = [
                neighbour | {"source": node["id"], "target": neighbour["id"]}
                for node, neighbours in zip(document["nodes"], document["adjacency"], strict=True)
                for neighbour in neighbours
            ]
            return "adjacency JSON", document | {"directed": True, "links": links}
        if "elements" in document:
            nodes_and_edges = {
                key: [element["data"] for element in document["elements"][key]]
                for key in ("nodes", "edges")
            }
            return "Cytoscape JSON", document | nodes_and_edges
    except (TypeError, KeyError, ValueError):
        return "", {}
    return "node-link JSON", document if isinstance(document, dict) else {}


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
    return _node_id(link[match.heading]) if match else ""


def _node_id(value: Any) -> str:
    if isinstance(value, list):  # NetworkX writes a tuple, such as a node of a grid, as a list.
        return "-".join(map(str, value))
    return "" if value is None else normalize_text(str(value)).strip()


def _only_graph(graphs: list[Any], origin: str) -> Any:
    if len(graphs) != 1:
        raise InputError(f"{origin} holds {len(graphs)} graphs. Save one graph in a file.")
    return graphs[0]


def _gml_blocks(block: GmlBlock, name: str) -> list[GmlBlock]:
    """Return the blocks directly within `block` that have this key."""
    return [value for key, value in block if key.lower() == name and isinstance(value, list)]


def _gml_attributes(block: GmlBlock) -> dict[str, Any]:
    """Return a node's or edge's plain values, with those of its `graphics` block as defaults."""
    graphics = [entry for inner in _gml_blocks(block, "graphics") for entry in inner]
    return {key: value for key, value in graphics + block if isinstance(value, str)}
