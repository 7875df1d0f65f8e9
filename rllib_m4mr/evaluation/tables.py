"""Tables for the console, and for CSV, HTML, Markdown and LaTeX.

In each form a cell's text stays text: it is never read as markup or as a formula.
"""

import csv
import io
import re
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
MARKDOWN_SPECIALS = re.compile(r"[\\`*_\[\]<>|&~$]")
LATEX_ESCAPES = str.maketrans(
    {
        **{char: f"\\{char}" for char in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # At the start of a row, these would be read as options of the line break before it.
        "[": "{[}",
        "*": "{*}",
    }
)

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

    def as_markdown(self) -> str:
        """Returns the table, without its title, as Markdown."""
        columns = self.formatted_columns()
        heading, *rows = (
            "| " + " | ".join(escape_markdown(cell) for cell in row) + " |"
            for row in _text_rows(columns)
        )
        rule = "".join("|--:" if column.is_numeric else "|---" for column in columns) + "|"
        return "\n".join([heading, rule, *rows]) + "\n"

    def as_latex(self) -> str:
        """Returns the table as a LaTeX `table`, with its title for a caption."""
        columns = self.formatted_columns()
        heading, *rows = (
            " & ".join(_escape_latex(cell) for cell in row) + r" \\" for row in _text_rows(columns)
        )
        alignment = "".join("r" if column.is_numeric else "l" for column in columns)
        lines = [
            r"% Needs \usepackage{booktabs,graphicx}.",
            r"\begin{table}",
            rf"\caption{{{_escape_latex(self.title)}}}",
            r"\resizebox{\linewidth}{!}{%",
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\toprule",
            heading,
            r"\midrule",
            *rows,
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"


def escape_markdown(text: str) -> str:
    """Returns one line of Markdown that shows `text` as it is."""
    one_line = " ".join(text.split())
    return MARKDOWN_SPECIALS.sub(_escape_markdown_special, one_line)


def _escape_markdown_special(match: re.Match[str]) -> str:
    # Not every dialect lets a backslash escape these.
    char = match[0]
    return f"&#{ord(char)};" if char in "<>&~$" else f"\\{char}"


def _escape_latex(text: str) -> str:
    escaped = " ".join(text.split()).translate(LATEX_ESCAPES)
    return re.sub(r"(?<![\w-])-(?=[0-9])", "$-$", escaped)  # A minus sign, and not a hyphen.


def _text_rows(columns: Sequence[FormattedColumn]) -> list[tuple[str, ...]]:
    """Returns the headings, and then each row's cells."""
    return list(zip(*([column.heading, *column.cells] for column in columns), strict=True))


def _escape_formula(cell: Cell) -> Cell:
    """Puts an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(FORMULA_PREFIXES):
        return f"'{cell}"
    return cell
