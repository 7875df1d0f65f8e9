"""Finding a table's header and separator, or finding that it has no header.

The header is the first line that names all the required columns, under any separator. If no line
does, the table may be bare rows, which some separator splits evenly from top to bottom.
`left_out.py` then accounts for the lines above the table.
"""

import csv
import re
from collections.abc import Callable, Sequence
from itertools import dropwhile, islice
from pathlib import Path

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import is_missing_value
from rllib_m4mr.collectors.tables.cells import is_number
from rllib_m4mr.collectors.tables.columns import (
    Column,
    MissingColumnError,
    U,
    V,
    best_match,
    match_headings,
    standard_header,
)
from rllib_m4mr.collectors.tables.grid import Header
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.lines import (
    COMMENT_PREFIXES,
    SEPARATORS,
    iter_filled_lines,
    split_line,
)
from rllib_m4mr.envs import InputError

HEADER_SEARCH_LINES = 100
MAX_LINES_IN_HEADER = 10  # A spreadsheet's headings may be wrapped.
# The whole of any topology. The rows of a longer file must fit the layout that these have.
MAX_LAYOUT_LINES = 2 * limits.MAX_LINKS
# The earlier one wins a tie. The comma comes late, because it may be a decimal mark.
_HEADERLESS_SEPARATORS = ";\t|, "
# Headings for a link's ends that are just as likely to be nodes, such as `a` and `sw1`.
_NODE_LIKE = re.compile(r"[abAB]|\D*[0-9]")
_SPACED_NUMBER = re.compile(r"\d [-+.\d]")

HeadingsTest = Callable[[tuple[str, ...]], bool]


def find_header(
    text: str,
    path: Path,
    columns: Sequence[Column],
    hints: Hints,
    is_header: HeadingsTest | None = None,
    max_columns: int = limits.MAX_COLUMNS,
) -> Header:
    """Find a table's header, or make one up if it has only rows of data.

    Args:
        text: The file's content.
        path: The file, for messages.
        columns: The columns to look for, with the user's choices applied.
        hints: The user's options, for messages.
        is_header: A further test that a line which names the required columns must pass.
        max_columns: The limit on the table's width.

    Returns:
        The header. If no line passes `is_header`, it is the first that names the columns.

    Raises:
        InputError: If the file is empty, or is a malformed matrix.
        MissingColumnError: If it has neither a header nor bare rows. The message names a column
            that the nearest candidate lacks.
    """
    lines = dict(islice(iter_filled_lines(text, path), HEADER_SEARCH_LINES))
    if not lines:
        advice = f" Start the file with the line {standard_header(columns)}" if columns else ""
        raise InputError(f"{path} is empty.{advice}")
    required = [column for column in columns if column.required]
    # Every line has a column 1, so a choice by number doesn't tell a header from a row.
    is_numbered = any(column.user_choice.isdigit() for column in required)
    if is_numbered and (header := _find_bare_rows(text, path, max_columns)):
        return header

    best = Header(line=min(lines), line_count=1, separator=",", headings=())
    best_count = -1
    for number in lines:
        for separator in SEPARATORS:
            candidate = _parse_header(lines, number, separator, columns)
            if candidate is None or (separator == " " and len(candidate.headings) > max_columns):
                continue
            limits.check_count(
                len(candidate.headings), max_columns, "columns", f"{path}, line {number}"
            )
            count = _count_named_columns(candidate, required, lines, path)
            if count == len(required) and (is_header is None or is_header(candidate.headings)):
                return _with_spaces_if_mixed(candidate, lines)
            if count > best_count:
                best = candidate
                best_count = count
    if required and best_count == len(required):
        return best
    if not is_numbered and (header := _find_bare_rows(text, path, max_columns)):
        return header
    if not required:
        return best
    missing = [column for column in required if not match_headings(column, best.headings)]
    column = missing[0] if missing else required[0]
    raise missing_column_error(column, columns, best, f"{path}, line {best.line}", hints)


