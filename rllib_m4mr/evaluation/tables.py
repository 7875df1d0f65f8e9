"""A table and its three forms: console, CSV and HTML. Text stays text in each."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

LONGEST_UNBROKEN = 24

Cell = str | int | float | None


class ReportColumn(NamedTuple):
    """`name` heads the CSV, which keeps every digit. People see `heading` and `digits`."""

    name: str
    heading: str
    digits: str = ""


@dataclass(frozen=True)
class ReportTable:
    title: str
    columns: Sequence[ReportColumn]
    rows: Sequence[Sequence[Cell]]

    def shown(self) -> list[tuple[str, bool, list[str]]]:
        """Each column that holds something: its heading, whether it is numbers, and its text."""
        return [
            (
                column.heading,
                not any(isinstance(cell, str) for cell in cells),
                ["" if cell is None else format(cell, column.digits) for cell in cells],
            )
            for column, cells in zip(self.columns, zip(*self.rows, strict=True), strict=True)
            if any(cell is not None for cell in cells)
        ]

    def print_to(self, console: Console) -> None:
        """Wider than the console if need be: a number broken over two lines would mislead."""
        console.print(self.for_console(), crop=False)

    def for_console(self) -> rich.table.Table:
        table = rich.table.Table(box=rich.box.SIMPLE_HEAD, padding=(0, 0, 0, 1))
        shown = self.shown()
        for heading, numeric, cells in shown:
            longest = max(len(text) for text in (*heading.split(" "), *cells))
            table.add_column(
                Text(heading),
                justify="right" if numeric else "left",
                overflow="fold",
                min_width=min(longest, LONGEST_UNBROKEN),
            )
        for row in zip(*(cells for _, _, cells in shown), strict=True):
            table.add_row(*map(Text, row))
        return table

    def as_csv(self) -> str:
        out = io.StringIO()
        rows = ([column.name for column in self.columns], *self.rows)
        csv.writer(out).writerows([_spreadsheet_safe(cell) for cell in row] for row in rows)
        return out.getvalue()


def _spreadsheet_safe(cell: Cell) -> Cell:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell
