"""Converting a NetworkX graph into a snapshot, by reading its edges as the rows of a table."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.formats.free_bandwidth import (
    CAPACITY_AND_USAGE_COLUMNS,
    read_free_bandwidth,
)
from rllib_m4mr.collectors.formats.snapshot_builder import LinkValues, worse_of
from rllib_m4mr.collectors.tables.cells import is_number
from rllib_m4mr.collectors.tables.columns import (
    BEST_RANK,
    CAPACITY,
    FREE_BANDWIDTH,
    LINK_DELAY,
    LINK_LENGTH,
    LINK_LOSS,
    Column,
    U,
    V,
    best_match,
    match_headings,
)
from rllib_m4mr.collectors.tables.further_columns import (
    LinkAttributes,
    attribute_arrays,
    attributes_by_row,
    higher_of,
    read_further_columns,
)
from rllib_m4mr.collectors.tables.hints import ColumnChoices, Hints
from rllib_m4mr.collectors.tables.printed_edges import GraphEdge, edges_as_table
from rllib_m4mr.collectors.tables.table import Table
from rllib_m4mr.envs import InputError, Snapshot, Topology
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.problem.topology import Link, is_graph, natural_key, node_labels

if TYPE_CHECKING:
    import networkx as nx

AnySnapshot: TypeAlias = "Snapshot | nx.Graph"

ORIGIN = "The graph"  # In messages, in place of a file's name.
COLUMNS = (
    U,
    V,
    FREE_BANDWIDTH.optional(),
    LINK_DELAY.optional(),
    LINK_LOSS.optional(),
    *CAPACITY_AND_USAGE_COLUMNS,
)
# The attributes that stand in for a missing delay.
WEIGHT = LINK_DELAY._replace(aliases=("weight", "cost", *LINK_LENGTH.aliases))


def snapshot_from_graph(
    graph: "nx.Graph",
    *,
    columns: ColumnChoices = None,
    bw_unit: str | None = None,
    delay_unit: str | None = None,
    loss_unit: str | None = None,
    label: str = "",
) -> Snapshot:
    """Convert a NetworkX graph into a snapshot of link state.

    Its edges' attributes may have any name that a snapshot file's columns may, such as `bw_mbps`,
    `delay_ms` and `loss`. With no bandwidth, each link takes its `capacity`, or else all count as
    equal. With no delay, each takes its `weight`, or else 1 ms. With no loss, none loses anything.
    Any other numeric attribute, such as `energy`, is kept in the snapshot's `attributes`.

    Args:
        graph: The graph. Self-loops are left out. If it is directed, each link takes the worse
            values of its two arcs.
        columns: Which attributes hold the values, such as `{"bw": "free", "delay": "rtt"}`.
        bw_unit: The unit of bandwidths that come without one, such as "kbps".
        delay_unit: The unit of delays that come without one, such as "s".
        loss_unit: "fraction" or "percent", for losses that come without a unit.
        label: The snapshot's label.

    Returns:
        The snapshot. Its topology names each node `str(node)`, and keeps the graph's own nodes in
            `labels`.

    Raises:
        InputError: If this is not a graph, or it has no links, parallel links or a bad value.

    Warns:
        InputWarning: For whatever had to be assumed.

    Example:
        >>> import networkx as nx
        >>> import rllib_m4mr as m4mr
        >>> graph = nx.Graph()
        >>> graph.add_edge("a", "b", bw_mbps=100, delay_ms=2.5)
        >>> m4mr.snapshot_from_graph(graph).readings()
        [('a', 'b', 100.0, 2.5, 0.0)]
    """
    if not is_graph(graph):
        raise InputError(f"{graph!r:.60} is no snapshot. Give a Snapshot or a NetworkX graph.")
    hints = Hints(bw=bw_unit, delay=delay_unit, loss=loss_unit, columns=columns, interface="python")
    assumptions = Assumptions()
    labels_by_node = node_labels(graph)
    values_by_link, attributes_by_link = _read_links(graph, hints, assumptions)

    nodes = sorted(labels_by_node, key=natural_key)
    topology = Topology(nodes, Topology.from_links(values_by_link).links, name=str(graph.name))
    topology.labels = labels_by_node
    assumptions.warn()
    readings = ((*link, *values) for link, values in values_by_link.items())
    snapshot = Snapshot.from_readings(readings, label=label, topology=topology)
    attributes = attribute_arrays([attributes_by_link[frozenset(link)] for link in topology.links])
    return snapshot.with_attributes(attributes) if attributes else snapshot


def as_snapshot(snapshot: AnySnapshot) -> Snapshot:
    """Return a snapshot as it is, or convert a NetworkX graph into one."""
    return snapshot if isinstance(snapshot, Snapshot) else snapshot_from_graph(snapshot)


def _read_links(
    graph: "nx.Graph", hints: Hints, assumptions: Assumptions
) -> tuple[dict[Link, LinkValues], dict[frozenset[str], LinkAttributes]]:
    """Read each link's values and further attributes, merging the two arcs of a directed graph."""
    edges = [
        GraphEdge(place=f"{ORIGIN}, link {u}-{v}", u=u, v=v, attributes=attributes)
        for u, v, attributes in graph.edges(data=True)
        if u != v
    ]
    if not edges:
        raise InputError("The graph has no link between two nodes. Add the links.")
    table = Table(edges_as_table(edges, ORIGIN), COLUMNS, hints, assumptions)
    bw_mbps = read_free_bandwidth(table, hints, assumptions)
    # Before the stand-ins are chosen, so that a `cost` that stands in for delay is kept too.
    further_attributes = attributes_by_row(read_further_columns(table), len(table))
    values_by_edge = _read_values(table, bw_mbps, hints, assumptions)

    attributes_by_link: dict[frozenset[str], LinkAttributes] = {}
    values_by_link: dict[Link, LinkValues] = {}
    for edge, values, attributes in zip(edges, values_by_edge, further_attributes, strict=True):
        u = str(edge.u)
        v = str(edge.v)
        if (u, v) in values_by_link:
            raise InputError(
                f"{edge.place}: a snapshot has no parallel links. Keep one, or merge them."
            )
        reverse_values = values_by_link.pop((v, u), values)
        if reverse_values != values:
            assumptions.add(
                edge.place, "the two directions differ, so the worse of each figure counts."
            )
            values = worse_of(values, reverse_values)
        values_by_link[u, v] = values
        ends = frozenset((u, v))
        other_arc = attributes_by_link.get(ends, {})
        attributes_by_link[ends] = higher_of(other_arc, attributes)
    return values_by_link, attributes_by_link


