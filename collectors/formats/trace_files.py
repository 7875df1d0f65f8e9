"""Reading and writing traces. docs/formats.md describes the files."""

import csv
from array import array
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Doubts
from rllib_m4mr.collectors.files.atomic import replacing
from rllib_m4mr.collectors.files.columns import CAPACITY, LINK_DELAY, LOAD, TIME, U, V
from rllib_m4mr.collectors.files.table import Table
from rllib_m4mr.collectors.files.text import files_in, read_text
from rllib_m4mr.collectors.files.units import Units
from rllib_m4mr.envs import InputError, Topology, Trace
from rllib_m4mr.envs.delivery.ways import way_names, way_of
from rllib_m4mr.envs.problem.topology import Link

MEASURED = (CAPACITY, LINK_DELAY, LOAD)
COLUMNS = (TIME, U, V, *MEASURED)


def read_trace(
    path: str | Path, *, bw_unit: str | None = None, delay_unit: str | None = None
) -> Trace:
    """The trace in a table, or in a folder of them, with its steps in the order found.

    The units, such as "kbps" and "s", are for numbers that the file gives with none. Whatever has
    to be assumed raises an `InputWarning`.
    """
    path, doubts, units = Path(path), Doubts(), Units(bw_unit, delay_unit)
    rows = _Rows(path, doubts)
    for file in files_in(path, (".csv", ".tsv")) if path.is_dir() else [path]:
        try:
            rows.read(Table(read_text(file), file, COLUMNS, units, doubts))
        except InputError as error:
            # A recorder may have rotated the file away since the folder was listed.
            if file == path or not isinstance(error.__cause__, FileNotFoundError):
                raise
    trace = rows.trace()
    doubts.warn()
    return trace


def write_trace(trace: Trace, path: str | Path) -> None:
    """Writes CSV that reads back to the last digit."""
    for name in (*trace.times, *trace.topology.nodes):
        if not name or name != name.strip():
            raise InputError(
                f"Can't write {path}: the name {name!r} is empty, or starts or ends with a space. "
                "Rename it."
            )
    if not (works := trace.up.any(axis=1)).all():
        raise InputError(
            f"Can't write {path}: at time {trace.times[works.argmin()]} no link is up, so that "
            "step has no rows. Leave it out."
        )
    ways = way_names(trace.topology)
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(column.name for column in COLUMNS)
        for step, time in enumerate(trace.times):
            values = np.transpose(
                [trace.capacity_mbps[step], trace.delay_ms[step], trace.load_mbps[step]]
            ).tolist()
            up = np.flatnonzero(trace.up[step].repeat(2))
            writer.writerows((time, *ways[way], *values[way]) for way in up)


class _Rows:
    """Kept as plain numbers: the file, line, step and way of each, and its three values."""

    def __init__(self, origin: Path, doubts: Doubts) -> None:
        self._origin, self._doubts = origin, doubts
        self._files: list[Path] = []
        self._steps: dict[str, int] = {}
        self._ways: dict[Link, int] = {}
        self._keys, self._values = array("i"), array("d")

    def read(self, table: Table) -> None:
        file, steps, ways = len(self._files), self._steps, self._ways
        self._files.append(table.path)
        for row in table.rows():
            time, u, v = table.text(row, TIME), table.text(row, U), table.text(row, V)
            if u == v:
                self._doubts.add(row.place, "left out a link that joins a node to itself.")
                continue
            if time not in steps or (u, v) not in ways:
                steps.setdefault(time, len(steps))
                ways.setdefault((u, v), len(ways))
                limits.check_count(len(ways) // 2, limits.LINKS, "links", self._origin)
                limits.check_trace(len(steps), len(ways) // 2, self._origin)
            self._keys.extend((file, row.line, steps[time], ways[u, v]))
            self._values.extend([table.number(row, column) for column in MEASURED])

    def trace(self) -> Trace:
        if not self._steps:
            raise InputError(f"{self._origin} has no rows. Add one for each direction of a link.")
        topology = Topology.from_links(self._ways, name=self._origin.stem)
        limits.check_count(len(topology.nodes), limits.NODES, "nodes", self._origin)
        limits.check_trace(len(self._steps), len(topology.links), self._origin)
        self._doubts.check_names(topology.nodes, self._origin)
        times, names = list(self._steps), way_names(topology)
        _, _, step, way = np.frombuffer(self._keys, np.intc).reshape(-1, 4).T
        way = np.array([way_of(topology, *each) for each in self._ways])[way]
        values = np.frombuffer(self._values).reshape(-1, 3)
        table = np.full((len(times), len(names), 3), np.nan)
        table[step[::-1], way[::-1]] = values[::-1]
        if (differs := (table[step, way] != values).any(axis=1)).any():
            at = int(differs.argmax())
            u, v = names[way[at]]
            raise InputError(
                f"{self._place(at)}: time {times[step[at]]} already has a row from {u} to {v}, "
                "with other values. Keep one, and give each step a time of its own."
            )
        if (alone := np.isnan(table[step, way ^ 1, 0])).any():
            at = int(alone.argmax())
            u, v = names[way[at]]
            raise InputError(
                f"{self._place(at)}: time {times[step[at]]} has a row from {u} to {v}, but none "
                f"from {v} to {u}. Give both directions, or neither if the link is down."
            )
        self._check_order(times)
        capacity_mbps, delay_ms, load_mbps = table.transpose(2, 0, 1)
        up = ~np.isnan(table[:, ::2, 0])
        return Trace(topology, capacity_mbps, delay_ms, load_mbps, up=up, times=times)

    def _check_order(self, times: list[str]) -> None:
        """A spreadsheet sorted by another column, or by time as text, would scramble the past."""
        try:
            numbers = np.array(times, float)
        except ValueError:
            return
        if (back := np.diff(numbers) <= 0).any():
            at = int(back.argmax())
            self._doubts.add(
                str(self._origin),
                f"time {times[at + 1]} comes after {times[at]}, and steps keep the order of the "
                "file. If that is wrong, sort it by time.",
            )

    def _place(self, row: int) -> str:
        return f"{self._files[self._keys[4 * row]]}, line {self._keys[4 * row + 1]}"
