"""A network as a table with a row for each link."""

from dataclasses import replace
from pathlib import Path

from rllib_m4mr.collectors.files.assumptions import Doubts
from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.units import BANDWIDTH, DELAY, plain
from rllib_m4mr.collectors.tables.columns import CAPACITY, LINK_DELAY, LINK_LENGTH, U, V
from rllib_m4mr.collectors.tables.hints import SHEET, Hints
from rllib_m4mr.collectors.tables.layouts import Header, is_number, split, without_header
from rllib_m4mr.collectors.tables.printed_edges import printed_edges
from rllib_m4mr.collectors.tables.table import Table, lines_of
from rllib_m4mr.collectors.topologies.outline import ListedLink, ListedNode, Outline
from rllib_m4mr.envs import InputError

FIGURES = (CAPACITY.optional(), LINK_DELAY.optional(), LINK_LENGTH.optional())


def read_link_list(text: str, path: Path, hints: Hints, doubts: Doubts) -> Outline:
    outline = Outline(str(path), "link list", directed=True)
    header, rows = printed_edges(text, path) or (without_header(lines_of(text, path)), None)
    if header and rows is None:
        hints = _for_bare_columns(header, text, outline, hints)
    table = Table(text, path, (U, V, *FIGURES), hints, doubts, header, rows)
    if "snapshot" in map(plain, table.headings):
        raise InputError(
            f"{path} has a column called snapshot, so it holds snapshots and not a "
            "topology. Give it as the snapshots, or list each link once without that column."
        )
    used = {match.position for match in table.found.values()}
    if unused := [name for at, name in enumerate(table.headings) if name and at not in used]:
        outline.note(f"Ignored the columns {', '.join(map(repr, unused)):.200}.")
        if not {CAPACITY.name, LINK_DELAY.name} <= table.found.keys():
            outline.note(f"To use a column, {hints.how_to_choose(bw='NAME', delay='NAME')}.")
    for row in table.rows():
        ends = table.text(row, U), table.text(row, V)
        for node in ends:
            if node not in outline.nodes:
                outline.add_node(node, ListedNode())
        figures = [table.number(row, c) if table.has(row, c) else None for c in FIGURES]
        outline.add_link(ListedLink(*ends, *figures))
        for column, figure in zip(FIGURES, figures, strict=True):
            if figure is None and (match := table.found.get(column.name)):
                doubts.add(row.place, f"{match.heading} is empty, so a value may be assumed.")
    doubts.check_names(outline.nodes, path)
    return outline


def _for_bare_columns(header: Header, text: str, outline: Outline, hints: Hints) -> Hints:
    """Units tell which figure is which. Otherwise one is a delay, and two are in our order."""
    if hints.choices.keys() - {SHEET}:
        return replace(hints, columns={"u": "1", "v": "2"} | hints.choices)
    first = split(list(lines_of(text, Path(outline.origin)))[header.line - 1], header.separator)
    first = first[: len(header.cells)]
    if len(first) > 4 or not all(map(is_number, filter(None, first[2:]))):
        raise InputError(
            f"{outline.origin} has no header, so its {len(first)} columns are in doubt. "
            f"Add one, or {hints.how_to_choose(u=1, v=2, bw=3, delay=4)}."
        )
    units = [Numeral(cell).unit for cell in first[2:]]
    keys = ["bw", "delay"][2 - len(units) :]
    if units and (
        DELAY.factor(units[0]) or BANDWIDTH.factor(units[-1]) or (hints.bw and len(units) == 1)
    ):
        keys = ["delay" if DELAY.factor(units[0]) else "bw"] if len(units) == 1 else keys[::-1]
    taken = {key: position for position, key in enumerate(["u", "v", *keys], start=1)}
    outline.note(
        f"There is no header, so took the columns from line {header.line} on for "
        f"{', '.join(taken).replace('bw', 'capacity')}. If not, add one, or "
        f"{hints.how_to_choose(**taken)} with the right numbers."
    )
    return replace(hints, columns=hints.choices | taken)
