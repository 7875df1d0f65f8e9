"""SNDlib's networks in XML."""

from xml.etree.ElementTree import Element

from rllib_m4mr.collectors.tables.columns import CAPACITY
from rllib_m4mr.collectors.topologies.attributes import parse_position
from rllib_m4mr.collectors.topologies.formats.documents.left_out import (
    leave_out_elements,
)
from rllib_m4mr.collectors.topologies.formats.documents.totem import child_text
from rllib_m4mr.collectors.topologies.formats.source import TopologyFile
from rllib_m4mr.collectors.topologies.raw_topology import RawLink, RawNode, RawTopology

_USED_PATHS = (
    "@version",
    "meta/unit",
    "networkStructure/nodes/@coordinatesType",
    "networkStructure/nodes/node/@id",
    "networkStructure/nodes/node/coordinates/*",
    "networkStructure/links/link/@id",
    "networkStructure/links/link/source",
    "networkStructure/links/link/target",
    "networkStructure/links/link/preInstalledModule/capacity",
    "networkStructure/links/link/additionalModules/addModule/capacity",
)


def matches(file: TopologyFile) -> bool:
    """Return whether a file is XML with a `networkStructure`."""
    return file.xml.find("networkStructure") is not None


def read(file: TopologyFile) -> RawTopology:
    """Read the nodes and links."""
    root = file.xml
    # Some networks list a link once, and others once for each direction.
    raw = RawTopology(file.origin, "SNDlib XML", directed=True)
    raw.geographic = root.find(".//nodes[@coordinatesType='geographical']") is not None
    for node in root.iterfind("networkStructure/nodes/node"):
        position = parse_position(node.findtext("coordinates/x"), node.findtext("coordinates/y"))
        raw.add_node(node.get("id", "").strip(), RawNode(position=position))

    unit = child_text(root, "meta/unit")

    def capacities_mbps(link: Element, modules_path: str, place: str) -> list[float]:
        return [
            file.reader.read_number(CAPACITY, "capacity", unit, capacity.text or "", place)
            for capacity in link.iterfind(f"{modules_path}/capacity")
        ]

    for link in root.iterfind("networkStructure/links/link"):
        u = child_text(link, "source")
        v = child_text(link, "target")
        place = f"{file.path}, link {u}-{v}"
        installed_mbps = sum(capacities_mbps(link, "preInstalledModule", place))
        offered_mbps = capacities_mbps(link, "additionalModules/addModule", place)
        add_sndlib_link(raw, u, v, installed_mbps, offered_mbps)
    leave_out_elements(raw, root, _USED_PATHS)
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
