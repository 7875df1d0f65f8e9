"""Splitting a file's text into a grid, so that every line is a row or is accounted for."""

import csv
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, islice
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.tables import left_out
from rllib_m4mr.collectors.tables.cells import Cells, is_number
from rllib_m4mr.collectors.tables.columns import Column
from rllib_m4mr.collectors.tables.grid import Grid, Header
from rllib_m4mr.collectors.tables.headers import HeadingsTest, find_header
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.lines import COMMENT_PREFIXES, iter_lines, split_by_alignment
from rllib_m4mr.collectors.tables.printed_edges import read_printed_edges
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Ints

# Arrow takes about as long to import as Python takes to split this much.
MIN_BULK_CHARACTERS = 2_000_000
_ROWS_IN_A_BATCH = 500

# A row's line, the number of cells that it was written with, and a cell for each heading.
_Row = tuple[int, int, list[str]]


def read_grid(
    text: str,
    path: Path,
    columns: Sequence[Column],
    hints: Hints,
    assumptions: Assumptions,
    is_header: HeadingsTest | None = None,
    max_columns: int = limits.MAX_COLUMNS,
) -> Grid:
    """Find the table in a file, and split it into cells.

    Args:
        text: The file's content: a table with or without a header, or printed NetworkX edges.
        path: The file, for messages.
        columns: The columns to look for. The header is the first line to name the required ones.
        hints: The user's options.
        assumptions: Where to record the lines that are left out.
        is_header: A further test that the header must pass.
        max_columns: The limit on the table's width.

    Returns:
        The rows of data, without titles, comments, repeated headers and a last row of totals.

    Raises:
        InputError: If there is no table, a row is malformed, or a line outside the table could
            be data. For a header that lacks a column, it is a `MissingColumnError`.
    """
    if printed_edges := read_printed_edges(text, path):
        return printed_edges
    columns = hints.apply_choices(columns)
    header = find_header(text, path, columns, hints, is_header, max_columns)
    grid = None
    if len(text) >= MIN_BULK_CHARACTERS:
        from rllib_m4mr.collectors.tables.bulk import split_in_bulk

        grid = split_in_bulk(text, path, header)
    if grid is None:
        grid = _split_by_line(text, path, header, hints, assumptions)
    grid = left_out.without_other_rows(grid, assumptions)
    if header.separator == " " and grid.cell_counts is not None:
        _check_blanks(grid, grid.cell_counts, hints)
    if header.is_made_up:
        grid = _without_empty_last_columns(grid)
    left_out.account_for_lines_above(text, path, grid, columns, hints, assumptions)
    return grid


def _split_by_line(
    text: str, path: Path, header: Header, hints: Hints, assumptions: Assumptions
) -> Grid:
    lines = array("i")
    cell_counts = array("i")
    code_by_text: list[dict[str, int]] = [defaultdict(count().__next__) for _ in header.headings]
    codes = [array("i") for _ in header.headings]
    rows = _iter_rows(text, path, header, hints, assumptions)
    while batch := list(islice(rows, _ROWS_IN_A_BATCH)):
        batch_lines, batch_counts, batch_rows = zip(*batch, strict=True)
        lines.extend(batch_lines)
        cell_counts.extend(batch_counts)
        for position, cells in enumerate(zip(*batch_rows, strict=True)):
            codes[position].extend(map(code_by_text[position].__getitem__, cells))

    columns = [
        Cells(list(texts), np.array(column_codes, np.int32)).map(str.strip)
        for texts, column_codes in zip(code_by_text, codes, strict=True)
    ]
    grid = Grid(path, header, columns, np.array(lines, int))
    if min(cell_counts, default=len(columns)) == len(columns):
        return grid
    return replace(grid, cell_counts=np.array(cell_counts))


def _iter_rows(
    text: str, path: Path, header: Header, hints: Hints, assumptions: Assumptions
) -> Iterator[_Row]:
    """Yield the rows below the header, each filled up or cut down to the header's width."""
    width = len(header.headings)
    is_spaced = header.separator == " "
    lines = iter_lines(text, path)
    spaced_lines = [line.expandtabs() for line in lines] if is_spaced else []
    first_line = header.line + header.line_count
    # Strict, so that a stray quote can't swallow the rows after it.
    reader = csv.reader(
        islice(spaced_lines or lines, first_line - 1, None),
        delimiter=header.separator,
        skipinitialspace=True,
        strict=True,
    )
    next_line = first_line
    try:
        for cells in reader:
            line = next_line
            next_line = first_line + reader.line_num
            # Spaces at the end of a line make no cell, though a written "" does.
            if is_spaced and cells and not cells[-1] and '""' not in spaced_lines[line - 1]:
                cells.pop()
            if len(cells) == width:
                yield line, width, cells
                continue

            written = header.separator.join(cells).strip()
            if left_out.is_empty_or_rule(written):
                continue
            if written.startswith(COMMENT_PREFIXES):
                assumptions.add(f"{path}, line {line}", left_out.COMMENT_MESSAGE)
                continue
            if any(cell.strip() for cell in cells[width:]):
                raise left_out.row_width_error(path, line, len(cells), header, hints)
            if is_spaced and 1 < len(cells) < width:
                header_line = spaced_lines[header.line - 1]
                cells = split_by_alignment(header_line, spaced_lines[line - 1]) or cells
            yield line, min(len(cells), width), (cells + [""] * width)[:width]
    except csv.Error as error:
        raise InputError(f"{path}, line {next_line}: {error}. Check the row's quotes.") from error


def _check_blanks(grid: Grid, cell_counts: Ints, hints: Hints) -> None:
    """Refuse a short row in which numbers may have slid left, since spaces don't show a blank."""
    numeric_width = 0
    for number, column in enumerate(grid.columns, start=1):
        if any(map(is_number, column.texts)):
            numeric_width = number
    for row in np.flatnonzero(cell_counts < numeric_width)[:1].tolist():
        raise InputError(
            f"{grid.place(row)}: the row has {cell_counts[row]} cells and the header "
            f'{len(grid.columns)}, and spaces don\'t show which is blank. Write "" for it. '
            f"{left_out.how_to_end_table(grid.header, grid.lines[row], hints)}"
        )


def _without_empty_last_columns(grid: Grid) -> Grid:
    """Drop the columns that a spreadsheet's trailing separators make."""
    width = len(grid.columns)
    while width > 1 and grid.columns[width - 1].floats is None:
        if any(grid.columns[width - 1].texts):
            break
        width -= 1
    header = grid.header._replace(headings=grid.header.headings[:width])
    return replace(grid, header=header, columns=grid.columns[:width])
