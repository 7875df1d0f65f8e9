"""Rows of a CSV file, each knowing its place so that errors can name it."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from rllib_m4mr.collectors.text import read_text
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.topology import Link


class Row(NamedTuple):
    place: str
    cells: dict[str, str]

    def text(self, column: str) -> str:
        if not self.cells[column]:
            raise InputError(f"{self.place}: {column} is empty. Fill it in, or remove the row.")
        return self.cells[column]

    def number(self, column: str, most: float = math.inf) -> float:
        cell = self.text(column)
        try:
            value = math.nan if "_" in cell else float(cell)
        except ValueError:
            value = math.nan
        if not (0 <= value <= most and math.isfinite(value)):
            allowed = "0 or more" if most == math.inf else f"from 0 to {most:g}"
            raise InputError(
                f"{self.place}: {column} is {cell!r:.60}. "
                f"Give a finite number, {allowed}, with a decimal point and no unit."
            )
        return value

    def link(self) -> Link:
        u, v = self.text("u"), self.text("v")
        if u == v:
            raise InputError(f"{self.place}: link {u}-{v} joins a node to itself. Remove the row.")
        return u, v


def read_table(path: str | Path, columns: Sequence[str]) -> Iterator[Row]:
    """The trimmed cells under `columns`, for each row that holds something. There is at least one.

    The header may list the columns in any order and letter case, among others.
    """
    records = _records(path)
    place, header = next(records, (str(path), []))
    names = [cell.lower() for cell in header]
    for column in columns:
        if names.count(column) != 1:
            raise InputError(
                f"{place}: the header {'repeats' if column in names else 'lacks'} column "
                f"{column!r}. It reads {','.join(header)!r:.100}. "
                f"Start the file with the comma-separated line {','.join(columns)}"
            )
    positions = {column: names.index(column) for column in columns}
    needed = max(positions.values()) + 1
    empty = True
    for place, cells in records:
        if len(cells) < needed or any(cells[len(names) :]):
            raise InputError(
                f"{place}: the row has {len(cells)} cells and the header {len(names)}. "
                "Give one value for each column, and write numbers with a decimal point."
            )
        empty = False
        yield Row(place, {column: cells[position] for column, position in positions.items()})
    if empty:
        raise InputError(f"{path} has a header but no rows. Add a row for each link.")


def _records(path: str | Path) -> Iterator[tuple[str, list[str]]]:
    lines = io.StringIO(read_text(path), newline="")
    # Strict, so that a stray quote can't swallow the rows after it.
    reader = csv.reader(lines, skipinitialspace=True, strict=True)
    start = 1
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if any(cells):
                yield f"{path}, line {start}", cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {start}: {error}. Check the row's quotes.") from error
