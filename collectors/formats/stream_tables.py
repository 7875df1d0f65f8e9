"""Reading streams from a table, with a row for each stream or for each of its receivers."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.units import BANDWIDTH, DELAY, normalize_name
from rllib_m4mr.collectors.formats.stream_fields import StreamParser, is_timing_key
from rllib_m4mr.collectors.tables.columns import Column
from rllib_m4mr.collectors.tables.hints import FlaglessHints
from rllib_m4mr.collectors.tables.table import Table, read_table
from rllib_m4mr.envs import InputError, Stream


def _column(name: str, aliases: str, **options: Any) -> Column:
    return Column(name, tuple(aliases.split()), **options)


NAME = _column("name", "name streamname stream streamid id group flow flowid", required=False)
SOURCE = _column("source", "source src sender from sourcenode origin")
RECEIVERS = _column(
    "receivers",
    "receivers receiver destinations destination dst dsts dest targets target to members receiver1",
)
RATE = _column("rate_mbps", "rate bitrate bandwidth bw demand", quantity=BANDWIDTH)
MAX_DELAY = _column(
    "max_delay_ms",
    "maxdelay maxlatency delaybound",
    quantity=DELAY,
    required=False,
    is_standard=False,
)
COLUMNS = (NAME, SOURCE, RECEIVERS, RATE, MAX_DELAY)

_FURTHER_RECEIVER = re.compile(r"(receivers?|destination|dst|dest|target)\d+")
_EMPTY_CELLS = ("", "-", "nan", "none", "null", "na", "n/a")  # In a column that is optional.


def read_stream_table(
    text: str, path: Path, parser: StreamParser, assumptions: Assumptions
) -> list[Stream]:
    """Read a table of streams. Rows with one name are one stream, and add to its receivers.

    Args:
        text: The file's content.
        path: The file, for messages.
        parser: Makes a stream of each row.
        assumptions: Where to record what is assumed or left out.

    Returns:
        The streams, in the order of their first rows.

    Raises:
        InputError: If a column is missing, a cell is bad, or two rows of a stream disagree.
    """
    table = read_table(text, path, COLUMNS, FlaglessHints(), assumptions)
    if not len(table):
        raise InputError(f"{path} holds no streams. Add a row for each.")
    if NAME in table:
        names = table.texts(NAME).tolist()
    else:
        names = [f"stream{number}" for number in range(1, len(table) + 1)]
        assumptions.add(str(path), "it has no column 'name', so each row is a stream of its own.")
    columns: dict[str, list[Any]] = {"name": names, "source": table.texts(SOURCE).tolist()}
    for column in (RATE, MAX_DELAY):
        if column in table:
            numbers = table.numbers(column, allow_empty=not column.required).tolist()
            columns[column.name] = [None if np.isnan(value) else repr(value) for value in numbers]
    receiver_columns = [table.texts(RECEIVERS)]
    for position, heading in enumerate(table.headings):
        if position in table.read_positions:
            continue
        if _FURTHER_RECEIVER.fullmatch(normalize_name(heading)):
            receiver_columns.append(table.grid.columns[position])
        elif parser.selector.knows(heading) or is_timing_key(heading):
            if heading in columns:
                raise InputError(f"{path}: the header repeats {heading!r}. Rename or remove one.")
            columns[heading] = _optional_cells(table, position)
        else:
            continue
        table.read_positions.add(position)
    table.name_unread_columns()

    streams: dict[str, Stream] = {}
    for row, name in enumerate(names):
        fields = {key: cells[row] for key, cells in columns.items()}
        try:
            cells = (column[row] for column in receiver_columns)
            fields["receivers"] = [node for cell in cells for node in parser.split_receivers(cell)]
            stream = parser.parse(fields)
            streams[name] = _joined(streams[name], stream) if name in streams else stream
        except InputError as error:
            raise InputError(f"{table.grid.place(row)}: {error}") from error
    return list(streams.values())


def _optional_cells(table: Table, position: int) -> list[str | None]:
    """Return a column's cells, with None for the empty ones and whole numbers written plainly."""
    numbers, units = table.written_numbers(position, strict=True)
    cells: list[str | None] = []
    for row, cell in enumerate(table.grid.columns[position].tolist()):
        if numbers[row].is_integer() and not (units and units[row]):
            cells.append(str(int(numbers[row])))
        else:
            cells.append(None if cell.lower() in _EMPTY_CELLS else cell)
    return cells


def _joined(stream: Stream, further: Stream) -> Stream:
    for key, value in vars(stream).items():
        if key != "receivers" and getattr(further, key) != value:
            raise InputError(
                f"An earlier row of {stream.name!r} has another {key}. Give each stream its own "
                "name, or make its rows differ only in their receivers."
            )
    return replace(stream, receivers=(*stream.receivers, *further.receivers))
