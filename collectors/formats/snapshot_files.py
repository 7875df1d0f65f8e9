"""Reading and writing snapshots. docs/formats.md describes the files."""

import csv
import math
import os
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.atomic import atomic_path
from rllib_m4mr.collectors.files.text import is_missing_file_error, list_data_files, normalize_text
from rllib_m4mr.collectors.files.units import LOSS
from rllib_m4mr.collectors.formats.free_bandwidth import (
    CAPACITY_AND_USAGE_COLUMNS,
    read_free_bandwidth,
)
from rllib_m4mr.collectors.formats.graphs import AnySnapshot, as_snapshot
from rllib_m4mr.collectors.formats.pickled_snapshots import read_pickled_snapshot
from rllib_m4mr.collectors.formats.pickles import PICKLE_SUFFIXES
from rllib_m4mr.collectors.formats.snapshot_builder import DOWN, VALUE_COLUMNS, SnapshotBuilder
from rllib_m4mr.collectors.logs.loading import is_monitors_document
from rllib_m4mr.collectors.logs.times import is_clock_heading
from rllib_m4mr.collectors.tables.columns import (
    FREE_BANDWIDTH,
    LINK_DELAY,
    LINK_LOSS,
    SNAPSHOT,
    MissingColumnError,
    U,
    V,
)
from rllib_m4mr.collectors.tables.further_columns import (
    attributes_by_row,
    may_be_attribute,
    read_further_columns,
)
from rllib_m4mr.collectors.tables.hints import ColumnChoices, Hints
from rllib_m4mr.collectors.tables.table import read_table
from rllib_m4mr.collectors.tables.workbooks import read_text_or_sheet
from rllib_m4mr.collectors.topologies.unsupported_formats import refuse_unsupported_format
from rllib_m4mr.envs import InputError, Snapshot, Topology
from rllib_m4mr.envs.problem.attributes import MAX_ATTRIBUTES
from rllib_m4mr.envs.problem.topology import is_graph

STANDARD_COLUMNS = (SNAPSHOT, U, V, *VALUE_COLUMNS)
# A file may give a capacity and its usage in place of the free bandwidth.
ACCEPTED_COLUMNS = (
    SNAPSHOT,
    U,
    V,
    FREE_BANDWIDTH.optional(),
    LINK_DELAY,
    LINK_LOSS,
    *CAPACITY_AND_USAGE_COLUMNS,
)
# A folder's files are those of the first of these groups that it has.
SUFFIX_GROUPS = (PICKLE_SUFFIXES, (".csv", ".tsv"), (".xlsx",), (".txt",))


def read_snapshots(
    path: str | Path,
    *,
    bw_unit: str | None = None,
    delay_unit: str | None = None,
    loss_unit: str | None = None,
    columns: ColumnChoices = None,
    bad_readings: str | None = None,
) -> list[Snapshot]:
    """Read snapshots of link state from a table, a pickled NetworkX graph, or a folder of either.

    The standard table is CSV with the header `snapshot,u,v,bw_mbps,delay_ms,loss`, and a row for
    each link in each snapshot. Other names, units, separators and encodings are recognized, and
    so are `.xlsx` workbooks. Reading a pickle runs no code from it. Any other column of
    plain numbers is kept, in each snapshot's `attributes`.

    Args:
        path: The file or folder.
        bw_unit: The unit of bandwidths that the file gives without one, such as "kbps".
        delay_unit: The unit of delays that the file gives without one, such as "s".
        loss_unit: "fraction" or "percent", for losses that the file gives without a unit.
        columns: Which column is which, by heading or by number from 1, such as
            `{"bw": "free", "delay": 4}`.
        bad_readings: What to do with a missing, negative or infinite value. "skip" counts its link
            as down in that snapshot. "stop", the default, raises an error.

    Returns:
        The snapshots, in the order found. They share one topology, made of every link that any of
            them lists. A link that a snapshot doesn't list is down in it.

    Raises:
        InputError: If a file is unreadable or malformed, or no link was measured.

    Warns:
        InputWarning: For whatever had to be assumed or left out.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> with open("links.csv", "w") as file:
        ...     print("snapshot,src,dst,free_bw,delay,loss (%)", file=file)
        ...     print("noon,a,b,1500,2ms,1", file=file)
        >>> snapshots = m4mr.read_snapshots("links.csv", bw_unit="kbps")
        >>> snapshots[0].label, snapshots[0].readings()
        ('noon', [('a', 'b', 1.5, 2.0, 0.01)])
    """
    hints = Hints(
        bw=bw_unit, delay=delay_unit, loss=loss_unit, columns=columns, bad_readings=bad_readings
    )
    return read_snapshots_with_hints(hints, Path(path))


