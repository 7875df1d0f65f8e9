"""Reading and writing traces. docs/formats.md describes the files."""

import csv
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.atomic import atomic_path
from rllib_m4mr.collectors.files.text import is_missing_file_error, list_files
from rllib_m4mr.collectors.files.units import UTILIZATION
from rllib_m4mr.collectors.formats.free_bandwidth import find_usage_column
from rllib_m4mr.collectors.formats.trace_builder import TraceBuilder
from rllib_m4mr.collectors.tables.cells import iter_lines
from rllib_m4mr.collectors.tables.columns import (
    CAPACITY,
    LINK_DELAY,
    LINK_UTILIZATION,
    LOAD,
    TIME,
    U,
    V,
)
from rllib_m4mr.collectors.tables.headers import find_headerless_layout, missing_header_error
from rllib_m4mr.collectors.tables.hints import ColumnChoices, Hints
from rllib_m4mr.collectors.tables.table import Table
from rllib_m4mr.collectors.tables.workbooks import read_text_or_sheet
from rllib_m4mr.envs import InputError, Trace
from rllib_m4mr.envs.delivery.search.arcs import arc_names

STANDARD_COLUMNS = (TIME, U, V, CAPACITY, LINK_DELAY, LOAD)
# A file may give a utilization in place of the load.
ACCEPTED_COLUMNS = (
    TIME,
    U,
    V,
    CAPACITY,
    LINK_DELAY,
    LOAD.optional(),
    LINK_UTILIZATION.only_if_chosen(),
)


def read_trace(
    path: str | Path,
    *,
    bw_unit: str | None = None,
    delay_unit: str | None = None,
    columns: ColumnChoices = None,
    bad_readings: str | None = None,
) -> Trace:
    """Read a trace of link load over time, from a table or a folder of tables.

    The standard table is CSV with the header `time,u,v,capacity_mbps,delay_ms,load_mbps`, and a
    row for each arc (one direction of a link) at each step. A column of utilization may replace
    the load. Tables may vary in the same ways as for `read_snapshots`.

    Args:
        path: The file or folder.
        bw_unit: The unit of capacities and loads that the file gives without one, such as "kbps".
        delay_unit: The unit of delays that the file gives without one, such as "s".
        columns: Which column is which, by heading or by number from 1, such as
            `{"load": "tx_rate", "delay": 5}`.
        bad_readings: What to do with a missing, negative or infinite value. "skip" counts its link
            as down at that step. "stop", the default, raises an error.

    Returns:
        The trace, with its steps in the order found. A link with no rows at a step is down.

    Raises:
        InputError: If a file is unreadable or malformed, or a link has a row for only one of its
            arcs at some step.

    Warns:
        InputWarning: For whatever had to be assumed or left out.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> with open("trace.csv", "w") as file:
        ...     print("time,u,v,capacity_mbps,delay_ms,load_mbps", file=file)
        ...     print("0,a,b,1000,2.5,310", file=file)
        ...     print("0,b,a,1000,2.5,41", file=file)
        >>> m4mr.read_trace("trace.csv").load_mbps.tolist()
        [[310.0, 41.0]]
    """
    path = Path(path)
    hints = Hints(bw=bw_unit, delay=delay_unit, columns=columns, bad_readings=bad_readings)
    assumptions = Assumptions()
    builder = TraceBuilder(path, hints, assumptions)
    files = list_files(path, (".csv", ".tsv", ".xlsx")) if path.is_dir() else [path]
    for file in files:
        try:
            builder.add_table(_open_table(file, hints, assumptions))
        except InputError as error:
            # A recorder may have rotated the file away since the folder was listed.
            was_rotated = file != path and is_missing_file_error(error)
            if not was_rotated:
                raise
    trace = builder.build()
    assumptions.warn()
    return trace


def write_trace(trace: Trace, path: str | Path) -> None:
    """Write a trace as CSV that `read_trace` reads back to the last digit.

    The file appears whole or not at all. A link that is down at a step has no rows for it.

    Args:
        trace: The trace.
        path: The file to create or replace. Missing folders are created.

    Raises:
        InputError: If the file can't be written, or if it would not read back: a step has no link
            up, or a time or a node's name is empty or has a space at either end.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> topology = m4mr.Topology(["a", "b"], [("a", "b")])
        >>> trace = m4mr.Trace(topology, [1000, 1000], [2.5, 2.5], load_mbps=[[310, 41]])
        >>> m4mr.write_trace(trace, "trace.csv")
        >>> from pathlib import Path
        >>> print(Path("trace.csv").read_text())
        time,u,v,capacity_mbps,delay_ms,load_mbps
        0,a,b,1000.0,2.5,310.0
        0,b,a,1000.0,2.5,41.0
    """
    write_trace_pieces([trace], path)


def write_trace_pieces(pieces: Iterable[Trace], path: str | Path) -> None:
    """Write one trace from consecutive pieces, so that it need not all be in memory at once.

    Args:
        pieces: The parts of the trace, in order.
        path: The file to create or replace.

    Raises:
        InputError: As `write_trace` does.
    """
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(column.name for column in STANDARD_COLUMNS)
        for trace in pieces:
            _check_writable(trace, path)
            ends_by_arc = arc_names(trace.topology)
            for step, time in enumerate(trace.times):
                columns = [trace.capacity_mbps[step], trace.delay_ms[step], trace.load_mbps[step]]
                values_by_arc = np.transpose(columns).tolist()
                up_arcs = np.flatnonzero(trace.up[step].repeat(2))
                writer.writerows((time, *ends_by_arc[arc], *values_by_arc[arc]) for arc in up_arcs)


def _check_writable(trace: Trace, path: str | Path) -> None:
    """Raise unless the trace would read back as it is."""
    for name in (*trace.times, *trace.topology.nodes):
        if not name or name != name.strip():
            raise InputError(
                f"Can't write {path}: the name {name!r} is empty, or starts or ends with a space. "
                "Rename it."
            )
    has_link_up = trace.up.any(axis=1)
    if not has_link_up.all():
        raise InputError(
            f"Can't write {path}: at time {trace.times[has_link_up.argmin()]} no link is up, so "
            "that step has no rows. Leave it out."
        )


def _open_table(file: Path, hints: Hints, assumptions: Assumptions) -> Table:
    """Open a file as a table that has `LOAD`, or else `LINK_UTILIZATION`."""
    text = read_text_or_sheet(file, hints)
    header = find_headerless_layout(iter_lines(text, file))
    if header and "u" not in hints.choices:
        advice = hints.how_to_choose(time=1, u=2, v=3, capacity=4, delay=5, load=6)
        raise missing_header_error(file, STANDARD_COLUMNS, advice)
    table = Table(text, file, ACCEPTED_COLUMNS, hints, assumptions, header)

    load = table.matches.get(LOAD.name)
    if load and not UTILIZATION.factor(load.unit):
        return table
    # There is no load, or it has a heading such as `load (%)`, which means a utilization.
    table.matches.pop(LOAD.name, None)
    usage = find_usage_column(table)
    if usage is None:
        raise table.missing_column_error(LOAD)
    column = LINK_UTILIZATION if usage.column is LINK_UTILIZATION else LOAD
    table.assign(column, usage.match, usage.default_unit)
    return table
