"""Accounting for the lines of a file that are not rows of its table.

A title, a comment or a row of totals is left out, and a warning names it. A line that could be
data is never left out: reading stops, and the user says which lines hold the table.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.units import normalize_name
from rllib_m4mr.collectors.tables.cells import Cells, is_number
from rllib_m4mr.collectors.tables.columns import Column, match_headings
from rllib_m4mr.collectors.tables.grid import Grid, Header
from rllib_m4mr.collectors.tables.headers import names_both_ends
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.lines import (
    COMMENT_PREFIXES,
    SEPARATORS,
    iter_filled_lines,
    split_line,
)
from rllib_m4mr.envs import InputError

COMMENT_MESSAGE = "left out a comment."
MIN_TABLE_WIDTH = 3  # Two cells on a line are more often a setting and its value.

_EMPTY_OR_RULE = re.compile(r"[-=+:\s,;|]*")
_TOTAL_LABEL = re.compile(r"((grand )?totals?|sum|average|mean):?", re.IGNORECASE)
_SEPARATOR_DIRECTIVE = re.compile(r'"?sep=."?\s*')  # For Excel.
_WHOLE_NUMBERS = re.compile(r"[\s,;|]*(?:[0-9]{1,18}(?![0-9])[\s,;|]*)+")
_SPACE_OR_TIME = re.compile(r"\s|$|\d[-/.:\d]{4}")
_NODE_HEADING = re.compile(r"(node|router|switch|city)?(name|id|label)?")


def is_empty_or_rule(line: str) -> bool:
    """Return whether a line holds only separators, or the dashes that underline a header."""
    return _EMPTY_OR_RULE.fullmatch(line) is not None


def how_to_end_table(header: Header, line: int, hints: Hints) -> str:
    """Return a sentence on how to read only the part of a table that lies above `line`."""
    return f"If the table ends above it, {hints.how_to_choose(lines=f'{header.line}-{line - 1}')}."


def row_width_error(
    origin: object, line: int, cell_count: int, header: Header, hints: Hints
) -> InputError:
    """Return the error for a row that has too few or too many cells."""
    return InputError(
        f"{origin}, line {line}: the row has {cell_count} cells and the header "
        f"{len(header.headings)}. Give one value for each column, and quote any that holds the "
        f"separator. {how_to_end_table(header, line, hints)}"
    )


def without_other_rows(grid: Grid, assumptions: Assumptions) -> Grid:
    """Drop the empty rows, repeated headers, comments and last row of totals from a grid."""
    first_column = grid.columns[0]
    headings = list(grid.header.headings)
    may_be_other = first_column.where(
        lambda cell: cell == headings[0] or not cell[:1].isalnum() or not cell
    )
    first_cells = set(first_column.texts) if may_be_other.any() else set()
    dropped = []
    for row in np.flatnonzero(may_be_other).tolist():
        cells = grid.row(row)
        # The header comes again where files were joined.
        if cells == headings or is_empty_or_rule(" ".join(cells)):
            dropped.append(row)
        elif _is_comment(cells[0], first_cells, grid.header):
            assumptions.add(grid.place(row), COMMENT_MESSAGE)
            dropped.append(row)
        elif cells[0].startswith("#"):
            message = "read the row as data. If it is a comment, put a space after the #."
            assumptions.add(grid.place(row), message)
    grid = grid.without(dropped)

    last = len(grid) - 1
    if last > 0:
        label = next(cell for cell in grid.row(last) if cell)
        # If the row before has the same word, it is a name.
        if _TOTAL_LABEL.fullmatch(label) and label not in grid.row(last - 1):
            message = f"left out the row of totals. Rename {label!r} to keep it."
            assumptions.add(grid.place(last), message)
            return grid.without([last])
    return grid


def refuse_second_table(grid: Grid, u: Cells, v: Cells, hints: Hints) -> None:
    """Check that no row is the header of another table of the same width.

    Such a row would be a link between two nodes that no other row names.

    Args:
        grid: The table.
        u: Its column of links' starts.
        v: Its column of links' ends.
        hints: The user's options, for the message.

    Raises:
        InputError: If one is.
    """
    names = Cells.of(u.texts + v.texts)
    counts = np.bincount(names.codes, np.append(np.bincount(u.codes), np.bincount(v.codes)))
    is_single = counts[names.codes] == 1
    if grid.places is not None or not is_single.any():
        return
    is_isolated = is_single[: len(u.texts)][u.codes] & is_single[len(u.texts) :][v.codes]
    has_numbers = any(map(is_number, grid.row(0)))
    rows_after_gaps = (np.flatnonzero(np.diff(grid.lines) > 1) + 1).tolist()
    for row in np.flatnonzero(is_isolated).tolist():
        cell_count = None if grid.cell_counts is None else grid.cell_counts[row]
        cells = grid.row(row)[:cell_count]
        if row == 0 or any(map(is_number, cells)):
            continue
        is_set_apart = names_both_ends(cells) or rows_after_gaps == [row]
        if all(cells) if has_numbers else is_set_apart:
            raise InputError(
                f"{grid.place(row)}: {grid.header.separator.join(cells)!r:.60} seems to head "
                f"another table. {how_to_end_table(grid.header, grid.lines[row], hints)} If it "
                "is a link, make it the first row."
            )


def account_for_lines_above(
    text: str,
    path: Path,
    grid: Grid,
    columns: Sequence[Column],
    hints: Hints,
    assumptions: Assumptions,
) -> None:
    """Name the lines above a table as left out, unless they could be data.

    Args:
        text: The file's content.
        path: The file, for messages.
        grid: The table that was found in it.
        columns: The columns that the reader looks for.
        hints: The user's options, for the message.
        assumptions: Where to record the lines.

    Raises:
        InputError: If a line could be data, or belongs to another table.
    """
    first_line = grid.header.line
    above = takewhile(lambda line: line[0] < first_line, iter_filled_lines(text, path))
    lines = {
        number: line.strip("\r\n")
        for number, line in above
        if not is_empty_or_rule(line) and not _SEPARATOR_DIRECTIVE.fullmatch(line)
    }
    if not lines or not len(grid):
        return
    for number in _lines_like_data(lines, grid, columns):
        raise InputError(
            f"{path}, line {number}: {lines[number]!r:.60} could be data, but stands above a table "
            f"in lines {first_line}-{grid.lines[-1]}. The file may hold several tables. To choose "
            f"one, {hints.how_to_choose(lines='FIRST-LAST')}."
        )
    first = min(lines)
    last = max(lines)
    span = f"line {first}" if first == last else f"lines {first} to {last}"
    assumptions.add(
        f"{path}, {span}", f"left out what stands above the table: {lines[first]!r:.60}."
    )


def _is_comment(cell: str, first_cells: set[str], header: Header) -> bool:
    """Return whether a row of the table's width is a comment. `#1` may be a name, though."""
    if header.is_made_up:
        return cell.startswith(COMMENT_PREFIXES)
    if not cell.startswith("#") or all(other.startswith("#") for other in first_cells):
        return False
    return cell[1:] in first_cells or _SPACE_OR_TIME.match(cell, 1) is not None


