"""A network as a square matrix, with or without its nodes' names."""

import re
from collections.abc import Iterable
from itertools import islice

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.units import BANDWIDTH
from rllib_m4mr.collectors.tables.columns import CAPACITY, LINK_DELAY
from rllib_m4mr.collectors.tables.hints import SHEET, Hints
from rllib_m4mr.collectors.tables.layouts import COMMENT, SEPARATORS, is_number, split
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.outline import ListedLink, ListedNode, Outline
from rllib_m4mr.envs import InputError

Matrix = tuple[list[str], list[list[str]]]

NO_LINK = re.compile(r"(?i)|[-–—x∞]|-?inf(inity)?|nan|n/?a|none|null|(-1|0+)([.,]0*)?(e[-+]?\d+)?")
MAX_TITLE_LINES = 5
# With no other mark, the largest number means "no link" if it is this many times the next.
HUGE, HUGE_IF_ROUND = 1000, 5


def find_matrix(lines: Iterable[str]) -> Matrix | None:
    """Its nodes and cells. One without names must be symmetric, or too wide for a link list."""
    kept = (line for line in lines if line.strip(" \t\r\n,;") and not line.startswith(COMMENT))
    text = [re.sub(r"[\[\]]", "", line) for line in islice(kept, limits.NODES + MAX_TITLE_LINES)]
    for separator in SEPARATORS if text else ():
        # Spreadsheets may end every line with a separator.
        spare = all(line.rstrip().endswith(separator) for line in text)
        width = len(split(text[-1], separator)) - spare
        if width < 2 or not width - 1 <= len(text) <= width + 1 + MAX_TITLE_LINES:
            continue
        rows = [split(line, separator)[: -1 if spare else None] for line in text]
        if len(rows) - width in (0, 1) and _is_square(body := rows[-width:], bare=True):
            named = len(rows) > width and len(rows[0]) == width
            return rows[0] if named else [str(number) for number in range(width)], body
        names, body = (
            [row[0] for row in rows[1 - width :] if row],
            [row[1:] for row in rows[1 - width :]],
        )
        top = rows[-width][1 - width :] if len(rows) >= width else None
        if top and sorted(top) == sorted(names) and _is_square(body):
            return names, [[row[top.index(name)] for name in names] for row in body]
        if top is None and not any(map(is_number, names)) and _is_square(body, bare=True):
            return names, body
    return None


def read_matrix(matrix: Matrix, origin: str, reader: AttributeReader, hints: Hints) -> Outline:
    (names, cells), outline = matrix, Outline(origin, "matrix", directed=True)
    for name in names:
        outline.add_node(name, ListedNode())
    off = {
        (u, v): c
        for u, row in zip(names, cells, strict=True)
        for v, c in zip(names, row, strict=True)
        if u != v
    }
    links = {ends: cell for ends, cell in off.items() if not NO_LINK.fullmatch(cell)}
    if huge := _huge(set(links.values()), alone=len(links) == len(off)):
        outline.note(
            f"Took {huge} to mean that there is no link. If it is a figure, list the links."
        )
        links = {ends: cell for ends, cell in links.items() if cell != huge}
    if any("," in cell for cell in links.values()):
        for cell in (each for each in links.values() if Numeral(each).reads_two_ways):
            raise InputError(
                f"{origin}: {cell!r} may have a decimal mark or a thousands separator. "
                "Write the file's numbers with a decimal point and no separators."
            )
    chosen = [each for each in hints.chosen([CAPACITY, LINK_DELAY]) if each.chosen]
    if len(hints.choices.keys() - {SHEET}) > 1:
        raise InputError(f"{origin} is one matrix, so it gives capacities or delays, and not both.")
    in_mbps = hints.bw or any(BANDWIDTH.factor(Numeral(cell).unit) for cell in links.values())
    column = chosen[0].name if chosen else CAPACITY.name if in_mbps else LINK_DELAY.name
    only_marks = not chosen and all(
        re.fullmatch(r"1([.,]0*)?(e\+0+)?", cell) for cell in links.values()
    )
    if not (chosen or only_marks or in_mbps):
        outline.note(
            f"Took the numbers for delays. For capacities, {hints.how_to_choose(bw='matrix')}."
        )
    for (u, v), cell in links.items():
        kind, place = (
            CAPACITY if column == CAPACITY.name else LINK_DELAY,
            f"{origin}, row {u}, column {v}",
        )
        figure = {} if only_marks else {column: reader.amount(kind, "the matrix", "", cell, place)}
        outline.add_link(ListedLink(u, v)._replace(**figure))  # type: ignore[arg-type]
    return outline


def _is_square(body: list[list[str]], bare: bool = False) -> bool:
    size = len(body)
    if size < 2 or any(len(row) != size for row in body):
        return False
    if not all(
        NO_LINK.fullmatch(cell) or is_number(cell) for cell in {c for row in body for c in row}
    ):
        return False
    symmetric = body == [list(column) for column in zip(*body, strict=True)]
    one_diagonal = len({row[at] for at, row in enumerate(body)}) == 1
    return not bare or (one_diagonal and (symmetric or size > 4))


def _huge(cells: set[str], alone: bool) -> str | None:
    values = {float(next(iter(Numeral(cell).readings.values()), 0)): cell for cell in cells}
    if len(values) < 2 or any(Numeral(cell).unit for cell in cells):
        return None
    second, largest = sorted(values)[-2:]
    nines = re.fullmatch(r"9{2,}|65535|2147483647|4294967295", f"{largest:.0f}")
    if nines or (alone and re.fullmatch(r"10{2,}", f"{largest:.0f}")):
        return (
            values[largest]
            if largest >= (HUGE_IF_ROUND if nines else 2 * HUGE_IF_ROUND + 1) * second
            else None
        )
    return values[largest] if alone and largest >= HUGE * second else None
