"""Reading and writing snapshots. docs/formats.md describes the files."""

import csv
import math
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.files.assumptions import Doubts
from rllib_m4mr.collectors.files.atomic import replacing
from rllib_m4mr.collectors.files.text import files_in, tidy
from rllib_m4mr.collectors.files.units import LOSS
from rllib_m4mr.collectors.formats.bad_readings import skipped
from rllib_m4mr.collectors.formats.bandwidth_left import CHOOSABLE, bandwidth_left
from rllib_m4mr.collectors.formats.graphs import AnySnapshot, as_snapshot
from rllib_m4mr.collectors.formats.pickles import PICKLE_SUFFIXES, read_pickled_links
from rllib_m4mr.collectors.formats.readings import Readings, Values
from rllib_m4mr.collectors.formats.rounds import is_clock
from rllib_m4mr.collectors.tables.columns import (
    FREE_BANDWIDTH,
    LINK_DELAY,
    LINK_LOSS,
    SNAPSHOT,
    U,
    V,
    matches,
)
from rllib_m4mr.collectors.tables.hints import Choices, Hints
from rllib_m4mr.collectors.tables.layouts import without_header
from rllib_m4mr.collectors.tables.printed_edges import printed_edges
from rllib_m4mr.collectors.tables.table import Table, lines_of
from rllib_m4mr.collectors.tables.unit_conversion import BadReading, UnitConverter
from rllib_m4mr.collectors.tables.workbooks import read_text_or_sheet
from rllib_m4mr.collectors.topologies.other_formats import refuse_other_formats
from rllib_m4mr.envs import InputError, Snapshot, Topology
from rllib_m4mr.envs.problem.topology import is_graph

MEASURED = (FREE_BANDWIDTH, LINK_DELAY, LINK_LOSS)
COLUMNS = (SNAPSHOT, U, V, *MEASURED)
# What the controller of the paper's authors pickles, in Mbit/s, ms and percent.
PAPER_KEYS = ("bw", "delay", "loss")
NOT_MEASURED, LOSS_NOT_MEASURED = -1, 100
SELF_LOOP = "left out a link that joins a node to itself."


def read_snapshots(
    path: str | Path,
    *,
    bw_unit: str | None = None,
    delay_unit: str | None = None,
    loss_unit: str | None = None,
    columns: Choices = None,
    bad_readings: str | None = None,
) -> list[Snapshot]:
    """The snapshots of a table, a pickled graph or a folder of either, in the order found.

    They share one topology, made of every link that any of them lists. The units, such as "kbps",
    "s" and "percent", are for numbers that the file gives with none. `columns`, such as
    `{"bw": "free"}`, says which is which. With `bad_readings="skip"`, a link with a missing,
    negative or infinite value is down. Whatever has to be assumed raises an `InputWarning`.
    """
    return read_snapshots_in(
        Hints(bw_unit, delay_unit, loss_unit, None, columns, bad_readings), Path(path)
    )


def as_snapshots(given: "str | Path | AnySnapshot | Iterable[AnySnapshot]") -> Sequence[Snapshot]:
    """From a path, or from snapshots or NetworkX graphs. Graphs get one topology between them."""
    if isinstance(given, str | os.PathLike):
        return read_snapshots(Path(given))
    listed = list(given) if isinstance(given, Iterable) and not is_graph(given) else [given]
    snapshots = [as_snapshot(each) for each in listed]
    if not any(map(is_graph, listed)):
        return snapshots
    shared = Topology.from_links(link for each in snapshots for link in each.topology.links)
    shared.labels = {k: v for each in snapshots for k, v in each.topology.labels.items()}
    return [
        Snapshot.from_readings(each.readings(), label=f"t{position}", topology=shared)
        for position, each in enumerate(snapshots)
    ]


