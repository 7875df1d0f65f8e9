"""Demands that a table holds as matrices: square or flattened, and with or without labels."""

import re
from collections.abc import Sequence

import numpy as np

from rllib_m4mr.collectors.demands.arrays import as_demand_matrices, has_diagonal_traffic
from rllib_m4mr.collectors.demands.blocks import Block
from rllib_m4mr.collectors.demands.lists import SOURCE, STEP
from rllib_m4mr.collectors.demands.source import LAYOUT_KEY, Demands, DemandSource
from rllib_m4mr.collectors.demands.unsupported import several_values_error
from rllib_m4mr.collectors.files.units import DEMAND, normalize_name, split_unit
from rllib_m4mr.collectors.tables.cells import is_number
from rllib_m4mr.collectors.tables.columns import best_match
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Floats

MAX_HEADING_LENGTH = 200
MIN_RISING_TIMES = 10  # So many demands hardly ever rise at every step.
_JOINT = re.compile(r"\s*(?:-+>|=>|→|>)\s*|[ _-]to[ _-]|\s*[-–_|/,;:.]+\s*|\s+")
_BRACKETS_AND_QUOTES = re.compile(r"""^[(\[]|[)\]]$|['"]""")
_PAIR_PREFIX = re.compile(r"(od|demand|flow|traffic|tm|[df])[ _:]*", re.IGNORECASE)
_COLUMN_NUMBER = re.compile(r"\D*([0-9]{1,9})")
_INDEX_HEADING = re.compile(r"|unnamed\d+|index|idx|id")  # As pandas leaves them.
_TOTAL_HEADING = re.compile(r"(grand|row)?(totals?|sum)|all")
_TARGETS_CORNER = re.compile(r"(to|dst|dest|destination|target)(from|src|source|origin)?")


def split_pair(heading: str, source: DemandSource) -> tuple[str, str] | None:
    """Return the two nodes of a heading such as `a->b`, `('a', 'b')` or `OD_1-2`, or None."""
    if len(heading) > MAX_HEADING_LENGTH or source.find_node(heading) is not None:
        return None
    if is_number(heading):  # Such as 1.2.
        return None
    for name in (heading, split_unit(heading, DEMAND)[0]):
        prefix = _PAIR_PREFIX.match(name)
        for spelling in (name, name[prefix.end() :] if prefix else ""):
            bare = _BRACKETS_AND_QUOTES.sub("", spelling)
            cuts = [(bare[: joint.start()], bare[joint.end() :]) for joint in _JOINT.finditer(bare)]
            pairs = [cut for cut in cuts if all(map(source.may_be_node, cut))]
            if len(pairs) == 1:
                return pairs[0]
    return None


def are_numbered(headings: Sequence[str]) -> bool:
    """Return whether headings only count their columns, as 0, 1, 2 and time, V1, V2 do."""
    numbers = _column_numbers(headings)
    return _counts_up(numbers) or _counts_up(numbers[1:])


def fits_matrices(row_count: int, width: int, size: int) -> bool:
    """Return whether bare numbers of this shape can be matrices for `size` nodes."""
    is_stacked = width == size and row_count % size == 0
    return is_stacked or size**2 in (row_count, width) or _lacks_diagonal(width, size)


