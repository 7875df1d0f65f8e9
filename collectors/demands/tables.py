"""Deciding from the whole of a table whether it lists demands or holds matrices.

A header settles it: its headings are a source and a target, or nodes, or pairs of nodes. Without
one, the evidence is the table's shape, which cells name nodes, and that no node sends to itself.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rllib_m4mr.collectors.demands import bare_numbers, labelled, lists
from rllib_m4mr.collectors.demands.arrays import has_diagonal_traffic
from rllib_m4mr.collectors.demands.source import LAYOUT_KEY, Demands, DemandSource
from rllib_m4mr.collectors.tables.cells import is_number
from rllib_m4mr.collectors.tables.columns import best_match
from rllib_m4mr.collectors.tables.grid import Grid
from rllib_m4mr.collectors.tables.splitting import read_grid
from rllib_m4mr.collectors.tables.table import Table
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Floats

LIST_WIDTHS = (3, 4)  # Without a header: a source, a target and a demand, perhaps after a time.
MAX_COLUMNS = 100_000  # A table may have a column for each pair of nodes.

_COLUMN_NUMBER = re.compile(r"\D*([0-9]{1,9})")


def read_demand_table(text: str, source: DemandSource) -> Demands:
    """Read a table of demands in any layout.

    Args:
        text: The file's content.
        source: The file.

    Returns:
        Its matrices.

    Raises:
        InputError: If it is malformed, doesn't suit the topology, or can be read in two ways.
    """
    if source.hints.choices.keys() & {"u", "v", "demand"}:
        return _read_list(text, source)
    first_line = text.lstrip()[:MAX_COLUMNS].partition("\n")[0]
    # `numpy.savetxt` writes its header as a comment.
    comment = first_line[1:].replace(",", " ").split() if first_line.startswith("#") else []
    if not labelled.names_nodes(comment, source):
        numbers = bare_numbers.parse_plain_numbers(text, source)
        if numbers is not None and not _has_row_of_nodes(numbers, source):
            return _read_numbers(numbers, (), text, source)

    # The table's own headings are its columns, so no choice of the user's applies to the search.
    hints = replace(source.hints, columns=None)
    is_header = partial(_is_header, source=source)
    grid = read_grid(text, source.file, (), hints, source.assumptions, is_header, MAX_COLUMNS)
    if not len(grid):
        raise InputError(f"{source.file} has only a header. Add the demands below it.")
    headings = grid.header.headings
    if grid.header.is_made_up:
        return _read_bare_rows(grid, text, source)
    if labelled.names_nodes(headings, source):
        return labelled.read_square(grid, source)
    if labelled.names_pairs(headings, source):
        return labelled.read_pair_columns(grid, source)
    if _are_numbered(headings) or _are_numbered(headings[1:]):
        has_labels = not _are_numbered(headings)
        return _read_numbers(*_parse_cells(grid, has_labels, source), text="", source=source)
    if not _is_header(headings, source):
        raise InputError(
            f"{grid.header_place}: {grid.header.separator.join(headings)!r:.80} is no header that "
            f"names nodes of {source.topology.name!r}, and the rows are not numbers of one width. "
            "Start a list with the line src,dst,demand_mbps, or "
            f"{source.hints.how_to_choose(u='NAME', v='NAME', demand='NAME')}."
        )
    return lists.read_list(grid, source)


def _has_row_of_nodes(numbers: Floats, source: DemandSource) -> bool:
    """Return whether square matrices have a header of nodes that are numbers."""
    if numbers.shape[1] != source.size or len(numbers) % source.size != 1:
        return False
    return labelled.names_nodes([f"{number:.15g}" for number in numbers[0]], source)


def _is_header(headings: tuple[str, ...], source: DemandSource) -> bool:
    if len(headings) < 2:
        return False
    if labelled.names_nodes(headings, source) or labelled.names_pairs(headings, source):
        return True
    if len(headings) > max(LIST_WIDTHS) and (
        _are_numbered(headings) or _are_numbered(headings[1:])
    ):
        return True
    names_ends = all(best_match(end, headings) for end in (lists.SOURCE, lists.TARGET))
    return names_ends and not any(map(is_number, headings))


def _are_numbered(headings: tuple[str, ...]) -> bool:
    """Return whether headings only count their columns, as 0, 1, 2 and V1, V2, V3 do."""
    matches = map(_COLUMN_NUMBER.fullmatch, headings)
    return bare_numbers.counts_up(np.array([int(match[1]) if match else -1 for match in matches]))


def _read_list(text: str, source: DemandSource) -> Demands:
    grid = read_grid(text, source.file, lists.COLUMNS, source.hints, source.assumptions)
    return lists.read_list(grid, source)


def _read_bare_rows(grid: Grid, text: str, source: DemandSource) -> Demands:
    """Read a table with no header, some of whose cells are not plain numbers."""
    is_numeric = [any(map(is_number, column.texts)) for column in grid.columns]
    if len(grid.columns) in LIST_WIDTHS and not is_numeric[-2]:
        return lists.read_list(grid, _as_list(grid.columns[0].tolist(), len(grid.columns), source))
    if not is_numeric[0] and all(map(source.may_be_node, grid.columns[0].texts)):
        headings = ("", *grid.columns[0].texts)
        if len(headings) == len(grid.columns):
            header = grid.header._replace(headings=headings)
            return labelled.read_square(replace(grid, header=header), source)
    return _read_numbers(*_parse_cells(grid, not is_numeric[0], source), text, source)


def _parse_cells(grid: Grid, has_labels: bool, source: DemandSource) -> tuple[Floats, list[str]]:
    """Return a grid's numbers, and the labels in its first column if it has any."""
    table = Table(grid, (), replace(source.hints, columns=None), source.assumptions)
    positions = range(int(has_labels), len(grid.columns))
    table.expect_numbers(positions)
    columns = []
    for position in positions:
        values, units = table.written_numbers(position, strict=True)
        is_bad = np.isnan(values) | units.where(bool) if units else np.isnan(values)
        for row in np.flatnonzero(is_bad)[:1].tolist():
            raise InputError(
                f"{table.grid.place(row)}: {table.grid.columns[position][row]!r:.60} is neither a "
                "plain number nor a node. Start a list with the line src,dst,demand_mbps."
            )
        columns.append(values)
    return np.column_stack(columns), table.grid.columns[0].tolist() if has_labels else []


