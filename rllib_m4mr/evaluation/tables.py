"""Tables for the console, CSV files and HTML pages.

In each form a cell's text stays text: it is never read as markup or as a formula.
"""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

# On the console, a cell of up to this many characters is never broken over two lines.
MAX_UNBROKEN_LENGTH = 24
FORMULA_PREFIXES = ("=", "+", "-", "@")

# For the values of a user's objective, which may be of any size.
OBJECTIVE_FORMAT = ".6g"

Cell = str | int | float | None


class ReportColumn(NamedTuple):
    """A column of a table.

    Attributes:
        name: Its header in CSV.
        heading: Its header on the console and in HTML.
        format_spec: The format of its cells there, such as ".2f". CSV keeps every digit.
    """

    name: str
    heading: str
    format_spec: str = ""


class FormattedColumn(NamedTuple):
    """A column as people see it.

    Attributes:
        heading: Its header.
        is_numeric: Whether it holds only numbers, and so is aligned to the right.
        cells: The text of each row.
    """

    heading: str
    is_numeric: bool
    cells: list[str]


@dataclass(frozen=True)
class ReportTable:
    """A table of results.

    Attributes:
        title: What the table shows.
        columns: Its columns, from left to right.
        rows: For each row, a value for each column. None is an empty cell.
    """

    title: str
    columns: Sequence[ReportColumn]
    rows: Sequence[Sequence[Cell]]

    def formatted_columns(self) -> list[FormattedColumn]:
        """Returns the columns as text, without those that are wholly empty."""
        formatted = []
        values_by_column = zip(*self.rows, strict=True)
        for column, values in zip(self.columns, values_by_column, strict=True):
            if all(value is None for value in values):
                continue
            is_numeric = not any(isinstance(value, str) for value in values)
            cells = ["" if value is None else format(value, column.format_spec) for value in values]
            formatted.append(FormattedColumn(column.heading, is_numeric, cells))
        return formatted

    def print_to(self, console: Console) -> None:
        """Prints the table, wider than the console if need be: a broken number would mislead."""
        console.print(self.as_rich_table(), crop=False)

    def as_rich_table(self) -> rich.table.Table:
        """Returns the table, without its title, as Rich prints it."""
        table = rich.table.Table(box=rich.box.SIMPLE_HEAD, padding=(0, 0, 0, 1))
        columns = self.formatted_columns()
        for column in columns:
            longest = max(len(text) for text in (*column.heading.split(" "), *column.cells))
            table.add_column(
                Text(column.heading),
                justify="right" if column.is_numeric else "left",
                overflow="fold",
                min_width=min(longest, MAX_UNBROKEN_LENGTH),
            )
        for row in zip(*(column.cells for column in columns), strict=True):
            table.add_row(*(Text(cell) for cell in row))
        return table

    def as_csv(self) -> str:
        """Returns the table as CSV text that is safe to open in a spreadsheet."""
        buffer = io.StringIO()
        writer = csv.writer(buffer)
        header = [column.name for column in self.columns]
        for row in (header, *self.rows):
            writer.writerow([_escape_formula(cell) for cell in row])
        return buffer.getvalue()


def _escape_formula(cell: Cell) -> Cell:
    """Puts an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(FORMULA_PREFIXES):
        return f"'{cell}"
    return cell
