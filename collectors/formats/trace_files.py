"""Reading and writing traces. docs/formats.md describes the files."""

import csv
from array import array
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Doubts
from rllib_m4mr.collectors.files.atomic import replacing
from rllib_m4mr.collectors.files.text import files_in
from rllib_m4mr.collectors.files.units import SHARE
from rllib_m4mr.collectors.formats.bad_readings import DOWN, skipped
from rllib_m4mr.collectors.formats.bandwidth_left import use_in
from rllib_m4mr.collectors.formats.rounds import DOUBT, is_clock, rounds
from rllib_m4mr.collectors.tables.columns import CAPACITY, LINK_DELAY, LOAD, SHARE_USED, TIME, U, V
from rllib_m4mr.collectors.tables.hints import Choices, Hints
from rllib_m4mr.collectors.tables.layouts import without_header
from rllib_m4mr.collectors.tables.table import Table, lines_of
from rllib_m4mr.collectors.tables.unit_conversion import BadReading
from rllib_m4mr.collectors.tables.workbooks import read_text_or_sheet
from rllib_m4mr.envs import InputError, Topology, Trace
from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.delivery.arcs import arc_names, arc_of
from rllib_m4mr.envs.problem.topology import Link

MEASURED = (CAPACITY, LINK_DELAY, LOAD)
COLUMNS = (TIME, U, V, *MEASURED)


def read_trace(
    path: str | Path,
    *,
    bw_unit: str | None = None,
    delay_unit: str | None = None,
    columns: Choices = None,
    bad_readings: str | None = None,
) -> Trace:
    """The trace in a table, or in a folder of them, with its steps in the order found.

    The options are those of `read_snapshots`. Whatever has to be assumed raises an `InputWarning`.
    """
    path, doubts, hints = (
        Path(path),
        Doubts(),
        Hints(bw_unit, delay_unit, None, None, columns, bad_readings),
    )
    rows = _Rows(path, hints, doubts)
    for file in files_in(path, (".csv", ".tsv", ".xlsx")) if path.is_dir() else [path]:
        try:
            rows.read(_table(file, hints, doubts))
        except InputError as error:
            # A recorder may have rotated the file away since the folder was listed.
            if file == path or not isinstance(error.__cause__, FileNotFoundError):
                raise
    trace = rows.trace()
    doubts.warn()
    return trace


def write_trace(trace: Trace, path: str | Path) -> None:
    """Writes CSV that reads back to the last digit."""
    write_pieces([trace], path)


