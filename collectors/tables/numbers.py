"""Parsing a table's columns as numbers, with the decimal mark that the whole table shows."""

import math
from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.numerals import Numeral, ambiguous_number_error
from rllib_m4mr.collectors.tables.cells import Cells
from rllib_m4mr.collectors.tables.grid import Grid
from rllib_m4mr.envs.arrays import Floats

_MINUS_SIGNS = ("-", "\N{MINUS SIGN}")


class WrittenNumbers(NamedTuple):
    """A column's numbers as they were written.

    Attributes:
        values: Each row's number, or NaN if its cell holds none.
        units: What follows each row's number, or None if nothing does in any row.
    """

    values: Floats
    units: Cells | None


class NumberParser:
    """Parses the columns of one grid.

    Args:
        grid: The grid.
        positions: Its columns of measurements, which show how numbers such as 1,234 are meant.
        assumptions: Where to record such a decision.
    """

    def __init__(self, grid: Grid, positions: Iterable[int], assumptions: Assumptions) -> None:
        self._grid = grid
        self._columns = [grid.columns[position] for position in positions]
        self._assumptions = assumptions
        # Spreadsheets separate cells with semicolons where the comma is the decimal mark.
        self._likely_mark = "," if grid.header.separator == ";" else "."
        self._marks = self._find_decimal_marks()

    def parse(self, position: int, *, strict: bool = True) -> WrittenNumbers:
        """Parse one column.

        Args:
            position: The column.
            strict: Whether a number whose decimal mark can't be settled is an error, and not NaN.

        Returns:
            Its numbers, of either sign, and their units.

        Raises:
            InputError: For such a number, if `strict`.
        """
        cells = self._grid.columns[position]
        if cells.floats is not None and (self._marks or {self._likely_mark}) == {"."}:
            return WrittenNumbers(cells.floats, None)
        values = []
        units = []
        first_doubts: dict[str, str] = {}  # For each mark in doubt, the first cell that has it.
        for text in cells.texts:
            sign = -1 if text.startswith(_MINUS_SIGNS) else 1
            numeral = Numeral(text[1:] if sign < 0 else text)
            mark = numeral.mark
            if numeral.is_ambiguous:
                first_doubts.setdefault(mark, text)
                mark = self._decimal_mark(mark)
            values.append(sign * float(numeral.by_mark.get(mark, math.nan)))
            units.append(numeral.unit if numeral.by_mark else "")
        for mark, text in first_doubts.items():
            place = self._grid.place(int(cells.where(text.__eq__).argmax()))
            self._report_doubt(mark, text, place, strict)
        distinct_units = Cells.of(units)
        row_units = Cells(distinct_units.texts, distinct_units.codes[cells.codes])
        return WrittenNumbers(np.array(values)[cells.codes], row_units if any(units) else None)

    def _find_decimal_marks(self) -> set[str]:
        """Return the marks of the numbers that are valid under only one mark."""
        marks = set()
        for cells in self._columns:
            if cells.floats is None:
                numerals = map(Numeral, cells.texts)
                marks |= {numeral.mark for numeral in numerals if len(numeral.by_mark) == 1}
        has_comma = any(
            "," in text for cells in self._columns if cells.floats is None for text in cells.texts
        )
        if "." in marks or not (marks or has_comma or self._likely_mark == ","):
            return marks
        # Plain floats are many, so they are searched only when they could change the answer.
        plain = [cells for cells in self._columns if cells.floats is not None and len(self._grid)]
        first_row = (cells[0] for cells in plain)
        texts = chain(first_row, chain.from_iterable(cells.texts for cells in plain))
        if any("." in text and len(Numeral(text).by_mark) == 1 for text in texts):
            marks.add(".")
        return marks

    def _decimal_mark(self, written_mark: str) -> str:
        """Return the decimal mark for a number such as 1,234, or "" if nothing settles it."""
        if len(self._marks) == 1:
            return next(iter(self._marks))
        return written_mark if not self._marks and written_mark == self._likely_mark else ""

    def _report_doubt(self, written_mark: str, text: str, place: str, strict: bool) -> None:
        mark = self._decimal_mark(written_mark)
        if not mark:
            if strict:
                raise ambiguous_number_error(place, text)
            return
        if mark == written_mark and (self._marks or mark == "."):
            return
        role = "is the decimal mark" if mark == written_mark else "parts thousands"
        self._assumptions.add(
            place,
            f"took it that {written_mark!r} {role} in numbers such as 1{written_mark}234. "
            "If not, write the file's numbers with a decimal point and no separators.",
        )
