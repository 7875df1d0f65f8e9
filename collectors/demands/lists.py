"""Demands that a table lists by source and target, one to a row, with or without their times."""

import re
from dataclasses import replace

import numpy as np

from rllib_m4mr.collectors.demands.source import DEMAND_COLUMN, REPEATS_KEY, Demands, DemandSource
from rllib_m4mr.collectors.files.units import DEMAND, split_unit
from rllib_m4mr.collectors.logs.layouts.context import read_times
from rllib_m4mr.collectors.logs.rounds import find_rounds
from rllib_m4mr.collectors.logs.times import parse_times
from rllib_m4mr.collectors.tables.cells import Cells, number_by_appearance
from rllib_m4mr.collectors.tables.columns import BEST_RANK, TIME, ColumnMatch, U, V
from rllib_m4mr.collectors.tables.grid import Grid
from rllib_m4mr.collectors.tables.splitting import read_grid
from rllib_m4mr.collectors.tables.table import Table
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Ints

SOURCE = U._replace(aliases=(*U.aliases, "origin", "ingress", "sender", "o", "s", "i"))
TARGET = V._replace(aliases=(*V.aliases, "egress", "sink", "receiver", "j", "d"))
_STEP_WORDS = ("timestep", "timeslot", "slot", "interval", "period", "hour", "tm", "matrix")
STEP = TIME._replace(aliases=(*TIME.aliases, *_STEP_WORDS), required=False)
COLUMNS = (STEP, SOURCE, TARGET, DEMAND_COLUMN.optional())

REPETITA_SIGNATURE = re.compile(r"\s*DEMANDS[ \t]*(\d{0,18})(?=\s+label\s+src\s)")
MAX_POLL_S = 60  # Rows that are further apart than this are never of one step.
MIN_UNIX_TIME_S = 1e8  # Smaller numbers may just count the steps.
_NOT_A_RATE = re.compile(r"byte|octet|packet|pkt|count", re.IGNORECASE)


def read_repetita(text: str, source: DemandSource) -> Demands:
    """Read REPETITA's demands, which are in kbit/s and may repeat a pair.

    Raises:
        InputError: If the table is malformed, or has another number of rows than it states.
    """
    source.allow_choices("in REPETITA's format")
    signature = REPETITA_SIGNATURE.match(text)
    assert signature is not None
    table_text = re.sub(r"\S", " ", signature[0]) + text[signature.end() :]
    grid = read_grid(table_text, source.file, COLUMNS, source.hints, source.assumptions)
    if signature[1] and int(signature[1]) != len(grid):
        raise InputError(
            f"{source.file} states {signature[1]} demands, and has {len(grid)}. Get the whole file."
        )
    return read_list(grid, with_choices(source, repeats="add"), default_unit="kbps")


def with_choices(source: DemandSource, **choices: object) -> DemandSource:
    """Return `source` as if the user had made these choices too."""
    columns = {key: str(value) for key, value in choices.items()} | source.hints.choices
    return replace(source, hints=replace(source.hints, columns=columns))


def read_list(grid: Grid, source: DemandSource, default_unit: str = "") -> Demands:
    """Read a table that has a row for each demand. A pair with no row has none.

    Args:
        grid: The table. If it has no header, `source` must choose its columns.
        source: Its file.
        default_unit: The unit of last resort, or "" for Mbit/s.

    Returns:
        A matrix for each time.

    Raises:
        InputError: If a column is missing, a cell is bad, or a pair has two rows at one time.
    """
    source.allow_choices("a list of demands", *source.hints.column_choices, REPEATS_KEY)
    table = Table(grid, COLUMNS, source.hints, source.assumptions)
    if not len(table):
        raise InputError(f"{source.file} has no rows. Add one for each demand.")
    pairs = _read_pairs(table, source)
    times = read_times(table) if STEP in table else None
    match = table.matches.get(DEMAND_COLUMN.name) or _only_numeric_column(table, source)
    table.assign(DEMAND_COLUMN, match, default_unit)
    demands_mbps = table.numbers(DEMAND_COLUMN)

    if times is None:
        labels: list[str] = []
        steps = _steps_without_times(pairs, table, source)
    else:
        labels, steps = _group_times(times, pairs, table, source)
    matrices = source.empty_matrices(int(steps.max()) + 1)
    cells = steps.astype(np.int64) * source.size**2 + pairs
    if REPEATS_KEY not in source.hints.choices:
        _refuse_repeats(cells, table, source)
    np.add.at(matrices.reshape(-1), cells, demands_mbps)
    table.name_unread_columns()
    return Demands(matrices, labels)


