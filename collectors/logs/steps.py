"""Putting a log's readings in a grid, with a row for each step and a column for each series."""

from typing import NamedTuple

import numpy as np

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.logs.readings import Readings
from rllib_m4mr.collectors.logs.rounds import find_rounds, rounds_message
from rllib_m4mr.collectors.logs.times import is_clock_heading, parse_times
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Floats, Ints

NO_READING = -1
MAX_UNEVENNESS = 1.5  # Times are even if the longest gap is at most this times the shortest.


class Steps(NamedTuple):
    """A log's steps, in time order.

    Attributes:
        labels: Each step's label, which is its first time as the file writes it.
        of_readings: The step of each reading.
        time_seconds: Each of the log's distinct times in seconds, or None if it has no clock.
    """

    labels: list[str]
    of_readings: Ints
    time_seconds: Floats | None


def find_steps(readings: Readings, origin: object, assumptions: Assumptions) -> Steps:
    """Sort a log's times, and make one step of the polls that are a moment apart.

    Args:
        readings: The log.
        origin: Its file or folder, for messages.
        assumptions: Where to record what has to be assumed.

    Returns:
        The steps. Labels that are not times keep the order in which they first appear.
    """
    labels = readings.times.texts
    seconds = parse_times(labels, readings.time_heading, origin, assumptions)
    if seconds is None and any(label[0].isdigit() for label in labels):
        message = "not all its times could be read, so steps keep the order of the file. "
        assumptions.add(str(origin), f"{message}Write them as in 2025-03-04T10:00:00.")
    sort_keys = np.zeros(len(labels)) if seconds is None else seconds
    order = np.argsort(sort_keys, kind="stable")
    reading_times = np.argsort(order).astype(np.int32)[readings.times.codes]
    goes_back = np.diff(sort_keys) < 0
    if goes_back.any() and not goes_back.all():
        time = int(goes_back.argmax())
        assumptions.add(
            str(origin),
            f"put the steps in time order, so {labels[time + 1]} comes before {labels[time]}. If "
            "that is wrong, write the times as in 2025-03-04T10:00:00.",
        )

    has_clock = is_clock_heading(readings.time_heading)
    rounds: Ints = np.arange(len(labels))
    if has_clock and not _are_whole_steps(readings, sort_keys[order]):
        rounds = find_rounds(sort_keys[order], reading_times, readings.series_codes)
    if rounds[-1] < len(labels) - 1:
        assumptions.add(str(origin), rounds_message("step"))
    first_times = order[np.flatnonzero(np.diff(rounds, prepend=-1))]
    step_labels = [labels[time] for time in first_times.tolist()]
    return Steps(
        step_labels, rounds.astype(np.int32)[reading_times], seconds if has_clock else None
    )


def index_readings(readings: Readings, steps: Steps, columns: Ints, width: int) -> Ints:
    """Find the reading for each step and column.

    Args:
        readings: The log.
        steps: Its steps.
        columns: The column of each series.
        width: The number of columns.

    Returns:
        The index of each reading, or `NO_READING`, with the shape (steps, width).

    Raises:
        InputError: If two readings for one step and column differ.
    """
    cells = columns[readings.series_codes]
    cells += steps.of_readings * width  # The limit on a trace's size keeps this within 32 bits.
    indices = np.full(len(steps.labels) * width, NO_READING, np.int32)
    # Backwards, so that the first of two readings for one cell stays, and the second is blamed.
    indices[cells[::-1]] = np.arange(len(readings), dtype=np.int32)[::-1]
    if np.count_nonzero(indices != NO_READING) < len(readings):
        for values in (readings.load, readings.capacity_mbps, readings.delay_ms):
            if values is None:
                continue
            comparable = np.nan_to_num(values, nan=-1)
            for index in np.flatnonzero(comparable != comparable[indices[cells]])[:1].tolist():
                u, v = readings.series[readings.series_codes[index]].arc
                raise InputError(
                    f"{readings.place(index)}: time {readings.times[index]} already has a row from "
                    f"{u} to {v}, with other values. Keep one, and give each step its own time."
                )
    return indices.reshape(-1, width)


def _are_whole_steps(readings: Readings, seconds: Floats) -> bool:
    """Return whether the times are even, and a link that is read at one has both its arcs there.

    Such steps stay apart even if failures leave them with no link in common.
    """
    gaps = np.diff(seconds)
    if len(gaps) and gaps.max() > MAX_UNEVENNESS * gaps.min():
        return False
    code_by_link: dict[frozenset[str], int] = {}
    links = [code_by_link.setdefault(frozenset(s.arc), len(code_by_link)) for s in readings.series]
    link_count = len(code_by_link)
    if len(readings) == 2 * link_count * len(seconds):
        return True  # Nothing is missing, so there is no need to search.
    time_codes = readings.times.codes.astype(np.int64)
    visits = time_codes * link_count + np.array(links)[readings.series_codes]
    return len(readings) >= 2 * len(np.unique(visits))
