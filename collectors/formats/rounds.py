"""Loggers often stamp each row with its own time. This finds the rounds that they polled in."""

from collections.abc import Collection, Hashable, Mapping
from contextlib import suppress
from datetime import datetime
from statistics import median

from rllib_m4mr.collectors.files.units import plain

CLOCKS = ("timestamp", "datetime", "time", "t", "date")
DOUBT = (
    "the rows of one round have different times, so each run of them in which no link repeats was "
    "taken for one {}. To choose otherwise, number them in a column called {}."
)


def is_clock(heading: str) -> bool:
    return plain(heading) in CLOCKS


def rounds(arcs: Mapping[str, Collection[Hashable]]) -> dict[str, str]:
    """For each label, the first of its round, in order of time. Empty if each is a round itself."""
    seconds = {label: _seconds(label) for label in arcs}
    labels = list(arcs)
    if timed := None not in seconds.values():
        labels.sort(key=lambda label: seconds[label] or 0)
    times = [(seconds[label] or 0) * timed for label in labels]
    last: dict[Hashable, float] = {}
    periods = []
    for label, time in zip(labels, times, strict=True):
        periods += [time - last[arc] for arc in arcs[label] if arc in last][:1]
        last |= dict.fromkeys(arcs[label], time)
    pause = median(periods) / 2 if periods else float("inf")
    firsts: dict[str, str] = {}
    seen: set[Hashable] = set()
    for at, label in enumerate(labels):
        if not at or not seen.isdisjoint(arcs[label]) or times[at] - times[at - 1] > pause:
            first, seen = label, set()
        seen.update(arcs[label])
        firsts[label] = first
    return firsts if len(set(firsts.values())) < len(firsts) else {}


def _seconds(label: str) -> float | None:
    with suppress(ValueError):
        return float(label.replace(",", "."))
    for text in (label, f"2000-01-01 {label}"):
        with suppress(ValueError, OverflowError, OSError):
            return datetime.fromisoformat(text).timestamp()
    return None
