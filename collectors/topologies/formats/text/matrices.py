"""Reading a network from an adjacency matrix, with or without its nodes' names."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.numerals import Numeral, ambiguous_number_error
from rllib_m4mr.collectors.files.units import BANDWIDTH
from rllib_m4mr.collectors.tables.cells import Cells, is_number
from rllib_m4mr.collectors.tables.columns import CAPACITY, LINK_DELAY, Column
from rllib_m4mr.collectors.tables.grid import Grid, Header
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.left_out import account_for_lines_above
from rllib_m4mr.collectors.tables.lines import SEPARATORS, iter_filled_lines, split_line
from rllib_m4mr.collectors.topologies.formats.source import Line, TopologyFile
from rllib_m4mr.collectors.topologies.raw_topology import RawLink, RawNode, RawTopology
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.problem.topology import Link

MAX_LINES_ABOVE = 20
MIN_SIZE_AMID_LINES = 3  # The two directions of a link, 0 1 and 1 0, would pass for a matrix.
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
        line_count: How many lines it takes, with any row of names.
        has_names_twice: Whether the names are both above it and to its left.
    """

    nodes: list[str]
    cells: list[list[str]]
    line_count: int
    has_names_twice: bool = False


def matches(file: TopologyFile) -> bool:
    """Return whether a file holds a square matrix of numbers.

    The nodes' names may be above it, to its left, in both places or nowhere. Unless they are in
    both, it must be symmetric, or too wide for a list of links.
    """
    return "u" not in file.hints.column_choices and _find_matrix(file) is not None


def read(file: TopologyFile) -> RawTopology:
    """Read a matrix of delays, of capacities, or of ones and zeros, with an arc for each mark.

    Raises:
        InputError: If a name repeats, a number is bad or ambiguous, the choices don't apply, or
            another line could be data.
    """
    found = _find_matrix(file)
    assert found is not None
    matrix, lines = found
    origin = file.origin
    raw = RawTopology(origin, "matrix", directed=True)
    _account_for_other_lines(matrix, lines, raw, file)
    for node in matrix.nodes:
        raw.add_node(node, RawNode())
    cell_by_arc = _cells_of_arcs(matrix, raw)
    if any("," in cell for cell in cell_by_arc.values()):
        for cell in cell_by_arc.values():
            if Numeral(cell).is_ambiguous:
                raise ambiguous_number_error(origin, cell)

    column = _choose_column(list(cell_by_arc.values()), raw, file.hints)
    for (u, v), cell in cell_by_arc.items():
        if column is None:
            raw.add_link(RawLink(u, v))
            continue
        value = file.reader.read_number(
            column, "the matrix", "", cell, f"{origin}, row {u}, column {v}"
        )
        if column is CAPACITY:
            raw.add_link(RawLink(u, v, capacity_mbps=value))
        else:
            raw.add_link(RawLink(u, v, delay_ms=value))
    return raw


def _data_lines(file: TopologyFile) -> list[Line]:
    """Return the lines without the brackets that Python and MATLAB print."""
    lines = (Line(number, re.sub(r"[\[\]]", "", text)) for number, text in _written_lines(file))
    return [line for line in lines if line.text.strip(SEPARATORS)]


def _written_lines(file: TopologyFile) -> Iterator[tuple[int, str]]:
    """Yield the lines untrimmed, since a tab at either end marks an empty cell."""
    numbers = {line.number for line in file.lines[: limits.MAX_NODES + MAX_LINES_ABOVE]}
    for number, text in iter_filled_lines(file.text, file.path):
        if number in numbers:
            yield number, text.rstrip("\r\n")


def _find_matrix(file: TopologyFile) -> tuple[AdjacencyMatrix, list[Line]] | None:
    """Return the first matrix in a file, and its lines."""
    lines = _data_lines(file)
    for candidate in _candidates(lines):
        matrix = _matrix_at_end(candidate)
        if matrix is None:
            continue
        own_lines = candidate[-matrix.line_count :]
        if _stands_out(matrix, own_lines, lines):
            return matrix, own_lines
    return None


def _stands_out(matrix: AdjacencyMatrix, own_lines: list[Line], lines: list[Line]) -> bool:
    """Return whether a matrix is more than a chance pattern among the rows of a list of links."""
    other_lines = set(lines).difference(own_lines)
    is_large = len(matrix.nodes) >= MIN_SIZE_AMID_LINES or matrix.has_names_twice
    width = len(own_lines[-1].cells)
    if all(len(line.cells) != width for line in other_lines):
        return is_large or len(other_lines) <= 1
    is_regular = matrix.has_names_twice or _is_symmetric(matrix.cells)
    return is_large and is_regular and _has_empty_diagonal(matrix)


def _has_empty_diagonal(matrix: AdjacencyMatrix) -> bool:
    return all(_NO_LINK.fullmatch(row[index]) for index, row in enumerate(matrix.cells))


def _candidates(lines: list[Line]) -> Iterator[list[Line]]:
    """Yield the lists of lines that could end in a matrix."""
    ends = {
        start + len(split_line(line.text, separator)) - name_count
        for start, line in enumerate(lines[:MAX_LINES_ABOVE])
        for separator in SEPARATORS
        for name_count in (0, 1, 2)  # The row's name, and an empty cell after a last separator.
    }
    tops = [lines[:end] for end in sorted(ends) if MIN_SIZE_AMID_LINES <= end < len(lines)]
    # With little below it, the top may be a matrix's names and most of its rows.
    yield from (top for top in tops if len(lines) - len(top) >= MIN_SIZE_AMID_LINES)
    if lines:
        yield lines
    yield from (top for top in tops if len(lines) - len(top) < MIN_SIZE_AMID_LINES)
    # With a stray line among its rows, a small matrix would pass for a list of links.
    if MIN_SIZE_AMID_LINES < len(lines) <= MAX_LINK_LIST_WIDTH + 2:
        for stray in range(1, len(lines) - 1):
            yield lines[:stray] + lines[stray + 1 :]


