"""GraphML, GML and node-link JSON: graphs whose nodes and links carry attributes."""

from typing import Any
from xml.etree.ElementTree import Element

from rllib_m4mr.collectors.files.documents import GmlBlock
from rllib_m4mr.collectors.files.text import tidy
from rllib_m4mr.collectors.files.units import plain
from rllib_m4mr.collectors.tables.columns import U, V, matches
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.outline import Outline
from rllib_m4mr.envs import InputError


def read_graphml(root: Element, origin: str, reader: AttributeReader) -> Outline:
    graph = _only(root.findall("graph"), origin)
    outline = Outline(origin, "GraphML", directed=graph.get("edgedefault") == "directed")
    keys = root.findall("key")
    names = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in keys}
    defaults = [(key, text.strip()) for key in keys if (text := key.findtext("default"))]

    def attributes(element: Element) -> dict[str, str]:
        found = {
            names[key.get("id")]: text
            for key, text in defaults
            if key.get("for", "all") in (element.tag, "all")
        }
        for data in element.findall("data"):
            key = data.get("key", "")
            found[names.get(key, key)] = (data.text or "").strip()
            # yEd keeps a node's label and place among its graphics.
            if label := data.findtext(".//NodeLabel", "").strip():
                found.setdefault("label", label)
            if (geometry := data.find(".//Geometry")) is not None:
                found = geometry.attrib | found
        return found

    for node in graph.iter("node"):
        reader.add_node(outline, node.get("id", "").strip(), attributes(node))
    for edge in graph.iter("edge"):
        u, v = edge.get("source", "").strip(), edge.get("target", "").strip()
        reader.add_link(outline, u, v, attributes(edge))
    if graph.find(".//hyperedge") is not None:
        outline.note("Left out the hyperedges: a link has two ends.")
    return outline


def read_gml(document: GmlBlock, origin: str, reader: AttributeReader) -> Outline:
    graph = _only(_blocks(document, "graph"), origin)
    outline = Outline(origin, "GML", directed=("directed", "1") in graph)
    for node in map(_gml_attributes, _blocks(graph, "node")):
        reader.add_node(outline, _identity(node.get("id")), node)
    for edge in map(_gml_attributes, _blocks(graph, "edge")):
        reader.add_link(outline, _identity(edge.get("source")), _identity(edge.get("target")), edge)
    return outline


def read_node_link(document: Any, origin: str, reader: AttributeReader) -> Outline:
    kind, parts = _as_node_link(document)
    nodes, links = parts.get("nodes"), parts.get("links") or parts.get("edges")
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise InputError(
            f'{origin} is not node-link JSON. Give an object with the lists "nodes" and "links", '
            "as networkx.node_link_data makes."
        )
    outline = Outline(origin, kind, directed=bool(parts.get("directed")))
    nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
    ids = [_identity(node.get("id", node.get("name"))) for node in nodes]
    # D3 and NetworkX 1 name a link's ends by their places in the list of nodes.
    ends = [
        link.get(end) for link in links if isinstance(link, dict) for end in ("source", "target")
    ]
    by_place = all(type(end) is int and 0 <= end < len(ids) for end in ends)
    if ends and by_place and not set(map(str, ends)) <= set(ids):
        outline.note("Took each link's source and target for places in the list of nodes.")
        nodes = [{"name": identity} | node for identity, node in zip(ids, nodes, strict=True)]
        ids = [str(place) for place in range(len(nodes))]
    for identity, node in zip(ids, nodes, strict=True):
        reader.add_node(outline, identity, node)
    for number, link in enumerate(links, start=1):
        if not isinstance(link, dict):
            raise InputError(
                f'{origin}: link number {number} is not an object. Give it "source" and "target".'
            )
        keys = (matches(end, tuple(link)) for end in (U, V))
        u, v = (_identity(link[found[0].heading]) if found else "" for found in keys)
        reader.add_link(outline, u, v, link)
    return outline


def read_networkx(graph: Any, reader: AttributeReader) -> Outline:
    outline = Outline("The graph", "NetworkX graph", directed=graph.is_directed())
    for node, attributes in graph.nodes(data=True):
        placing = {
            k: x
            for k, x in attributes.items()
            if isinstance(k, str) and plain(k) not in ("label", "name")
        }
        reader.add_node(
            outline, str(node), {k: list(x) if k == "pos" else x for k, x in placing.items()}
        )
    for u, v, attributes in graph.edges(data=True):
        reader.add_link(outline, str(u), str(v), {str(key): x for key, x in attributes.items()})
    return outline


def _as_node_link(document: Any) -> tuple[str, dict[str, Any]]:
    """Other JSON of NetworkX's, and Ryu's list of links, in the node-link form."""
    try:
        if isinstance(document, list):
            links = [
                {end: int(link[end]["dpid"], 16) for end in ("src", "dst")} for link in document
            ]
            nodes = sorted({node for link in links for node in link.values()})
            return "Ryu's links", {"directed": True, "nodes": nodes, "links": links}
        if "adjacency" in document:
            rows = zip(document["nodes"], document["adjacency"], strict=True)
            links = [
                far | {"source": node["id"], "target": far["id"]}
                for node, row in rows
                for far in row
            ]
            return "adjacency JSON", document | {"directed": True, "links": links}
        if "elements" in document:
            lists = {
                key: [each["data"] for each in document["elements"][key]]
                for key in ("nodes", "edges")
            }
            return "Cytoscape JSON", document | lists
    except (TypeError, KeyError, ValueError):
        return "", {}
    return "node-link JSON", document if isinstance(document, dict) else {}


def _identity(value: Any) -> str:
    if isinstance(value, list):  # NetworkX writes a tuple, such as a node of a grid, as a list.
        return "-".join(map(str, value))
    return "" if value is None else tidy(str(value)).strip()


def _only(graphs: list[Any], origin: str) -> Any:
    if len(graphs) != 1:
        raise InputError(f"{origin} holds {len(graphs)} graphs. Save one graph in a file.")
    return graphs[0]


def _blocks(block: GmlBlock, name: str) -> list[GmlBlock]:
    return [value for key, value in block if key.lower() == name and isinstance(value, list)]


def _gml_attributes(block: GmlBlock) -> dict[str, Any]:
    drawn = [entry for graphics in _blocks(block, "graphics") for entry in graphics]
    return {key: value for key, value in drawn + block if isinstance(value, str)}
