"""Reading and writing snapshots. docs/formats.md describes the files."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path

from rllib_m4mr.collectors.atomic import replacing
from rllib_m4mr.collectors.pickles import PICKLE_SUFFIXES, read_pickled_links
from rllib_m4mr.collectors.table import Row, read_table
from rllib_m4mr.envs import InputError, Snapshot, Topology
from rllib_m4mr.envs.topology import Link, natural_key

COLUMNS = ("snapshot", "u", "v", "bw_mbps", "delay_ms", "loss")

Values = tuple[float, float, float]
Entry = tuple[str, Row, Values]


def read_snapshots(path: str | Path) -> list[Snapshot]:
    """The snapshots of a CSV file, a pickled graph or a folder of them, in the order found.

    They share one topology, made of every link that any of them lists.
    """
    path = Path(path)
    if path.is_dir():
        tables = [file for file in path.glob("[!.]*") if file.suffix.lower() == ".csv"]
        entries = _segment_entries(tables) if tables else _pickle_entries(_pickles_in(path))
    elif path.suffix.lower() in PICKLE_SUFFIXES:
        entries = _pickle_entries([path])
    else:
        entries = _csv_entries(path)
    found: dict[str, dict[Link, Values]] = {}
    links: dict[Link, Link] = {}  # One object for each link, however many rows name it.
    for label, row, values in entries:
        u, v = sorted(row.link())
        link = links.setdefault((u, v), (u, v))
        if found.setdefault(label, {}).setdefault(link, values) != values:
            raise InputError(
                f"{row.place}: snapshot {label!r} already has link {u}-{v}, with other values. "
                "Links are undirected: keep one reading for each."
            )
    topology = Topology.from_links(links, name=path.stem)
    return [
        Snapshot.from_readings(
            ((*link, *values) for link, values in readings.items()), label=label, topology=topology
        )
        for label, readings in found.items()
    ]


def write_snapshots(snapshots: Iterable[Snapshot], path: str | Path) -> None:
    """Writes CSV that reads back to the last digit. A snapshot with no label gets `t<position>`."""
    if Path(path).suffix.lower() in PICKLE_SUFFIXES:
        raise InputError(f"Can't write {path}: snapshots are written as CSV. Name it *.csv.")
    written: set[str] = set()
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        # With "\r\n" as the terminator, the csv module quotes a name that holds either character.
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        for position, snapshot in enumerate(snapshots):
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


def _csv_entries(path: Path) -> Iterator[Entry]:
    for row in read_table(path, COLUMNS):
        values = row.number("bw_mbps"), row.number("delay_ms"), row.number("loss", most=1)
        yield row.text("snapshot"), row, values


def _segment_entries(files: list[Path]) -> Iterator[Entry]:
    for file in sorted(files, key=lambda file: natural_key(file.name)):
        try:
            yield from _csv_entries(file)
        except InputError as error:
            # A recorder may have rotated the file away since the folder was listed.
            if not isinstance(error.__cause__, FileNotFoundError):
                raise


def _pickle_entries(files: Iterable[Path]) -> Iterator[Entry]:
    for file in files:
        for row in read_pickled_links(file, ("bw", "delay", "loss")):
            loss_percent = row.number("loss", most=100)
            yield file.stem, row, (row.number("bw"), row.number("delay"), loss_percent / 100)


def _pickles_in(folder: Path) -> list[Path]:
    """In the order of the number that starts each name."""
    files: dict[str, Path] = {}
    for file in folder.glob("[!.]*"):
        if file.suffix.lower() in PICKLE_SUFFIXES and files.setdefault(file.stem, file) != file:
            raise InputError(
                f"{files[file.stem]} and {file} would both be snapshot {file.stem!r}. Rename one."
            )
    if not files:
        raise InputError(f"Folder {folder} holds no .pkl files and no .csv files. Check the path.")
    return [files[stem] for stem in sorted(files, key=natural_key)]