def _matrix_at_end(lines: list[Line]) -> AdjacencyMatrix | None:
    for separator in SEPARATORS:
        width = len(split_line(lines[-1].text, separator))
        if not 2 <= width <= len(lines) + 2:
            continue
        last_lines = lines[-width - 1 :]
        # Spreadsheets may end every line with a separator.
        body = last_lines[-max(width - 2, 2) :]
        has_trailing_separator = all(line.text.rstrip().endswith(separator) for line in body)
        for end in (None, -1) if has_trailing_separator else (None,):
            rows = [split_line(line.text, separator)[:end] for line in last_lines]
            if matrix := _without_row_names(rows) or _with_row_names(rows):
                return matrix
    return None


def _without_row_names(rows: list[list[str]]) -> AdjacencyMatrix | None:
    """Read the last rows as bare numbers, perhaps below one row of names."""
    size = len(rows[-1])
    cells = rows[-size:]
    if not _is_matrix_on_its_own(cells):
        return None
    names = rows[-size - 1] if len(rows) > size else []
    if len(names) == size and all(names):
        return AdjacencyMatrix(names, cells, size + 1)
    return AdjacencyMatrix([str(index) for index in range(size)], cells, size)


def _with_row_names(rows: list[list[str]]) -> AdjacencyMatrix | None:
    """Read the last rows as each starting with a name, perhaps below the same names in a row."""
    size = len(rows[-1]) - 1
    nodes = [row[0] for row in rows[-size:] if row]
    cells = [row[1:] for row in rows[-size:]]
    if size < 2 or not _is_numeric_square(cells):
        return None
    column_names = rows[-size - 1][-size:] if len(rows) > size else []
    if sorted(column_names) == sorted(nodes):
        order = [column_names.index(node) for node in nodes]
        cells = [[row[index] for index in order] for row in cells]
        return AdjacencyMatrix(nodes, cells, size + 1, has_names_twice=True)
    if any(map(is_number, nodes)) or not _is_matrix_on_its_own(cells):
        return None
    return AdjacencyMatrix(nodes, cells, size)


def _account_for_other_lines(
    matrix: AdjacencyMatrix, lines: list[Line], raw: RawTopology, file: TopologyFile
) -> None:
    """Treat the lines above a matrix as those above any table, and allow none in or below it."""
    first = lines[0].number
    last = lines[-1].number
    numbers = {line.number for line in lines}
    for line in _data_lines(file):
        if first < line.number < last and line.number not in numbers:
            raise file.stray_line_error(line, raw.format)
        if line.number > last:
            raise InputError(
                f"{file.place(line)}: {line.text!r:.60} follows a matrix in lines {first}-{last}. "
                "The file may hold several tables. To read that matrix, "
                f"{file.hints.how_to_choose(lines=f'{first}-{last}')}."
            )
    size = len(matrix.nodes)
    if matrix.line_count > size and all(map(is_number, matrix.nodes)):
        _check_numbers_as_names(matrix, lines, raw, file)

    columns = [Cells.of(column) for column in zip(*matrix.cells, strict=True)]
    row_lines = np.array([line.number for line in lines[-size:]])
    header = Header(first, matrix.line_count - size, ",", tuple(matrix.nodes))
    # A row above it may have a name first, as the matrix's own may, or have none.
    for names, assumptions in (([], Assumptions()), ([Cells.of(matrix.nodes)], file.assumptions)):
        grid = Grid(file.path, header, names + columns, row_lines)
        account_for_lines_above(file.text, file.path, grid, (), file.hints, assumptions)
    file.leave_out_comments(raw, except_in=range(first))


def _check_numbers_as_names(
    matrix: AdjacencyMatrix, lines: list[Line], raw: RawTopology, file: TopologyFile
) -> None:
    """Stop or warn if the numbers above the matrix could be a row too many, and not names."""
    is_counting = any(
        matrix.nodes == [str(number) for number in range(start, start + len(matrix.nodes))]
        for start in (0, 1)
    )
    if is_counting or matrix.has_names_twice:
        return
    choose = file.hints.how_to_choose(lines=f"{lines[1].number}-")
    if len(set(matrix.nodes)) < len(matrix.nodes):
        raise InputError(
            f"{file.place(lines[0])}: the matrix has a row too many. To leave this out, {choose}."
        )
    raw.add_note(f"Took line {lines[0].number} for the nodes' names. If not, {choose}.", warn=True)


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
    return has_constant_diagonal and (_is_symmetric(cells) or len(cells) > MAX_LINK_LIST_WIDTH)


def _is_symmetric(cells: list[list[str]]) -> bool:
    return cells == [list(column) for column in zip(*cells, strict=True)]


def _cells_of_arcs(matrix: AdjacencyMatrix, raw: RawTopology) -> dict[Link, str]:
    """Return the cells off the diagonal, without those that mean "no link"."""
    off_diagonal = {
        (u, v): cell
        for u, row in zip(matrix.nodes, matrix.cells, strict=True)
        for v, cell in zip(matrix.nodes, row, strict=True)
        if u != v
    }
    cell_by_arc = {arc: cell for arc, cell in off_diagonal.items() if not _NO_LINK.fullmatch(cell)}
    if not _has_empty_diagonal(matrix):
        raw.leave_out("the diagonal")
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