def write_pieces(pieces: Iterable[Trace], path: str | Path) -> None:
    """Of one trace, in order."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(column.name for column in COLUMNS)
        for trace in pieces:
            _check_writable(trace, path)
            arcs = arc_names(trace.topology)
            for step, time in enumerate(trace.times):
                values = np.transpose(
                    [trace.capacity_mbps[step], trace.delay_ms[step], trace.load_mbps[step]]
                ).tolist()
                up = np.flatnonzero(trace.up[step].repeat(2))
                writer.writerows((time, *arcs[arc], *values[arc]) for arc in up)


def _check_writable(trace: Trace, path: str | Path) -> None:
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


def _table(file: Path, hints: Hints, doubts: Doubts) -> Table:
    text = read_text_or_sheet(file, hints)
    if (header := without_header(lines_of(text, file))) and "u" not in hints.choices:
        choose = hints.how_to_choose(time=1, u=2, v=3, capacity=4, delay=5, load=6)
        usual = ",".join(column.name for column in COLUMNS)
        raise InputError(f"{file} has no header. Start it with the line {usual}, or {choose}.")
    columns = (TIME, U, V, CAPACITY, LINK_DELAY, LOAD.optional(), SHARE_USED._replace(others=()))
    table = Table(text, file, columns, hints, doubts, header)
    load = table.found.get(LOAD.name)
    if not load or SHARE.factor(load.unit):
        table.found.pop(LOAD.name, None)
        if not (use := use_in(table)):
            raise table.lacking(LOAD)
        table.take(LOAD if use[0] is not SHARE_USED else SHARE_USED, *use[1:])
    return table


class _Rows:
    """Kept as plain numbers: the file, line, step and way of each, and its three values."""

    def __init__(self, origin: Path, hints: Hints, doubts: Doubts) -> None:
        self._origin, self._hints, self._doubts = origin, hints, doubts
        self._by_clock = False
        self._files: list[Path] = []
        self._steps: dict[str, int] = {}
        self._arcs: dict[Link, int] = {}
        self._keys, self._values = array("i"), array("d")

    def read(self, table: Table) -> None:
        file, steps, arcs = len(self._files), self._steps, self._arcs
        self._files.append(table.path)
        self._by_clock = is_clock(table.found[TIME.name].heading)
        as_share = LOAD.name not in table.found
        measured = (CAPACITY, LINK_DELAY, SHARE_USED if as_share else LOAD)
        for row in table.rows():
            time, u, v = table.text(row, TIME), table.text(row, U), table.text(row, V)
            if u == v:
                self._doubts.add(row.place, "left out a link that joins a node to itself.")
                continue
            if time not in steps or (u, v) not in arcs:
                steps.setdefault(time, len(steps))
                arcs.setdefault((u, v), len(arcs))
                limits.check_count(len(arcs) // 2, limits.LINKS, "links", self._origin)
                limits.check_count(len(self._values) // 3, limits.TRACE_ROWS, "rows", self._origin)
            self._keys.extend((file, row.line, steps[time], arcs[u, v]))
            try:
                capacity, delay, load = (table.number(row, column) for column in measured)
                self._values.extend((capacity, delay, load * capacity if as_share else load))
            except BadReading as error:
                self._values.extend(skipped(error, row.place, self._hints, self._doubts))

    def trace(self) -> Trace:
        if not self._steps:
            raise InputError(f"{self._origin} has no rows. Add one for each direction of a link.")
        topology = Topology.from_links(self._arcs, name=self._origin.stem)
        limits.check_count(len(topology.nodes), limits.NODES, "nodes", self._origin)
        self._doubts.check_names(topology.nodes, self._origin)
        times, names = list(self._steps), arc_names(topology)
        step: Ints
        _, _, step, arc = np.frombuffer(self._keys, np.intc).reshape(-1, 4).T
        arc = np.array([arc_of(topology, *each) for each in self._arcs])[arc]
        if self._by_clock and len(
            np.unique(step.astype(np.int64) * len(names) + (arc | 1))
        ) * 2 > len(step):
            times, step = self._in_rounds(times, step, arc)
        limits.check_trace(len(times), len(topology.links), self._origin)
        values = np.frombuffer(self._values).reshape(-1, 3)
        table = np.full((len(times), len(names), 3), np.nan)
        table[step[::-1], arc[::-1]] = values[::-1]
        if (differs := (table[step, arc] != values).any(axis=1)).any():
            at = int(differs.argmax())
            u, v = names[arc[at]]
            raise InputError(
                f"{self._place(at)}: time {times[step[at]]} already has a row from {u} to {v}, "
                "with other values. Keep one, and give each step a time of its own."
            )
        if (alone := np.isnan(table[step, arc ^ 1, 0])).any():
            at = int(alone.argmax())
            u, v = names[arc[at]]
            raise InputError(
                f"{self._place(at)}: time {times[step[at]]} has a row from {u} to {v}, but none "
                f"from {v} to {u}. Give both directions, or neither if the link is down."
            )
        self._check_order(times)
        capacity_mbps, delay_ms, load_mbps = table.transpose(2, 0, 1)
        up = (capacity_mbps.reshape(len(times), -1, 2) > DOWN).all(axis=2)
        for at in np.flatnonzero(up.any(axis=1) & ~(capacity_mbps > 0).any(axis=1)).tolist():
            text = (
                "no link has any capacity, so streams lose all. If it was not measured, remove it."
            )
            self._doubts.add(f"{self._origin}, time {times[at]}", text)
        return Trace(topology, capacity_mbps, delay_ms, load_mbps, up=up, times=times)

    def _in_rounds(self, times: list[str], step: Ints, arc: Ints) -> tuple[list[str], Ints]:
        arcs: dict[str, list[int]] = {time: [] for time in times}
        for at, each in zip(step.tolist(), arc.tolist(), strict=True):
            arcs[times[at]].append(each)
        if not (firsts := rounds(arcs)):
            return times, step
        self._doubts.add(str(self._origin), DOUBT.format("step", "step"))
        numbers = {time: number for number, time in enumerate(dict.fromkeys(firsts.values()))}
        return list(numbers), np.array([numbers[firsts[time]] for time in times])[step]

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
