"""Deciding from the whole of a table whether it lists demands or holds matrices.

A header settles it: its headings are a source and a target, or nodes, or pairs of nodes. Without
one, the evidence is the table's shape, which cells name nodes, and that no node sends to itself.
"""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from rllib_m4mr.collectors.demands import lists
from rllib_m4mr.collectors.demands.arrays import has_diagonal_traffic
from rllib_m4mr.collectors.demands.blocks import Block, parse_in_bulk
from rllib_m4mr.collectors.demands.matrices import (
    are_numbered,
    fits_matrices,
    read_matrices,
    split_pair,
)
from rllib_m4mr.collectors.demands.source import LAYOUT_KEY, Demands, DemandSource
from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.units import DEMAND, split_unit
from rllib_m4mr.collectors.tables import left_out
from rllib_m4mr.collectors.tables.cells import distinct_pairs, is_number
from rllib_m4mr.collectors.tables.columns import best_match
from rllib_m4mr.collectors.tables.grid import Grid, Header
from rllib_m4mr.collectors.tables.headers import HEADER_SEARCH_LINES, MissingColumnError
from rllib_m4mr.collectors.tables.lines import COMMENT_PREFIXES, SEPARATORS, split_line
from rllib_m4mr.collectors.tables.splitting import read_grid
from rllib_m4mr.envs import InputError

MAX_LIST_WIDTH = 4  # Of a list without a header: a time, a source, a target and a demand.
# Any table that is too wide for `read_grid` is longer than this.
MIN_BULK_CHARACTERS = 2 * limits.MAX_COLUMNS
_MIN_SHARE_OF_PAIRS = 0.8  # With fewer rows that name two nodes, a matrix is likelier than a list.
_SAMPLE_CELLS = 20  # So many cells of a line show whether it is a header.
_SAMPLE_CHARACTERS = 2_000
_MAX_HEADER_CHARACTERS = 4 * limits.MAX_LINE_CHARACTERS  # With the lines above and below it.
_FIRST_COLUMN = lists.SOURCE._replace(user_choice="1")  # Asking for it by number gives bare rows.
_MARKDOWN_RULE = re.compile(r"\| ?:?---")
_MARKDOWN_FRAME = re.compile(r"^\||\|(?= *\r?$)", re.MULTILINE)
_DATE_AND_TIME = re.compile(
    r"^(\d+[-/.]\w+[-/.]\d+ \d\d?:[\d:.+Z-]+(?: [A-Z]{2,4})?)(?=[ \t]+\S+[ \t])", re.MULTILINE
)
_NAME_WITH_SPACE = re.compile(r'^[^\W\d][^\t\n" ]* [^\t\n"]*(?=\t)', re.MULTILINE)
_STACKED_HEADERS = (["", "", "0"], ["level_0", "level_1", "0"])  # Of a matrix stacked by pandas.
_DATE = re.compile(r"\d[-/:.]\d+[-/.]\d|\d:\d\d|^\d{10}")


def read_demand_table(text: str, source: DemandSource) -> Demands:
    """Read a table of demands in any layout.

    Args:
        text: The file's content.
        source: The file.

    Returns:
        Its matrices.

    Raises:
        InputError: If it is malformed, doesn't suit the topology, or can be read in two ways.
    """
    if "|" in text and _MARKDOWN_RULE.search(text):
        text = _MARKDOWN_FRAME.sub("", text)
    is_chosen_list = source.hints.choices.keys() & {"u", "v", "demand"}
    header = None if is_chosen_list else _find_header(text, source)
    if is_chosen_list or (header and not _labels_matrices(header.headings, source)):
        grid = read_grid(text, source.file, lists.COLUMNS, source.hints, source.assumptions)
        return lists.read_list(grid, source)
    if ":" in text:  # Or else its space could be taken for the separator.
        text = _DATE_AND_TIME.sub(r'"\1"', text)
    if header:
        return _read_below_header(text, header, source)

    block = parse_in_bulk(text, source) if len(text) > MIN_BULK_CHARACTERS else None
    if block is None or block.width <= MAX_LIST_WIDTH:
        rows = _split_rows(text, source)
        if isinstance(rows, Grid) and len(rows) > 1 and rows.row(0) in _STACKED_HEADERS:
            source.assumptions.add(rows.place(0), "took this row for a header.")
            rows = rows.without([0])
        if isinstance(rows, Grid) and (choices := _columns_of_list(rows, source)):
            return lists.read_list(rows, lists.with_choices(source, **choices))
        block = _as_block(rows, source)
    return read_matrices(block, (), source)


