"""A table of links, read through the columns that the caller asks for.

It copes with titles, comments, repeated headers, a row of units, a row of totals and either
decimal mark. Each row knows its place in the file, so that errors can name it.
"""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.numerals import Numeral, ambiguous_number_error
from rllib_m4mr.collectors.tables.cells import (
    COMMENT_PREFIXES,
    Row,
    is_number,
    iter_lines,
    split_by_alignment,
)
from rllib_m4mr.collectors.tables.columns import (
    BEST_RANK,
    Column,
    ColumnMatch,
    best_match,
    match_headings,
)
from rllib_m4mr.collectors.tables.headers import (
    Header,
    find_header,
    find_headerless_layout,
    missing_column_error,
)
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.printed_edges import read_printed_edges
from rllib_m4mr.collectors.tables.unit_conversion import BadReadingError, UnitConverter
from rllib_m4mr.envs import InputError

SAMPLE_ROWS = 2000
_MAX_AMBIGUOUS_LENGTH = len("123.456")
_MINUS_SIGNS = ("-", "\N{MINUS SIGN}")
_TOTAL_LABEL = re.compile(r"((grand )?totals?|sum|average|mean):?", re.IGNORECASE)


def detect_layout(text: str, path: Path) -> tuple[Header | None, list[Row] | None]:
    """Recognize the tables that have no line of headings.

    Args:
        text: The file's content.
        path: The file, for messages.

    Returns:
        The `header` and `rows` to give to `Table`: both for printed NetworkX edges, only a header
        for bare rows of data, and neither for an ordinary table.
    """
    if printed_edges := read_printed_edges(text, path):
        return printed_edges
    return find_headerless_layout(iter_lines(text, path)), None


