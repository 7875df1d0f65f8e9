"""A table, read through the columns that the caller asks for.

This is the one way in which snapshots, traces, demands, streams and lists of links are read from
tables. Each column comes whole, as an array. The table remembers which columns were read, so that
the others can be named to the user.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.units import BANDWIDTH, DELAY, LENGTH, LOSS
from rllib_m4mr.collectors.tables import left_out
from rllib_m4mr.collectors.tables.bad_readings import BadReadingError, skip_or_raise
from rllib_m4mr.collectors.tables.cells import Cells, distinct_pairs
from rllib_m4mr.collectors.tables.columns import (
    BEST_RANK,
    Column,
    ColumnMatch,
    MissingColumnError,
    U,
    V,
    best_match,
    match_headings,
)
from rllib_m4mr.collectors.tables.grid import Grid
from rllib_m4mr.collectors.tables.headers import missing_column_error
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.numbers import NumberParser, WrittenNumbers
from rllib_m4mr.collectors.tables.splitting import read_grid
from rllib_m4mr.collectors.tables.unit_conversion import UnitConverter
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Bools, Floats

SELF_LOOP_MESSAGE = "left out a link that joins a node to itself."


def read_table(
    text: str, path: Path, columns: Sequence[Column], hints: Hints, assumptions: Assumptions
) -> "Table":
    """Find the table in a file's text and match its columns. The arguments are `read_grid`'s."""
    return Table(read_grid(text, path, columns, hints, assumptions), columns, hints, assumptions)


class Table:
    """A grid whose headings have been matched to the columns that a reader wants.

    Read columns with `texts`, `numbers` and `readings`, and then call `name_unread_columns`.

    Args:
        grid: The cells.
        columns: The columns to look for, under any of their aliases.
        hints: The user's units and choices of column.
        assumptions: Where to record what has to be assumed.

    Attributes:
        grid: The cells, without a row of units. Looking at them doesn't count as reading them.
        headings: All the headings, in order.
        matches: The heading of each column that was found, by the column's name.
        read_positions: The columns that have been read.

    Raises:
        InputError: If a column is named twice, a row is too short, or another table follows.
        MissingColumnError: If a required column is missing.
    """

    def __init__(
        self, grid: Grid, columns: Sequence[Column], hints: Hints, assumptions: Assumptions
    ) -> None:
        self.grid = grid
        self.headings = grid.header.headings
        self.read_positions: set[int] = set()
        self._hints = hints
        self._assumptions = assumptions
        self._columns = hints.apply_choices(columns)
        self._default_units: dict[str, str] = {}
        self._numeric_positions: set[int] = set()
        self._parser: NumberParser | None = None
        self.matches = self._match_columns()

        self._units = self._take_units_row()
        self._check_short_rows(max((match.position for match in self.matches.values()), default=0))
        if U.name in self.matches and V.name in self.matches and len(self):
            u, v = (self.grid.columns[self.matches[end.name].position] for end in (U, V))
            left_out.refuse_second_table(self.grid, u, v, hints)
        for column in self._columns:
            if column.quantity and column.name in self.matches:
                self.assign(column, self.matches[column.name])

    def __len__(self) -> int:
        return len(self.grid)

    def __contains__(self, column: Column) -> bool:
        return column.name in self.matches

    def assign(self, column: Column, match: ColumnMatch, default_unit: str = "") -> None:
        """Read a numeric column from a certain heading from now on.

        Args:
            column: The column.
            match: The heading that holds it.
            default_unit: The unit to assume if nothing states one, or "" for the standard unit.
        """
        unit = self._units[match.position]
        # An unknown unit is kept too, so that no default is assumed in its place.
        if unit and (not match.unit or (column.quantity and column.quantity.factor(unit))):
            match = match._replace(unit=unit)
        self.matches[column.name] = match
        self._default_units[column.name] = default_unit
        self.expect_numbers([match.position])

    def expect_numbers(self, positions: Sequence[int]) -> None:
        """Let these columns, too, show which decimal mark the table uses."""
        if not self._numeric_positions.issuperset(positions):
            self._numeric_positions.update(positions)
            self._parser = None

    def missing_column_error(self, column: Column) -> MissingColumnError:
        """Return the error that says that this table lacks `column`."""
        grid = self.grid
        return missing_column_error(
            column, self._columns, grid.header, grid.header_place, self._hints
        )

    def find(self, column: Column) -> ColumnMatch | None:
        """Look for a further column of text, unless it has been matched. Return its heading."""
        if column not in self and (match := best_match(column, self.headings)):
            self.matches[column.name] = match
        return self.matches.get(column.name)

    def drop_rows(self, rows: Bools) -> None:
        """Leave out the rows for which `rows` is true. The caller names them to the user."""
        self.grid = self.grid.without(rows)
        self._parser = None

    def drop_self_loops(self) -> None:
        """Leave out the rows whose two ends are one node, with a warning."""
        pairs, codes = distinct_pairs(self.texts(U), self.texts(V))
        is_loop = np.array([u == v for u, v in pairs], bool)[codes]
        if is_loop.any():
            place = self.grid.place(int(is_loop.argmax()))
            self._assumptions.add(place, SELF_LOOP_MESSAGE, int(is_loop.sum()))
            self.drop_rows(is_loop)

    def texts(self, column: Column, *, allow_empty: bool = False) -> Cells:
        """Read a column that the table has as text.

        Raises:
            InputError: If a cell is empty, unless `allow_empty`.
        """
        match = self.matches[column.name]
        self.read_positions.add(match.position)
        cells = self.grid.columns[match.position]
        if not allow_empty and "" in cells.texts:
            raise InputError(self._empty_message(int(cells.where("".__eq__).argmax()), match))
        return cells

    def numbers(self, column: Column, *, allow_empty: bool = False) -> Floats:
        """Read a numeric column that the table has.

        Args:
            column: The column.
            allow_empty: Whether an empty cell gives NaN, and not an error.

        Returns:
            Each row's value, in the column's standard unit.

        Raises:
            BadReadingError: If a cell is empty, negative or not a finite number.
            InputError: If a unit or decimal mark can't be settled, or a value is too large.
        """
        values, is_bad = self._convert(column, allow_empty)
        if is_bad.any():
            raise self._bad_reading_error(int(is_bad.argmax()), column)
        return values

    def readings(self, column: Column, *, allow_empty: bool = False) -> Floats:
        """Read a column as `numbers` does, but with NaN for bad cells if the user skips those."""
        values, is_bad = self._convert(column, allow_empty)
        if is_bad.any():
            row = int(is_bad.argmax())
            error = self._bad_reading_error(row, column)
            place = self.grid.place(row)
            skip_or_raise(error, place, self._hints, self._assumptions, int(is_bad.sum()))
        return values

    def written_numbers(self, position: int, *, strict: bool = False) -> WrittenNumbers:
        """Look at any column's numbers, unconverted. See `NumberParser.parse`."""
        if self._parser is None:
            self._parser = NumberParser(self.grid, self._numeric_positions, self._assumptions)
        return self._parser.parse(position, strict=strict)

    def stated_unit(self, match: ColumnMatch) -> str:
        """Return the unit in a heading, or else in the row of units or the cells, or else ""."""
        if unit := match.unit or self._units[match.position]:
            return unit
        units = self.written_numbers(match.position).units
        return next(filter(None, units.texts), "") if units else ""

    def mark_read(self, position: int, is_used: Bools) -> None:
        """Count a column as read, and name those of its filled cells that were not used."""
        self.read_positions.add(position)
        if is_used.all():
            return
        rows = np.flatnonzero(self.grid.columns[position].where(bool) & ~is_used)
        if len(rows):
            message = f"left out {self.headings[position]!r:.60} there, as it is no plain number."
            self._assumptions.add(self.grid.place(rows[0]), message, len(rows))

    def unread_headings(self) -> list[str]:
        """Return the columns that have a heading or a cell, and have not been read."""
        return [
            heading or f"column {position + 1}"
            for position, heading in enumerate(self.headings)
            if position not in self.read_positions
            and (heading or any(self.grid.columns[position].texts))
        ]

    def name_unread_columns(self) -> None:
        """Record a warning that names the columns that were left out, if any were."""
        if unread := self.unread_headings():
            noun = "column" if len(unread) == 1 else "columns"
            names = ", ".join(f"{heading!r:.60}" for heading in unread)
            self._assumptions.add(str(self.grid.origin), f"left out the {noun} {names}.")

    def _convert(self, column: Column, allow_empty: bool) -> tuple[Floats, Bools]:
        """Return a column in its standard unit or NaN, and which of its cells are bad."""
        match = self.matches[column.name]
        self.read_positions.add(match.position)
        converter = UnitConverter(
            column,
            match,
            self._hints,
            self._assumptions,
            default_unit=self._default_units[column.name],
            default_is_certain=match.rank == BEST_RANK,
        )
        cells = self.grid.columns[match.position]
        written = self.written_numbers(match.position, strict=True)
        values = converter.convert_all(written, lambda row: (self.grid.place(row), cells[row]))
        is_bad = np.isnan(values)
        if allow_empty and is_bad.any():
            is_bad &= cells.where(bool)
        return values, is_bad

    def _bad_reading_error(self, row: int, column: Column) -> BadReadingError:
        match = self.matches[column.name]
        cell = self.grid.columns[match.position][row]
        if not cell:
            return BadReadingError(self._empty_message(row, match))
        return BadReadingError.for_value(self.grid.place(row), match.heading, cell)

    def _empty_message(self, row: int, match: ColumnMatch) -> str:
        return f"{self.grid.place(row)}: {match.heading} is empty. Fill it in, or remove the row."

    def _match_columns(self) -> dict[str, ColumnMatch]:
        """Give each column its best heading. One that the user chose serves no other column."""
        chosen_positions = set()
        for column in self._columns:
            if column.user_choice and (match := best_match(column, self.headings)):
                chosen_positions.add(match.position)

        matches = {}
        for column in self._columns:
            candidates = [
                match
                for match in match_headings(column, self.headings)
                if column.user_choice or match.position not in chosen_positions
            ]
            if len(candidates) > 1:
                self._check_runner_up(column, candidates[0], candidates[1])
            if candidates:
                matches[column.name] = candidates[0]

        for column in self._columns:
            if column.required and column.name not in matches:
                raise self.missing_column_error(column)
        return matches

    def _check_runner_up(self, column: Column, best: ColumnMatch, runner_up: ColumnMatch) -> None:
        """Refuse a tie between two headings, and record a guess between them."""
        place = self.grid.header_place
        if best.rank == runner_up.rank:
            raise InputError(
                f"{place}: the header repeats column {column.name!r}, as "
                f"{best.heading!r} and {runner_up.heading!r}. Rename or remove one."
            )
        if best.rank != BEST_RANK and not column.user_choice:
            self._assumptions.add(
                place,
                f"took {best.heading!r} for {column.name}, and not {runner_up.heading!r}. "
                f"To choose, name one of them {column.name}.",
            )

    def _take_units_row(self) -> list[str]:
        """If the row below the header holds units, drop it. Return each column's unit, or ""."""
        no_units = [""] * len(self.headings)
        if not self.grid.header.line_count or not len(self):
            return no_units
        cells = [cell.strip("()[]-") for cell in self.grid.row(0)]
        if any(Numeral(cell).by_mark for cell in cells):
            return no_units
        matched = [column for column in self._columns if column in self]
        has_units = any(
            column.quantity and column.quantity.factor(cells[self.matches[column.name].position])
            for column in matched
        )
        # Where no link is named, a unit under any heading will do.
        if not has_units and not (U in self and cells[self.matches[U.name].position]):
            quantities = (BANDWIDTH, DELAY, LOSS, LENGTH)
            has_units = any(quantity.factor(cell) for quantity in quantities for cell in cells)
        if not has_units:
            return no_units
        self.grid = self.grid.without([0])
        return cells

    def _check_short_rows(self, last_needed_position: int) -> None:
        """Refuse a row that ends before a column that is needed, and warn of other short ones."""
        counts = self.grid.cell_counts
        if counts is None:
            return
        grid = self.grid
        for row in np.flatnonzero(counts <= last_needed_position)[:1].tolist():
            line = int(grid.lines[row])
            raise left_out.row_width_error(grid.origin, line, counts[row], grid.header, self._hints)
        named_width = max(number for number, name in enumerate(self.headings, start=1) if name)
        short_rows = np.flatnonzero(counts < named_width)
        if len(short_rows):
            message = "the row has fewer cells than the header, so its last ones count as empty."
            self._assumptions.add(grid.place(short_rows[0]), message, len(short_rows))