def _read_pairs(table: Table, source: DemandSource) -> Ints:
    """Return the position of each row's pair in a flattened matrix."""
    starts = table.texts(SOURCE)
    ends = table.texts(TARGET)
    first_rows = (np.unique(cells.codes, return_index=True)[1] for cells in (starts, ends))
    places = [table.grid.place(row) for rows in first_rows for row in rows]
    indices = source.node_indices(starts.texts + ends.texts, places)
    return indices[starts.codes] * source.size + indices[len(starts.texts) + ends.codes]


def _only_numeric_column(table: Table, source: DemandSource) -> ColumnMatch:
    """Take the one further column of numbers for the demands, whatever its heading."""
    positions = [
        position
        for position, heading in enumerate(table.headings)
        if heading
        and position not in table.read_positions
        and np.isfinite(table.written_numbers(position).values).any()
    ]
    if len(positions) != 1:
        raise table.missing_column_error(DEMAND_COLUMN)
    heading = table.headings[positions[0]]
    unit = heading if DEMAND.factor(heading) else split_unit(heading, DEMAND)[1]
    if not unit and _NOT_A_RATE.search(heading):
        raise InputError(
            f"{table.grid.header_place}: {heading!r:.60} seems to be a count, and a demand is a "
            f"rate. Divide it by the interval, or {source.hints.how_to_choose(demand=heading)}."
        )
    if not unit:
        source.note(f"took {heading!r:.60} for the demands. To settle it, name it demand_mbps.")
    return ColumnMatch(BEST_RANK + 1, positions[0], heading, unit)


def _steps_without_times(pairs: Ints, table: Table, source: DemandSource) -> Ints:
    """Return each row's step: one for all, unless the whole list of pairs comes several times."""
    pair_count = len(np.unique(pairs))
    is_periodic = len(pairs) % pair_count == 0 and (pairs[pair_count:] == pairs[:-pair_count]).all()
    is_settled = REPEATS_KEY in source.hints.choices or table.unread_headings()
    if is_settled or not is_periodic or pair_count in (1, len(pairs)):
        return np.zeros(len(pairs), int)
    source.note(
        "took each run through its pairs for a step. To add them up instead, "
        f"{source.hints.how_to_choose(repeats='add')}."
    )
    return np.arange(len(pairs)) // pair_count


def _group_times(
    times: Cells, pairs: Ints, table: Table, source: DemandSource
) -> tuple[list[str], Ints]:
    """Return the steps' labels, and each row's step. Polls a moment apart make one step."""
    heading = table.matches[STEP.name].heading
    seconds = parse_times(times.texts, heading, source.file, source.assumptions)
    if seconds is None:
        return times.texts, times.codes
    moments, first_labels, moment_of_label = np.unique(
        seconds, return_index=True, return_inverse=True
    )
    steps: Ints = moment_of_label[times.codes]
    if moments.max() >= MIN_UNIX_TIME_S or ":" in times.texts[0]:
        rounds = find_rounds(moments, steps, number_by_appearance(pairs, source.size**2)[1])
        firsts = np.flatnonzero(np.diff(rounds, prepend=-1))
        longest_s = (moments - moments[firsts][rounds]).max()
        shortest_pause_s = np.diff(moments[firsts]).min(initial=np.inf)
        if 0 < longest_s < min(MAX_POLL_S, shortest_pause_s / 4) and len(firsts) > 1:
            source.note(f"took rows that are up to {longest_s:g} s apart for one step.")
            first_labels = first_labels[firsts]
            steps = rounds[steps]
    return [times.texts[label] for label in first_labels.tolist()], steps


def _refuse_repeats(cells: Ints, table: Table, source: DemandSource) -> None:
    """Refuse a second row for one step and pair, which may be of another time or another flow."""
    is_repeat = np.ones(len(cells), bool)
    is_repeat[np.unique(cells, return_index=True)[1]] = False
    if not is_repeat.any():
        return
    row = int(is_repeat.argmax())
    choose = source.hints.how_to_choose
    raise InputError(
        f"{table.grid.place(row)}: there is already a demand from {table.texts(SOURCE)[row]} to "
        f"{table.texts(TARGET)[row]}. If a column tells their times apart, {choose(time='NAME')}. "
        f"To add them up, {choose(repeats='add')}."
    )
