"""Parsing the times of a log. All its labels together decide how any one of them is meant."""

import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial

import numpy as np

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.units import normalize_name
from rllib_m4mr.envs.arrays import Floats

DAY_S = 86_400
MAX_PAUSE = 0.9  # Of a day, a week or a year. With a longer one, 00:05 comes after 23:55.
MAX_LABEL_LENGTH = 80
# Unix time in seconds has 10 digits. With 3, 6 or 9 more, it is in ms, µs or ns.
MAX_UNIX_SECONDS = 1e11
SPREADSHEET_DAYS = (30_000, 70_000)  # A spreadsheet counts days from 1900. These are 1982 to 2091.

_UNIX_EPOCH = datetime(1970, 1, 1)
_NUMBERING_HEADING = re.compile(r"step|round|snap.*")
_DATE_OR_TIME = re.compile(r"\d:\d\d|\d[-/. ]\w+[-/. ]\d|[A-Za-z]{3}\.? \d{1,2},? \d{4}")
# 20250304, with or without a time. Unix time has another number of digits.
_COMPACT_TIME = re.compile(r"(19|20)\d\d(0\d|1[0-2])[0-3]\d( ?\d{4}(\d\d)?)?")
_DAY_AND_MONTH = re.compile(r"(?<![-/.:\d])(\d{1,2})([-/.])(\d{1,2})\2(\d\d|\d{4})(?!\d)")
_RECORDED_LABEL = re.compile(
    r"[-\d]{10}T[:\d]{8}Z-\d{1,15}"
)  # The controller's: a time and a round.
_WEEKDAY = re.compile(r"mon|tue|wed|thu|fri|sat|sun", re.IGNORECASE)
_UNIT_IN_HEADING = re.compile(r"(?:[^A-Za-z]|(?<=[a-z])(?=[A-Z]))([A-Za-z]+)\W*$")
_SECONDS_BY_UNIT = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "min": 60, "minutes": 60, "h": 3600}
# Zones' hours from UTC in winter and their names, so that a change of clocks keeps its order.
_ZONES = {
    -8: ("PST", "PDT"),
    -7: ("MST", "MDT"),
    -6: ("CST", "CDT"),
    -5: ("EST", "EDT"),
    0: ("GMT", "BST"),
    1: ("CET", "CEST"),
    2: ("EET", "EEST"),
    10: ("AEST", "AEDT"),
}
_ZONE_SECONDS = {
    name: 3600 * (hours + is_summer)
    for hours, names in _ZONES.items()
    for is_summer, name in enumerate(names)
}
# What a label doesn't say is taken from the first of these. Both are Mondays in leap years.
_DEFAULT_DATES = (datetime(2000, 1, 3), datetime(2004, 3, 1))


def is_clock_heading(heading: str) -> bool:
    """Return whether a column of this heading holds times, and not the numbers of rounds."""
    return not _NUMBERING_HEADING.fullmatch(normalize_name(heading))


def has_bare_times(label: str, heading: str) -> bool:
    """Return whether a label is a number too small for Unix time, and nothing states its unit."""
    is_small_number = re.fullmatch(r"\d{1,7}([.,]\d{1,3})?", label) is not None
    return is_small_number and not _UNIT_IN_HEADING.search(heading)


def parse_times(
    labels: Sequence[str], heading: str, origin: object, assumptions: Assumptions
) -> Floats | None:
    """Parse numbers, dates with or without times, or times of day.

    Args:
        labels: The distinct labels of a log's rows, in the file's order.
        heading: Their column's heading, which may name a unit.
        origin: The file, for messages.
        assumptions: Where to record a guess between day and month.

    Returns:
        Each label's time in seconds from any one moment, or None if some label is not a time.
    """
    if any(len(label) > MAX_LABEL_LENGTH for label in labels):
        return None
    if all(map(_RECORDED_LABEL.fullmatch, labels)):
        # The round's number keeps its order even if the clock was set back.
        rounds = np.array([float(label.rpartition("-")[2]) for label in labels])
        if len(np.unique(rounds)) == len(rounds):
            return rounds
        labels = [label.rpartition("-")[0] for label in labels]
    is_compact = all(map(_COMPACT_TIME.fullmatch, labels))
    if not is_compact and (numbers := _parse_each(labels, _parse_number)) is not None:
        return numbers * _seconds_per_unit(numbers, heading)
    if not is_compact and (seconds := _parse_each(labels, _parse_iso)) is not None:
        return seconds
    if not is_compact and not all(map(_DATE_OR_TIME.search, labels)):
        return None
    if all(map(_DAY_AND_MONTH.search, labels)):
        return _parse_day_and_month(labels, origin, assumptions)
    seconds = _parse_each(labels, _parse_date)
    if seconds is None or not (cycle_s := _cycle_s(labels[0])):
        return seconds
    return _since_start(seconds, cycle_s)


def _parse_each(labels: Sequence[str], parse: Callable[[str], float]) -> Floats | None:
    with suppress(ValueError, OverflowError):
        seconds = np.array(list(map(parse, labels)))
        return seconds if np.isfinite(seconds).all() else None
    return None


def _parse_number(label: str) -> float:
    try:
        return float(label.replace(",", "."))
    except ValueError:
        numeral = Numeral(label)  # It may have thousands separators.
        return float("" if numeral.unit else numeral.by_mark.get(numeral.mark, ""))


def _seconds_per_unit(numbers: Floats, heading: str) -> float:
    largest = numbers.max(initial=0)
    if largest > MAX_UNIX_SECONDS:
        return 1000 ** -np.ceil(np.log10(largest / MAX_UNIX_SECONDS) / 3)
    unit = _UNIT_IN_HEADING.search(heading)
    if unit and unit[1].lower() in _SECONDS_BY_UNIT:
        return _SECONDS_BY_UNIT[unit[1].lower()]
    first_day, last_day = SPREADSHEET_DAYS
    if len(numbers) > 1 and first_day < numbers.min() and largest < last_day:
        is_finer_than_polls = np.median(np.diff(np.sort(numbers))) < 0.05
        return DAY_S if is_finer_than_polls else 1
    return 1


def _parse_iso(label: str) -> float:
    return _seconds(datetime.fromisoformat(label))


def _parse_date(label: str, first: str = "month", default: datetime = _DEFAULT_DATES[0]) -> float:
    from dateutil import parser

    label = re.sub(r"(GMT|UTC)(?=[-+])", "", label)  # dateutil would reverse such an offset.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of another zone's name. All the labels will share it.
        moment = parser.parse(
            label,
            default=default,
            dayfirst=first == "day",
            yearfirst=first == "year",
            tzinfos=_ZONE_SECONDS,
        )
    return _seconds(moment)


def _cycle_s(label: str) -> int:
    """Return the day, week or year after which a label comes again, or 0 for a whole date."""
    early, late = (_parse_date(label, default=default) for default in _DEFAULT_DATES)
    if early == late:
        return 0
    if late - early != (_DEFAULT_DATES[1] - _DEFAULT_DATES[0]).total_seconds():
        return 366 * DAY_S
    return 7 * DAY_S if _WEEKDAY.search(label) else DAY_S


def _seconds(moment: datetime) -> float:
    """Take a time with no zone for UTC, so that this machine's own zone plays no part."""
    return moment.timestamp() if moment.tzinfo else (moment - _UNIX_EPOCH).total_seconds()


def _parse_day_and_month(
    labels: Sequence[str], origin: object, assumptions: Assumptions
) -> Floats | None:
    """Parse dates such as 03/04/2025, in the order of day, month and year that suits them all."""
    dates = [match for label in labels if (match := _DAY_AND_MONTH.search(label))]
    orders = []
    if max(int(date[3]) for date in dates) <= 12:
        orders.append("day")
    if max(int(date[1]) for date in dates) <= 12 and dates[0][2] != ".":
        orders.append("month")
    if "day" in orders and len(dates[0][4]) == 2:
        orders.append("year")
    readings = {}
    for order in orders:
        seconds = _parse_each(labels, partial(_parse_date, first=order))
        if seconds is not None:
            readings[order] = seconds
    if not readings:
        return None
    # Polls follow one another, so the wrong order scatters them over months.
    order = min(readings, key=lambda key: np.ptp(readings[key]))
    if len({np.ptp(seconds) for seconds in readings.values()}) > 1:
        assumptions.add(
            str(origin),
            f"took the {order} to come first in dates such as {dates[0][0]}, since that keeps the "
            "times closest together. If it doesn't, write them as 2025-03-04.",
        )
    return readings[order]


def _since_start(seconds: Floats, cycle_s: int) -> Floats:
    """Count from the log's start, so that times after midnight or the new year come last."""
    changes = np.diff(seconds)
    ordered = np.sort(seconds)
    pauses_before = np.diff(ordered, prepend=ordered[-1] - cycle_s)
    if (changes >= 0).all() and pauses_before.max() < MAX_PAUSE * cycle_s:
        return seconds
    # A log starts after its longest pause. In a whole day of even polls, only its order tells.
    likely_starts = ordered[2 * pauses_before > pauses_before.max()]
    is_newest_first = 2 * (changes < 0).sum() > len(changes)
    start = seconds[-1] if is_newest_first else seconds[0]
    if start not in likely_starts:
        start = ordered[pauses_before.argmax()]
    return (seconds - start) % cycle_s
