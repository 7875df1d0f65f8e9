"""Reading a log that has a row for each link and time."""

import numpy as np

from rllib_m4mr.collectors.files.assumptions import MAX_NAMES_SHOWN
from rllib_m4mr.collectors.logs.layouts.context import (
    DIRECTION,
    PORT,
    SWITCH,
    LogContext,
    Naming,
    read_times,
)
from rllib_m4mr.collectors.logs.layouts.load_columns import (
    LoadFinder,
    direction_of,
    make_series,
    names_load,
    read_load,
)
from rllib_m4mr.collectors.logs.layouts.names import Target
from rllib_m4mr.collectors.logs.readings import Readings, join_readings
from rllib_m4mr.collectors.tables.cells import Cells, distinct_pairs, number_by_appearance
from rllib_m4mr.collectors.tables.columns import CAPACITY, LINK_DELAY, LOAD, TIME, Column, U
from rllib_m4mr.collectors.tables.table import Table
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.errors import abridged_list

# Beside a link's two ends, this tells parallel cables apart.
CABLE = Column("cable", ("uport", "srcport", "sourceport", "outport", "port"))


def read_long_table(table: Table, naming: Naming, context: LogContext) -> Readings:
    """Read the rows of a log.

    Args:
        table: The table.
        naming: Its columns that name each row's link.
        context: The topology and the user's options.

    Returns:
        A reading for each row, or two where a row has both directions.

    Raises:
        InputError: If it has no load, or names a link that the topology lacks.
    """
    table.matches.update({column.name: match for column, match in naming.items()})
    if U in naming:
        table.drop_self_loops()
    _prefer_topologys_capacity(table, context)
    measures = _keep_rows_of_load(table, context)
    targets, target_codes = _keep_rows_of_links(table, naming, context)
    if U in naming and table.find(CABLE):
        cables = table.texts(CABLE, allow_empty=True)
        old_codes, ports, target_codes = _split_targets(target_codes, len(targets), cables)
        targets = [
            Target(targets[code].arc, port) for code, port in zip(old_codes, ports, strict=True)
        ]
    directions = ["tx"] * len(targets)
    if measures:
        row_directions = table.texts(DIRECTION).map(direction_of)
        old_codes, directions, target_codes = _split_targets(
            target_codes, len(targets), row_directions
        )
        targets = [targets[code] for code in old_codes]

    arcs = {target.arc for target in targets if target.arc}
    lists_both_ways = U in naming and any((v, u) in arcs for u, v in arcs)
    finder = LoadFinder(table, context.hints, context.default_kind)
    loads = finder.find(prefer_pair=not lists_both_ways, measure=measures[0] if measures else "")
    if not loads:
        raise table.missing_column_error(LOAD)
    table.expect_numbers([load.match.position for load in loads])

    times = read_times(table)
    capacity_mbps = table.readings(CAPACITY) if CAPACITY in table else None
    delay_ms = table.readings(LINK_DELAY) if LINK_DELAY in table else None
    parts = []
    for load in loads:
        series = [
            make_series(target, load.kind, load.is_received or direction == "rx")
            for target, direction in zip(targets, directions, strict=True)
        ]
        part = Readings(
            times,
            table.matches[TIME.name].heading,
            series,
            target_codes,
            read_load(table, load),
            capacity_mbps,
            delay_ms,
            table.grid.without_cells().place,
        )
        parts.append(part)
    return join_readings(parts)


def _prefer_topologys_capacity(table: Table, context: LogContext) -> None:
    """Beside a topology, take no `bandwidth` or `speed` for a capacity: it may be measured."""
    match = table.matches.get(CAPACITY.name)
    has_capacities = context.names.topology and context.names.topology.capacity_mbps is not None
    is_chosen = context.hints.choices.keys() & {CAPACITY.name, *CAPACITY.choice_keys}
    if match and has_capacities and not is_chosen and "cap" not in match.heading.lower():
        del table.matches[CAPACITY.name]


def _keep_rows_of_load(table: Table, context: LogContext) -> list[str]:
    """If a column says what each row measures, drop the rows that are no load. Return the rest."""
    match = table.find(DIRECTION)
    if match is None:
        return []
    cells = table.grid.columns[match.position]
    measures = [text for text in cells.texts if direction_of(text) and names_load(text)]
    others = [f"{text!r:.60}" for text in cells.texts if text not in measures]
    if measures and others:
        message = f"left out the rows of {abridged_list(others, MAX_NAMES_SHOWN)}."
        context.assumptions.add(str(table.grid.origin), message)
        table.drop_rows(~cells.where(set(measures).__contains__))
    return measures


def _keep_rows_of_links(
    table: Table, naming: Naming, context: LogContext
) -> tuple[list[Target], Ints]:
    """Drop the rows that are of no link. Return the distinct targets, and each row's."""
    topology = context.names.topology
    is_by_port = PORT in naming or SWITCH in naming
    if is_by_port and not (topology and topology.ports):
        raise InputError(
            f"{table.grid.origin} has its rows by switch and port, so it needs a topology that "
            f"lists ports. Give {context.hints.option_name('topology')} with one from Ryu, ONOS "
            "or the P4 tutorials, or a table with the columns u, v, u_port, v_port, "
            "capacity_mbps and delay_ms."
        )
    columns = [table.texts(column) for column in naming]
    names, codes = distinct_pairs(columns[0], columns[-1])
    targets = [context.look_up(naming, pair[: len(columns)]) for pair in names]
    if len(columns) == 1:
        shown = columns[0].texts
    elif is_by_port:
        shown = [f"{switch} port {port}" for port, switch in names]
    else:
        shown = [f"{u} to {v}" for u, v in names]
    context.account_for(dict(zip(shown, targets, strict=True)), table.grid.origin)

    has_arc = np.array([bool(target and target.arc) for target in targets], bool)
    if not has_arc.all():
        table.drop_rows(~has_arc[codes])
        codes = (np.cumsum(has_arc) - 1)[codes[has_arc[codes]]]
    return [target for target in targets if target and target.arc], codes


def _split_targets(codes: Ints, count: int, cells: Cells) -> tuple[list[int], list[str], Ints]:
    """Tell rows apart by a further column too.

    Returns:
        For each new code, its old code and its cell. Then each row's new code.
    """
    width = len(cells.texts)
    keys, new_codes = number_by_appearance(
        codes.astype(np.int64) * width + cells.codes, count * width
    )
    return (keys // width).tolist(), [cells.texts[key % width] for key in keys], new_codes