def missing_column_error(
    column: Column, columns: Sequence[Column], header: Header, place: str, hints: Hints
) -> MissingColumnError:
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
        return MissingColumnError(f"{place}: there is no {column.user_choice!r:.60}, only {shown}.")
    if header.is_made_up:
        keys = [other.choice_keys[0] for other in columns if other.is_standard]
        numbers = {key: number for number, key in enumerate(keys[-len(header.headings) :], 1)}
        return MissingColumnError(
            f"{place} has no header. Start it with the line {standard_header(columns)}, or "
            f"{hints.how_to_choose(**numbers)} with the right numbers."
        )
    choose = hints.how_to_choose(**{column.choice_keys[0]: "NAME"})
    if header.line_count == 0:
        return MissingColumnError(
            f"{place}: nothing in {shown} gives {column.name!r}. Add it, or {choose}."
        )
    return MissingColumnError(
        f"{place}: the header lacks column {column.name!r}. It reads {shown}. "
        f"Start the file with the line {standard_header(columns)}, or {choose}."
    )


def names_both_ends(cells: Sequence[str]) -> bool:
    """Return whether the cells hold headings for both ends that are unlikely to be nodes."""
    matches = [best_match(end, tuple(cells)) for end in (U, V)]
    return all(match and not _NODE_LIKE.fullmatch(match.heading) for match in matches)


def _parse_header(
    lines: dict[int, str], number: int, separator: str, columns: Sequence[Column]
) -> Header | None:
    """Parse the record that starts at a line. Return None if it can't be a header."""
    first_line = lines[number].lstrip("# ")
    if separator == " ":
        first_line = first_line.expandtabs().strip()
    further_lines = [lines.get(number + offset, "\n") for offset in range(1, MAX_LINES_IN_HEADER)]
    reader = csv.reader([first_line, *further_lines], delimiter=separator, skipinitialspace=True)
    try:
        headings = tuple(" ".join(cell.split()) for cell in next(reader))
    except csv.Error:
        return None
    next_cells = split_line(lines.get(number + reader.line_num, ""), separator)
    if lines[number].startswith("#") and separator != " " and 0 < len(next_cells) < len(headings):
        return None  # It is only a comment.
    lacks_corner = len(next_cells) - 1 == len(headings) > 1
    if not columns and lacks_corner and next_cells[-1] and headings[0]:
        headings = ("", *headings)  # R and pandas print no heading over the rows' labels.
    if separator == " " and _is_prose(headings, columns, next_cells):
        return None
    return Header(number, reader.line_num, separator, headings)


def _count_named_columns(
    header: Header, required: Sequence[Column], lines: dict[int, str], path: Path
) -> int:
    """Count the required columns that a candidate names. Data that seem to name all count 0."""
    place = f"{path}, line {header.line}"
    count = sum(1 for column in required if match_headings(column, header.headings))
    if count < len(required) or not required:
        return count
    rows = {number: split_line(line, header.separator) for number, line in lines.items()}
    if _is_data_row(header.headings, list(rows.values())):
        return 0
    rows_below = [row for number, row in rows.items() if number > header.line]
    if _is_matrix_header(header.headings, rows_below):
        raise InputError(
            f"{place}: this heads a matrix that is unsound. "
            "Give a row and a column for each node, with only numbers in them."
        )
    return count


def _with_spaces_if_mixed(header: Header, lines: dict[int, str]) -> Header:
    """Separate by any white space, if tabs alone don't give the rows the header's width."""
    if header.separator != "\t" or any(
        " " in heading or not heading for heading in header.headings
    ):
        return header
    rows = [line for number, line in lines.items() if number >= header.line + header.line_count]

    def all_fit(separator: str) -> bool:
        return all(len(split_line(row, separator)) == len(header.headings) for row in rows)

    return header._replace(separator=" ") if all_fit(" ") and not all_fit("\t") else header


def _is_prose(words: tuple[str, ...], columns: Sequence[Column], next_cells: list[str]) -> bool:
    """Return whether few of the words name columns, as in "Links from Oslo to Rome"."""
    if len(next_cells) == len(words) and any(map(is_number, next_cells)):
        return False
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


