"""Reading a network from a table with a row for each link."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.units import BANDWIDTH, DELAY, normalize_name
from rllib_m4mr.collectors.tables.cells import Cells, is_number
from rllib_m4mr.collectors.tables.columns import CAPACITY, LINK_DELAY, LINK_LENGTH, Column, U, V
from rllib_m4mr.collectors.tables.further_columns import attributes_by_row, read_further_columns
from rllib_m4mr.collectors.tables.grid import Grid
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.splitting import read_grid
from rllib_m4mr.collectors.tables.table import Table
from rllib_m4mr.collectors.topologies.raw_topology import RawLink, RawNode, RawTopology
from rllib_m4mr.envs import InputError

# In the order of `RawLink`'s fields.
VALUE_COLUMNS = (CAPACITY.optional(), LINK_DELAY.optional(), LINK_LENGTH.optional())
COLUMNS = (U, V, *VALUE_COLUMNS)


def read_link_list(text: str, path: Path, hints: Hints, assumptions: Assumptions) -> RawTopology:
    """Read a network from a table of links, with or without a header.

    Args:
        text: The file's content.
        path: The file, for messages.
        hints: The user's units and choices of column.
        assumptions: Where to record what has to be assumed.

    Returns:
        Its nodes and links.

    Raises:
        InputError: If the table is malformed, or holds snapshots.
    """
    raw = RawTopology(str(path), "link list", directed=True)
    grid = read_grid(text, path, COLUMNS, hints, assumptions)
    if grid.header.is_made_up:
        hints = _number_columns(grid, raw, hints)
    table = Table(grid, COLUMNS, hints, assumptions)
    if "snapshot" in map(normalize_name, table.headings):
        raise InputError(
            f"{path} has a column called snapshot, so it holds snapshots and not a "
            "topology. Give it as the snapshots, or list each link once without that column."
        )
    attributes = attributes_by_row(read_further_columns(table, also=LINK_LENGTH), len(table))
    values = [_read_values(table, column, assumptions) for column in VALUE_COLUMNS]
    ends = (table.texts(U).tolist(), table.texts(V).tolist())
    for u, v, *fields in zip(*ends, *values, attributes, strict=True):
        for node in (u, v):
            if node not in raw.nodes:
                raw.add_node(node, RawNode())
        raw.add_link(RawLink(u, v, *fields))
    _note_other_columns(table, raw, hints)
    assumptions.check_node_names(raw.nodes, path)
    return raw


def _read_values(table: Table, column: Column, assumptions: Assumptions) -> list[float | None]:
    """Return each link's value in a column, or None where it has none."""
    if column not in table:
        return [None] * len(table)
    values = table.numbers(column, allow_empty=True)
    empty_rows = np.flatnonzero(np.isnan(values))
    if len(empty_rows):
        message = f"{table.matches[column.name].heading} is empty, so a value may be assumed."
        assumptions.add(table.grid.place(empty_rows[0]), message, len(empty_rows))
    return [None if math.isnan(value) else value for value in values.tolist()]


def _note_other_columns(table: Table, raw: RawTopology, hints: Hints) -> None:
    if ignored := table.unread_headings():
        raw.add_note(f"Ignored the columns {', '.join(map(repr, ignored)):.200}.")
    has_other_columns = sum(map(bool, table.headings)) > len(table.matches)
    if has_other_columns and (CAPACITY not in table or LINK_DELAY not in table):
        raw.add_note(f"To use a column, {hints.how_to_choose(bw='NAME', delay='NAME')}.")


def _number_columns(grid: Grid, raw: RawTopology, hints: Hints) -> Hints:
    """Return hints that choose the columns of a table with no header by their numbers."""
    if hints.column_choices:
        return replace(hints, columns={"u": "1", "v": "2"} | hints.choices)
    value_columns = grid.columns[2:]  # After the two ends.
    are_numeric = all(any(map(is_number, column.texts)) for column in value_columns)
    if len(value_columns) > 2 or not are_numeric:
        raise InputError(
            f"{raw.origin} has no header, so its {len(grid.columns)} columns are in doubt. "
            f"Add one, or {hints.how_to_choose(u=1, v=2, bw=3, delay=4)}."
        )
    keys = ["u", "v", *_guess_value_keys(value_columns, hints)]
    column_numbers = {key: number for number, key in enumerate(keys, start=1)}
    raw.add_note(
        f"There is no header, so took the columns from line {grid.header.line} on for "
        f"{', '.join(keys).replace('bw', 'capacity')}. If not, add one, or "
        f"{hints.how_to_choose(**column_numbers)} with the right numbers."
    )
    return replace(hints, columns=hints.choices | column_numbers)


def _guess_value_keys(columns: list[Cells], hints: Hints) -> list[str]:
    """Tell capacity from delay by units. Without any, one value is a delay, and two are both."""
    match [_first_unit(column) for column in columns]:
        case [unit]:
            is_bandwidth = not DELAY.factor(unit) and (BANDWIDTH.factor(unit) or hints.bw)
            return ["bw"] if is_bandwidth else ["delay"]
        case [first_unit, second_unit]:
            is_swapped = DELAY.factor(first_unit) or BANDWIDTH.factor(second_unit)
            return ["delay", "bw"] if is_swapped else ["bw", "delay"]
        case _:
            return []


def _first_unit(column: Cells) -> str:
    units = (Numeral(text).unit for text in column.texts)
    return next(filter(None, units), "")