def _read_values(
    table: Table, bw_mbps: Floats | None, hints: Hints, assumptions: Assumptions
) -> list[LinkValues]:
    """Return each row's values, with stand-ins for the attributes that the table lacks."""

    def substitute(column: Column, stand_in: Column, fallback: str) -> None:
        """Read `stand_in` for a missing column. `fallback` says what happens without either."""
        choose = hints.how_to_choose(**{column.choice_keys[0]: "NAME"})
        advice = f"{choose} to snapshot_from_graph."
        if match := best_match(stand_in, table.headings):
            unit = match.unit if stand_in is CAPACITY else ""
            table.assign(column, match._replace(rank=BEST_RANK, unit=unit))
            assumptions.add(ORIGIN, f"took {match.heading!r} for {column.name}. If not, {advice}")
        # A graph with no other numbers leaves nothing to warn of.
        elif unread := _unread_numeric_headings(table):
            assumptions.add(ORIGIN, f"{fallback}. To use one of {unread!r:.200}, {advice}")

    if bw_mbps is None:
        substitute(FREE_BANDWIDTH, CAPACITY, "the links count as equally wide")
    if LINK_DELAY.name not in table.matches:
        substitute(LINK_DELAY, WEIGHT, "each link takes 1 ms")

    def numbers_or(default: float, column: Column) -> Floats:
        return table.numbers(column) if column in table else np.full(len(table), default)

    if bw_mbps is None:
        bw_mbps = numbers_or(1.0, FREE_BANDWIDTH)
    columns = (bw_mbps, numbers_or(1.0, LINK_DELAY), numbers_or(0.0, LINK_LOSS))
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _unread_numeric_headings(table: Table) -> list[str]:
    """Return the attributes with a number that are neither read nor possible stand-ins."""
    known_positions = {match.position for match in table.matches.values()}
    for stand_in in (CAPACITY, WEIGHT):
        known_positions.update(match.position for match in match_headings(stand_in, table.headings))
    return [
        heading
        for position, heading in enumerate(table.headings)
        if position not in known_positions
        and any(map(is_number, table.grid.columns[position].texts))
    ]
