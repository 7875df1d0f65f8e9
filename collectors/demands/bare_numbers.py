"""Matrices of demands that name no nodes: square, or flattened into a row or a column each."""

import re
from collections.abc import Sequence

import numpy as np

from rllib_m4mr.collectors.demands.arrays import as_demand_matrices, has_diagonal_traffic
from rllib_m4mr.collectors.demands.source import LAYOUT_KEY, Demands, DemandSource
from rllib_m4mr.collectors.demands.unsupported import several_values_error
from rllib_m4mr.collectors.tables.left_out import COMMENT_MESSAGE
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.errors import counted

_BLANK_CELL = re.compile(r"^ *[,;\t]|[,;] *[,;] *\d")
_SPACED_NUMBERS = re.compile(r"\d[ \t;]+[-+.\d]")


def parse_plain_numbers(text: str, source: DemandSource) -> Floats | None:
    """Parse rows of plain numbers in bulk. They may have far more columns than a table may.

    Args:
        text: The file's content.
        source: The file.

    Returns:
        The numbers, or None if the file has anything else but comments, or rows of several widths.
    """
    parts = [line.partition("#") for line in text.splitlines()]
    rows = [row for row, _, _ in parts if row.strip(",;\t ")]
    # Commas separate the numbers only where nothing else does. Otherwise they may be decimal marks.
    separator = ";" if any(map(_SPACED_NUMBERS.search, rows[:1] + rows[-1:])) else ","
    if not rows or any(map(_BLANK_CELL.search, rows[:1] + rows[-1:])):  # It would vanish.
        return None
    try:
        numbers = np.loadtxt([row.replace(separator, " ") for row in rows], ndmin=2)
    except ValueError:
        return None
    for number, (_, has_comment, _) in enumerate(parts, start=1):
        if has_comment:
            source.assumptions.add(f"{source.file}, line {number}", COMMENT_MESSAGE)
    return numbers


def read_matrices(numbers: Floats, labels: Sequence[str], source: DemandSource) -> Demands:
    """Read numbers that are in the order of the topology's nodes.

    Args:
        numbers: The table. Its first row may number the columns, and its first column may be times.
        labels: The rows' times, if they were taken off already.
        source: The file.

    Returns:
        The matrices, with their times if the rows have any.

    Raises:
        InputError: If the shape doesn't suit the topology, or a demand is negative or not finite.
    """
    source.allow_choices("a table of matrices", LAYOUT_KEY, "time")
    if source.hints.choices.get("time", "1") != "1":
        raise InputError(f"{source.file} holds matrices, so only column 1 can give their times.")
    size = source.size
    is_header = (numbers == numbers[0]).all(axis=1)  # It comes again where files were joined.
    if numbers.shape[1] > size and counts_up(numbers[0]) and not is_header.all():
        source.note("took the row that numbers the columns for a header, and not for traffic.")
        numbers = numbers[~is_header]
    if not labels and _starts_with_times(numbers, source):
        labels = [f"{number:.15g}" for number in numbers[:, 0]]
        numbers = numbers[:, 1:]

    readings = matrix_readings(numbers, size)
    row_count, width = numbers.shape
    if not readings and width > size**2 and width % size**2 == 0:
        raise several_values_error(source.file, width, size)
    if not readings:
        raise InputError(
            f"{source.file} has {row_count} rows of {width} numbers, and {source.topology.name!r} "
            f"has {size} nodes. Give {size} rows of {size}, or {size**2} numbers in each row. If "
            f"the rows list demands, {source.hints.how_to_choose(u=1, v=2, demand=3)}."
        )
    # A node sends itself nothing, so the right reading leaves the diagonals empty.
    matrices = min(readings, key=lambda reading: has_diagonal_traffic(reading, size))
    is_plain = len(readings) == 1 and (width == size**2 or row_count == width)
    if not is_plain:
        source.note(f"took its {row_count} rows of {width} for {counted(len(matrices), 'step')}.")
    source.note_node_order()
    if labels and len(set(labels)) != len(matrices) and labels[0] in ("0", "1"):
        source.note_left_out(["column 1, which counts the rows"])
        labels = ()
    if labels and len(labels) != len(matrices):
        raise InputError(f"{source.file} has a label on each row, so give each a whole matrix.")
    checked = as_demand_matrices(matrices.reshape(-1, 1, size, size), source.topology, source.file)
    return Demands(checked * source.mbps_per(), labels)


def matrix_readings(numbers: Floats, size: int) -> list[Floats]:
    """Return the ways to read a table as a stack of matrices for `size` nodes, likeliest first."""
    row_count, width = numbers.shape
    readings = []
    if width == size**2:  # A step in each row.
        readings.append(numbers)
    if row_count == size**2:  # A step in each column.
        readings.append(numbers.T)
    if width == size and row_count % size == 0:  # Square matrices, one below the other.
        readings.append(numbers)
    if width == size * (size - 1) > size:  # A step in each row, without its diagonal.
        filled = np.zeros((row_count, size, size))
        filled[:, ~np.eye(size, dtype=bool)] = numbers
        readings.append(filled)
    return [reading.reshape(-1, size, size) for reading in readings]


def counts_up(numbers: np.ndarray) -> bool:
    """Return whether numbers run 0, 1, 2 and so on, or from 1."""
    return len(numbers) > 1 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _starts_with_times(numbers: Floats, source: DemandSource) -> bool:
    """Return whether the first column holds times or an index, and not demands."""
    size = source.size
    if "time" in source.hints.choices:
        return True
    if numbers.shape[1] != size**2 + 1:
        return False
    fits_without_first = not has_diagonal_traffic(numbers[:, 1:], size)
    if fits_without_first and has_diagonal_traffic(numbers[:, :-1], size):
        return True
    if len(numbers) == size**2:  # Each column is a step.
        return False
    if len(numbers) > 2 and (np.diff(numbers[:, 0]) > 0).all():
        return True
    raise InputError(
        f"{source.file} has {numbers.shape[1]} numbers in each row, which is one more than the "
        f"pairs of {size} nodes. If the first is a time, {source.hints.how_to_choose(time=1)}. "
        "Otherwise remove the column that holds no demands."
    )