def _read_numbers(
    numbers: Floats, labels: Sequence[str], text: str, source: DemandSource
) -> Demands:
    """Read numbers as matrices, or read the `text` that they came from as a list."""
    width = numbers.shape[1] + bool(labels)
    may_be_list = text and width in LIST_WIDTHS and LAYOUT_KEY not in source.hints.choices
    if may_be_list and numbers.shape[1] >= min(LIST_WIDTHS) and _lists_pairs(numbers, source):
        first_column = labels or [f"{number:.15g}" for number in numbers[:, 0]]
        return _read_list(text, _as_list(first_column, width, source))
    return bare_numbers.read_matrices(numbers, labels, source)


def _lists_pairs(numbers: Floats, source: DemandSource) -> bool:
    """Return whether the two columns before the last one are nodes, and not demands."""
    starts, targets, demands = numbers[:, -3:].T

    def are_nodes(values: Floats) -> bool:
        return all(source.may_be_node(f"{value:.15g}") for value in np.unique(values))

    if not (are_nodes(starts) and are_nodes(targets)) or (starts == targets).all():
        return False
    readings = bare_numbers.matrix_readings(numbers, source.size)
    if not readings:
        return True
    as_list = source.hints.how_to_choose(**_list_choices(numbers.shape[1]))
    if any(not has_diagonal_traffic(reading, source.size) for reading in readings):
        source.note(f"took it for matrices, as their diagonals are empty. For a list, {as_list}.")
        return False
    # Small whole numbers throughout are no sign that two of the columns are nodes.
    has_all_pairs = len(set(zip(starts, targets, strict=True))) == source.size**2
    is_sound = len(numbers) > 1 and not demands[starts == targets].any()
    if has_all_pairs or (is_sound and not are_nodes(demands)):
        return True
    raise InputError(
        f"{source.file} may list demands, or be a matrix. For a list, {as_list}. For a matrix, "
        f"{source.hints.how_to_choose(layout='matrix')}."
    )


def _list_choices(width: int) -> dict[str, int]:
    keys = ("time", "u", "v", "demand")[-width:]
    return {key: number for number, key in enumerate(keys, start=1)}


def _as_list(first_column: Sequence[str], width: int, source: DemandSource) -> DemandSource:
    """Return `source` with the columns of a list that has no header."""
    choices = _list_choices(width)
    choose = source.hints.how_to_choose
    # A time comes again for each pair, and a row's number doesn't.
    are_distinct = 1 < len(set(first_column)) == len(first_column) and is_number(first_column[0])
    if "time" in choices and "time" not in source.hints.choices and are_distinct:
        raise InputError(
            f"{source.file}: column 1 may be the demands' times, or only their labels. For "
            f"times, {choose(time=1)}. For labels, {choose(u=2, v=3, demand=4)}."
        )
    source.note(f"took its columns for {', '.join(choices)}. To settle it, {choose(**choices)}.")
    return lists.with_choices(source, **choices)
