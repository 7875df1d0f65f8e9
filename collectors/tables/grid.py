"""A table's cells, before any column has been given a meaning."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rllib_m4mr.collectors.tables.cells import Cells
from rllib_m4mr.envs.arrays import Bools, Ints


class Header(NamedTuple):
    """A table's headings, where they are, and how its cells are separated.

    Attributes:
        line: The number, from 1, of the line where the header starts. If the file has none, this
            is where the data start. It is 0 for a table that is not from lines of text.
        line_count: How many lines the header takes, or 0 if the file has none.
        separator: The character between cells.
        headings: The columns' names. They are made up if the file has none.
    """

    line: int
    line_count: int
    separator: str
    headings: tuple[str, ...]

    @property
    def is_made_up(self) -> bool:
        """Whether the file has bare rows, so that the headings are "column 1" and so on."""
        return self.line > 0 and self.line_count == 0


@dataclass(frozen=True)
class Grid:
    """A header and the cells below it. A row is known by its index.

    Attributes:
        origin: The file, for messages.
        header: The header.
        columns: The trimmed cells under each heading.
        lines: Each row's line in the file, or else the position of its place in `places`.
        places: How messages refer to rows that have no line.
        cell_counts: How many cells each row was written with, or None if all are whole.
    """

    origin: object
    header: Header
    columns: list[Cells]
    lines: Ints
    places: Sequence[str] | None = None
    cell_counts: Ints | None = None

    @classmethod
    def from_rows(
        cls,
        origin: object,
        headings: Sequence[str],
        rows: Sequence[Sequence[str]],
        places: Sequence[str],
    ) -> "Grid":
        """Make a grid from a document that is no table, with a place for each of its rows."""
        columns = [Cells.of(row[position] for row in rows) for position in range(len(headings))]
        header = Header(line=0, line_count=0, separator=",", headings=tuple(headings))
        return cls(origin, header, columns, np.arange(len(rows)), places)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def header_place(self) -> str:
        """How messages refer to the header."""
        if self.header.line_count == 0:
            return str(self.origin)
        return f"{self.origin}, line {self.header.line}"

    def place(self, row: int) -> str:
        """Return how messages refer to a row, such as "day.csv, line 3"."""
        line = int(self.lines[row])
        return f"{self.origin}, line {line}" if self.places is None else self.places[line]

    def row(self, row: int) -> list[str]:
        """Return the cells of one row."""
        return [column[row] for column in self.columns]

    def without_cells(self) -> "Grid":
        """Return a copy that knows only its rows' places, and so takes little memory."""
        return replace(self, columns=[], cell_counts=None)

    def without(self, rows: Bools | Sequence[int]) -> "Grid":
        """Return a copy without some rows, which are given by a mask or by their indices."""
        keep = np.ones(len(self), bool)
        keep[rows] = False
        if keep.all():
            return self
        return replace(
            self,
            columns=[column.take(keep) for column in self.columns],
            lines=self.lines[keep],
            cell_counts=None if self.cell_counts is None else self.cell_counts[keep],
        )
