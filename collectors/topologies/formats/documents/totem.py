"""The TOTEM toolbox's networks in XML."""

from xml.etree.ElementTree import Element

from rllib_m4mr.collectors.tables.columns import CAPACITY, LINK_DELAY
from rllib_m4mr.collectors.topologies.attributes import parse_position
from rllib_m4mr.collectors.topologies.formats.documents.left_out import (
    leave_out_elements,
)
from rllib_m4mr.collectors.topologies.formats.source import TopologyFile
from rllib_m4mr.collectors.topologies.raw_topology import RawLink, RawNode, RawTopology

TOTEM_BANDWIDTH_UNIT = "kbps"  # Assumed where a file declares none.

_USED_PATHS = (
    "info/units/*",
    "topology/nodes/node/@id",
    "topology/nodes/node/location/*",
    *(f"topology/links/link/{path}" for path in ("@id", "from/@node", "to/@node", "bw", "delay")),
    *(f"igp/links/link/{path}" for path in ("@id", "static/mbw", "static/mrbw")),
)


def matches(file: TopologyFile) -> bool:
    """Return whether a file is XML with `topology/nodes`."""
    return file.xml.find("topology/nodes") is not None


def read(file: TopologyFile) -> RawTopology:
    """Read the nodes and arcs. An arc with no `bw` takes the bandwidth listed under `igp`."""
    root = file.xml
    raw = RawTopology(file.origin, "TOTEM XML", directed=True, geographic=True)
    for node in root.iterfind("topology/nodes/node"):
        longitude = _child_attribute(node, "location", "longitude")
        latitude = _child_attribute(node, "location", "latitude")
        position = parse_position(longitude, latitude)
        raw.add_node(node.get("id", "").strip(), RawNode(position=position))

    bw_unit = totem_unit(root, "bandwidth")
    delay_unit = totem_unit(root, "delay")
    igp_bw_by_id = {
        link.get("id"): child_text(link, "static/mbw") or child_text(link, "static/mrbw")
        for link in root.iterfind("igp/links/link")
    }
    for link in root.iterfind("topology/links/link"):
        u = _child_attribute(link, "from", "node")
        v = _child_attribute(link, "to", "node")
        place = f"{file.path}, link {u}-{v}"
        capacity_mbps = None
        if bw := child_text(link, "bw") or igp_bw_by_id.get(link.get("id")):
            capacity_mbps = file.reader.read_number(
                CAPACITY, "bw", bw_unit, bw, place, default_unit=TOTEM_BANDWIDTH_UNIT
            )
        delay_ms = None
        if delay := child_text(link, "delay"):
            delay_ms = file.reader.read_number(LINK_DELAY, "delay", delay_unit, delay, place)
        raw.add_link(RawLink(u, v, capacity_mbps, delay_ms))
    leave_out_elements(raw, root, _USED_PATHS)
    return raw


def totem_unit(root: Element, kind: str) -> str:
    """Return the unit that a TOTEM document declares for "bandwidth" or "delay", or ""."""
    return _child_attribute(root, f"info/units/unit[@type='{kind}']", "value")


def child_text(element: Element, path: str) -> str:
    """Return the trimmed text of the first element at `path`, or "" if there is none."""
    return element.findtext(path, "").strip()


def _child_attribute(element: Element, path: str, name: str) -> str:
    child = element.find(path)
    return "" if child is None else child.get(name, "").strip()
