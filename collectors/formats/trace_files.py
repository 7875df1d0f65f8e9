"""Reading and writing traces. docs/formats.md describes the files."""

import csv
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.atomic import atomic_path
from rllib_m4mr.collectors.logs.layouts.context import STANDARD_COLUMNS
from rllib_m4mr.collectors.logs.loading import read_log
from rllib_m4mr.collectors.tables.hints import ColumnChoices, Hints
from rllib_m4mr.collectors.topologies.loading import (
    AnyTopology,
    load_topology,
    load_topology_report,
)
from rllib_m4mr.envs import InputError, Topology, Trace
from rllib_m4mr.envs.delivery.search.arcs import arc_names


def read_trace(
    path: str | Path,
    *,
    topology: "AnyTopology | None" = None,
    bw_unit: str | None = None,
    delay_unit: str | None = None,
    columns: ColumnChoices = None,
    bad_readings: str | None = None,
    load_as: str | None = None,
) -> Trace:
    """Read a trace of link load over time, or a monitor's log of it, from a file or a folder.

    The standard table is CSV with the header `time,u,v,capacity_mbps,delay_ms,load_mbps`, and a
    row for each arc (one direction of a link) at each step. Tables may vary in the same ways as
    for `read_snapshots`. A log may instead have a column for each link, both directions in one
    row, or rows by switch and port, or it may be from Prometheus or RRDtool. Its load may be a
    rate, a utilization or a counter of bytes. docs/logs.md describes them all.

    Args:
        path: The file or folder.
        topology: The network, in any form that `load_topology` takes. It supplies the capacities,
            delays and ports that the log lacks. The other arguments describe only the log.
        bw_unit: The unit of capacities and loads that the file gives without one, such as "kbps".
        delay_unit: The unit of delays that the file gives without one, such as "s".
        columns: Which column is which, by heading or by number from 1, such as
            `{"load": "tx_rate", "delay": 5}`.
        bad_readings: What to do with a missing, negative or infinite value. "skip" counts its link
            as down at that step, and also leaves out links that the topology lacks. "stop", the
            default, raises an error.
        load_as: What the loads are, if their headings don't say: "rate", "counter" for bytes so
            far, or "bytes" for the bytes in each interval.

    Returns:
        The trace, with its steps in time order. A link with no rows at a step is down.

    Raises:
        InputError: If a file is unreadable or malformed, nothing gives the capacities, a link has
            a row for only one of its arcs at some step, or memory runs out.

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
    hints = Hints(bw_unit, delay_unit, columns=columns, bad_readings=bad_readings, load_as=load_as)
    assumptions = Assumptions()
    network = None if topology is None else _load_network(topology, assumptions)
    trace = read_log(Path(path), network, hints, assumptions)
    assumptions.warn()
    return trace


def write_trace(trace: Trace, path: str | Path) -> None:
    """Write a trace as CSV that `read_trace` reads back to the last digit.

    The file appears whole or not at all. A link that is down at a step has no rows for it. Steps
    whose labels are times or numbers are read back in their order.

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


def _load_network(topology: AnyTopology, assumptions: Assumptions) -> Topology:
    """Load a log's topology, and pass on its notes: a made-up capacity changes every result."""
    if not isinstance(topology, str | os.PathLike):
        return load_topology(topology)
    try:
        report = load_topology_report(os.fspath(topology), Hints())
    except InputError as error:
        if "--columns" not in str(error) and "-unit" not in str(error):
            raise
        raise InputError(
            f"{error} Here such flags describe the log, so give them to "
            f"`m4mr topology {topology} --out links.csv`, and use that file."
        ) from error
    for note in report.notes:
        assumptions.add(str(topology), note)
    return report.topology
