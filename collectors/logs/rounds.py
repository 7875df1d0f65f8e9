"""Finding the rounds in which a logger polled the links, when each row has a time of its own.

The times are taken in order. A new round starts when a series comes up again, or after a pause of
more than half the polling period. That period is the median time between two readings of a series.
For r readings it takes O(r log r).
"""

import math

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints


def rounds_message(noun: str) -> str:
    """Return the warning that each round was taken for one "snapshot" or one "step"."""
    return (
        "the rows of one round have different times, so each run of them in which no link repeats "
        f"was taken for one {noun}. To choose otherwise, number them in a column called {noun}."
    )


def find_rounds(seconds: Floats, reading_times: Ints, reading_series: Ints) -> Ints:
    """Group times into rounds of polling.

    Args:
        seconds: The distinct times, in order. If all are 0, pauses play no part.
        reading_times: For each reading, the position of its time in `seconds`.
        reading_series: For each reading, a number from 0 for what was read, such as an arc.

    Returns:
        For each time, the number of its round, from 0.
    """
    if 2 * np.bincount(reading_times).min() > reading_series.max() + 1:
        return np.arange(len(seconds))  # Any two times share a series.

    visits = np.unique(reading_series.astype(np.int64) * len(seconds) + reading_times)
    series, times = np.divmod(visits, len(seconds))
    is_repeat = series[1:] == series[:-1]
    later = times[1:][is_repeat]
    earlier = times[:-1][is_repeat]
    max_pause_s = np.median(seconds[later] - seconds[earlier]) / 2 if len(later) else math.inf
    # For each time, the latest earlier one at which any of its series was read.
    last_shared = np.full(len(seconds), -1)
    np.maximum.at(last_shared, later, earlier)

    starts_round = np.diff(seconds, prepend=seconds[0]) > max_pause_s
    round_start = 0
    for time, shared in enumerate(last_shared.tolist()):
        if starts_round[time] or shared >= round_start:
            starts_round[time] = True
            round_start = time
    return np.cumsum(starts_round)
