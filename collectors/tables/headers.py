"""Finding a table's header and separator, or finding that it has no header.

Both searches try every separator on the first lines of the file. `find_header` takes the first
line that names all the required columns, so it skips any title. `find_headerless_layout` takes the
separator that splits every line into the same, largest number of cells.
"""

import csv
import re
from collections.abc import Iterable, Sequence
from itertools import dropwhile, islice
from pathlib import Path
from typing import NamedTuple

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.tables.cells import (
    COMMENT_PREFIXES,
    SEPARATORS,
    is_number,
    iter_lines,
    split_line,
)
from rllib_m4mr.collectors.tables.columns import (
    Column,
    U,
    V,
    best_match,
    match_headings,
    standard_header,
)
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.envs import InputError

HEADER_SEARCH_LINES = 100
MAX_LINES_IN_HEADER = 10  # A spreadsheet's headings may be wrapped.
HEADERLESS_SAMPLE_LINES = 200
# The earlier one wins a tie. The comma comes late, because it may be a decimal mark.
_HEADERLESS_SEPARATORS = ";\t|, "
# Headings for a link's ends that are just as likely to be nodes, such as `a` and `sw1`.
_NODE_LIKE = re.compile(r"[abAB]|\D*[0-9]")


class Header(NamedTuple):
    """A table's headings, where they are, and how its cells are separated.

    Attributes:
        line: The number, from 1, of the line where the header starts. If the file has none, this
            is where the data start.
        line_count: How many lines the header takes, or 0 if the file has none.
        separator: The character between cells.
        headings: The columns' names. They are made up if the file has none.
    """

    line: int
    line_count: int
    separator: str
    headings: tuple[str, ...]


def find_header(text: str, path: Path, columns: Sequence[Column], hints: Hints) -> Header:
    """Find the first line that names all the required columns.

    Args:
        text: The file's content.
        path: The file, for messages.
        columns: The columns to look for, with the user's choices applied.
        hints: The user's options, for messages.

    Returns:
        The header.

    Raises:
        InputError: If the file is empty, is a malformed matrix, or has no such line. The message
            then names a column that the nearest candidate lacks.
    """
    required = [column for column in columns if column.required]
    lines = list(islice(iter_lines(text, path), HEADER_SEARCH_LINES))
    if not any(line.strip() for line in lines):
        raise InputError(
            f"{path} is empty. Start the file with the line {standard_header(columns)}"
        )

    best = Header(line=1, line_count=1, separator=",", headings=())
    best_count = -1
    for index, line in enumerate(lines):
        if not line.strip():
            continue
        for separator in SEPARATORS:
            candidate = _parse_header(lines, index, separator, columns)
            if candidate is None:
                continue
            count = _count_named_columns(candidate, required, lines, path)
            if count > best_count:
                best = candidate
                best_count = count
        if best_count == len(required):
            return best

    missing = [column for column in required if not match_headings(column, best.headings)]
    column = missing[0] if missing else required[0]
    raise missing_column_error(column, columns, best, f"{path}, line {best.line}", hints)


def find_headerless_layout(lines: Iterable[str]) -> Header | None:
    """Recognize a table that has only rows of data.

    Args:
        lines: The file's lines. Only the first ones are read.

    Returns:
        A header of no lines, with the headings "column 1" and so on. None if the table seems to
        have a header, or no separator splits its lines evenly.
    """
    sample = list(islice(lines, HEADERLESS_SAMPLE_LINES))
    best: Header | None = None
    best_rows: list[list[str]] = []
    for separator in _HEADERLESS_SEPARATORS:
        if any(_names_both_ends(split_line(line.lstrip("# "), separator)) for line in sample):
            return None
        rows_by_line = _split_data_lines(sample, separator)
        rows = list(rows_by_line.values())
        if not _is_evenly_split(rows):
            continue
        width = max(number for row in rows for number, cell in enumerate(row, start=1) if cell)
        if best is None or width > len(best.headings):
            headings = tuple(f"column {number}" for number in range(1, width + 1))
            best = Header(min(rows_by_line), line_count=0, separator=separator, headings=headings)
            best_rows = [row[:width] for row in rows]
    if best is None or not _is_data_row(best_rows[0], best_rows[1:]):
        return None
    return best


def missing_column_error(
    column: Column, columns: Sequence[Column], header: Header, place: str, hints: Hints
) -> InputError:
    """Make the error for a table that lacks a column.

    Args:
        column: The missing column.
        columns: All the columns that were looked for.
        header: The header that the table has.
        place: Where that header is.
        hints: The user's options.

    Returns:
        An error that shows the header, and says how to add or choose the column.
    """
    shown = f"{header.separator.join(header.headings)!r:.100}"
    if column.user_choice:
        return InputError(f"{place}: there is no {column.user_choice!r:.60}, only {shown}.")
    choose = hints.how_to_choose(**{column.choice_keys[0]: "NAME"})
    if header.line_count == 0:
        return InputError(
            f"{place}: nothing in {shown} gives {column.name!r}. Add it, or {choose}."
        )
    return InputError(
        f"{place}: the header lacks column {column.name!r}. It reads {shown}. "
        f"Start the file with the line {standard_header(columns)}, or {choose}."
    )


