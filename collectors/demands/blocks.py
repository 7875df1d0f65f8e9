"""The numbers of a table of demands, before anything is known of their layout.

A flattened matrix has a column for each pair of nodes, which is soon more than a `Table` may have.
So NumPy parses plain numbers in bulk, and whatever is irregular is left to `read_grid`.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rllib_m4mr.collectors.demands.source import DemandSource
from rllib_m4mr.collectors.files.units import DEMAND
from rllib_m4mr.collectors.tables import left_out
from rllib_m4mr.collectors.tables.cells import is_number
from rllib_m4mr.collectors.tables.grid import Grid
from rllib_m4mr.collectors.tables.lines import COMMENT_PREFIXES
from rllib_m4mr.collectors.tables.table import Table
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Bools, Floats

BLANKS = ("", "-", "\N{EN DASH}", "\N{EM DASH}")

_SPACED_NUMBERS = re.compile(r"\d[ \t;]+[-+.\d]")
_CERTAIN_DECIMAL_POINT = re.compile(r"\.(?!\d{3}\b)|\b0\.|\d{4}\.")


@dataclass(frozen=True)
class Block:
    """A rectangle of numbers, whose first row and column may turn out to be labels.

    Attributes:
        values: Each cell's number, or NaN if it has none.
        first_column: The text of each row's first cell.
        lines: Each row's line in the file.
        separator: The character between cells.
        cells: The text of every cell, by column, or None if all but the first are plain numbers.
        is_in_mbps: Whether each cell stated its unit and was converted, or None if none did.
    """

    values: Floats
    first_column: Sequence[str]
    lines: Sequence[int]
    separator: str
    cells: np.ndarray | None = None
    is_in_mbps: Bools | None = None

    @classmethod
    def from_grid(cls, grid: Grid, source: DemandSource) -> "Block":
        """Parse a grid's cells, with the decimal mark that all of them show."""
        table = Table(grid, (), replace(source.hints, columns=None), source.assumptions)
        positions = range(len(grid.columns))
        table.expect_numbers(positions)
        values = np.empty((len(grid), len(positions)))
        is_in_mbps = np.zeros(values.shape, bool)
        for position in positions:
            values[:, position], units = table.written_numbers(position, strict=True)
            if units is not None:
                factors = [DEMAND.factor(unit) or np.nan if unit else 1 for unit in units.texts]
                values[:, position] *= np.array(factors, float)[units.codes]
                is_in_mbps[:, position] = units.where(bool)
        cells = np.array([column.tolist() for column in grid.columns], object).T
        lines = grid.lines.tolist()
        return cls(values, cells[:, 0].tolist(), lines, grid.header.separator, cells, is_in_mbps)

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.values.shape[1]

    def __len__(self) -> int:
        return len(self.values)

    def text(self, row: int, column: int) -> str:
        """Return one cell as it was written, or nearly so."""
        if self.cells is not None:
            return str(self.cells[row, column])
        return self.first_column[row] if column == 0 else f"{self.values[row, column]:.15g}"

    def rows(self, indices: Sequence[int]) -> "Block":
        """Return a copy with only some rows."""
        return Block(
            self.values[indices],
            [self.first_column[index] for index in indices],
            [self.lines[index] for index in indices],
            self.separator,
            None if self.cells is None else self.cells[indices],
            None if self.is_in_mbps is None else self.is_in_mbps[indices],
        )

    def without_first_column(self) -> "Block":
        """Return a copy that starts at the second column."""
        return Block(
            self.values[:, 1:],
            [self.text(row, 1) for row in range(len(self))],
            self.lines,
            self.separator,
            None if self.cells is None else self.cells[:, 1:],
            None if self.is_in_mbps is None else self.is_in_mbps[:, 1:],
        )

    def read_mbps(
        self, columns: slice | list[int], source: DemandSource, units: Sequence[str] = ("",)
    ) -> Floats:
        """Read some columns as demands. A blank cell has none.

        Args:
            columns: The columns.
            source: The file.
            units: The unit that each column's heading states, or "". One serves for all.

        Returns:
            The demands, with a row for each row.

        Raises:
            InputError: If a cell is neither blank nor a finite number that is 0 or more.
        """
        values = self.values[:, columns]
        is_bad = ~((values >= 0) & (values < np.inf))
        if is_bad.any():
            positions = np.arange(self.width)[columns]
            for row, index in np.argwhere(is_bad).tolist():
                place = f"{source.file}, line {self.lines[row]}, column {positions[index] + 1}"
                if (text := self.text(row, positions[index])) not in BLANKS:
                    raise InputError(
                        f"{place}: the demand is {text!r:.60}. Give a finite number, 0 or more."
                    )
                source.assumptions.add(place, "took a blank cell for no demand.")
            values = np.where(is_bad, 0, values)
        is_in_mbps = np.False_ if self.is_in_mbps is None else self.is_in_mbps[:, columns]
        if is_in_mbps.any() and (is_in_mbps | (values == 0)).all():
            return values
        mbps_per_unit = {unit: source.mbps_per(unit) for unit in set(units)}
        return values * np.where(is_in_mbps, 1, [mbps_per_unit[unit] for unit in units])


def parse_in_bulk(text: str, source: DemandSource, separator: str = "") -> Block | None:
    """Parse rows of plain numbers, each of which may start with a label.

    Args:
        text: The rows, and any comments.
        source: Their file.
        separator: The character between cells, or "" if no header has shown it.

    Returns:
        The numbers, or None if anything is irregular.
    """
    rows = {}
    comment_lines = []
    for number, line in enumerate(text.splitlines(), start=1):
        row, has_comment, _ = line.strip().partition("#")
        if has_comment or row.startswith(COMMENT_PREFIXES):
            comment_lines.append(number)
        if row.strip(",;\t ") and not row.startswith(COMMENT_PREFIXES):
            rows[number] = row.rstrip(",;\t ")
    if not rows:
        return None
    last_row = rows[max(rows)]
    if not separator:
        # A comma separates only where nothing else does. Otherwise it may be a decimal mark.
        is_spaced = _SPACED_NUMBERS.search(last_row.partition(",")[2] or last_row)
        separator = next((mark for mark in ";|\t" if mark in last_row), " " if is_spaced else ",")
    if separator == ";" and "." in text and not _CERTAIN_DECIMAL_POINT.search(text):
        return None  # Its 1.234 may be a thousand.

    delimiter = None if separator == " " else separator
    first_column: list[str] = []

    def read_first_cell(cell: str) -> float:
        first_column.append(cell.strip())
        try:
            return np.nan if "_" in cell else float(cell)
        except ValueError:
            return np.nan

    try:
        values = np.loadtxt(
            rows.values(),
            ndmin=2,
            delimiter=delimiter,
            quotechar='"',
            converters={0: read_first_cell},
        )
    except ValueError:
        try:  # People mix spaces, tabs and semicolons.
            values = np.loadtxt([row.replace(separator, " ") for row in rows.values()], ndmin=2)
        except ValueError:
            return None
        first_column = list(map(str, values[:, 0]))
    if len(values) != len(rows):  # A stray quote has joined them.
        return None
    labels = [first_column[row] for row in np.flatnonzero(np.isnan(values[:, 0]))]
    if labels and (values.shape[1] == 1 or any(map(is_number, labels))):
        return None
    for number in comment_lines:
        source.assumptions.add(f"{source.file}, line {number}", left_out.COMMENT_MESSAGE)
    return Block(values, first_column, list(rows), separator)
