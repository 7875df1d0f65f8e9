"""Loading a topology by name, from a file or from a graph. docs/your-network.md has the formats."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Assumptions, warn
from rllib_m4mr.collectors.files.text import is_missing_file_error
from rllib_m4mr.collectors.tables.hints import ColumnChoices, Hints
from rllib_m4mr.collectors.tables.workbooks import read_text_or_sheet
from rllib_m4mr.collectors.topologies import paper_network
from rllib_m4mr.collectors.topologies.assembly import assemble
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.formats.graphs import read_networkx
from rllib_m4mr.collectors.topologies.formats.registry import read_file
from rllib_m4mr.collectors.topologies.formats.source import TopologyFile
from rllib_m4mr.collectors.topologies.hub import TOPOHUB_PREFIX, read_topohub
from rllib_m4mr.collectors.topologies.raw_topology import RawLink, RawNode, RawTopology
from rllib_m4mr.collectors.topologies.unsupported_formats import (
    refuse_pickle,
    refuse_unsupported_format,
)
from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.problem.topology import is_graph, node_labels

if TYPE_CHECKING:
    import networkx as nx

AnyTopology: TypeAlias = "Topology | nx.Graph | str | Path"
BUILT_IN_NETWORKS = {"paper": paper_network}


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

    A file may be a list of links, a matrix, GraphML, GML or JSON, or come from Ryu, ONOS, MiniEdit,
    the P4 tutorials, SNDlib and others. Its content tells which. Parallel links are merged, and
    missing capacities and delays are filled in, the same way every time. `m4mr topology NAME`
    shows what was done.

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
        InputWarning: If a unit had to be assumed, a part of a file was left out, or a NetworkX
            graph had to be changed.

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
        topology, raw = _load(os.fspath(name), hints)
        for note in raw.warnings if raw.format != "topohub" else ():
            warn(f"{raw.origin}: {note}")
        return topology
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
    topology, raw = _load(name, hints)
    return TopologyReport(topology, raw.format, raw.notes)


def _load(name: str | Path, hints: Hints) -> tuple[Topology, RawTopology]:
    assumptions = Assumptions()
    reader = AttributeReader(hints, assumptions)
    title = str(name)
    if title in BUILT_IN_NETWORKS:
        raw = _read_built_in(title)
        reader.finish(raw)
    elif title.lower().startswith(TOPOHUB_PREFIX):
        raw = read_topohub(title)
        reader.finish(raw)
        title = title[len(TOPOHUB_PREFIX) :]
    else:
        path = Path(name)
        raw = read_file(TopologyFile(_read_text(path, hints), path, hints, assumptions, reader))
        title = path.stem
    topology = assemble(raw, title)
    assumptions.warn()
    return topology, raw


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


def _read_text(path: Path, hints: Hints) -> str:
    refuse_pickle(path)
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
    refuse_unsupported_format(text, path)
    return text
