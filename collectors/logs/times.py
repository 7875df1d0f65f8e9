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
MAX_PAUSE_WITHIN_A_DAY_S = 20 * 3600  # With a longer one, 00:05 comes after 23:55.
MAX_LABEL_LENGTH = 80
# Unix time in seconds has 10 digits. With 3, 6 or 9 more, it is in ms, µs or ns.
MAX_UNIX_SECONDS = 1e11
SPREADSHEET_DAYS = (30_000, 70_000)  # A spreadsheet counts days from 1900. These are 1982 to 2091.

_UNIX_EPOCH = datetime(1970, 1, 1)
_NUMBERING_HEADING = re.compile(r"step|round|snap.*")
_DATE_OR_TIME = re.compile(r"\d:\d\d|\d[-/. ]\w+[-/. ]\d|[A-Za-z]{3}\.? \d{1,2},? \d{4}")
_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)?", re.IGNORECASE)
_COMPACT_TIME = re.compile(r"(19|20)\d{10}(\d\d)?")  # 202503041000, with or without seconds.
_DAY_AND_MONTH = re.compile(r"(?<![-/.:\d])(\d{1,2})([-/.])(\d{1,2})\2\d{2}(\d\d)?(?!\d)")
# The hours by which some zones are ahead of UTC, so that a change of clocks keeps its order.
_ZONE_HOURS = {"CET": 1, "CEST": 2, "BST": 1, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7}


def is_clock_heading(heading: str) -> bool:
    """Return whether a column of this heading holds times, and not the numbers of rounds."""
    return not _NUMBERING_HEADING.fullmatch(normalize_name(heading))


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
    if seconds is not None and all(map(_TIME_OF_DAY.fullmatch, labels)):
        return _across_midnight(seconds)
    return seconds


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
    if re.search(r"[^a-z]ms\b|Ms$|millis", heading):
        return 0.001
    first_day, last_day = SPREADSHEET_DAYS
    if len(numbers) > 1 and first_day < numbers.min() and largest < last_day:
        is_finer_than_polls = np.median(np.diff(np.sort(numbers))) < 0.05
        return DAY_S if is_finer_than_polls else 1
    return 1


def _parse_iso(label: str) -> float:
    return _seconds(datetime.fromisoformat(label))


def _parse_date(label: str, day_first: bool = False) -> float:
    from dateutil import parser

    zones = {name: 3600 * hours for name, hours in _ZONE_HOURS.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of another zone's name. All the labels will share it.
        default = datetime(2000, 1, 1)
        return _seconds(parser.parse(label, default=default, dayfirst=day_first, tzinfos=zones))


def _seconds(moment: datetime) -> float:
    """Take a time with no zone for UTC, so that this machine's own zone plays no part."""
    return moment.timestamp() if moment.tzinfo else (moment - _UNIX_EPOCH).total_seconds()


def _parse_day_and_month(
    labels: Sequence[str], origin: object, assumptions: Assumptions
) -> Floats | None:
    """Parse dates such as 03/04/2025, in the order of day and month that suits them all."""
    dates = [match for label in labels if (match := _DAY_AND_MONTH.search(label))]
    orders = []
    if max(int(date[3]) for date in dates) <= 12:
        orders.append("day")
    if max(int(date[1]) for date in dates) <= 12 and dates[0][2] != ".":
        orders.append("month")
    readings = {}
    for order in orders:
        seconds = _parse_each(labels, partial(_parse_date, day_first=order == "day"))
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


def _across_midnight(seconds: Floats) -> Floats:
    """Return times of day from the log's start, so that those after midnight come last."""
    changes = np.diff(seconds)
    ordered = np.sort(seconds)
    pauses_before = np.diff(ordered, prepend=ordered[-1] - DAY_S)
    if (changes >= 0).all() and pauses_before.max() < MAX_PAUSE_WITHIN_A_DAY_S:
        return seconds
    # A log starts after its longest pause. In a whole day of even polls, only its order tells.
    likely_starts = ordered[2 * pauses_before > pauses_before.max()]
    is_newest_first = 2 * (changes < 0).sum() > len(changes)
    start = seconds[-1] if is_newest_first else seconds[0]
    if start not in likely_starts:
        start = ordered[pauses_before.argmax()]
    return (seconds - start) % DAY_S
