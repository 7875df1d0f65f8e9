"""The networks of SNDlib and of the TOTEM toolbox."""

from xml.etree.ElementTree import Element

from rllib_m4mr.collectors.tables.columns import CAPACITY, LINK_DELAY
from rllib_m4mr.collectors.topologies.attributes import AttributeReader, pair
from rllib_m4mr.collectors.topologies.outline import ListedLink, ListedNode, Outline

TOTEM_BANDWIDTH_UNIT = "kbps"


def read_sndlib(root: Element, origin: str, reader: AttributeReader) -> Outline:
    # Some networks list a link once, and others once for each direction.
    outline = Outline(origin, "SNDlib XML", directed=True)
    outline.geographic = root.find(".//nodes[@coordinatesType='geographical']") is not None
    for node in root.iterfind("networkStructure/nodes/node"):
        position = pair(node.findtext("coordinates/x"), node.findtext("coordinates/y"))
        outline.add_node(node.get("id", "").strip(), ListedNode(position=position))
    unit = child_text(root, "meta/unit")
    for link in root.iterfind("networkStructure/links/link"):
        u, v = child_text(link, "source"), child_text(link, "target")
        place = f"{origin}, link {u}-{v}"
        installed, offered = (
            [
                reader.amount(CAPACITY, "capacity", unit, capacity.text or "", place)
                for capacity in link.iterfind(f"{modules}/capacity")
            ]
            for modules in ("preInstalledModule", "additionalModules/addModule")
        )
        outline.add_link(sndlib_link(outline, u, v, sum(installed), offered))
    return outline


def sndlib_link(
    outline: Outline, u: str, v: str, installed: float, offered: list[float]
) -> ListedLink:
    if not installed and any(offered):
        outline.note("Gave each link with nothing installed the largest module on offer.")
    return ListedLink(u, v, installed or max(offered, default=0) or None)


def read_totem(root: Element, origin: str, reader: AttributeReader) -> Outline:
    outline = Outline(origin, "TOTEM XML", directed=True, geographic=True)
    for node in root.iterfind("topology/nodes/node"):
        east, north = (_attribute(node, "location", key) for key in ("longitude", "latitude"))
        outline.add_node(node.get("id", "").strip(), ListedNode(position=pair(east, north)))
    bw_unit, delay_unit = totem_unit(root, "bandwidth"), totem_unit(root, "delay")
    reservable = {
        link.get("id"): child_text(link, "static/mbw") or child_text(link, "static/mrbw")
        for link in root.iterfind("igp/links/link")
    }
    for link in root.iterfind("topology/links/link"):
        u, v = _attribute(link, "from", "node"), _attribute(link, "to", "node")
        place = f"{origin}, link {u}-{v}"
        capacity_mbps = delay_ms = None
        if bw := child_text(link, "bw") or reservable.get(link.get("id")):
            capacity_mbps = reader.amount(CAPACITY, "bw", bw_unit, bw, place, TOTEM_BANDWIDTH_UNIT)
        if delay := child_text(link, "delay"):
            delay_ms = reader.amount(LINK_DELAY, "delay", delay_unit, delay, place)
        outline.add_link(ListedLink(u, v, capacity_mbps, delay_ms))
    return outline


def totem_unit(root: Element, kind: str) -> str:
    return _attribute(root, f"info/units/unit[@type='{kind}']", "value")


def child_text(element: Element, path: str) -> str:
    return element.findtext(path, "").strip()


def _attribute(element: Element, path: str, name: str) -> str:
    child = element.find(path)
    return "" if child is None else child.get(name, "").strip()