def _find_bare_rows(text: str, path: Path, max_columns: int) -> Header | None:
    """Return a made-up header if the table has only rows of data, and None otherwise."""
    lines = {
        number: line
        for number, line in islice(iter_filled_lines(text, path), MAX_LAYOUT_LINES)
        if not line.lstrip().startswith(COMMENT_PREFIXES)
    }
    rows_by_separator = {
        separator: rows
        for separator in _HEADERLESS_SEPARATORS
        if (rows := _split_evenly(lines, separator))
    }
    if not rows_by_separator:
        return None
    if len(rows_by_separator.get("\t", ())) == len(rows_by_separator.get(" ", ())) > 0:
        # Between tabs, a space is a part of a name or a date, unless it parts two numbers.
        first_cells = next(iter(rows_by_separator["\t"].values()))
        if all(first_cells) and not any(map(_SPACED_NUMBER.search, first_cells[1:])):
            del rows_by_separator[" "]
    separator = max(rows_by_separator, key=lambda key: _rate_split(rows_by_separator[key]))
    first_line = min(rows_by_separator[separator])
    first_row, *other_rows = rows_by_separator[separator].values()
    if not _is_data_row(first_row, other_rows):
        return None
    limits.check_count(len(first_row), max_columns, "columns", f"{path}, line {first_line}")
    headings = tuple(f"column {number}" for number in range(1, len(first_row) + 1))
    return Header(first_line, line_count=0, separator=separator, headings=headings)


def _split_evenly(lines: dict[int, str], separator: str) -> dict[int, list[str]]:
    """Return the rows by line, below any narrower title. Return none if their widths differ."""
    width = len(split_line(lines[max(lines)], separator)) if lines else 0
    if width < 2:
        return {}
    split_lines = ((number, split_line(line, separator)) for number, line in lines.items())
    below_title = dropwhile(lambda row: len(row[1]) < width or not any(row[1][1:]), split_lines)
    rows = {}
    for number, cells in below_title:
        if len(cells) != width or any(cell.endswith((",", ";", "|")) for cell in cells):
            return {}
        rows[number] = cells
    return rows


def _rate_split(rows: dict[int, list[str]]) -> tuple[int, int, int, int]:
    """Prefer more rows, more columns of numbers, more columns, and last, fewer empty ones."""
    columns = [set(column) - {""} for column in zip(*rows.values(), strict=True)]
    filled = [column for column in columns if column]
    numeric_count = sum(1 for column in filled if all(map(is_number, column)))
    return len(rows), numeric_count, len(filled), len(filled) - len(columns)


def _is_data_row(cells: Sequence[str], other_rows: Sequence[Sequence[str]]) -> bool:
    """Return whether a row is a link like the others, and not a header."""
    filled = [cell for cell in cells if cell]
    others = [row for row in other_rows if [cell.lstrip("# ") for cell in row if cell] != filled]
    if any(map(is_number, filled)):
        if names_both_ends(filled):  # As `nodeA` and `nodeB` do.
            value_count = sum(1 for cell in filled if is_number(cell) or is_missing_value(cell))
            return value_count == len(filled) - 2
        # A link has a number last, or right after its two ends.
        return is_number(filled[-1]) or (len(filled) > 3 and is_number(filled[2]))
    if len(filled) > 2:
        # In a table of words, both ends of a link recur, or one end and its kind.
        words = {cell for row in others for cell in row}
        return len(words.intersection(filled)) > 1 and not any(map(is_number, words))
    # Two words are a link if one of them recurs, or if they look like the other rows' nodes.
    nodes = {name for row in others for name in row if name}
    if not nodes.isdisjoint(filled):
        return True
    look_alike = set(map(_name_shape, filled)) <= set(map(_name_shape, nodes))
    return look_alike and not names_both_ends(filled)


def _name_shape(name: str) -> str:
    """Reduce a name to its form, so that `s1` is like `s22`, and `x` is like `y`."""
    if len(name) == 1 and name.isalpha():
        return "a"
    return re.sub("[0-9]+", "0", name)
