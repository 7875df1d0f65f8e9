"""Reading a network from a table with a row for each link."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.units import BANDWIDTH, DELAY, normalize_name
from rllib_m4mr.collectors.tables.cells import Cells, is_number
from rllib_m4mr.collectors.tables.columns import (
    CAPACITY,
    LINK_DELAY,
    LINK_LENGTH,
    LINK_UTILIZATION,
    LOAD,
    TIME,
    Column,
    U,
    V,
    best_match,
)
from rllib_m4mr.collectors.tables.further_columns import attributes_by_row, read_further_columns
from rllib_m4mr.collectors.tables.grid import Grid
from rllib_m4mr.collectors.tables.headers import names_both_ends
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.splitting import read_grid
from rllib_m4mr.collectors.tables.table import Table
from rllib_m4mr.collectors.topologies.formats.source import Line, TopologyFile
from rllib_m4mr.collectors.topologies.ports import U_PORT, V_PORT, port_name
from rllib_m4mr.collectors.topologies.raw_topology import RawLink, RawTopology
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import abridged_list

# In the order of `RawLink`'s fields.
VALUE_COLUMNS = (CAPACITY.optional(), LINK_DELAY.optional(), LINK_LENGTH.optional())
COLUMNS = (U, V, *VALUE_COLUMNS, U_PORT, V_PORT, TIME.only_if_chosen())
MAX_GUESSED_DELAY_MS = 100_000  # A larger number is a capacity in bit/s, or a delay in ns.


def read(file: TopologyFile) -> RawTopology:
    """Read a table of links, with or without a header. Of a trace, each link is read once.

    Raises:
        InputError: If the table is malformed or holds snapshots, or there are several tables.
    """
    try:
        return _read_table(file)
    except InputError as error:
        tables = _split_tables(file.lines)
        if len(tables) < 2:
            raise
        spans = [f"{lines[0].number}-{lines[-1].number}" for lines in tables]
        with_ends = (
            span
            for span, lines in zip(spans, tables, strict=True)
            if names_both_ends(lines[0].cells)
        )
        raise InputError(
            f"{error} The file seems to hold several tables, in lines {abridged_list(spans, 5)}. "
            "To read the one with the links, "
            f"{file.hints.how_to_choose(lines=next(with_ends, spans[-1]))}, or its own lines."
        ) from error


def _read_table(file: TopologyFile) -> RawTopology:
    raw = RawTopology(file.origin, "link list", directed=True)
    hints = file.hints
    grid = read_grid(file.text, file.path, COLUMNS, hints, file.assumptions)
    if grid.header.is_made_up:
        hints = _number_columns(grid, raw, hints)
    table = Table(grid, COLUMNS, hints, file.assumptions)
    if "snapshot" in map(normalize_name, table.headings):
        raise InputError(
            f"{file.path} has a column called snapshot, so it holds snapshots and not a "
            "topology. Give it as the snapshots, or list each link once without that column."
        )
    ends = (table.texts(U).tolist(), table.texts(V).tolist())
    ports = [_read_ports(table, column) for column in (U_PORT, V_PORT)]
    rows_by_cable = _rows_by_cable_and_time(table, list(zip(*ends, *ports, strict=True)))
    # A trace's other columns are readings of the moment, and not attributes of its links.
    further = {} if rows_by_cable else read_further_columns(table, also=LINK_LENGTH)
    attributes = attributes_by_row(further, len(table))
    values = [_read_values(table, column, file.assumptions) for column in VALUE_COLUMNS]
    links = [RawLink(*fields) for fields in zip(*ends, *values, attributes, *ports, strict=True)]
    if rows_by_cable:
        links = [link for steps in rows_by_cable for link in _best_step(steps, links)]
        raw.add_note(
            "The links repeat over time, so took each once, from the step with its highest "
            "capacity and then its lowest delay.",
            warn=True,
        )
    for link in links:
        raw.add_ends(link.u, link.v)
        raw.add_link(link)
    _note_other_columns(table, raw, hints)
    file.assumptions.check_node_names(raw.nodes, file.path)
    return raw


def _split_tables(lines: list[Line]) -> list[list[Line]]:
    """Split lines into tables: one starts where a header or rows of another width follow a gap."""
    tables: list[list[Line]] = []
    for line in lines:
        cells = line.cells
        if len(cells) < 2:  # A title.
            continue
        if tables:
            last = tables[-1][-1]
            is_header = not any(map(is_number, cells)) and any(map(is_number, last.cells))
            is_apart = line.number > last.number + 1
            if not (is_header or (is_apart and len(cells) != len(last.cells))):
                tables[-1].append(line)
                continue
        tables.append([line])
    return [table for table in tables if len(table) > 1]


def _read_ports(table: Table, column: Column) -> list[str]:
    if column not in table:
        return [""] * len(table)
    return table.texts(column, allow_empty=True).map(port_name).tolist()


def _rows_by_cable_and_time(
    table: Table, cables: Sequence[tuple[str, ...]]
) -> list[dict[str, list[int]]]:
    """Return each cable's rows by time if the table is a trace or log, and otherwise nothing."""
    time = table.matches.get(TIME.name) or best_match(TIME, table.headings)
    if time is None or time.position in table.read_positions:
        return []
    rows: dict[tuple[str, ...], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, moment in enumerate(table.grid.columns[time.position].tolist()):
        rows[cables[row]][moment].append(row)
    repeat_count = sum(1 for steps in rows.values() if len(steps) > 1)
    has_load = any(best_match(column, table.headings) for column in (LOAD, LINK_UTILIZATION))
    # In an inventory, a few parallel cables may have been laid on different dates.
    is_inventory = time.heading.lower() == "date" and 2 * repeat_count < len(rows) and not has_load
    if not repeat_count or (is_inventory and TIME not in table):
        return []
    table.read_positions.add(time.position)
    return list(rows.values())


def _best_step(rows_by_time: dict[str, list[int]], links: list[RawLink]) -> list[RawLink]:
    """Return one step's rows for an arc. It has several only if every step has, as cables do."""

    def rank(rows: list[int]) -> tuple[int, float, float]:
        first = links[rows[0]]
        delay_ms = math.inf if first.delay_ms is None else first.delay_ms
        return len(rows), -(first.capacity_mbps or 0), delay_ms

    return [links[row] for row in min(rows_by_time.values(), key=rank)]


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
        raw.add_note(f"Ignored the columns {', '.join(map(repr, ignored)):.200}.", warn=True)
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
    if "delay" in keys and not hints.delay:
        delays = grid.columns[keys.index("delay")].floats
        if delays is not None and np.median(delays) > MAX_GUESSED_DELAY_MS:
            number = keys.index("delay") + 1
            raise InputError(
                f"{raw.origin} has no header, and column {number} is too large for delays in ms. "
                f"For capacities, {hints.how_to_choose(bw=number)} and their unit. For delays, "
                f"{hints.how_to_set_unit(DELAY)}."
            )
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
