"""Finding the rounds in which a logger polled the links, when each row has a time of its own.

The times are taken in order. A new round starts when an arc comes up again, or after a pause of
more than half the polling period. That period is the median time between two readings of one arc.
For t times and r rows, it takes O(t log t + r).
"""

import math
from collections.abc import Collection, Hashable, Mapping
from contextlib import suppress
from datetime import datetime
from statistics import median

from rllib_m4mr.collectors.files.units import normalize_name

CLOCK_HEADINGS = ("timestamp", "datetime", "time", "t", "date")

ArcsByLabel = Mapping[str, Collection[Hashable]]


def is_clock_heading(heading: str) -> bool:
    """Return whether a heading names times, and not the numbers or labels of rounds."""
    return normalize_name(heading) in CLOCK_HEADINGS


def rounds_message(noun: str) -> str:
    """Return the warning that each round was taken for one "snapshot" or one "step"."""
    return (
        "the rows of one round have different times, so each run of them in which no link repeats "
        f"was taken for one {noun}. To choose otherwise, number them in a column called {noun}."
    )


def find_rounds(arcs_by_label: ArcsByLabel) -> dict[str, str]:
    """Group times into rounds of polling.

    Args:
        arcs_by_label: The arcs that were read at each time, by the time's text. If any time can't
            be parsed, they are taken in this order, and pauses play no part.

    Returns:
        For each label, in order of time, the first label of its round. It is empty if every label
        is a round by itself.
    """
    seconds_by_label = _times_in_order(arcs_by_label)
    max_pause_s = _polling_period_s(seconds_by_label, arcs_by_label) / 2

    round_by_label: dict[str, str] = {}
    round_label = None
    arcs_in_round: set[Hashable] = set()
    previous_s = 0.0
    for label, seconds in seconds_by_label.items():
        arcs = arcs_by_label[label]
        follows_pause = seconds - previous_s > max_pause_s
        if round_label is None or follows_pause or not arcs_in_round.isdisjoint(arcs):
            round_label = label
            arcs_in_round = set()
        arcs_in_round.update(arcs)
        round_by_label[label] = round_label
        previous_s = seconds

    round_count = len(set(round_by_label.values()))
    return round_by_label if round_count < len(round_by_label) else {}


def _times_in_order(labels: Collection[str]) -> dict[str, float]:
    """Return each label's time in seconds, earliest first, or 0 for all if any is not a time."""
    seconds_by_label = {}
    for label in labels:
        seconds = _parse_seconds(label)
        if seconds is None:
            return dict.fromkeys(labels, 0.0)
        seconds_by_label[label] = seconds
    ordered_labels = sorted(labels, key=lambda label: seconds_by_label[label])
    return {label: seconds_by_label[label] for label in ordered_labels}


def _polling_period_s(seconds_by_label: dict[str, float], arcs_by_label: ArcsByLabel) -> float:
    """Return the median time between two readings of an arc, or infinity if none is read twice."""
    last_read_s: dict[Hashable, float] = {}
    periods_s = []
    for label, seconds in seconds_by_label.items():
        arcs = arcs_by_label[label]
        for arc in arcs:
            if arc in last_read_s:
                periods_s.append(seconds - last_read_s[arc])
                break  # One sample for each time is enough.
        last_read_s.update(dict.fromkeys(arcs, seconds))
    return median(periods_s) if periods_s else math.inf


def _parse_seconds(label: str) -> float | None:
    """Parse a number, an ISO date and time, or a time of day."""
    with suppress(ValueError):
        return float(label.replace(",", "."))
    for text in (label, f"2000-01-01 {label}"):
        with suppress(ValueError, OverflowError, OSError):
            return datetime.fromisoformat(text).timestamp()
    return None
