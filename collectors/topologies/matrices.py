"""Reading a network from an adjacency matrix, with or without its nodes' names."""

import re
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.numerals import Numeral, ambiguous_number_error
from rllib_m4mr.collectors.files.units import BANDWIDTH
from rllib_m4mr.collectors.tables.cells import is_number
from rllib_m4mr.collectors.tables.columns import CAPACITY, LINK_DELAY, Column
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.lines import COMMENT_PREFIXES, SEPARATORS, split_line
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.raw_topology import RawLink, RawNode, RawTopology
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.problem.topology import Link

MAX_TITLE_LINES = 5
MAX_LINK_LIST_WIDTH = 4  # Two ends, a capacity and a delay.
# The largest number means "no link" if it is so many times the next largest.
MIN_RATIO_FOR_MAXIMUM = 5  # For 999 or 65535.
MIN_RATIO_FOR_POWER_OF_TEN = 11  # For 100 or 1000, if nothing else marks a missing link.
MIN_RATIO_FOR_ANY_NUMBER = 1000  # If nothing else marks a missing link.

# A blank, a dash, infinity, a missing value, -1 or 0.
_NO_LINK = re.compile(r"(?i)|[-–—x∞]|-?inf(inity)?|nan|n/?a|none|null|(-1|0+)([.,]0*)?(e[-+]?\d+)?")
_ONE = re.compile(r"1([.,]0*)?(e\+0+)?")
_MAXIMUM = re.compile(r"9{2,}|65535|2147483647|4294967295")
_POWER_OF_TEN = re.compile(r"10{2,}")


class AdjacencyMatrix(NamedTuple):
    """A square matrix as a file gives it.

    Attributes:
        nodes: The names of its rows, which are also those of its columns.
        cells: The text of each cell, by row and then column.
    """

    nodes: list[str]
    cells: list[list[str]]


def find_matrix(lines: Iterable[str]) -> AdjacencyMatrix | None:
    """Recognize a square matrix of numbers.

    The nodes' names may be above it, to its left, in both places or nowhere. Unless they are in
    both, it must be symmetric, or too wide for a list of links.

    Args:
        lines: The file's lines. Brackets, comments and empty lines are ignored.

    Returns:
        The matrix, or None if the file is not one.
    """
    data_lines = (
        line for line in lines if line.strip(" \t\r\n,;") and not line.startswith(COMMENT_PREFIXES)
    )
    max_lines = limits.MAX_NODES + MAX_TITLE_LINES
    matrix_lines = [re.sub(r"[\[\]]", "", line) for line in islice(data_lines, max_lines)]
    if not matrix_lines:
        return None
    for separator in SEPARATORS:
        # Spreadsheets may end every line with a separator.
        has_trailing_separator = all(line.rstrip().endswith(separator) for line in matrix_lines)
        end = -1 if has_trailing_separator else None
        width = len(split_line(matrix_lines[-1], separator)[:end])
        could_be_square = width - 1 <= len(matrix_lines) <= width + 1 + MAX_TITLE_LINES
        if width < 2 or not could_be_square:
            continue
        rows = [split_line(line, separator)[:end] for line in matrix_lines]
        if matrix := _without_row_names(rows, width) or _with_row_names(rows, width):
            return matrix
    return None


def read_matrix(
    matrix: AdjacencyMatrix, origin: str, reader: AttributeReader, hints: Hints
) -> RawTopology:
    """Read a network from a matrix of delays, of capacities, or of ones and zeros.

    Args:
        matrix: What `find_matrix` found.
        origin: The file, for messages.
        reader: Converts the numbers.
        hints: The user's options, which may say what the numbers measure.

    Returns:
        Its nodes, and an arc for each cell that marks one.

    Raises:
        InputError: If a name repeats, a number is bad or ambiguous, or the choices don't apply.
    """
    raw = RawTopology(origin, "matrix", directed=True)
    for node in matrix.nodes:
        raw.add_node(node, RawNode())
    cell_by_arc = _cells_of_arcs(matrix, raw)
    if any("," in cell for cell in cell_by_arc.values()):
        for cell in cell_by_arc.values():
            if Numeral(cell).is_ambiguous:
                raise ambiguous_number_error(origin, cell)

    column = _choose_column(list(cell_by_arc.values()), raw, hints)
    for (u, v), cell in cell_by_arc.items():
        if column is None:
            raw.add_link(RawLink(u, v))
            continue
        value = reader.read_number(column, "the matrix", "", cell, f"{origin}, row {u}, column {v}")
        if column is CAPACITY:
            raw.add_link(RawLink(u, v, capacity_mbps=value))
        else:
            raw.add_link(RawLink(u, v, delay_ms=value))
    return raw