def missing_header_error(path: Path, columns: Sequence[Column], advice: str) -> InputError:
    """Return the error for a file that needs a header. `advice` says how to number its columns."""
    return InputError(
        f"{path} has no header. Start it with the line {standard_header(columns)}, or {advice}."
    )


def _parse_header(
    lines: list[str], index: int, separator: str, columns: Sequence[Column]
) -> Header | None:
    """Parse the record that starts at `lines[index]`. Return None if it can't be a header."""
    first_line = lines[index].lstrip("# ")
    further_lines = lines[index + 1 : index + MAX_LINES_IN_HEADER]
    reader = csv.reader([first_line, *further_lines], delimiter=separator, skipinitialspace=True)
    try:
        headings = tuple(" ".join(cell.split()) for cell in next(reader))
    except csv.Error:
        return None
    if separator == " " and (len(headings) > limits.MAX_COLUMNS or _is_prose(headings, columns)):
        return None
    return Header(index + 1, reader.line_num, separator, headings)


def _count_named_columns(
    header: Header, required: Sequence[Column], lines: list[str], path: Path
) -> int:
    """Count the required columns that a candidate names. Data that seem to name all count 0."""
    place = f"{path}, line {header.line}"
    limits.check_count(len(header.headings), limits.MAX_COLUMNS, "columns", place)
    count = sum(1 for column in required if match_headings(column, header.headings))
    if count < len(required):
        return count
    rows = [split_line(line, header.separator) for line in lines]
    if _is_data_row(header.headings, rows):
        return 0
    if _is_matrix_header(header.headings, rows_below=rows[header.line :]):
        raise InputError(
            f"{place}: this heads a matrix that is unsound. "
            "Give a row and a column for each node, with only numbers in them."
        )
    return count


def _is_prose(words: tuple[str, ...], columns: Sequence[Column]) -> bool:
    """Return whether at most half the words name columns, as in "Links from Oslo to Rome"."""
    known = {match.position for column in columns for match in match_headings(column, words)}
    word_count = sum(1 for word in words if word)
    return 2 * len(known) <= word_count


def _is_matrix_header(headings: tuple[str, ...], rows_below: Sequence[Sequence[str]]) -> bool:
    """Return whether the headings that pass for a link's ends, such as a and b, also name rows."""
    u_match = best_match(U, headings)
    v_match = best_match(V, headings)
    if u_match is None or v_match is None:
        return False
    end_names = {u_match.heading.casefold(), v_match.heading.casefold()}
    for position in range(len(headings)):
        if position in (u_match.position, v_match.position):
            continue
        cells = {row[position].casefold() for row in rows_below if position < len(row)}
        if len(end_names) == 2 and end_names <= cells:
            return True
    return False


def _split_data_lines(lines: list[str], separator: str) -> dict[int, list[str]]:
    """Return the cells by line number, without empty lines, comments and any title."""
    rows = {}
    for number, line in enumerate(lines, start=1):
        cells = split_line(line, separator)
        if any(cells) and not cells[0].startswith(COMMENT_PREFIXES):
            rows[number] = cells
    # A title fills only its first cell.
    below_title = dropwhile(lambda number: not any(rows[number][1:]), rows)
    return {number: rows[number] for number in below_title}


def _is_evenly_split(rows: list[list[str]]) -> bool:
    """Return whether the rows have one length, and no cell ends in another separator."""
    if any(cell.endswith((",", ";", "|")) for row in rows for cell in row):
        return False
    return len({len(row) for row in rows}) == 1


def _is_data_row(cells: Sequence[str], other_rows: Sequence[Sequence[str]]) -> bool:
    """Return whether a row is a link like the others, and not a header."""
    if _names_both_ends(cells):
        return False
    if len(cells) > 2 or any(map(is_number, cells)):
        # A link has a number last, or right after its two ends.
        return is_number(cells[-1]) or (len(cells) > 3 and is_number(cells[2]))
    # Two words are a link if they look like the other rows' nodes, or if one of them recurs.
    nodes = {name for row in other_rows if list(row) != list(cells) for name in row}
    look_alike = set(map(_name_shape, cells)) <= set(map(_name_shape, nodes))
    return look_alike or not nodes.isdisjoint(cells)


def _names_both_ends(cells: Sequence[str]) -> bool:
    """Return whether the cells hold headings for both ends that can't be taken for nodes."""
    matches = [best_match(end, tuple(cells)) for end in (U, V)]
    return all(match and not _NODE_LIKE.fullmatch(match.heading) for match in matches)


def _name_shape(name: str) -> str:
    """Reduce a name to its form, so that `s1` is like `s22`, and `x` is like `y`."""
    if len(name) == 1 and name.isalpha():
        return "a"
    return re.sub("[0-9]+", "0", name)
