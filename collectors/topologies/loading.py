"""Topologies by name or from a file. docs/your-network.md describes the formats."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Doubts, warn
from rllib_m4mr.collectors.files.documents import parse_gml, parse_json, parse_xml
from rllib_m4mr.collectors.tables.hints import Choices, Hints
from rllib_m4mr.collectors.tables.table import lines_of
from rllib_m4mr.collectors.tables.workbooks import read_text_or_sheet
from rllib_m4mr.collectors.topologies import hub, paper_network, text_formats
from rllib_m4mr.collectors.topologies.assembly import assemble
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.graph_formats import (
    read_gml,
    read_graphml,
    read_networkx,
    read_node_link,
)
from rllib_m4mr.collectors.topologies.link_lists import read_link_list
from rllib_m4mr.collectors.topologies.matrices import find_matrix, read_matrix
from rllib_m4mr.collectors.topologies.other_formats import refuse_other_formats
from rllib_m4mr.collectors.topologies.outline import ListedLink, ListedNode, Outline
from rllib_m4mr.collectors.topologies.xml_formats import read_sndlib, read_totem
from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.problem.topology import is_graph, labels_of

if TYPE_CHECKING:
    import networkx as nx

AnyTopology: TypeAlias = "Topology | nx.Graph | str | Path"
BUILT_IN = {"paper": paper_network}
_STARTS_AS_GML = re.compile(r"(?:^|[\r\n])[ \t]*+graph\s*+\[")


class TopologyReport(NamedTuple):
    """`notes` say what was merged, dropped, renamed or filled in."""

    topology: Topology
    format: str
    notes: list[str]


def load_topology(
    name: AnyTopology,
    *,
    bw_unit: str | None = None,
    delay_unit: str | None = None,
    columns: Choices = None,
) -> Topology:
    """`"paper"`, a name such as `"topohub:sndlib/germany50"`, a file, or a NetworkX graph.

    The units, such as "kbps" and "s", are for numbers that come with none. `columns`, such as
    `{"bw": "rate", "delay": "weight"}`, says which columns or attributes hold the figures.
    """
    if isinstance(name, Topology):
        if bw_unit or delay_unit or columns:
            raise InputError(
                "Units and columns describe a file or a graph, and this is a Topology."
            )
        return name
    hints = Hints(bw_unit, delay_unit, columns=columns)
    if isinstance(name, str | os.PathLike):
        return report_topology(os.fspath(name), hints).topology
    if not is_graph(name):
        raise InputError(f"{name!r:.60} is no topology. Give a name, a file or a NetworkX graph.")
    labels, doubts = labels_of(name), Doubts()
    reader = AttributeReader(replace(hints, given_in="python"), doubts)
    reader.finish(outline := read_networkx(name, reader))
    topology = assemble(outline, str(name.name))
    topology.labels = labels
    doubts.warn()
    for note in outline.notes:
        warn(f"The graph: {note}")
    return topology


def report_topology(name: str | Path, hints: Hints) -> TopologyReport:
    doubts, title = Doubts(), str(name)
    reader = AttributeReader(hints, doubts)
    if title in BUILT_IN:
        outline = _built_in(title)
    elif title.lower().startswith(hub.PREFIX):
        outline, title = hub.read_hub(title), title[len(hub.PREFIX) :]
    else:
        outline, title = _read_file(Path(name), hints, reader, doubts), Path(name).stem
    if outline.format not in ("link list", "matrix"):
        reader.finish(outline)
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


def _read_file(path: Path, hints: Hints, reader: AttributeReader, doubts: Doubts) -> Outline:
    """The content tells the format: .xml may be any of three, and people rename files."""
    try:
        text = read_text_or_sheet(path, hints, limits.NETWORK_BYTES)
    except InputError as error:
        if not isinstance(error.__cause__, FileNotFoundError):
            raise
        raise InputError(
            f"There is no topology or file called {str(path)!r}. Give a file's path, a built-in "
            f"name ({', '.join(BUILT_IN)}), or a name such as {hub.PREFIX}topozoo/Abilene."
        ) from error
    origin, suffix = str(path), path.suffix.lower()
    start = text.lstrip()[:1]
    if not start:
        raise InputError(f"{path} is empty. Save the network to it again.")
    refuse_other_formats(text, path)
    if start == "<" or suffix in (".xml", ".graphml"):
        root = parse_xml(text, path)
        if root.tag == "graphml":
            return read_graphml(root, origin, reader)
        if root.find("networkStructure") is not None:
            return read_sndlib(root, origin, reader)
        if root.find("topology/nodes") is not None:
            return read_totem(root, origin, reader)
        raise InputError(f"{path} is XML, but not GraphML, SNDlib or TOTEM. Save it as GraphML.")
    for sign, read in (
        (text_formats.IS_SNDLIB, text_formats.read_sndlib_text),
        (text_formats.IS_REPETITA, text_formats.read_repetita),
        (text_formats.IS_STEINLIB, text_formats.read_steinlib),
    ):
        if sign.search(text[:4000].replace("\r", "\n")):
            return read(text, origin, reader)
    if start == "{" or re.match(r"\s*\[\s*\{", text) or suffix == ".json":
        return read_node_link(parse_json(text, path), origin, reader)
    if suffix == ".gml" or _STARTS_AS_GML.search(text, endpos=1000):
        return read_gml(parse_gml(text, path), origin, reader)
    if matrix := find_matrix(lines_of(text, path)):
        return read_matrix(matrix, origin, reader, hints)
    return read_link_list(text, path, hints, doubts)