def read_matrices(block: Block, headings: Sequence[str], source: DemandSource) -> Demands:
    """Read a table whose cells are demands.

    Args:
        block: The rows below any header of words. A header of numbers is still among them.
        headings: The header of words, with one for each column, or nothing.
        source: The file.

    Returns:
        The matrices, with the times that label their rows, if any do.

    Raises:
        InputError: If the shape or the labels don't suit the topology, or a cell is bad.
    """
    source.allow_choices("a table of matrices", LAYOUT_KEY, "time")
    corner = headings[:2] or [block.text(0, column) for column in range(min(2, block.width))]
    if len(corner) == 2 and _is_index(corner[0]) and _heads_labels(corner[1], source):
        source.note_left_out(["column 1, which counts the rows"])
        block = block.without_first_column()
        headings = headings[1:]
    if not headings and _starts_with_header(block, source):
        headings = [
            f"{number:.15g}" if number.is_integer() else block.text(0, column)
            for column, number in enumerate(block.values[0].tolist())
        ]
        # The header comes again where files were joined.
        is_header = (block.values[:, 1:] == block.values[0, 1:]).all(axis=1)
        is_header &= np.array(block.first_column) == block.first_column[0]
        is_header[1:] &= block.width != source.size  # A short row may equal it by chance.
        place = f"{source.file}, line {block.lines[0]}"
        source.assumptions.add(place, "took this row for a header, and not for traffic.")
        block = block.rows(np.flatnonzero(~is_header).tolist())
    if not len(block):
        raise InputError(f"{source.file} has only a header. Add the demands below it.")
    time_choice = source.hints.choices.get("time")
    if time_choice not in (None, "1", *headings[:1]):
        raise InputError(f"{source.file} holds matrices, so only column 1 can give their times.")

    if not headings or (are_numbered(headings) and block.width > source.size + 1):
        return _read_unlabelled(block, headings, source)
    if any(split_pair(heading, source) for heading in headings[1:3]):
        return _read_pair_columns(block, headings, source)
    if are_numbered(headings) and not source.may_be_node(headings[-1]):
        return _read_unlabelled(block, headings, source)
    return _read_labelled(block, headings, source)


def _starts_with_header(block: Block, source: DemandSource) -> bool:
    """Return whether the first row numbers the columns, or names nodes that are numbers."""
    first_row = block.values[0]
    row_count = len(block) - 1
    if row_count == 0 or block.width < 2:
        return False
    if np.isnan(first_row[0]):  # The corner, or the label of a row of data.
        is_square = set(first_row[1:]) == set(block.values[1:, 0])
        is_corner = _names_time(block.first_column[0]) or _is_index(block.first_column[0])
        return is_square or (is_corner and _counts_up(first_row[1:]))
    if block.width == source.size and row_count % source.size == 0:
        nodes = {source.find_node(block.text(0, column)) for column in range(block.width)}
        return _counts_up(first_row) or nodes == set(range(source.size))
    return _counts_up(first_row) and fits_matrices(row_count, block.width, source.size)