def _lines_like_data(lines: dict[int, str], grid: Grid, columns: Sequence[Column]) -> Iterator[int]:
    """Yield the numbers of the lines that could be rows of this table, or of another."""
    names = {text for column in grid.columns if column.floats is None for text in column.texts}
    names = {name for name in names if name and not is_number(name)}
    first_row = grid.row(0)
    numeric_positions = [position for position, cell in enumerate(first_row) if is_number(cell)]
    node_list = set(_lines_of_node_lists(lines, columns))
    for number, line in lines.items():
        if number in node_list or line.lstrip().startswith(COMMENT_PREFIXES):
            continue
        if _WHOLE_NUMBERS.fullmatch(line) and len(_whole_numbers(line)) < len(first_row):
            if not _states_size(_whole_numbers(line), grid):
                yield number
            continue
        for separator in SEPARATORS:
            cells = _filled_cells(line, separator)
            has_table_shape = len(cells) == len(first_row) and numeric_positions
            if has_table_shape and all(is_number(cells[index]) for index in numeric_positions):
                yield number
            # In prose, names come after other words.
            known_count = len(names.intersection(cells[:3] if separator == " " else cells))
            if known_count >= (2 if numeric_positions or separator == " " else 1) and cells[1:]:
                yield number
            cells_above = _filled_cells(lines.get(number - 1, ""), separator)
            if _is_row_below(cells, cells_above, separator):
                yield number


def _is_row_below(cells: list[str], cells_above: list[str], separator: str) -> bool:
    """Return whether a line is a row with numbers, below a header or another such row."""
    if len(cells) < MIN_TABLE_WIDTH or len(cells) != len(cells_above):
        return False
    numbers = list(map(is_number, cells))
    is_below_header = not re.search(r"\b\d", " ".join(cells_above))
    has_numbers = numbers[-1] if separator == " " else any(numbers)  # Prose has numbers too.
    return has_numbers and (is_below_header or numbers == list(map(is_number, cells_above)))


def _lines_of_node_lists(lines: dict[int, str], columns: Sequence[Column]) -> Iterator[int]:
    """Yield the lines of each table whose header, such as `name,lon,lat`, rules out links."""
    for number, line in lines.items():
        for separator in SEPARATORS:
            headings = tuple(_filled_cells(line.lstrip("# "), separator))
            if len(headings) < 2 or not headings[0] or any(map(is_number, headings)):
                continue
            is_of_nodes = _NODE_HEADING.fullmatch(normalize_name(headings[0]))
            if not is_of_nodes or any(match_headings(column, headings) for column in columns):
                continue
            row_line = number + 1
            while len(_filled_cells(lines.get(row_line, ""), separator)) == len(headings):
                yield row_line
                row_line += 1


def _states_size(numbers: list[int], grid: Grid) -> bool:
    """Return whether a line of numbers counts the table's rows or nodes, or is a lone label."""
    node_count = len({text for column in grid.columns[:2] for text in column.texts})
    if len(numbers) == 1:
        return numbers[0] == node_count or numbers[0] >= len(grid)
    return len(grid) in numbers or (numbers[0] == node_count and 2 * numbers[1] == len(grid))


def _whole_numbers(line: str) -> list[int]:
    return [int(digits) for digits in re.findall("[0-9]+", line)]


def _filled_cells(line: str, separator: str) -> list[str]:
    """Split a line, and drop the empty cells at its end."""
    return split_line(line.rstrip(separator + " "), separator)