def _without_row_names(rows: list[list[str]], width: int) -> AdjacencyMatrix | None:
    """Read the rows as bare numbers, perhaps below one row of names."""
    cells = rows[-width:]
    if len(rows) not in (width, width + 1) or not _is_matrix_on_its_own(cells):
        return None
    if len(rows) > width and len(rows[0]) == width:
        return AdjacencyMatrix(rows[0], cells)
    return AdjacencyMatrix([str(index) for index in range(width)], cells)


def _with_row_names(rows: list[list[str]], width: int) -> AdjacencyMatrix | None:
    """Read the last rows as each starting with a name, perhaps below the same names in a row."""
    size = width - 1
    nodes = [row[0] for row in rows[-size:] if row]
    cells = [row[1:] for row in rows[-size:]]
    if len(rows) == size:
        if any(map(is_number, nodes)) or not _is_matrix_on_its_own(cells):
            return None
        return AdjacencyMatrix(nodes, cells)
    row_above = rows[-size - 1]
    column_names = row_above[-size:]
    if not column_names or sorted(column_names) != sorted(nodes) or not _is_numeric_square(cells):
        return None
    column_order = [column_names.index(node) for node in nodes]
    return AdjacencyMatrix(nodes, [[row[index] for index in column_order] for row in cells])


def _is_numeric_square(cells: list[list[str]]) -> bool:
    size = len(cells)
    if size < 2 or any(len(row) != size for row in cells):
        return False
    distinct_cells = {cell for row in cells for cell in row}
    return all(_NO_LINK.fullmatch(cell) or is_number(cell) for cell in distinct_cells)


def _is_matrix_on_its_own(cells: list[list[str]]) -> bool:
    """Return whether the cells alone show a matrix, and not a list of links that is square."""
    if not _is_numeric_square(cells):
        return False
    has_constant_diagonal = len({row[index] for index, row in enumerate(cells)}) == 1
    is_symmetric = cells == [list(column) for column in zip(*cells, strict=True)]
    return has_constant_diagonal and (is_symmetric or len(cells) > MAX_LINK_LIST_WIDTH)


def _cells_of_arcs(matrix: AdjacencyMatrix, raw: RawTopology) -> dict[Link, str]:
    """Return the cells off the diagonal, without those that mean "no link"."""
    off_diagonal = {
        (u, v): cell
        for u, row in zip(matrix.nodes, matrix.cells, strict=True)
        for v, cell in zip(matrix.nodes, row, strict=True)
        if u != v
    }
    cell_by_arc = {arc: cell for arc, cell in off_diagonal.items() if not _NO_LINK.fullmatch(cell)}
    has_other_marks = len(cell_by_arc) < len(off_diagonal)
    sentinel = _find_sentinel(set(cell_by_arc.values()), has_other_marks)
    if not sentinel:
        return cell_by_arc
    raw.add_note(
        f"Took {sentinel} to mean that there is no link. If it is a figure, list the links."
    )
    return {arc: cell for arc, cell in cell_by_arc.items() if cell != sentinel}


def _find_sentinel(cells: set[str], has_other_marks: bool) -> str | None:
    """Return the huge number, such as 9999, that stands for "no link", if there is one."""
    cell_by_value = {}
    for cell in cells:
        numeral = Numeral(cell)
        if numeral.unit:
            return None
        value = float(next(iter(numeral.by_mark.values()), 0))
        cell_by_value[value] = cell
    if len(cell_by_value) < 2:
        return None

    second_largest, largest = sorted(cell_by_value)[-2:]
    digits = f"{largest:.0f}"
    if _MAXIMUM.fullmatch(digits):
        min_ratio = MIN_RATIO_FOR_MAXIMUM
    elif has_other_marks:
        return None
    elif _POWER_OF_TEN.fullmatch(digits):
        min_ratio = MIN_RATIO_FOR_POWER_OF_TEN
    else:
        min_ratio = MIN_RATIO_FOR_ANY_NUMBER
    return cell_by_value[largest] if largest >= min_ratio * second_largest else None


def _choose_column(cells: list[str], raw: RawTopology, hints: Hints) -> Column | None:
    """Return `CAPACITY` or `LINK_DELAY`, or None if the cells only mark where links are."""
    capacity, delay = hints.apply_choices([CAPACITY, LINK_DELAY])
    if len(hints.column_choices) > 1:
        raise InputError(
            f"{raw.origin} is one matrix, so it gives capacities or delays, and not both."
        )
    if capacity.user_choice:
        return CAPACITY
    if delay.user_choice:
        return LINK_DELAY
    if all(_ONE.fullmatch(cell) for cell in cells):
        return None
    if hints.bw or any(BANDWIDTH.factor(Numeral(cell).unit) for cell in cells):
        return CAPACITY
    raw.add_note(
        f"Took the numbers for delays. For capacities, {hints.how_to_choose(bw='matrix')}."
    )
    return LINK_DELAY
