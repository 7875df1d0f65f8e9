"""Topologies by name or from a file. docs/your-network.md describes the formats."""

import re
from pathlib import Path
from typing import NamedTuple

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Doubts
from rllib_m4mr.collectors.files.columns import CAPACITY, LINK_DELAY, LINK_LENGTH, U, V
from rllib_m4mr.collectors.files.documents import parse_gml, parse_json, parse_xml
from rllib_m4mr.collectors.files.table import Table
from rllib_m4mr.collectors.files.text import read_text
from rllib_m4mr.collectors.files.units import Units, plain
from rllib_m4mr.collectors.topologies import hub, paper_network
from rllib_m4mr.collectors.topologies.assembly import assemble
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.graph_formats import read_gml, read_graphml, read_node_link
from rllib_m4mr.collectors.topologies.outline import ListedLink, ListedNode, Outline
from rllib_m4mr.collectors.topologies.xml_formats import read_sndlib, read_totem
from rllib_m4mr.envs import InputError, Topology

BUILT_IN = {"paper": paper_network}
FIGURES = (CAPACITY.optional(), LINK_DELAY.optional(), LINK_LENGTH.optional())
_STARTS_AS_GML = re.compile(r"(?:^|[\r\n])[ \t]*+graph\s*+\[")


class TopologyReport(NamedTuple):
    """`notes` say what was merged, dropped, renamed or filled in."""

    topology: Topology
    format: str
    notes: list[str]


def load_topology(
    name: str | Path, *, bw_unit: str | None = None, delay_unit: str | None = None
) -> Topology:
    """`"paper"`, a name such as `"topohub:sndlib/germany50"`, or a file.

    Files are GraphML, GML, node-link JSON, SNDlib XML, TOTEM XML or a CSV link list. The units,
    such as "kbps" and "s", are for numbers that the file gives with none.
    """
    return report_topology(name, Units(bw_unit, delay_unit)).topology


def report_topology(name: str | Path, units: Units) -> TopologyReport:
    doubts, title = Doubts(), str(name)
    if title in BUILT_IN:
        outline = _built_in(title)
    elif title.lower().startswith(hub.PREFIX):
        outline, title = hub.read_hub(title), title[len(hub.PREFIX) :]
    else:
        outline, title = _read_file(Path(name), units, doubts), Path(name).stem
    topology = assemble(outline, title)
    doubts.warn()
    return TopologyReport(topology, outline.format, outline.notes)


def _built_in(name: str) -> Outline:
    network = BUILT_IN[name]
    return Outline(
        name,
        "built in",
        nodes={node: ListedNode(position=at) for node, at in network.POSITIONS.items()},
        links=[ListedLink(*link, *figures) for link, figures in network.LINKS.items()],
    )


def _read_file(path: Path, units: Units, doubts: Doubts) -> Outline:
    """The content tells the format: .xml may be any of three, and people rename files."""
    try:
        text = read_text(path, limits.NETWORK_BYTES)
    except InputError as error:
        if not isinstance(error.__cause__, FileNotFoundError):
            raise
        raise InputError(
            f"There is no topology or file called {str(path)!r}. Give a file's path, a built-in "
            f"name ({', '.join(BUILT_IN)}), or a name such as {hub.PREFIX}topozoo/Abilene."
        ) from error
    origin, reader, suffix = str(path), AttributeReader(units, doubts), path.suffix.lower()
    start = text.lstrip()[:1]
    if not start:
        raise InputError(f"{path} is empty. Save the network to it again.")
    if start == "<" or suffix in (".xml", ".graphml"):
        root = parse_xml(text, path)
        if root.tag == "graphml":
            return read_graphml(root, origin, reader)
        if root.find("networkStructure") is not None:
            return read_sndlib(root, origin, reader)
        if root.find("topology/nodes") is not None:
            return read_totem(root, origin, reader)
        raise InputError(f"{path} is XML, but not GraphML, SNDlib or TOTEM. Save it as GraphML.")
    if text.lstrip().startswith("?SNDlib native format"):
        raise InputError(f"{path} is in SNDlib's plain-text format. Give its XML version.")
    if start == "{" or suffix == ".json":
        return read_node_link(parse_json(text, path), origin, reader)
    if suffix == ".gml" or _STARTS_AS_GML.search(text, endpos=1000):
        return read_gml(parse_gml(text, path), origin, reader)
    return _read_link_list(Table(text, path, (U, V, *FIGURES), units, doubts), doubts)


def _read_link_list(table: Table, doubts: Doubts) -> Outline:
    if "snapshot" in map(plain, table.headings):
        raise InputError(
            f"{table.path} has a column called snapshot, so it holds snapshots and not a "
            "topology. Give it as the snapshots, or list each link once without that column."
        )
    outline = Outline(str(table.path), "link list", directed=True)
    used = {match.position for match in table.found.values()}
    if unused := [name for at, name in enumerate(table.headings) if name and at not in used]:
        outline.note(f"Ignored the columns {', '.join(map(repr, unused)):.200}.")
    for row in table.rows():
        ends = table.text(row, U), table.text(row, V)
        for node in ends:
            if node not in outline.nodes:
                outline.add_node(node, ListedNode())
        figures = [table.number(row, c) if table.has(row, c) else None for c in FIGURES]
        outline.add_link(ListedLink(*ends, *figures))
        for column, figure in zip(FIGURES, figures, strict=True):
            if figure is None and (match := table.found.get(column.name)):
                doubts.add(row.place, f"{match.heading} is empty, so a value may be assumed.")
    doubts.check_names(outline.nodes, table.path)
    return outline
