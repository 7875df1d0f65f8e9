"""A NetworkX graph as a snapshot."""

from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from rllib_m4mr.collectors.files.assumptions import Doubts
from rllib_m4mr.collectors.formats.bandwidth_left import CHOOSABLE, bandwidth_left
from rllib_m4mr.collectors.tables.columns import (
    CAPACITY,
    FREE_BANDWIDTH,
    LINK_DELAY,
    LINK_LENGTH,
    LINK_LOSS,
    Column,
    ColumnMatch,
    U,
    V,
    matches,
)
from rllib_m4mr.collectors.tables.hints import Choices, Hints
from rllib_m4mr.collectors.tables.layouts import is_number
from rllib_m4mr.collectors.tables.printed_edges import as_rows
from rllib_m4mr.collectors.tables.table import Row, Table
from rllib_m4mr.envs import InputError, Snapshot, Topology
from rllib_m4mr.envs.problem.topology import Link, is_graph, labels_of, natural_key

if TYPE_CHECKING:
    import networkx as nx

AnySnapshot: TypeAlias = "Snapshot | nx.Graph"
ORIGIN = "The graph"
MEASURED = (FREE_BANDWIDTH.optional(), LINK_DELAY.optional(), LINK_LOSS.optional())
AS_DELAY = LINK_DELAY._replace(others=("weight", "cost", *LINK_LENGTH.others))


def snapshot_from_graph(
    graph: "nx.Graph",
    *,
    columns: Choices = None,
    bw_unit: str | None = None,
    delay_unit: str | None = None,
    loss_unit: str | None = None,
    label: str = "",
) -> Snapshot:
    """Its links' attributes are named as a table's columns, or by `{"bw": ..., "delay": ...}`.

    With no bandwidth the links count as equal. With no delay each takes its `weight`, or else
    1 ms. With no loss none loses anything. Whatever has to be assumed raises an `InputWarning`.
    """
    if not is_graph(graph):
        raise InputError(f"{graph!r:.60} is no snapshot. Give a Snapshot or a NetworkX graph.")
    hints, doubts = Hints(bw_unit, delay_unit, loss_unit, None, columns, None, "python"), Doubts()
    labels, edges = (
        labels_of(graph),
        [each for each in graph.edges(data=True) if each[0] != each[1]],
    )
    if not edges:
        raise InputError("The graph has no link between two nodes. Add the links.")
    header, rows = as_rows(
        ((0, f"{ORIGIN}, link {u}-{v}", u, v, data) for u, v, data in edges), ORIGIN
    )
    table = Table("", Path(ORIGIN), (U, V, *MEASURED, *CHOOSABLE), hints, doubts, header, rows)
    left = bandwidth_left(table, hints, doubts)
    if left is None:
        _stand_in(
            table, FREE_BANDWIDTH, CAPACITY, "the links count as equally wide", rows, hints, doubts
        )
    if LINK_DELAY.name not in table.found:
        _stand_in(table, LINK_DELAY, AS_DELAY, "each link takes 1 ms", rows, hints, doubts)
    readings: dict[Link, tuple[float, ...]] = {}
    for (u, v, _), row in zip(edges, rows, strict=True):
        bw_mbps, delay_ms, loss = (
            left(row)
            if left and c is MEASURED[0]
            else table.number(row, c)
            if c.name in table.found
            else usual
            for c, usual in zip(MEASURED, (1.0, 1.0, 0.0), strict=True)
        )
        if (str(u), str(v)) in readings:
            raise InputError(
                f"{row.place}: a snapshot has no parallel links. Keep one, or merge them."
            )
        back = readings.pop((str(v), str(u)), reading := (bw_mbps, delay_ms, loss))
        if back != reading:
            doubts.add(row.place, "the two directions differ, so the worse of each figure counts.")
        readings[str(u), str(v)] = min(bw_mbps, back[0]), max(delay_ms, back[1]), max(loss, back[2])
    topology = Topology(
        sorted(labels, key=natural_key), Topology.from_links(readings).links, name=str(graph.name)
    )
    topology.labels = labels
    doubts.warn()
    flat = ((u, v, bw, delay, loss) for (u, v), (bw, delay, loss) in readings.items())
    return Snapshot.from_readings(flat, label=label, topology=topology)


def as_snapshot(given: AnySnapshot) -> Snapshot:
    return given if isinstance(given, Snapshot) else snapshot_from_graph(given)


def _stand_in(
    table: Table,
    column: Column,
    other: Column,
    otherwise: str,
    rows: list[Row],
    hints: Hints,
    doubts: Doubts,
) -> None:
    """Reads `other` for a column that is missing. A graph with no figures leaves no doubt."""
    choose = hints.how_to_choose(**{column.keys[0]: "NAME"})
    for match in matches(other, table.headings)[:1]:
        unit = match.unit if other is CAPACITY else ""
        table.take(column, ColumnMatch(0, match.position, match.heading, unit))
        return doubts.add(
            ORIGIN,
            f"took {match.heading!r} for {column.name}. If not, {choose} to snapshot_from_graph.",
        )
    read = {
        match.position for each in (CAPACITY, AS_DELAY) for match in matches(each, table.headings)
    }
    read |= {match.position for match in table.found.values()}
    if unread := [
        name
        for at, name in enumerate(table.headings)
        if at not in read and is_number(rows[0].cells[at])
    ]:
        doubts.add(
            ORIGIN, f"{otherwise}. To use one of {unread!r:.200}, {choose} to snapshot_from_graph."
        )
