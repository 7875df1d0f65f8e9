"""Tables as people save them. Each row knows its place, so that errors can name it."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Doubts
from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.tables.columns import Column, ColumnMatch, matches
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.layouts import (
    COMMENT,
    SEPARATORS,
    Header,
    heads_a_matrix,
    is_data,
    is_number,
    lined_up,
    split,
)
from rllib_m4mr.collectors.tables.unit_conversion import BadReading, UnitConverter
from rllib_m4mr.envs import InputError

HEADER_WITHIN_LINES = 100
SAMPLE_ROWS = 2000
LINES_IN_A_HEADER = 10  # A spreadsheet's headings may be wrapped.
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_TOTAL = re.compile(r"((grand )?totals?|sum|average|mean):?", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    place: str
    cells: list[str]


def lines_of(text: str, path: Path) -> Iterator[str]:
    for number, match in enumerate(_LINE.finditer(text), start=1):
        if len(line := match[0]) > limits.LINE_CHARACTERS:
            place = f"{path}, line {number}"
            limits.check_count(len(line), limits.LINE_CHARACTERS, "characters", place)
        yield line


class Table:
    """Finds the header below any title, and `columns` in it under any of their names.

    A `header` that is given is not looked for, and `rows` that are given stand for the text's.
    """

    def __init__(
        self,
        text: str,
        path: Path,
        columns: Sequence[Column],
        hints: Hints,
        doubts: Doubts,
        header: Header | None = None,
        rows: Sequence[Row] | None = None,
    ) -> None:
        self.path, self._text, self._hints, self._doubts = path, text, hints, doubts
        self._columns, self._rows = (columns := hints.chosen(columns)), rows
        self._header = header or self._find_header(columns)
        self.headings = self._header.cells
        self._place = str(path) if header else f"{path}, line {self._header.line}"
        self.found = {c.name: match for c in columns if (match := self._match(c))}
        for column in (each for each in columns if each.required and each.name not in self.found):
            raise self.lacking(column)
        self._first_line = self._header.line + self._header.lines
        measured = [column for column in columns if column.quantity and column.name in self.found]
        if not header:
            self._take_row_of_units(measured)
        self._measures: dict[str, UnitConverter] = {}
        for column in measured:
            self.take(column, self.found[column.name])

    def take(self, column: Column, match: ColumnMatch, usual: str = "") -> None:
        """Reads that heading as `column` from now on."""
        self.found[column.name] = match
        self._measures[column.name] = UnitConverter(
            column, match, self._hints, self._doubts, usual=usual, certain=match.rank == 0
        )

    def lacking(self, column: Column) -> InputError:
        reads = f"{self._header.separator.join(self._header.cells)!r:.100}"
        if column.chosen:
            return InputError(f"{self._place}: there is no {column.chosen!r:.60}, only {reads}.")
        usual = ",".join(each.name for each in self._columns if each.others)
        choose = self._hints.how_to_choose(**{column.keys[0]: "NAME"})
        if not self._header.lines:
            return InputError(
                f"{self._place}: nothing in {reads} gives {column.name!r}. Add it, or {choose}."
            )
        return InputError(
            f"{self._place}: the header lacks column {column.name!r}. It reads {reads}. "
            f"Start the file with the line {usual}, or {choose}."
        )

    def sample(self) -> list[Row]:
        width = len(self.headings)
        return [row for row in islice(self._records(), SAMPLE_ROWS) if len(row.cells) >= width]

    def rows(self) -> Iterator[Row]:
        """The rows of data, with their cells trimmed."""
        width = len(self.headings)
        needed = max(match.position for match in self.found.values()) + 1
        for row in self._without_total(self._records()):
            cells = row.cells
            if len(cells) < width and cells[0].startswith("#"):
                continue
            if not self._header.lines and self._rows is None and cells[0].startswith(COMMENT):
                continue
            if len(cells) < width and self._header.separator == " ":
                cells[:] = self._with_gaps(row)
            if len(cells) < needed or (len(cells) > width and any(cells[width:])):
                raise InputError(
                    f"{row.place}: the row has {len(cells)} cells and the header {width}. "
                    "Give one value for each column, and quote any that holds the separator."
                )
            if cells[0] != self.headings[0] or tuple(cells) != self.headings:  # Joined files.
                yield row

    def has(self, row: Row, column: Column) -> bool:
        return column.name in self.found and bool(row.cells[self.found[column.name].position])

    def text(self, row: Row, column: Column) -> str:
        match = self.found[column.name]
        if cell := row.cells[match.position]:
            return cell
        error = BadReading if column.quantity else InputError
        raise error(f"{row.place}: {match.heading} is empty. Fill it in, or remove the row.")

    def number(self, row: Row, column: Column) -> float:
        """In the column's standard unit."""
        cell, measure = self.text(row, column), self._measures[column.name]
        # Most cells are plain, and can't be thousands with a point.
        if cell.isascii() and "_" not in cell and (len(cell) > 7 or cell[-4:-3] != "."):
            try:
                float(cell)
            except ValueError:
                pass
            else:
                return measure.value(cell, "", row.place, cell)
        numeral = Numeral(cell)
        mark = self._mark_of(numeral, row, cell) if numeral.reads_two_ways else numeral.mark
        return measure.value(numeral.readings.get(mark, math.nan), numeral.unit, row.place, cell)

    def _with_gaps(self, row: Row) -> list[str]:
        """Spaces don't show which cell is blank, and the ones after it would slide left."""
        if cells := lined_up(
            *(self._all_lines[line - 1] for line in (self._header.line, row.line))
        ):
            return cells
        if len(row.cells) < self._numeric_width:
            raise InputError(
                f"{row.place}: the row has {len(row.cells)} cells and the header "
                f'{len(self.headings)}, and spaces don\'t show which is blank. Write "" for it.'
            )
        return row.cells

    @cached_property
    def _all_lines(self) -> list[str]:
        return list(self._lines())

    @cached_property
    def _numeric_width(self) -> int:
        """Past so many columns, no whole row has a number."""
        cells = (each for row in self.sample() for each in enumerate(row.cells, start=1))
        return max((position for position, cell in cells if is_number(cell)), default=0)

    def _find_header(self, columns: Sequence[Column]) -> Header:
        required = [column for column in columns if column.required]
        lines = list(islice(self._lines(), HEADER_WITHIN_LINES))
        best, most = Header(1, 1, ",", ()), -1
        for index, line in enumerate(lines):
            for separator in SEPARATORS if line.strip() else ():
                wrapped = [line.lstrip("# "), *lines[index + 1 : index + LINES_IN_A_HEADER]]
                reader = csv.reader(wrapped, delimiter=separator, skipinitialspace=True)
                try:
                    cells = tuple(" ".join(cell.split()) for cell in next(reader))
                except csv.Error:
                    continue
                if separator == " " and (len(cells) > limits.COLUMNS or _is_prose(cells, columns)):
                    continue
                limits.check_count(
                    len(cells), limits.COLUMNS, "columns", f"{self.path}, line {index + 1}"
                )
                count = sum(bool(matches(column, cells)) for column in required)
                if count == len(required):
                    rows = [split(each, separator) for each in lines]
                    count *= not is_data(cells, rows)
                    if count and heads_a_matrix(cells, rows[index + 1 :]):
                        raise InputError(
                            f"{self.path}, line {index + 1}: this heads a matrix that is unsound. "
                            "Give a row and a column for each node, with only numbers in them."
                        )
                if count > most:
                    best, most = Header(index + 1, reader.line_num, separator, cells), count
            if most == len(required):
                return best
        if not any(map(str.strip, lines)):
            usual = ",".join(column.name for column in columns if column.others)
            raise InputError(f"{self.path} is empty. Start the file with the line {usual}")
        self._header, self._place = best, f"{self.path}, line {best.line}"
        raise self.lacking(next((c for c in required if not matches(c, best.cells)), required[0]))

    def _match(self, column: Column) -> ColumnMatch | None:
        claimed = {
            m.position for c in self._columns if c.chosen for m in matches(c, self.headings)[:1]
        }
        found = [
            m for m in matches(column, self.headings) if column.chosen or m.position not in claimed
        ]
        place = self._place
        if len(found) > 1 and found[0].rank == found[1].rank:
            raise InputError(
                f"{place}: the header repeats column {column.name!r}, as {found[0].heading!r} and "
                f"{found[1].heading!r}. Rename or remove one."
            )
        if len(found) > 1 and found[0].rank > 0 and not column.chosen:
            self._doubts.add(
                place,
                f"took {found[0].heading!r} for {column.name}, and not {found[1].heading!r}. "
                f"To choose, name one of them {column.name}.",
            )
        return found[0] if found else None

    def _take_row_of_units(self, measured: Sequence[Column]) -> None:
        if (row := next(self._records(), None)) is None:
            return
        cells = dict(enumerate(cell.strip("()[]") for cell in row.cells))
        below = {column: cells.get(self.found[column.name].position, "") for column in measured}
        units = {c: unit for c, unit in below.items() if c.quantity and c.quantity.factor(unit)}
        if units and not any(Numeral(cell).readings for cell in below.values()):
            self._first_line = row.line + 1
            for column, unit in below.items():
                if column in units or unit.strip("-"):
                    match = self.found[column.name]
                    self.found[column.name] = match._replace(
                        unit=unit if column in units else match.unit or unit
                    )

    def _lines(self) -> Iterator[str]:
        return lines_of(self._text, self.path)

    def _records(self) -> Iterator[Row]:
        if self._rows is not None:
            yield from self._rows
            return
        lines = islice(self._lines(), self._first_line - 1, None)
        # Strict, so that a stray quote can't swallow the rows after it.
        reader = csv.reader(
            lines, delimiter=self._header.separator, skipinitialspace=True, strict=True
        )
        start, prefix = self._first_line, f"{self.path}, line "
        try:
            for record in reader:
                if any(cells := [cell.strip() for cell in record]):
                    if self._header.separator == " " and not cells[-1] and len(cells) > 1:
                        cells = cells if '""' in self._all_lines[start - 1] else cells[:-1]
                    yield Row(start, f"{prefix}{start}", cells)
                start = self._first_line + reader.line_num
        except csv.Error as error:
            raise InputError(f"{prefix}{start}: {error}. Check the row's quotes.") from error

    def _without_total(self, rows: Iterator[Row]) -> Iterator[Row]:
        last, before = next(rows, None), None
        for row in rows:
            assert last is not None
            yield last
            before, last = last, row
        if last is None:
            return
        word = next(filter(None, last.cells))
        if before and _TOTAL.fullmatch(word) and word not in before.cells:
            self._doubts.add(last.place, f"left out the row of totals. Rename {word!r} to keep it.")
        else:
            yield last

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """Those of the numbers that can be read only one way."""
        if self._header.separator == "," and '"' not in self._text:
            return {"."}
        positions = [self.found[name].position for name in self._measures]
        cells = (r.cells[p] for r in self._records() for p in positions if p < len(r.cells))
        return {next(iter(n.readings)) for n in map(Numeral, cells) if len(n.readings) == 1}

    def _mark_of(self, numeral: Numeral, row: Row, cell: str) -> str:
        """The decimal mark for a number such as 1,234."""
        marks = self._decimal_marks
        # Spreadsheets part cells with semicolons where the comma is the decimal mark.
        semicolons = self._header.separator == ";"
        if marks == {numeral.mark} or (not marks and numeral.mark == "." and not semicolons):
            return numeral.mark
        if len(marks) == 2 or not (marks or (semicolons and numeral.mark == ",")):
            raise InputError(
                f"{row.place}: {cell!r} may have a decimal mark or a thousands separator. "
                "Write the file's numbers with a decimal point and no separators."
            )
        mark = next(iter(marks), numeral.mark)
        role = "is the decimal mark" if mark == numeral.mark else "parts thousands"
        self._doubts.add(
            row.place,
            f"took it that {numeral.mark!r} {role} in numbers such as 1{numeral.mark}234. "
            "If not, write the file's numbers with a decimal point and no separators.",
        )
        return mark


def _is_prose(words: tuple[str, ...], columns: Sequence[Column]) -> bool:
    """A title such as "Links from Oslo to Rome" is no header with spaces for separators."""
    known = {match.position for column in columns for match in matches(column, words)}
    return 2 * len(known) <= sum(map(bool, words))