class Table:
    """A table whose headings have been matched to the columns that a reader wants.

    Loop over `rows()`, and read each row's cells with `text` and `number`.

    Args:
        text: The file's content.
        path: The file, for messages.
        columns: The columns to look for, under any of their aliases.
        hints: The user's units and choices of column.
        assumptions: Where to record what has to be assumed.
        header: The layout, if it is already known. Otherwise the text is searched for it.
        rows: Rows to use in place of the text's.

    Attributes:
        path: The file.
        headings: All its headings, in order.
        matches: The heading of each column that was found, by the column's name.

    Raises:
        InputError: If a required column is missing, or a column is named twice.
    """

    def __init__(
        self,
        text: str,
        path: Path,
        columns: Sequence[Column],
        hints: Hints,
        assumptions: Assumptions,
        header: Header | None = None,
        rows: Sequence[Row] | None = None,
    ) -> None:
        self.path = path
        self._text = text
        self._hints = hints
        self._assumptions = assumptions
        self._parsed_rows = rows
        self._columns = hints.apply_choices(columns)
        self._header = header or find_header(text, path, self._columns, hints)
        self._header_place = str(path) if header else f"{path}, line {self._header.line}"
        self._first_data_line = self._header.line + self._header.line_count
        self.headings = self._header.headings
        self.matches = self._match_columns()

        numeric_columns = [
            column for column in self._columns if column.quantity and column.name in self.matches
        ]
        if header is None:
            self._read_units_row(numeric_columns)
        self._converters: dict[str, UnitConverter] = {}
        for column in numeric_columns:
            self.assign(column, self.matches[column.name])

    def assign(self, column: Column, match: ColumnMatch, default_unit: str = "") -> None:
        """Read a numeric column from a certain heading from now on.

        Args:
            column: The column.
            match: The heading that holds it.
            default_unit: The unit to assume if nothing states one, or "" for the standard unit.
        """
        self.matches[column.name] = match
        self._converters[column.name] = UnitConverter(
            column,
            match,
            self._hints,
            self._assumptions,
            default_unit=default_unit,
            default_is_certain=match.rank == BEST_RANK,
        )

    def missing_column_error(self, column: Column) -> InputError:
        """Return the error that says that this table lacks `column`."""
        return missing_column_error(
            column, self._columns, self._header, self._header_place, self._hints
        )

    def sample(self) -> list[Row]:
        """Return the complete rows among the first ones, for guessing what a column means."""
        first_rows = islice(self._raw_rows(), SAMPLE_ROWS)
        return [row for row in first_rows if len(row.cells) >= len(self.headings)]

    def rows(self) -> Iterator[Row]:
        """Iterate over the data, without comments, repeated headers and a last row of totals.

        Yields:
            Each row, with a cell for every column that was found.

        Raises:
            InputError: If a row has too few or too many cells, or a stray quote.
        """
        width = len(self.headings)
        min_width = max(match.position for match in self.matches.values()) + 1
        is_headerless = self._header.line_count == 0 and self._parsed_rows is None
        for row in self._without_totals(self._raw_rows()):
            cells = row.cells
            if len(cells) < width and cells[0].startswith("#"):
                continue
            if is_headerless and cells[0].startswith(COMMENT_PREFIXES):
                continue
            if len(cells) < width and self._header.separator == " ":
                cells[:] = self._restore_blanks(row)
            if len(cells) < min_width or (len(cells) > width and any(cells[width:])):
                raise InputError(
                    f"{row.place}: the row has {len(cells)} cells and the header {width}. "
                    "Give one value for each column, and quote any that holds the separator."
                )
            if cells[0] == self.headings[0] and tuple(cells) == self.headings:
                continue  # The header comes again where files were joined.
            yield row

    def has_value(self, row: Row, column: Column) -> bool:
        """Return whether the table has `column`, and its cell in `row` is filled in."""
        match = self.matches.get(column.name)
        return match is not None and row.cells[match.position] != ""

    def text(self, row: Row, column: Column) -> str:
        """Read a cell as text.

        Args:
            row: One of `rows()`.
            column: A column that the table has.

        Returns:
            The cell, which is never empty.

        Raises:
            InputError: If the cell is empty. For a numeric column it is a `BadReadingError`.
        """
        match = self.matches[column.name]
        if cell := row.cells[match.position]:
            return cell
        error_type = BadReadingError if column.quantity else InputError
        raise error_type(f"{row.place}: {match.heading} is empty. Fill it in, or remove the row.")

    def number(self, row: Row, column: Column) -> float:
        """Read a cell as a number.

        Args:
            row: One of `rows()`.
            column: A numeric column that the table has.

        Returns:
            The value, in the column's standard unit.

        Raises:
            BadReadingError: If the cell is empty, negative or not a finite number.
            InputError: If its unit or decimal mark can't be settled, or it is too large.
        """
        cell = self.text(row, column)
        converter = self._converters[column.name]
        if _is_plain_float(cell):
            return converter.convert(cell, "", row.place, cell)
        numeral = Numeral(cell)
        mark = self._resolve_mark(numeral, row, cell) if numeral.is_ambiguous else numeral.mark
        number = numeral.by_mark.get(mark, math.nan)
        return converter.convert(number, numeral.unit, row.place, cell)

    def plain_number(self, row: Row, cell: str) -> float:
        """Read a cell as a number of either sign, with no unit.

        Args:
            row: One of `rows()`.
            cell: One of its cells.

        Returns:
            The number. It is NaN for anything else, or if the decimal mark can't be settled.
        """
        if _is_plain_float(cell):
            return float(cell)
        sign = -1 if cell.startswith(_MINUS_SIGNS) else 1
        numeral = Numeral(cell[1:] if sign < 0 else cell)
        if numeral.unit:
            return math.nan
        try:
            mark = self._resolve_mark(numeral, row, cell) if numeral.is_ambiguous else numeral.mark
        except InputError:
            return math.nan
        return sign * float(numeral.by_mark.get(mark, math.nan))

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
        if best.rank == runner_up.rank:
            raise InputError(
                f"{self._header_place}: the header repeats column {column.name!r}, as "
                f"{best.heading!r} and {runner_up.heading!r}. Rename or remove one."
            )
        if best.rank != BEST_RANK and not column.user_choice:
            self._assumptions.add(
                self._header_place,
                f"took {best.heading!r} for {column.name}, and not {runner_up.heading!r}. "
                f"To choose, name one of them {column.name}.",
            )

    def _read_units_row(self, numeric_columns: Sequence[Column]) -> None:
        """If the row below the header holds units, give them to the columns and skip that row."""
        row = next(self._raw_rows(), None)
        if row is None:
            return
        cells = {}
        for column in numeric_columns:
            position = self.matches[column.name].position
            cells[column] = row.cells[position].strip("()[]") if position < len(row.cells) else ""
        with_known_unit = [
            column
            for column, cell in cells.items()
            if column.quantity and column.quantity.factor(cell)
        ]
        if not with_known_unit or any(Numeral(cell).by_mark for cell in cells.values()):
            return

        self._first_data_line = row.line + 1
        for column, unit in cells.items():
            match = self.matches[column.name]
            # An unknown unit is kept too, so that no default is assumed in its place.
            if column in with_known_unit or (unit.strip("-") and not match.unit):
                self.matches[column.name] = match._replace(unit=unit)

    def _raw_rows(self) -> Iterator[Row]:
        """Yield every row below the header that is not empty."""
        if self._parsed_rows is not None:
            yield from self._parsed_rows
            return
        separator = self._header.separator
        lines = islice(iter_lines(self._text, self.path), self._first_data_line - 1, None)
        # Strict, so that a stray quote can't swallow the rows after it.
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        line = self._first_data_line
        place_prefix = f"{self.path}, line "
        try:
            for record in reader:
                cells = [cell.strip() for cell in record]
                if any(cells):
                    # Spaces at the end of a line make no cell, though a written "" does.
                    if separator == " " and not cells[-1] and '""' not in self._lines[line - 1]:
                        cells.pop()
                    yield Row(line, f"{place_prefix}{line}", cells)
                line = self._first_data_line + reader.line_num
        except csv.Error as error:
            raise InputError(f"{place_prefix}{line}: {error}. Check the row's quotes.") from error

    def _without_totals(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Yield the rows, but not a last one that starts with a word such as "Total"."""
        last = next(rows, None)
        if last is None:
            return
        second_last = None
        for row in rows:
            yield last
            second_last = last
            last = row
        label = next(cell for cell in last.cells if cell)
        # If the row before has the same word, it is a name.
        if second_last and _TOTAL_LABEL.fullmatch(label) and label not in second_last.cells:
            self._assumptions.add(
                last.place, f"left out the row of totals. Rename {label!r} to keep it."
            )
        else:
            yield last

    def _restore_blanks(self, row: Row) -> list[str]:
        """Return the cells of a short row that is separated by spaces.

        Spaces don't show which cell is blank, and the ones after it would slide left.
        """
        header_line = self._lines[self._header.line - 1]
        if cells := split_by_alignment(header_line, self._lines[row.line - 1]):
            return cells
        if len(row.cells) < self._numeric_width:
            raise InputError(
                f"{row.place}: the row has {len(row.cells)} cells and the header "
                f'{len(self.headings)}, and spaces don\'t show which is blank. Write "" for it.'
            )
        return row.cells

    @cached_property
    def _lines(self) -> list[str]:
        return list(iter_lines(self._text, self.path))

    @cached_property
    def _numeric_width(self) -> int:
        """The number, from 1, of the last column in which a sampled row has a number."""
        column_numbers = (
            column_number
            for row in self.sample()
            for column_number, cell in enumerate(row.cells, start=1)
            if is_number(cell)
        )
        return max(column_numbers, default=0)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks of the table's numbers that are valid under only one mark."""
        if self._header.separator == "," and '"' not in self._text:
            return {"."}  # No cell can hold a comma.
        positions = [self.matches[name].position for name in self._converters]
        numerals = (
            Numeral(row.cells[position])
            for row in self._raw_rows()
            for position in positions
            if position < len(row.cells)
        )
        return {numeral.mark for numeral in numerals if len(numeral.by_mark) == 1}

    def _resolve_mark(self, numeral: Numeral, row: Row, cell: str) -> str:
        """Return the decimal mark for a number such as 1,234, going by the rest of the table."""
        table_marks = self._decimal_marks
        if table_marks == {numeral.mark}:
            return numeral.mark
        # Spreadsheets separate cells with semicolons where the comma is the decimal mark.
        likely_mark = "," if self._header.separator == ";" else "."
        if len(table_marks) == 1:
            (mark,) = table_marks
        elif not table_marks and numeral.mark == likely_mark:
            mark = likely_mark
            if mark == ".":
                return mark  # The ordinary case needs no warning.
        else:
            raise ambiguous_number_error(row.place, cell)
        role = "is the decimal mark" if mark == numeral.mark else "parts thousands"
        self._assumptions.add(
            row.place,
            f"took it that {numeral.mark!r} {role} in numbers such as 1{numeral.mark}234. "
            "If not, write the file's numbers with a decimal point and no separators.",
        )
        return mark


def _is_plain_float(cell: str) -> bool:
    """The fast path: most cells are plain floats, and not like 1.234, which may be thousands."""
    may_be_ambiguous = cell[-4:-3] == "." and len(cell.lstrip("-")) <= _MAX_AMBIGUOUS_LENGTH
    if may_be_ambiguous or not cell.isascii() or "_" in cell:
        return False
    try:
        float(cell)
    except ValueError:
        return False
    return True
