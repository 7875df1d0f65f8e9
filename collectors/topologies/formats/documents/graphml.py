"""GraphML, with yEd's labels and positions."""

from xml.etree.ElementTree import Element

from rllib_m4mr.collectors.topologies.formats.documents.left_out import (
    leave_out_elements,
)
from rllib_m4mr.collectors.topologies.formats.documents.node_link import only_graph
from rllib_m4mr.collectors.topologies.formats.source import TopologyFile
from rllib_m4mr.collectors.topologies.ports import port_name
from rllib_m4mr.collectors.topologies.raw_topology import RawTopology
from rllib_m4mr.envs import InputError

_STRUCTURE = ("id", "source", "target", "sourceport", "targetport")  # Of nodes' and edges' tags.


def matches(file: TopologyFile) -> bool:
    """Return whether a file is GraphML."""
    return file.xml.tag == "graphml"


def read(file: TopologyFile) -> RawTopology:
    """Read the one graph in a file, with the nodes and edges of any graphs nested in it."""
    root = file.xml
    graph = only_graph(root.findall("graph"), file.origin)
    raw = RawTopology(file.origin, "GraphML", directed=graph.get("edgedefault") == "directed")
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
            if len(data):
                raw.leave_out("graphics")
        raw.leave_out("XML attributes", (name for name in element.attrib if name not in _STRUCTURE))
        return attributes

    for node in graph.iter("node"):
        file.reader.add_node(raw, node.get("id", "").strip(), attributes_of(node))
    for edge in graph.iter("edge"):
        u = edge.get("source", "").strip()
        v = edge.get("target", "").strip()
        ports = (port_name(edge.get("sourceport")), port_name(edge.get("targetport")))
        file.reader.add_link(raw, u, v, attributes_of(edge), ports=ports if any(ports) else None)

    if graph.find(".//hyperedge") is not None:
        raise InputError(f"{file.path} has a hyperedge, but a link has two ends. Use edges for it.")
    for element in (root, *graph.iter("graph")):
        key_ids = (data.get("key") for data in element.findall("data"))
        raw.leave_out("graph attributes", (name_by_key.get(key, key) for key in key_ids))
    for element in (*graph.iter("node"), *graph.iter("edge")):
        tags = (child.tag for child in element if child.tag not in ("data", "graph", "port"))
        raw.leave_out("elements", tags)
    in_graph = ("@id", "@edgedefault", "data/*", "node/*", "edge/*")
    leave_out_elements(raw, root, ["key/*", "data/*", *(f"graph/{path}" for path in in_graph)])
    return raw
