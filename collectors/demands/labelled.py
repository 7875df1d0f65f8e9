"""Matrices of demands whose header names the nodes, or has a column for each pair of them."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rllib_m4mr.collectors.demands.lists import STEP
from rllib_m4mr.collectors.demands.source import DEMAND_COLUMN, LAYOUT_KEY, Demands, DemandSource
from rllib_m4mr.collectors.files.units import DEMAND, normalize_name, split_unit
from rllib_m4mr.collectors.logs.layouts.names import MAX_NAME_LENGTH, cuts_of_name
from rllib_m4mr.collectors.tables.cells import is_number
from rllib_m4mr.collectors.tables.columns import BEST_RANK, ColumnMatch
from rllib_m4mr.collectors.tables.further_columns import may_be_attribute
from rllib_m4mr.collectors.tables.grid import Grid
from rllib_m4mr.collectors.tables.left_out import row_width_error
from rllib_m4mr.collectors.tables.table import Table
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Floats

_PAIR_PREFIX = re.compile(r"^(od|demand|flow|traffic)[ _:]*", re.IGNORECASE)
_TOTAL_HEADING = re.compile(r"(grand|row)?(totals?|sum)|all")
_TARGETS_CORNER = re.compile(r"(to|dst|dest|destination|target)(from|src|source|origin)?")


def names_nodes(headings: Sequence[str], source: DemandSource) -> bool:
    """Return whether headings are those of a square matrix, perhaps with a corner and a total."""
    nodes = [heading for heading in headings[1:] if source.may_be_node(heading)]
    numbers = [heading for heading in headings if is_number(heading)]
    # In a row of a list, a number is a demand. As headings, numbers name every node.
    if numbers and not (all(map(source.may_be_node, numbers)) and len(set(numbers)) == source.size):
        return False
    return 2 * len(nodes) > max(len(headings) - 1, 0)


def names_pairs(headings: Sequence[str], source: DemandSource) -> bool:
    """Return whether most headings are pairs of nodes, such as `a->b`, `('a', 'b')` or `OD_1-2`."""
    if any(map(is_number, headings)):
        return False
    return 2 * sum(1 for heading in headings if _split_pair(heading, source)) >= len(headings) > 0


def read_square(grid: Grid, source: DemandSource) -> Demands:
    """Read square matrices, one below the other. Their rows may be labelled too.

    Raises:
        InputError: If a label is no node, the rows don't make whole matrices, or a cell is bad.
    """
    source.allow_choices("a square matrix", LAYOUT_KEY)
    table = _open_table(grid, source)
    label_position = _find_row_labels(table, source)
    corner = "" if label_position is None else table.headings[label_position]
    positions = [
        position
        for position, heading in enumerate(table.headings)
        if position != label_position
        and (source.may_be_node(heading) or _could_be_demands(table, position))
    ]
    names = [table.headings[position] for position in positions]
    targets = source.node_indices(names, [grid.header_place] * len(names))
    if label_position is not None:
        table.read_positions.add(label_position)
        places = list(map(table.grid.place, range(len(table))))
        starts = source.node_indices(table.grid.columns[label_position].tolist(), places)
    else:
        starts = np.resize(targets, -(-len(table) // len(targets)) * len(targets))

    height = len(set(starts.tolist()))
    if len(table) % height or (starts != np.resize(starts[:height], len(starts))).any():
        raise InputError(
            f"{source.file}: the rows name some nodes more often than others. Give each matrix one "
            "row for each node, in one order."
        )
    if height < len(table):
        source.note(f"took every {height} rows for the matrix of one step.")
    if set(starts.tolist()) != set(targets.tolist()):
        source.note("its rows and columns are for different nodes. Other pairs have no demand.")
    corner_unit = split_unit(f"demand {corner}", DEMAND)[1]
    matrices = source.empty_matrices(len(table) // height)
    values = _read_columns(table, positions, [corner_unit] * len(names), targets, source)
    matrices[:, starts[:height, np.newaxis], targets] = values.reshape(len(matrices), height, -1)
    if _TARGETS_CORNER.fullmatch(normalize_name(corner)):
        source.note(f"took the rows for targets, since the corner reads {corner!r}.")
        return Demands(matrices.transpose(0, 2, 1))
    return Demands(matrices)


def read_pair_columns(grid: Grid, source: DemandSource) -> Demands:
    """Read a table with a row for each step, and a column for each pair that has traffic.

    Raises:
        InputError: If another column has numbers, or a cell is bad.
    """
    source.allow_choices("a table of pairs", "time")
    table = _open_table(grid, source)
    times = table.texts(STEP).tolist() if STEP in table else []
    pairs = {}
    for position, heading in enumerate(table.headings):
        if pair := _split_pair(heading, source):
            pairs[position] = pair
        elif position not in table.read_positions and _could_be_demands(table, position):
            raise InputError(
                f"{source.file}: column {heading!r:.60} is no pair of nodes of "
                f"{source.topology.name!r}. Name it as in {'->'.join(source.topology.links[0])}. "
                f"If it is the time, {source.hints.how_to_choose(time=position + 1)}."
            )
    names = [name for start, target, _ in pairs.values() for name in (start, target)]
    starts, targets = source.node_indices(names).reshape(-1, 2).T
    units = [unit for _, _, unit in pairs.values()]
    matrices = source.empty_matrices(len(table))
    cells = starts * source.size + targets
    matrices[:, starts, targets] = _read_columns(table, list(pairs), units, cells, source)
    return Demands(matrices, times)


def _open_table(grid: Grid, source: DemandSource) -> Table:
    """Open a table in which a dash is a blank cell, as it often is on the diagonal."""
    if grid.cell_counts is not None:
        for row in np.flatnonzero(grid.cell_counts < len(grid.columns))[:1].tolist():
            line = grid.lines[row]
            raise row_width_error(
                source.file, line, grid.cell_counts[row], grid.header, source.hints
            )
    columns = [cells.map(lambda cell: cell if cell.strip("-–—") else "") for cells in grid.columns]
    return Table(replace(grid, columns=columns), [STEP], source.hints, source.assumptions)


def _find_row_labels(table: Table, source: DemandSource) -> int | None:
    """Return the column that names the rows: one of nodes' names, or else one below a corner."""
    for position, cells in enumerate(table.grid.columns):
        if all(source.may_be_node(text) and not is_number(text) for text in cells.texts):
            return position
    return None if source.may_be_node(table.headings[0]) else 0


