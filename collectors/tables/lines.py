"""Splitting a table's text into lines, and one line into cells."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from rllib_m4mr.collectors.files import limits

SEPARATORS = ",;\t| "  # In the order in which they are tried. The space stands for tabs too.
COMMENT_PREFIXES = ("#", "%", "//")

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_QUOTED_OR_WORD = re.compile(r'"[^"]*"|\S+')


def iter_lines(text: str, path: Path) -> Iterator[str]:
    """Split text into lines, lazily.

    Args:
        text: The file's content, with any kind of line end.
        path: The file, for messages.

    Yields:
        Each line, with its line end.

    Raises:
        InputError: If a line is too long.
    """
    for number, match in enumerate(_LINE.finditer(text), start=1):
        line = match[0]
        if len(line) > limits.MAX_LINE_CHARACTERS:
            place = f"{path}, line {number}"
            limits.check_count(len(line), limits.MAX_LINE_CHARACTERS, "characters", place)
        yield line


def iter_filled_lines(text: str, path: Path) -> Iterator[tuple[int, str]]:
    """Yield the number, from 1, and the text of each line that has more than separators."""
    for number, line in enumerate(iter_lines(text, path), start=1):
        if line.strip(SEPARATORS + '"\r\n'):
            yield number, line


def split_line(line: str, separator: str) -> list[str]:
    """Return the trimmed cells of one line of CSV, or no cells if it is malformed."""
    if separator == " ":
        line = line.expandtabs()
    reader = csv.reader([line.strip("\r\n ")], delimiter=separator, skipinitialspace=True)
    try:
        cells = next(reader, [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def split_by_alignment(header_line: str, line: str) -> list[str] | None:
    """Split a row that has blanks, in a table whose columns are lined up with spaces.

    Args:
        header_line: The line of headings.
        line: The row. Each of its words must start or end where exactly one heading does.

    Returns:
        A cell for each heading, with "" for the blanks, or None if the words don't line up.
    """
    headings = list(_QUOTED_OR_WORD.finditer(header_line.replace("#", " ", 1)))
    cells = [""] * len(headings)
    for word in _QUOTED_OR_WORD.finditer(line):
        positions = [
            position
            for position, heading in enumerate(headings)
            if heading.start() == word.start() or heading.end() == word.end()
        ]
        if len(positions) != 1:
            return None
        cells[positions[0]] = word[0].strip('"')
    return cells