def _find_header(text: str, source: DemandSource) -> Header | None:
    """Return the first line of words that heads a list or matrices, if it is above the numbers."""
    lines = enumerate(text[:_MAX_HEADER_CHARACTERS].splitlines(), start=1)
    filled = ((number, line) for number, line in lines if line.strip())
    top = [*islice(filled, HEADER_SEARCH_LINES), (0, "")]
    for (number, line), (_, next_line) in pairwise(top):
        samples = {
            separator: _split(line[:_SAMPLE_CHARACTERS], separator)[:_SAMPLE_CELLS]
            for separator in SEPARATORS
        }
        for separator in sorted(samples, key=lambda key: key == " " or -len(samples[key])):
            sample = samples[separator]
            if len(sample) < 2:
                continue
            is_numeric = any(map(is_number, sample[1:]))
            if not _labels_matrices(sample, source) and not _heads_list(sample):
                continue
            headings = _split(line, separator)
            excess = len(_split(next_line, separator)) - len(headings)
            # A printed table has no heading over its rows' labels, and that alone shows that
            # numbers are headings. Words that are fewer or more than the cells below are prose.
            if is_numeric:
                is_header = excess == 1 and are_numbered(sample) and separator == " "
            elif separator == " " or line.lstrip().startswith(COMMENT_PREFIXES):
                is_header = excess in (0, 1) or left_out.is_empty_or_rule(next_line)
            else:
                is_header = True
            if is_header:
                return Header(number, 1, separator, tuple(headings))
        is_data = any(
            len(cells) > 2 and all(map(is_number, cells[1:])) for cells in samples.values()
        )
        if is_data and not line.lstrip().startswith(COMMENT_PREFIXES):
            break
    return None


def _split(line: str, separator: str) -> list[str]:
    """Split a line that may be a header in a comment, and drop the empty cells at its end."""
    return split_line(line.lstrip("# ").rstrip(separator + " "), separator)


def _heads_list(headings: list[str]) -> bool:
    return all(best_match(end, tuple(headings)) for end in (lists.SOURCE, lists.TARGET))


def _labels_matrices(headings: list[str] | tuple[str, ...], source: DemandSource) -> bool:
    """Return whether most headings but the first are nodes or pairs, or all count the columns."""
    sample = headings[1:_SAMPLE_CELLS]
    is_label = [
        source.find_node(heading) is not None
        or source.find_node(split_unit(heading, DEMAND)[0]) is not None
        or split_pair(heading, source) is not None
        for heading in sample
    ]
    return 2 * sum(is_label) > len(sample) or are_numbered(headings[:_SAMPLE_CELLS])


def _read_below_header(text: str, header: Header, source: DemandSource) -> Demands:
    lines = text.splitlines()
    # Lines are emptied, so that the others keep their numbers. Joined files repeat the header.
    header_line = lines[header.line - 1]
    below = ["" if line == header_line else line for line in lines[header.line :]]
    headings = list(header.headings)
    first_cells = split_line(below[0], header.separator) if below else []
    if len(first_cells) == len(headings) and DEMAND.factor(first_cells[-1].strip("()[]")):
        units = (cell.strip("()[]-") for cell in first_cells)
        headings = [
            f"{heading} ({unit})" if DEMAND.factor(unit) else heading
            for heading, unit in zip(headings, units, strict=True)
        ]
        below[0] = ""
    below = ["" if left_out.is_empty_or_rule(line) else line for line in below]
    body = "\n" * header.line + "\n".join(below)
    if not body.strip():
        raise InputError(f"{source.file} has only a header. Add the demands below it.")

    block = None
    if len(body) > MIN_BULK_CHARACTERS:
        block = parse_in_bulk(body, source, header.separator)
    if block is None:
        if header.separator == "\t":
            body = _NAME_WITH_SPACE.sub(r'"\g<0>"', body)
        block = _as_block(_split_rows(body, source, header.separator), source)
    if block.width == len(headings) + 1 and headings[0]:
        headings.insert(0, "")
    elif block.width != len(headings):
        line = block.lines[0]
        raise left_out.row_width_error(source.file, line, block.width, header, source.hints)
    if any(line.strip() for line in lines[: header.line - 1]):
        first_row = [block.text(0, column) for column in range(block.width)]
        grid = Grid.from_rows(source.file, headings, [headings, first_row][::-1], ())
        grid = replace(grid, header=header, lines=np.array([block.lines[0], block.lines[-1]]))
        left_out.account_for_lines_above(
            text, source.file, grid, (), source.hints, source.assumptions
        )
    return read_matrices(block, headings, source)


def _split_rows(text: str, source: DemandSource, separator: str = "") -> Grid | Block:
    """Split rows that have no header. Numbers that make no table may still be an array."""
    hints = replace(source.hints, columns=None)
    try:
        grid = read_grid(text, source.file, [_FIRST_COLUMN], hints, source.assumptions)
        if grid.header.is_made_up:
            return grid
    except MissingColumnError:
        pass
    except InputError:
        if (block := parse_in_bulk(text, source, separator)) is not None:
            return block
        _refuse_uneven_rows(text, source, separator)
        raise
    if (block := parse_in_bulk(text, source, separator)) is not None:
        return block
    _refuse_uneven_rows(text, source, separator)
    first_line = text.strip().splitlines()[0]
    raise InputError(
        f"{source.file} starts with {first_line!r:.80}, which is neither numbers nor a header that "
        f"names nodes of {source.topology.name!r}. Start a list of demands with the line "
        f"src,dst,demand_mbps, or {source.hints.how_to_choose(u='NAME', v='NAME', demand='NAME')}. "
        f"To skip a line, {source.hints.how_to_choose(lines='2-')}."
    )


