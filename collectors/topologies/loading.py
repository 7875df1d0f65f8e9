"""Loading a topology by name, from a file or from a graph. docs/your-network.md has the formats."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Assumptions, warn
from rllib_m4mr.collectors.files.documents import parse_gml, parse_json, parse_xml
from rllib_m4mr.collectors.files.text import is_missing_file_error
from rllib_m4mr.collectors.tables.hints import ColumnChoices, Hints
from rllib_m4mr.collectors.tables.lines import iter_lines
from rllib_m4mr.collectors.tables.workbooks import read_text_or_sheet
from rllib_m4mr.collectors.topologies import paper_network, text_formats
from rllib_m4mr.collectors.topologies.assembly import assemble
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.graph_formats import (
    read_gml,
    read_graphml,
    read_json_graph,
    read_networkx,
)
from rllib_m4mr.collectors.topologies.hub import TOPOHUB_PREFIX, read_topohub
from rllib_m4mr.collectors.topologies.link_lists import read_link_list
from rllib_m4mr.collectors.topologies.matrices import find_matrix, read_matrix
from rllib_m4mr.collectors.topologies.raw_topology import RawLink, RawNode, RawTopology
from rllib_m4mr.collectors.topologies.unsupported_formats import refuse_unsupported_format
from rllib_m4mr.collectors.topologies.xml_formats import read_sndlib_xml, read_totem
from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.problem.topology import is_graph, node_labels

if TYPE_CHECKING:
    import networkx as nx

AnyTopology: TypeAlias = "Topology | nx.Graph | str | Path"
BUILT_IN_NETWORKS = {"paper": paper_network}

_TEXT_READERS = (
    (text_formats.SNDLIB_SIGNATURE, text_formats.read_sndlib_text),
    (text_formats.REPETITA_SIGNATURE, text_formats.read_repetita),
    (text_formats.STEINLIB_SIGNATURE, text_formats.read_steinlib),
)
_GML_SIGNATURE = re.compile(r"(?:^|[\r\n])[ \t]*+graph\s*+\[")
_JSON_SIGNATURE = re.compile(r"\s*(?:\{|\[\s*\{)")  # An object, or a list of them.
# The formats whose readers match the user's choices to columns, and not to links' attributes.
_TABULAR_FORMATS = ("link list", "matrix")


class TopologyReport(NamedTuple):
    """A topology, with an account of how it was read.

    Attributes:
        topology: The topology.
        format: The name of the format that it was in, such as "GraphML".
        notes: Sentences that say what was merged, dropped, renamed or filled in.
    """

    topology: Topology
    format: str
    notes: list[str]


def load_topology(
    name: AnyTopology,
    *,
    bw_unit: str | None = None,
    delay_unit: str | None = None,
    columns: ColumnChoices = None,
) -> Topology:
    """Load a network's topology by name, from a file or from a NetworkX graph.

    A file may be GraphML, GML, JSON, SNDlib, TOTEM, REPETITA, SteinLib, a list of links or a
    matrix. Its content tells which. Parallel links are merged, and missing capacities and delays
    are filled in, the same way every time. `m4mr topology NAME` shows what was done.

    Args:
        name: `"paper"` for the DRL-M4MR paper's network, a name such as
            `"topohub:sndlib/germany50"`, a file's path, or a NetworkX graph. A `Topology` is
            returned as it is.
        bw_unit: The unit of capacities that come without one, such as "kbps".
        delay_unit: The unit of delays that come without one, such as "s".
        columns: Which columns or attributes hold the values, such as
            `{"bw": "rate", "delay": "weight"}`.

    Returns:
        The topology. Unless a `Topology` was given, every link has a capacity and a delay.

    Raises:
        InputError: If there is no such topology or it is malformed, or if units or columns are
            given with a `Topology`.

    Warns:
        InputWarning: If a unit had to be assumed, or a NetworkX graph had to be changed.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> topology = m4mr.load_topology("paper")
        >>> len(topology.nodes), len(topology.links)
        (14, 23)
        >>> topology.links[0], float(topology.capacity_mbps[0])
        (('1', '3'), 22.0)
    """
    if isinstance(name, Topology):
        if bw_unit or delay_unit or columns:
            raise InputError(
                "Units and columns describe a file or a graph, and this is a Topology."
            )
        return name
    hints = Hints(bw=bw_unit, delay=delay_unit, columns=columns)
    if isinstance(name, str | os.PathLike):
        return load_topology_report(os.fspath(name), hints).topology
    if not is_graph(name):
        raise InputError(f"{name!r:.60} is no topology. Give a name, a file or a NetworkX graph.")
    return _topology_from_graph(name, replace(hints, interface="python"))


def load_topology_report(name: str | Path, hints: Hints) -> TopologyReport:
    """Load a topology by name or from a file, and keep the notes on how it was read.

    Args:
        name: A built-in name, a topohub name or a file's path.
        hints: The user's units and choices of column.

    Returns:
        The topology, its format and the notes.

    Raises:
        InputError: If there is no such topology, or it is malformed.
    """
    assumptions = Assumptions()
    reader = AttributeReader(hints, assumptions)
    title = str(name)
    if title in BUILT_IN_NETWORKS:
        raw = _read_built_in(title)
    elif title.lower().startswith(TOPOHUB_PREFIX):
        raw = read_topohub(title)
        title = title[len(TOPOHUB_PREFIX) :]
    else:
        raw = _read_file(Path(name), hints, reader, assumptions)
        title = Path(name).stem
    if raw.format not in _TABULAR_FORMATS:
        reader.finish(raw)
    topology = assemble(raw, title)
    assumptions.warn()
    return TopologyReport(topology, raw.format, raw.notes)


def _topology_from_graph(graph: "nx.Graph", hints: Hints) -> Topology:
    """Convert a NetworkX graph. The notes become warnings."""
    labels = node_labels(graph)
    assumptions = Assumptions()
    reader = AttributeReader(hints, assumptions)
    raw = read_networkx(graph, reader)
    reader.finish(raw)
    topology = assemble(raw, str(graph.name))
    topology.labels = labels
    assumptions.warn()
    for note in raw.notes:
        warn(f"The graph: {note}")
    return topology


def _read_built_in(name: str) -> RawTopology:
    network = BUILT_IN_NETWORKS[name]
    return RawTopology(
        name,
        "built in",
        nodes={node: RawNode(position=position) for node, position in network.POSITIONS.items()},
        links=[RawLink(*link, *values) for link, values in network.LINKS.items()],
    )


def _read_file(
    path: Path, hints: Hints, reader: AttributeReader, assumptions: Assumptions
) -> RawTopology:
    """Read a file in the format that its content shows: people rename files."""
    text = _read_network_text(path, hints)
    refuse_unsupported_format(text, path)
    origin = str(path)
    suffix = path.suffix.lower()

    if text.lstrip().startswith("<") or suffix in (".xml", ".graphml"):
        return _read_xml(text, path, reader)
    opening = text[: text_formats.SIGNATURE_CHARACTERS].replace("\r", "\n")
    for signature, read in _TEXT_READERS:
        if signature.search(opening):
            return read(text, origin, reader)
    if suffix == ".json" or _JSON_SIGNATURE.match(text):
        return read_json_graph(parse_json(text, path), origin, reader)
    if suffix == ".gml" or _GML_SIGNATURE.search(text, endpos=1000):
        return read_gml(parse_gml(text, path), origin, reader)
    if matrix := find_matrix(iter_lines(text, path)):
        return read_matrix(matrix, origin, reader, hints)
    return read_link_list(text, path, hints, assumptions)


def _read_network_text(path: Path, hints: Hints) -> str:
    try:
        text = read_text_or_sheet(path, hints, limits.MAX_NETWORK_BYTES)
    except InputError as error:
        if not is_missing_file_error(error):
            raise
        raise InputError(
            f"There is no topology or file called {str(path)!r}. Give a file's path, a built-in "
            f"name ({', '.join(BUILT_IN_NETWORKS)}), or a name such as "
            f"{TOPOHUB_PREFIX}topozoo/Abilene."
        ) from error
    if not text.strip():
        raise InputError(f"{path} is empty. Save the network to it again.")
    return text


def _read_xml(text: str, path: Path, reader: AttributeReader) -> RawTopology:
    root = parse_xml(text, path)
    if root.tag == "graphml":
        return read_graphml(root, str(path), reader)
    if root.find("networkStructure") is not None:
        return read_sndlib_xml(root, str(path), reader)
    if root.find("topology/nodes") is not None:
        return read_totem(root, str(path), reader)
    raise InputError(f"{path} is XML, but not GraphML, SNDlib or TOTEM. Save it as GraphML.")