def read_snapshots_in(hints: Hints, path: Path, *, ours: bool = False) -> list[Snapshot]:
    """In a file that is `ours`, a snapshot of zeros is as it was meant."""
    doubts = Doubts()
    readings, in_doubt = Readings(path, doubts), False
    for file in _files(path, doubts) if path.is_dir() else [path]:
        read = _read_pickle if file.suffix.lower() in PICKLE_SUFFIXES else _read_table
        try:
            in_doubt |= read(file, readings, hints, doubts)
        except InputError as error:
            # A recorder may have rotated the file away since the folder was listed.
            gone = isinstance(error.__cause__, FileNotFoundError) and not file.is_symlink()
            if file == path or not gone:
                raise
        readings.end_file(file)
    snapshots = list(readings.snapshots())
    if in_doubt and 0 < max((each.loss.max() for each in snapshots), default=0) <= 0.01:
        doubts.add(
            str(path),
            "no loss is above 1, and it was read as percent, as the paper's controller writes it. "
            f"To settle it, {hints.remedy(LOSS)}.",
        )
    for each in () if ours else snapshots:
        if not _is_measured(each):
            doubts.add(
                f"{path}, snapshot {each.label!r}",
                "left out as not measured: no link has a bandwidth or a delay.",
            )
    snapshots = [each for each in snapshots if ours or _is_measured(each)]
    doubts.warn()
    if not snapshots:
        raise InputError(f"{path} has no rows with a measured link. Add a row for each link.")
    return snapshots


def write_snapshots(snapshots: Iterable[AnySnapshot], path: str | Path) -> None:
    """Writes CSV that reads back to the last digit. A snapshot with no label gets `t<position>`."""
    if Path(path).suffix.lower() in PICKLE_SUFFIXES:
        raise InputError(f"Can't write {path}: snapshots are written as CSV. Name it *.csv.")
    written: set[str] = set()
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        # With "\r\n" as the terminator, the csv module quotes a name that holds either character.
        writer = csv.writer(file)
        writer.writerow(column.name for column in COLUMNS)
        for position, snapshot in enumerate(
            map(as_snapshot, [snapshots] if is_graph(snapshots) else snapshots)
        ):
            label = snapshot.label or f"t{position}"
            if problem := _unwritable(snapshot, label, written):
                raise InputError(f"Can't write snapshot {label!r} to {path}: {problem}")
            written.add(label)
            writer.writerows((label, *reading) for reading in snapshot.readings())
        if not written:
            raise InputError(f"Can't write {path}: there are no snapshots. Give at least one.")


def _unwritable(snapshot: Snapshot, label: str, written: set[str]) -> str | None:
    """Why the snapshot would not read back as it is."""
    if label in written:
        return "an earlier one has that label. Give each its own."
    if not snapshot.up.any():
        return "no link is up, so it has no rows. Leave it out."
    for name in (label, *snapshot.topology.nodes):
        if not name or name != name.strip():
            return f"the name {name!r} is empty, or starts or ends with a space. Rename it."
    return None


def _is_measured(snapshot: Snapshot) -> bool:
    return bool(snapshot.bw_mbps.any() or snapshot.delay_ms.any())


def _files(folder: Path, doubts: Doubts) -> list[Path]:
    tables, pickles = files_in(folder, (".csv", ".tsv")), files_in(folder, PICKLE_SUFFIXES)
    if not pickles:  # Beside other files, a .txt is more likely to be notes.
        tables = tables or files_in(folder, (".xlsx",)) or files_in(folder, (".txt",))
    if not tables and not pickles:
        raise InputError(f"Folder {folder} holds no .pkl files and no .csv files. Check the path.")
    if tables and pickles:
        doubts.add(str(folder), "read the pickles and not the CSV files. Name one to read it.")
    by_label: dict[str, Path] = {}
    for file in pickles:
        if by_label.setdefault(file.stem, file) != file:
            raise InputError(
                f"{by_label[file.stem]} and {file} would both be snapshot {file.stem!r}. "
                "Rename one."
            )
    return pickles or tables