def _refuse_uneven_rows(text: str, source: DemandSource, separator: str) -> None:
    """Name the first row that has another width than most, if there is one."""
    rows = {
        number: line
        for number, line in enumerate(text.splitlines(), start=1)
        if line.strip(SEPARATORS) and not line.lstrip().startswith(COMMENT_PREFIXES)
    }
    if not rows:
        raise InputError(f"{source.file} holds no demands. Check the path.")
    longest = max(rows.values(), key=len)
    separator = separator or max(SEPARATORS, key=lambda mark: len(_split(longest, mark)))
    widths = {number: len(split_line(line, separator)) for number, line in rows.items()}
    [(usual_width, _)] = Counter(widths.values()).most_common(1)
    for number, width in widths.items():
        if width != usual_width:
            raise InputError(
                f"{source.file}, line {number}: {rows[number]!r:.60} has {width} cells, and other "
                f"rows have {usual_width}. Mend it, or choose one table's lines: "
                f"{source.hints.how_to_choose(lines='FIRST-LAST')}."
            )


def _as_block(rows: Grid | Block, source: DemandSource) -> Block:
    return Block.from_grid(rows, source) if isinstance(rows, Grid) else rows


def _columns_of_list(grid: Grid, source: DemandSource) -> dict[str, int]:
    """Return the numbers of the columns of a list that has no header, or none if it is no list."""
    width = len(grid.columns)
    if LAYOUT_KEY in source.hints.choices or width not in (MAX_LIST_WIDTH - 1, MAX_LIST_WIDTH):
        return {}
    choices = {"u": width - 2, "v": width - 1, "demand": width}
    if width == MAX_LIST_WIDTH:
        choices = {"time": 1} | choices
    starts, targets = grid.columns[-3:-1]
    has_names = not all(map(is_number, filter(None, targets.texts))) and "-" not in targets.texts
    if not has_names and not _is_list_of_numbers(grid, choices, source):
        return {}

    pair_count = len(distinct_pairs(starts, targets)[0])
    if "time" in choices and "time" not in source.hints.choices:
        labels = grid.columns[0].texts
        if len(labels) == len(grid) and pair_count > 1 and not _DATE.search(labels[0]):
            choose = source.hints.how_to_choose
            raise InputError(
                f"{source.file}: column 1 may be the demands' times, or only their labels. For "
                f"times, {choose(time=1)}. For labels, {choose(u=2, v=3, demand=4)}."
            )
    order = (
        "source, target and demand" if width < MAX_LIST_WIDTH else "time, source, target, demand"
    )
    source.note(
        f"took its columns for {order}. To settle it, {source.hints.how_to_choose(**choices)}."
    )
    return choices


def _is_list_of_numbers(grid: Grid, choices: dict[str, int], source: DemandSource) -> bool:
    """Return whether the two columns before the last one are nodes, and not demands."""
    starts, targets = grid.columns[-3:-1]
    is_pair = starts.where(source.may_be_node) & targets.where(source.may_be_node)
    is_loop = np.array(starts.tolist()) == np.array(targets.tolist())
    if is_pair.mean() <= 0.5 or is_loop.all():
        return False
    values = Block.from_grid(grid, source).values
    size = source.size
    readings = []  # As square matrices, or with a step in each column, or after rows' labels.
    if fits_matrices(len(grid), len(grid.columns), size):
        readings += [values, values.T]
    if values.shape[1] == size + 1:
        readings += [values[-size:, 1:]] if len(values) in (size, size + 1) else []
    if values.shape == (size + 1, size):
        readings.append(values[1:])
    readings = [reading for reading in readings if reading.size % size**2 == 0]
    if not readings:
        return True
    as_list = source.hints.how_to_choose(**choices)
    if not all(has_diagonal_traffic(reading, size) for reading in readings):
        source.note(
            f"took it for matrices, since their diagonals are empty. For a list, {as_list}."
        )
        return False
    if is_pair.mean() < _MIN_SHARE_OF_PAIRS:
        source.note(f"took it for matrices, since some rows name no nodes. For a list, {as_list}.")
        return False
    row_count = len(set(zip(*(column.tolist() for column in grid.columns[:-1]), strict=True)))
    has_all_pairs = row_count % size**2 == 0 and len(grid) % row_count == 0
    is_sound = row_count == len(grid) and not values[is_loop, -1].any()
    if "time" in choices:
        is_sound &= not (np.diff(values[:, 0]) < 0).any()
    # Small whole numbers throughout are no sign that two of the columns are nodes.
    if (has_all_pairs or is_sound) and not grid.columns[-1].where(source.may_be_node).all():
        return True
    if has_all_pairs and len(distinct_pairs(starts, targets)[0]) == size**2:
        return True
    raise InputError(
        f"{source.file} may list demands, or be a matrix. For a list, {as_list}. For a matrix, "
        f"{source.hints.how_to_choose(layout='matrix')}."
    )