def read_snapshots_with_hints(
    hints: Hints, path: Path, *, keep_unmeasured: bool = False
) -> list[Snapshot]:
    """Read snapshots as `read_snapshots` does, with the options in one object.

    Args:
        hints: The user's options.
        path: The file or folder.
        keep_unmeasured: Whether to keep snapshots with no bandwidth or delay on any link. In a
            file that this package wrote they are meant. In other files they were not measured.

    Returns:
        The snapshots, in the order found.

    Raises:
        InputError: If a file is unreadable or malformed, or no snapshot is left.
    """
    assumptions = Assumptions()
    builder = SnapshotBuilder(path, assumptions)
    files = _snapshot_files(path, assumptions) if path.is_dir() else [path]
    assumed_percent = False
    for file in files:
        try:
            if file.suffix.lower() in PICKLE_SUFFIXES:
                assumed_percent |= read_pickled_snapshot(file, builder, hints, assumptions)
            else:
                _read_table(file, builder, hints, assumptions)
        except InputError as error:
            # A recorder may have rotated the file away since the folder was listed.
            was_rotated = file != path and is_missing_file_error(error) and not file.is_symlink()
            if not was_rotated:
                raise
        builder.end_file(file)
    snapshots = list(builder.build())

    if assumed_percent and _could_be_fractions(snapshots):
        assumptions.add(
            str(path),
            "no loss is above 1, and it was read as percent, as the paper's controller writes it. "
            f"To settle it, {hints.how_to_set_unit(LOSS)}.",
        )
    if not keep_unmeasured:
        snapshots = _without_unmeasured(snapshots, path, assumptions)
    assumptions.warn()
    if not snapshots:
        raise InputError(f"{path} has no rows with a measured link. Add a row for each link.")
    return snapshots


def as_snapshots(source: "str | Path | AnySnapshot | Iterable[AnySnapshot]") -> Sequence[Snapshot]:
    """Turn any of the forms in which the public functions take snapshots into a sequence of them.

    Args:
        source: A path to read, or one or several snapshots or NetworkX graphs.

    Returns:
        The snapshots. If any was a graph, all are put on one topology, and labelled `t0`, `t1`
        and so on.

    Raises:
        InputError: If a file or a graph can't be read as snapshots.
    """
    if isinstance(source, str | os.PathLike):
        return read_snapshots(Path(source))
    items = list(source) if isinstance(source, Iterable) and not is_graph(source) else [source]
    snapshots = [as_snapshot(item) for item in items]
    if not any(map(is_graph, items)):
        return snapshots
    topologies = [snapshot.topology for snapshot in snapshots]
    shared = Topology.from_links(link for topology in topologies for link in topology.links)
    shared.labels = {
        name: node for topology in topologies for name, node in topology.labels.items()
    }
    return [
        Snapshot.from_readings(
            snapshot.readings(), label=f"t{position}", topology=shared
        ).with_attributes(snapshot.on(shared).attributes)
        for position, snapshot in enumerate(snapshots)
    ]


def write_snapshots(snapshots: Iterable[AnySnapshot], path: str | Path) -> None:
    """Write snapshots as CSV that `read_snapshots` reads back to the last digit.

    The file appears whole or not at all. A link that is down in a snapshot has no row in it. Each
    further link attribute gets a column.

    Args:
        snapshots: Snapshots or NetworkX graphs. One with no label gets `t` and its position from
            0, such as `t3`.
        path: The file to create or replace. Missing folders are created.

    Raises:
        InputError: If the file can't be written or is named as a pickle, or if it would not read
            back: there are no snapshots, a label repeats, a snapshot has no link up, or a name is
            empty or has a space at either end. From an iterator, the first snapshot must have all
            the link attributes.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> snapshot = m4mr.Snapshot.from_readings([("a", "b", 100.0, 2.5, 0.0)])
        >>> m4mr.write_snapshots([snapshot], "day.csv")
        >>> from pathlib import Path
        >>> print(Path("day.csv").read_text())
        snapshot,u,v,bw_mbps,delay_ms,loss
        t0,a,b,100.0,2.5,0.0
    """
    if Path(path).suffix.lower() in PICKLE_SUFFIXES:
        raise InputError(f"Can't write {path}: snapshots are written as CSV. Name it *.csv.")
    given = [snapshots] if is_graph(snapshots) else snapshots
    items, attribute_names = _with_attribute_names(given)
    written_labels: set[str] = set()
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        # With "\r\n" as the terminator, the csv module quotes a name that holds either character.
        writer = csv.writer(file)
        writer.writerow([*(column.name for column in STANDARD_COLUMNS), *attribute_names])
        for position, snapshot in enumerate(items):
            label = snapshot.label or f"t{position}"
            if problem := _why_unwritable(snapshot, label, written_labels, attribute_names):
                raise InputError(f"Can't write snapshot {label!r} to {path}: {problem}")
            written_labels.add(label)
            columns = [_attribute_cells(snapshot, name) for name in attribute_names]
            rows = zip(snapshot.readings(), *columns, strict=True)
            writer.writerows((label, *reading, *cells) for reading, *cells in rows)
        if not written_labels:
            raise InputError(f"Can't write {path}: there are no snapshots. Give at least one.")


