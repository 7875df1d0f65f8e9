"""A NetworkX graph, given from Python."""

from typing import Any

from rllib_m4mr.collectors.files.units import normalize_name
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.raw_topology import RawTopology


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
        attributes = {str(key): value for key, value in data.items()}
        reader.add_link(raw, str(u), str(v), attributes, ends_are_ordered=False)
    return raw