def _could_be_demands(table: Table, position: int) -> bool:
    """Return whether a column has numbers, and is neither an index nor a total."""
    heading = table.headings[position]
    if not may_be_attribute(heading) or _TOTAL_HEADING.fullmatch(normalize_name(heading)):
        return False
    return bool(np.isfinite(table.written_numbers(position).values).any())


def _read_columns(
    table: Table, positions: list[int], units: list[str], keys: np.ndarray, source: DemandSource
) -> Floats:
    """Read the columns of demands in Mbit/s. No two may have the same key, such as their target."""
    repeats = np.setdiff1d(np.arange(len(keys)), np.unique(keys, return_index=True)[1])
    if len(repeats):
        heading = table.headings[positions[repeats[0]]]
        raise InputError(f"{source.file}: the header repeats {heading!r}. Keep one.")
    table.expect_numbers(positions)
    columns = []
    for position, unit in zip(positions, units, strict=True):
        table.assign(DEMAND_COLUMN, ColumnMatch(BEST_RANK + 1, position, "demand", unit))
        columns.append(table.numbers(DEMAND_COLUMN, allow_empty=True))
    values = np.column_stack(columns)
    if np.isnan(values).any():
        source.note("took each blank cell for no demand.")
    table.name_unread_columns()
    return np.nan_to_num(values)


def _split_pair(heading: str, source: DemandSource) -> tuple[str, str, str] | None:
    """Return the two nodes that a heading names and any unit, or None."""
    if len(heading) > MAX_NAME_LENGTH or is_number(heading) or source.may_be_node(heading):
        return None
    for name, unit in ((heading, ""), split_unit(heading, DEMAND)):
        cuts = cuts_of_name(name) | cuts_of_name(_PAIR_PREFIX.sub("", name))
        pairs = [cut for cut in cuts if all(map(source.may_be_node, cut))]
        if len(pairs) == 1:
            return *pairs[0], unit
    return None