def _with_attribute_names(items: Iterable[AnySnapshot]) -> tuple[Iterable[Snapshot], list[str]]:
    """Return the snapshots, and the attributes of all or, if they come lazily, of the first."""
    snapshots = map(as_snapshot, items)
    inspected = list(snapshots if isinstance(items, Sequence) else islice(snapshots, 1))
    names = dict.fromkeys(name for snapshot in inspected for name in snapshot.attributes)
    return chain(inspected, snapshots), list(names)


def _attribute_cells(snapshot: Snapshot, name: str) -> list[float | None]:
    """Return a cell for each link that is up. It is empty where the link lacks the attribute."""
    if name not in snapshot.attributes:
        return [None] * int(snapshot.up.sum())
    values = snapshot.attributes[name][snapshot.up].tolist()
    return [None if math.isnan(value) else value for value in values]


def _why_unwritable(
    snapshot: Snapshot, label: str, written_labels: set[str], attribute_names: list[str]
) -> str | None:
    """Return why the snapshot would not read back as it is, or None if it would."""
    if label in written_labels:
        return "an earlier one has that label. Give each its own."
    for name in snapshot.attributes:
        if name not in attribute_names:
            return f"the first snapshot lacks its attribute {name!r}. Give the snapshots as a list."
        if not may_be_attribute(name):
            return f"its attribute {name!r} would be read back as a name. Rename it."
    if len(attribute_names) > MAX_ATTRIBUTES:
        return f"a file holds up to {MAX_ATTRIBUTES} link attributes. Leave some out."
    if not snapshot.up.any():
        return "no link is up, so it has no rows. Leave it out."
    for name in (label, *snapshot.topology.nodes):
        if not name or name != name.strip():
            return f"the name {name!r} is empty, or starts or ends with a space. Rename it."
    return None


def _snapshot_files(folder: Path, assumptions: Assumptions) -> list[Path]:
    """List a folder's pickles, or else its tables."""
    files = list_data_files(folder, SUFFIX_GROUPS, assumptions)
    pickles = [file for file in files if file.suffix.lower() in PICKLE_SUFFIXES]
    file_by_label: dict[str, Path] = {}
    for file in pickles:
        if file.stem in file_by_label:
            raise InputError(
                f"{file_by_label[file.stem]} and {file} would both be snapshot {file.stem!r}. "
                "Rename one."
            )
        file_by_label[file.stem] = file
    return files


def _read_table(
    file: Path, builder: SnapshotBuilder, hints: Hints, assumptions: Assumptions
) -> None:
    """Add a table's readings to the builder."""
    text = read_text_or_sheet(file, hints)
    refuse_unsupported_format(text, file)
    if is_monitors_document(text):
        raise MissingColumnError(
            f"{file} is a log of load, and snapshots have delay and loss too. Give it to "
            "`m4mr replay`, `train`, `sweep` or `convert`, with --topology."
        )
    table = read_table(text, file, ACCEPTED_COLUMNS, hints, assumptions)
    table.drop_self_loops()
    bw_mbps = read_free_bandwidth(table, hints, assumptions)
    if bw_mbps is None:
        raise table.missing_column_error(FREE_BANDWIDTH)
    loss = table.readings(LINK_LOSS)
    values = np.column_stack([bw_mbps, table.readings(LINK_DELAY), loss])
    values[np.isnan(values).any(axis=1)] = DOWN
    # Printed edges may come from a graph like the paper's, whose `loss` is in percent.
    is_printed = table.grid.places is not None
    if is_printed and not hints.loss and (loss > 0).any():
        message = f"loss was read as a fraction. To settle it, {hints.how_to_set_unit(LOSS)}."
        assumptions.add(table.grid.place(int((loss > 0).argmax())), message)

    has_labels = SNAPSHOT in table
    rows = zip(
        table.texts(SNAPSHOT).tolist() if has_labels else [normalize_text(file.stem)] * len(table),
        table.texts(U).tolist(),
        table.texts(V).tolist(),
        zip(*values.T, strict=True),
        attributes_by_row(read_further_columns(table), len(table)),
        [0] * len(table) if is_printed else table.grid.lines,
        strict=True,
    )
    for row in rows:
        builder.add(*row)
    table.name_unread_columns()
    if has_labels and is_clock_heading(table.matches[SNAPSHOT.name].heading):
        builder.merge_rounds(file, table.matches[SNAPSHOT.name].heading)


def _could_be_fractions(snapshots: list[Snapshot]) -> bool:
    """Return whether there is some loss, but none above 1%, which the file wrote as 1."""
    max_loss = max((snapshot.loss.max() for snapshot in snapshots), default=0)
    return 0 < max_loss <= 0.01


def _without_unmeasured(
    snapshots: list[Snapshot], path: Path, assumptions: Assumptions
) -> list[Snapshot]:
    measured = []
    for snapshot in snapshots:
        if snapshot.bw_mbps.any() or snapshot.delay_ms.any():
            measured.append(snapshot)
        else:
            assumptions.add(
                f"{path}, snapshot {snapshot.label!r}",
                "left out as not measured: no link has a bandwidth or a delay.",
            )
    return measured
