"""Reading a network from a table with a row for each link."""

from dataclasses import replace
from pathlib import Path

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.units import BANDWIDTH, DELAY, normalize_name
from rllib_m4mr.collectors.tables.cells import is_number, iter_lines, split_line
from rllib_m4mr.collectors.tables.columns import CAPACITY, LINK_DELAY, LINK_LENGTH, U, V
from rllib_m4mr.collectors.tables.further_columns import FurtherColumns
from rllib_m4mr.collectors.tables.headers import Header
from rllib_m4mr.collectors.tables.hints import SHEET_KEY, Hints
from rllib_m4mr.collectors.tables.table import Table, detect_layout
from rllib_m4mr.collectors.topologies.raw_topology import RawLink, RawNode, RawTopology
from rllib_m4mr.envs import InputError

# In the order of `RawLink`'s fields.
VALUE_COLUMNS = (CAPACITY.optional(), LINK_DELAY.optional(), LINK_LENGTH.optional())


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
    header, rows = detect_layout(text, path)
    if header and rows is None:
        hints = _number_columns(_first_row(text, path, header), header.line, raw, hints)
    table = Table(text, path, (U, V, *VALUE_COLUMNS), hints, assumptions, header, rows)
    if "snapshot" in map(normalize_name, table.headings):
        raise InputError(
            f"{path} has a column called snapshot, so it holds snapshots and not a "
            "topology. Give it as the snapshots, or list each link once without that column."
        )
    further_columns = FurtherColumns(table, also=LINK_LENGTH)
    _note_other_columns(table, further_columns, raw, hints)

    for row in table.rows():
        u = table.text(row, U)
        v = table.text(row, V)
        for node in (u, v):
            if node not in raw.nodes:
                raw.add_node(node, RawNode())
        values = [
            table.number(row, column) if table.has_value(row, column) else None
            for column in VALUE_COLUMNS
        ]
        capacity_mbps, delay_ms, length_km = values
        attributes = further_columns.read(row)
        raw.add_link(RawLink(u, v, capacity_mbps, delay_ms, length_km, attributes))
        for column, value in zip(VALUE_COLUMNS, values, strict=True):
            if value is None and column.name in table.matches:
                heading = table.matches[column.name].heading
                assumptions.add(row.place, f"{heading} is empty, so a value may be assumed.")
    assumptions.check_node_names(raw.nodes, path)
    return raw


def _note_other_columns(
    table: Table, further_columns: FurtherColumns, raw: RawTopology, hints: Hints
) -> None:
    used_positions = {match.position for match in table.matches.values()}
    others = [
        heading
        for position, heading in enumerate(table.headings)
        if heading and position not in used_positions
    ]
    if not others:
        return
    if ignored := [heading for heading in others if heading not in further_columns.positions]:
        raw.add_note(f"Ignored the columns {', '.join(map(repr, ignored)):.200}.")
    if CAPACITY.name not in table.matches or LINK_DELAY.name not in table.matches:
        raw.add_note(f"To use a column, {hints.how_to_choose(bw='NAME', delay='NAME')}.")


def _first_row(text: str, path: Path, header: Header) -> list[str]:
    line = list(iter_lines(text, path))[header.line - 1]
    return split_line(line, header.separator)[: len(header.headings)]


def _number_columns(first_row: list[str], line: int, raw: RawTopology, hints: Hints) -> Hints:
    """Return hints that choose the columns of a table with no header by their numbers."""
    if hints.choices.keys() - {SHEET_KEY}:
        return replace(hints, columns={"u": "1", "v": "2"} | hints.choices)
    value_cells = first_row[2:]  # After the two ends.
    if len(value_cells) > 2 or not all(is_number(cell) for cell in value_cells if cell):
        raise InputError(
            f"{raw.origin} has no header, so its {len(first_row)} columns are in doubt. "
            f"Add one, or {hints.how_to_choose(u=1, v=2, bw=3, delay=4)}."
        )
    keys = ["u", "v", *_guess_value_keys(value_cells, hints)]
    column_numbers = {key: number for number, key in enumerate(keys, start=1)}
    raw.add_note(
        f"There is no header, so took the columns from line {line} on for "
        f"{', '.join(keys).replace('bw', 'capacity')}. If not, add one, or "
        f"{hints.how_to_choose(**column_numbers)} with the right numbers."
    )
    return replace(hints, columns=hints.choices | column_numbers)


def _guess_value_keys(cells: list[str], hints: Hints) -> list[str]:
    """Tell capacity from delay by units. Without any, one value is a delay, and two are both."""
    match [Numeral(cell).unit for cell in cells]:
        case [unit]:
            is_bandwidth = not DELAY.factor(unit) and (BANDWIDTH.factor(unit) or hints.bw)
            return ["bw"] if is_bandwidth else ["delay"]
        case [first_unit, second_unit]:
            is_swapped = DELAY.factor(first_unit) or BANDWIDTH.factor(second_unit)
            return ["delay", "bw"] if is_swapped else ["bw", "delay"]
        case _:
            return []