def _read_table(file: Path, readings: Readings, hints: Hints, doubts: Doubts) -> bool:
    text = read_text_or_sheet(file, hints)
    refuse_other_formats(text, file)
    header, rows = printed_edges(text, file) or (without_header(lines_of(text, file)), None)
    if header and rows is None and "u" not in hints.choices:
        choose = hints.how_to_choose(u=1, v=2, bw=3, delay=4, loss=5)
        usual = ",".join(column.name for column in COLUMNS)
        raise InputError(f"{file} has no header. Start it with the line {usual}, or {choose}.")
    columns = (SNAPSHOT, U, V, FREE_BANDWIDTH.optional(), LINK_DELAY, LINK_LOSS, *CHOOSABLE)
    table = Table(text, file, columns, hints, doubts, header, rows)
    if (left := bandwidth_left(table, hints, doubts)) is None:
        raise table.lacking(FREE_BANDWIDTH)
    labels, number = table.found.get(SNAPSHOT.name), table.number
    for row in table.rows():
        label = table.text(row, SNAPSHOT) if labels else tidy(file.stem)
        u, v = table.text(row, U), table.text(row, V)
        if u == v:
            doubts.add(row.place, SELF_LOOP)
            continue
        try:
            values = left(row), number(row, LINK_DELAY), number(row, LINK_LOSS)
        except BadReading as error:
            values = skipped(error, row.place, hints, doubts)
        if rows is not None and values[2] > 0 and not hints.loss:
            doubts.add(
                row.place, f"loss was read as a fraction. To settle it, {hints.remedy(LOSS)}."
            )
        readings.add(label, u, v, values, row.line)
    if labels and is_clock(labels.heading):
        readings.join_rounds(file)
    return False


def _read_pickle(file: Path, readings: Readings, hints: Hints, doubts: Doubts) -> bool:
    """Whether its loss was taken for percent with nothing said."""
    measures: dict[tuple[str, ...], list[UnitConverter]] = {}
    for u, v, attributes in read_pickled_links(file):
        place, keys = f"{file}, link {u}-{v}", tuple(attributes)
        if u == v:
            doubts.add(place, SELF_LOOP)
            continue
        if keys not in measures:
            measures[keys] = _measures(keys, place, hints, doubts)
        try:
            values = _measured(attributes, measures[keys], place)
        except BadReading as error:
            values = skipped(error, place, hints, doubts)
        if values:
            readings.add(tidy(file.stem), u, v, values)
        else:
            doubts.add(
                place,
                f"the link was not measured (no values, {NOT_MEASURED}, or a loss of "
                f"{LOSS_NOT_MEASURED}), so it counts as down in that snapshot.",
            )
    return not hints.loss and any(
        tuple(m.heading for m in each) == PAPER_KEYS for each in measures.values()
    )


def _measures(
    keys: tuple[str, ...], place: str, hints: Hints, doubts: Doubts
) -> list[UnitConverter]:
    """Empty for a link with no measurements at all, such as one to a host."""
    found = [matches(column, keys) for column in hints.chosen(MEASURED)]
    if not any(found):
        return []
    measures = []
    certain = tuple(each[0].heading for each in found if each) == PAPER_KEYS
    for column, candidates, key in zip(MEASURED, found, PAPER_KEYS, strict=True):
        if not candidates:
            raise _no_number(place, key)
        match, usual = candidates[0], "percent" if column is LINK_LOSS else ""
        measures.append(UnitConverter(column, match, hints, doubts, usual=usual, certain=certain))
    return measures


def _measured(
    attributes: dict[str, Any], measures: list[UnitConverter], place: str
) -> Values | None:
    numbers = [attributes[measure.heading] for measure in measures]
    for measure, number in zip(measures, numbers, strict=True):
        if not isinstance(number, int | float):
            raise _no_number(place, measure.heading)
    if not numbers or NOT_MEASURED in numbers or numbers[-1] == LOSS_NOT_MEASURED:
        return None
    numbers = [math.inf if abs(number) > sys.float_info.max else number for number in numbers]
    bw_mbps, delay_ms, loss = (
        measure.value(float(number), "", place, str(number))
        for measure, number in zip(measures, numbers, strict=True)
    )
    return bw_mbps, delay_ms, loss


def _no_number(place: str, key: str) -> InputError:
    return BadReading(
        f"{place}: there is no number under {key!r}. Give every link {', '.join(PAPER_KEYS)}."
    )
