"""Readers of the XML network formats of SNDlib and of the TOTEM toolbox."""

from xml.etree.ElementTree import Element

from rllib_m4mr.collectors.tables.columns import CAPACITY, LINK_DELAY
from rllib_m4mr.collectors.topologies.attributes import AttributeReader, parse_position
from rllib_m4mr.collectors.topologies.raw_topology import RawLink, RawNode, RawTopology

TOTEM_BANDWIDTH_UNIT = "kbps"  # Assumed where a file declares none.


def read_sndlib_xml(root: Element, origin: str, reader: AttributeReader) -> RawTopology:
    """Read a network from SNDlib's XML.

    Args:
        root: The document's root element.
        origin: The file, for messages.
        reader: Converts the numbers.

    Returns:
        Its nodes and links.

    Raises:
        InputError: If a node or link is bad.
    """
    # Some networks list a link once, and others once for each direction.
    raw = RawTopology(origin, "SNDlib XML", directed=True)
    raw.geographic = root.find(".//nodes[@coordinatesType='geographical']") is not None
    for node in root.iterfind("networkStructure/nodes/node"):
        position = parse_position(node.findtext("coordinates/x"), node.findtext("coordinates/y"))
        raw.add_node(node.get("id", "").strip(), RawNode(position=position))

    unit = child_text(root, "meta/unit")

    def capacities_mbps(link: Element, modules_path: str, place: str) -> list[float]:
        return [
            reader.read_number(CAPACITY, "capacity", unit, capacity.text or "", place)
            for capacity in link.iterfind(f"{modules_path}/capacity")
        ]

    for link in root.iterfind("networkStructure/links/link"):
        u = child_text(link, "source")
        v = child_text(link, "target")
        place = f"{origin}, link {u}-{v}"
        installed_mbps = sum(capacities_mbps(link, "preInstalledModule", place))
        offered_mbps = capacities_mbps(link, "additionalModules/addModule", place)
        add_sndlib_link(raw, u, v, installed_mbps, offered_mbps)
    return raw


def add_sndlib_link(
    raw: RawTopology, u: str, v: str, installed_mbps: float, offered_mbps: list[float]
) -> None:
    """Add an SNDlib link, with its installed capacity or else the largest on offer.

    Args:
        raw: The topology to add it to.
        u: The id of one end.
        v: The id of the other.
        installed_mbps: The capacity that the link has, which may be 0.
        offered_mbps: The capacity of each module that could be added.
    """
    capacity_mbps = None
    if installed_mbps:
        capacity_mbps = installed_mbps
    elif any(offered_mbps):
        capacity_mbps = max(offered_mbps)
        raw.add_note("Gave each link with nothing installed the largest module on offer.")
    raw.add_link(RawLink(u, v, capacity_mbps))


def read_totem(root: Element, origin: str, reader: AttributeReader) -> RawTopology:
    """Read a network from TOTEM's XML.

    Args:
        root: The document's root element.
        origin: The file, for messages.
        reader: Converts the numbers.

    Returns:
        Its nodes and arcs. An arc with no `bw` takes the bandwidth listed for it under `igp`.

    Raises:
        InputError: If a node or link is bad.
    """
    raw = RawTopology(origin, "TOTEM XML", directed=True, geographic=True)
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
        place = f"{origin}, link {u}-{v}"
        capacity_mbps = None
        if bw := child_text(link, "bw") or igp_bw_by_id.get(link.get("id")):
            capacity_mbps = reader.read_number(
                CAPACITY, "bw", bw_unit, bw, place, default_unit=TOTEM_BANDWIDTH_UNIT
            )
        delay_ms = None
        if delay := child_text(link, "delay"):
            delay_ms = reader.read_number(LINK_DELAY, "delay", delay_unit, delay, place)
        raw.add_link(RawLink(u, v, capacity_mbps, delay_ms))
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
