"""Tables whose first row is not a header, and columns that are lined up with spaces."""

import csv
import re
from collections.abc import Iterable, Sequence
from itertools import dropwhile, islice
from typing import NamedTuple

from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.units import BANDWIDTH, DELAY, LOSS
from rllib_m4mr.collectors.tables.columns import U, V, matches

SEPARATORS = ",;\t| "
SAMPLE_LINES = 200
COMMENT = ("#", "%", "//")
# Headings for a link's ends that are just as likely to be nodes.
_NODE_LIKE = re.compile(r"[abAB]|\D*[0-9]")


class Header(NamedTuple):
    """With no `lines`, the file has none, and its data start at `line`."""

    line: int
    lines: int
    separator: str
    cells: tuple[str, ...]


def is_number(cell: str) -> bool:
    numeral = Numeral(cell.removeprefix("-"))
    known = not numeral.unit or any(each.factor(numeral.unit) for each in (BANDWIDTH, DELAY, LOSS))
    return bool(numeral.readings) and known


def split(line: str, separator: str) -> list[str]:
    try:
        cells = next(
            csv.reader([line.strip("\r\n ")], delimiter=separator, skipinitialspace=True), []
        )
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def is_data(cells: Sequence[str], others: Sequence[Sequence[str]]) -> bool:
    """Whether a row is a link like the `others`, and no header."""
    if _names_the_ends(cells):
        return False
    if len(cells) > 2 or any(map(is_number, cells)):
        return is_number(cells[-1]) or (len(cells) > 3 and is_number(cells[2]))
    names = {name for row in others if list(row) != list(cells) for name in row}
    alike = {_pattern(name) for name in names} >= {_pattern(cell) for cell in cells}
    return alike or not names.isdisjoint(cells)


def without_header(lines: Iterable[str]) -> Header | None:
    """The layout of a table that has only rows of data, if this is one."""
    sample = list(enumerate(islice(lines, SAMPLE_LINES), start=1))
    fitting = []
    for separator in ";\t|, ":  # Of two that fit alike, a comma may be a decimal mark.
        if any(_names_the_ends(split(line.lstrip("# "), separator)) for _, line in sample):
            return None
        rows = [(number, split(line, separator)) for number, line in sample]
        rows = [(n, row) for n, row in rows if any(row) and not row[0].startswith(COMMENT)]
        rows = list(dropwhile(lambda each: not any(each[1][1:]), rows))  # A title.
        parted = not any(cell.endswith((",", ";", "|")) for _, row in rows for cell in row)
        if parted and len({len(row) for _, row in rows}) == 1:
            width = max(at + 1 for _, row in rows for at, cell in enumerate(row) if cell)
            fitting.append((width, separator, rows[0][0], [row[:width] for _, row in rows]))
    if not fitting:
        return None
    width, separator, line, (first, *others) = max(fitting, key=lambda each: each[0])
    headings = tuple(f"column {number + 1}" for number in range(width))
    return Header(line, 0, separator, headings) if is_data(first, others) else None


def heads_a_matrix(cells: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether the headings that pass for a link's ends also name rows."""
    ends = [each for end in (U, V) for each in matches(end, tuple(cells))[:1]]
    names = {each.heading.casefold() for each in ends}
    others = set(range(len(cells))) - {each.position for each in ends}
    columns = ({row[at].casefold() for row in rows if at < len(row)} for at in others)
    return len(names) == 2 and any(names <= column for column in columns)


def lined_up(header_line: str, line: str) -> list[str] | None:
    """A short row's cells by where they stand under the headings. None if that doesn't tell."""
    headings, words = (
        list(re.finditer(r'"[^"]*"|\S+', text)) for text in (header_line.replace("#", " ", 1), line)
    )
    cells = [""] * len(headings)
    for word in words:
        under = [
            n for n, h in enumerate(headings) if h.start() == word.start() or h.end() == word.end()
        ]
        if len(under) != 1:
            return None
        cells[under[0]] = word[0].strip('"')
    return cells


def _names_the_ends(cells: Sequence[str]) -> bool:
    found = [matches(end, tuple(cells)) for end in (U, V)]
    return all(found) and not any(_NODE_LIKE.fullmatch(each[0].heading) for each in found)


def _pattern(name: str) -> str:
    return "a" if len(name) == 1 and name.isalpha() else re.sub("[0-9]+", "0", name)