def _read_labelled(block: Block, headings: Sequence[str], source: DemandSource) -> Demands:
    """Read square matrices whose columns are named by their nodes, and perhaps their rows too."""
    source.allow_choices("a square matrix", LAYOUT_KEY)
    corner = headings[0]
    has_row_labels = np.isnan(block.values[:, 0]).all() or not source.may_be_node(corner)
    for column in np.flatnonzero(np.isnan(block.values[0, 1:])).tolist():
        cells = (block.text(row, column + 1) for row in range(len(block)))
        if all(source.find_node(cell) is not None for cell in cells):
            raise InputError(
                f"{source.file}: column {headings[column + 1]!r:.60} seems to name the rows. "
                "Make it the first column."
            )
    columns = _demand_columns(block, int(has_row_labels), headings, source)
    names = [_without_unit(headings[column], source) for column in columns]
    row_names = list(block.first_column)
    is_index = _counts_up(block.values[:, 0]) and not set(names) & set(row_names)
    if not has_row_labels or is_index:
        if len(block) % len(names):
            raise _shape_error(block, len(names), source)
        row_names = names * (len(block) // len(names))
        source.note_left_out(["column 1, which counts the rows"] if has_row_labels else [])
    places = [f"{source.file}, header"] * len(names)
    places += [f"{source.file}, line {line}" for line in block.lines]
    targets, starts = np.split(source.node_indices(names + row_names, places), [len(names)])
    _refuse_repeated_heading(targets, names, source)

    height = len(set(starts.tolist()))
    is_misplaced = starts != np.resize(starts[:height], len(starts))
    if is_misplaced.any() or len(starts) % height or len(set(starts[:height].tolist())) < height:
        raise InputError(
            f"{source.file}: the rows from line {block.lines[0]} to {block.lines[-1]} name some "
            "nodes more often than others. Give each matrix one row for each node, in one order."
        )
    if height < len(block):
        source.note(f"took every {height} rows for the matrix of one step.")
    if set(starts.tolist()) != set(targets.tolist()):
        source.note("its rows and columns are for different nodes. Other pairs have no demand.")
    corner_unit = split_unit(f"demand {corner}", DEMAND)[1] if has_row_labels else ""
    units = [_unit(headings[column], source) or corner_unit for column in columns]
    matrices = source.empty_matrices(len(block) // height)
    values = block.read_mbps(columns, source, units).reshape(len(matrices), height, -1)
    matrices[:, starts[:height, np.newaxis], targets] = values
    if has_row_labels and _TARGETS_CORNER.fullmatch(normalize_name(corner)):
        source.note(f"took the rows for targets, since the corner reads {corner!r}.")
        return Demands(matrices.transpose(0, 2, 1))
    return Demands(matrices)


def _read_pair_columns(block: Block, headings: Sequence[str], source: DemandSource) -> Demands:
    """Read a table with a row for each step, and a column for each pair that has traffic."""
    pairs = [split_pair(heading, source) for heading in headings]
    has_labels = pairs[0] is None
    if has_labels and np.isfinite(block.values[:, 0]).all() and "time" not in source.hints.choices:
        has_labels = _names_time(headings[0]) or _is_index(headings[0])
    columns = _demand_columns(block, int(has_labels), headings, source)
    names: list[str] = []
    for column in columns:
        pair = pairs[column]
        if pair is None:
            advice = f"If it is the time, {source.hints.how_to_choose(time=1)}."
            raise InputError(
                f"{source.file}: column {headings[column]!r:.60} is no pair of nodes of "
                f"{source.topology.name!r}. Name it as in {'->'.join(source.topology.links[0])}, "
                f"or remove it. {advice if column == 0 else 'Times belong in column 1.'}"
            )
        names += pair
    starts, targets = source.node_indices(names).reshape(-1, 2).T
    chosen_headings = [headings[column] for column in columns]
    _refuse_repeated_heading(starts * source.size + targets, chosen_headings, source)
    matrices = source.empty_matrices(len(block))
    units = [_unit(heading, source) for heading in chosen_headings]
    matrices[:, starts, targets] = block.read_mbps(columns, source, units)
    return Demands(matrices, _row_times(block, headings, source) if has_labels else ())


def _read_unlabelled(block: Block, headings: Sequence[str], source: DemandSource) -> Demands:
    """Read numbers that are in the order of the nodes, perhaps after a column of labels."""
    size = source.size
    has_labels = _has_label_column(block, headings, source)
    width = block.width - has_labels
    if not fits_matrices(len(block), width, size):
        raise _shape_error(block, width, source)
    if has_labels and width == size and np.isnan(block.values[:, 0]).all():
        return _read_labelled(block, ["", *block.first_column[:size]], source)

    values = block.read_mbps(slice(int(has_labels), None), source)
    is_stacked = width == size and len(block) % size == 0
    if is_stacked and len(block) == size**2:
        is_stacked = not has_diagonal_traffic(values, size) and not _is_clean_by_column(
            values, size
        )
    if is_stacked:
        matrices = values.reshape(-1, size, size)
        if len(matrices) > 1:
            source.note(f"took every {size} rows for the matrix of one step.")
    elif _lacks_diagonal(width, size) and not _is_clean_by_column(values, size):
        source.note("took each row for a matrix without its diagonal.")
        matrices = source.empty_matrices(len(values))
        matrices[:, ~np.eye(size, dtype=bool)] = values
    else:
        if width != size**2:
            source.note("took each column for the matrix of one step.")
        matrices = as_demand_matrices(values, source.topology, source.file)
    source.note_node_order()
    if has_labels and (is_stacked or len(matrices) != len(block)):
        source.note_left_out(["column 1, which labels the rows"])
        return Demands(matrices)
    return Demands(matrices, _row_times(block, headings, source) if has_labels else ())


def _has_label_column(block: Block, headings: Sequence[str], source: DemandSource) -> bool:
    """Return whether the first column holds times or an index, and not demands."""
    first = block.values[:, 0]
    size = source.size
    if "time" in source.hints.choices or (np.isnan(first).all() and any(block.first_column)):
        return True
    if headings:
        return not _counts_up(_column_numbers(headings))
    if block.width == size + 1 and len(block) == size:
        return _counts_up(first)
    if block.width - 1 != size**2 and not _lacks_diagonal(block.width - 1, size):
        return False
    if block.width - 1 == size**2:
        fits_without_first = not has_diagonal_traffic(block.values[:, 1:], size)
        if fits_without_first and has_diagonal_traffic(block.values[:, :-1], size):
            return True
    intervals = np.diff(first)
    is_regular = len(block) > 2 and intervals[0] != 0 and (intervals == intervals[0]).all()
    if is_regular or (len(block) >= MIN_RISING_TIMES and (intervals > 0).all()):
        return True
    if len(block) == size**2:  # Each column is a step.
        return False
    raise InputError(
        f"{source.file} has {block.width} numbers in each row, which is one more than the pairs of "
        f"{size} nodes. If the first is a time, {source.hints.how_to_choose(time=1)}. "
        "Otherwise remove the column that holds no demands."
    )


def _row_times(block: Block, headings: Sequence[str], source: DemandSource) -> Sequence[str]:
    """Return the first column as times, unless it is an index that starts again."""
    is_index = not headings or _is_index(headings[0])
    if is_index and len(set(block.first_column)) < len(block) and block.values[0, 0] in (0, 1):
        source.note_left_out(["column 1, which counts the rows"])
        return ()
    return block.first_column


def _lacks_diagonal(width: int, size: int) -> bool:
    return width == size * (size - 1) > size  # For two nodes, it would be a square's row too.


def _is_clean_by_column(values: Floats, size: int) -> bool:
    """Return whether each column is a flattened matrix in which no node sends to itself."""
    return len(values) == size**2 and not has_diagonal_traffic(values.T, size)


def _demand_columns(
    block: Block, first: int, headings: Sequence[str], source: DemandSource
) -> list[int]:
    """Return the columns from `first` on, without remarks and a last one of totals."""
    is_text = np.ravel(np.isnan(block.values).all(axis=0))
    columns = []
    for column, heading in enumerate(headings[first:], start=first):
        is_total = column == block.width - 1 and _TOTAL_HEADING.fullmatch(normalize_name(heading))
        is_other = (is_total or is_text[column]) and not _names_time(heading)
        if is_other and source.find_node(heading) is None and not split_pair(heading, source):
            source.note_left_out([f"the column {heading!r:.60}"])
        else:
            columns.append(column)
    if not columns:
        raise _shape_error(block, 0, source)
    return columns


def _refuse_repeated_heading(keys: np.ndarray, headings: list[str], source: DemandSource) -> None:
    repeats = np.setdiff1d(np.arange(len(keys)), np.unique(keys, return_index=True)[1])
    if len(repeats):
        raise InputError(f"{source.file}: the header repeats {headings[repeats[0]]!r}. Keep one.")


def _shape_error(block: Block, width: int, source: DemandSource) -> InputError:
    size = source.size
    if width > size**2 and width % size**2 == 0:
        return several_values_error(source.file, width, size, block.separator)
    return InputError(
        f"{source.file} has {len(block)} rows of {width} numbers, and {source.topology.name!r} has "
        f"{size} nodes. Give {size} rows of {size}, or {size**2} numbers in each row. If the rows "
        f"list demands, {source.hints.how_to_choose(u=1, v=2, demand=3)} with the right numbers."
    )


def _unit(heading: str, source: DemandSource) -> str:
    """Return the unit that a heading states. The M of `a->M` is a node, though."""
    unit = split_unit(heading, DEMAND)[1]
    is_name = source.find_node(heading) is not None or source.find_node(unit) is not None
    return "" if is_name or (len(unit) < 3 and heading.endswith(unit)) else unit


def _without_unit(heading: str, source: DemandSource) -> str:
    return split_unit(heading, DEMAND)[0] if _unit(heading, source) else heading


def _heads_labels(heading: str, source: DemandSource) -> bool:
    """Return whether a heading is one such as `time` or `from`, and not a node's name."""
    is_known = _names_time(heading) or best_match(SOURCE, (heading,)) is not None
    return is_known and not source.may_be_node(_without_unit(heading, source))


def _names_time(heading: str) -> bool:
    return best_match(STEP, (heading,)) is not None


def _is_index(heading: str) -> bool:
    return _INDEX_HEADING.fullmatch(normalize_name(heading)) is not None


def _column_numbers(headings: Sequence[str]) -> Floats:
    matches = map(_COLUMN_NUMBER.fullmatch, headings)
    return np.array([int(match[1]) if match else np.nan for match in matches])


def _counts_up(numbers: Floats) -> bool:
    return len(numbers) > 1 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())
