"""Turning a log's readings of any kind into rates, with units decided by the whole log."""

from decimal import Decimal

import numpy as np

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.units import BANDWIDTH, MAX_FRACTION, UTILIZATION, scale_all
from rllib_m4mr.collectors.logs.counters import BYTES_PER_MBIT, counter_rates
from rllib_m4mr.collectors.logs.readings import BYTE_KINDS, LoadKind
from rllib_m4mr.collectors.tables.bad_readings import BadReadingError, skip_or_raise
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.errors import counted

# An assumed unit is refused if it puts the median load over this many times the capacity, and so is
# any such rate from a counter. It is well above any overload, and well below the thousandfold step
# from one unit to the next.
MAX_UTILIZATION = 20
MIN_PEAK_UTILIZATION = 1e-5  # Bit/s is refused if no link then reaches this.
MAX_SHARE_OF_FALLS = 1 / 3  # Of a counter's changes. Bytes in each interval fall half the time.
MIN_RISES_OF_A_COUNTER = 20  # So many rises with no fall are no chance.


class RateConverter:
    """Converts the columns of a grid of readings into Mbit/s.

    Args:
        origin: The log's file or folder, for messages.
        hints: The user's options.
        assumptions: Where to record what has to be assumed.
    """

    def __init__(self, origin: object, hints: Hints, assumptions: Assumptions) -> None:
        self._origin = str(origin)
        self._hints = hints
        self._assumptions = assumptions

    def convert(
        self, kind: LoadKind, load: Floats, capacity_mbps: Floats, seconds: Floats | None
    ) -> Floats:
        """Convert the series of one kind.

        Args:
            kind: What the readings are.
            load: The readings, with the shape (steps, series), and NaN where there is none.
            capacity_mbps: The capacities, in the same shape.
            seconds: When each reading was taken, in the same shape. It is needed only for bytes.

        Returns:
            The rates. A counter's rate at a step is over the time since the poll before.

        Raises:
            InputError: If an assumed unit or kind doesn't fit the numbers, or bytes have no clock.
        """
        if kind is LoadKind.SHARE:
            return load * capacity_mbps
        if kind is LoadKind.BARE_SHARE:
            return self._as_fractions(load) * capacity_mbps
        if kind is LoadKind.SHORT_UNIT_RATE:
            self._check_short_unit(load)
            return load
        if kind not in BYTE_KINDS:
            self._check_assumed_unit(kind, load, capacity_mbps)
            return load
        if kind is LoadKind.BYTE_RATE:
            return load / BYTES_PER_MBIT
        if seconds is None or len(load) < 2:
            raise InputError(
                f"{self._origin} counts bytes, so rates need two polls or more, with their times "
                f"in seconds or as dates. If they are rates, give {self._load_as} rate."
            )
        intervals_s = np.diff(np.fmin.reduce(seconds, axis=1))
        if (intervals_s <= 0).any():
            raise InputError(f"{self._origin} counts bytes twice at one time. Keep one poll.")
        if kind is LoadKind.BYTES_IN_INTERVAL:
            # The first interval's start is unknown, so it is taken to be as long as the second.
            intervals_s = np.append(intervals_s[0], intervals_s)
            rates_mbps = load / BYTES_PER_MBIT / intervals_s[:, np.newaxis]
        else:
            rates_mbps = self._convert_counters(kind, load, capacity_mbps, seconds)
        return self._without_impossible(rates_mbps, capacity_mbps)

    @property
    def _load_as(self) -> str:
        return self._hints.option_name("load_as")

    def _without_impossible(self, rates_mbps: Floats, capacity_mbps: Floats) -> Floats:
        """Treat a rate far beyond its link as a bad reading: the count or its time is wrong."""
        is_impossible = (rates_mbps > MAX_UTILIZATION * capacity_mbps) & (capacity_mbps > 0)
        if is_impossible.any():
            error = BadReadingError(
                f"{self._origin}: its bytes give {rates_mbps[is_impossible].max():,.0f} Mbit/s, "
                "which is far beyond the link's capacity. Check the counts, and that the times are "
                "dates or seconds."
            )
            count = int(is_impossible.sum())
            skip_or_raise(error, self._origin, self._hints, self._assumptions, count)
        return np.where(is_impossible, np.nan, rates_mbps)

    def _as_fractions(self, shares: Floats) -> Floats:
        is_known = ~np.isnan(shares)
        in_percent = shares[is_known].max(initial=0) > MAX_FRACTION
        unit = "percent" if in_percent else "fraction"
        self._assumptions.add(
            self._origin,
            f"the utilization has no unit, so it was read as {unit}. "
            f"To settle it, {self._hints.how_to_set_unit(UTILIZATION)}.",
        )
        if in_percent:
            shares[is_known] = scale_all(shares[is_known], Decimal("0.01"))
        return shares

    def _check_short_unit(self, load: Floats) -> None:
        doubt = "the load's unit doesn't say per second"
        advice = f"{self._load_as} with rate, counter (so far) or bytes (in each interval)."
        rises, falls = _count_changes(load)
        if rises >= MIN_RISES_OF_A_COUNTER and not falls:
            raise InputError(f"{self._origin}: {doubt}, and it only ever rises. Give {advice}")
        self._assumptions.add(
            self._origin, f"{doubt}, but was read so. To settle it, give {advice}"
        )

    def _check_assumed_unit(self, kind: LoadKind, load: Floats, capacity_mbps: Floats) -> None:
        is_loaded = (load > 0) & (capacity_mbps > 0)
        if not is_loaded.any():
            return
        utilizations = load[is_loaded] / capacity_mbps[is_loaded]
        is_in_bits = kind is LoadKind.BARE_BIT_RATE
        rises, falls = _count_changes(load)
        if np.median(utilizations) > MAX_UTILIZATION:
            doubt = f"links would carry {np.median(utilizations):,.0f} times their capacity"
        elif is_in_bits and utilizations.max() < MIN_PEAK_UTILIZATION:
            doubt = "every link would be idle"
        elif is_in_bits and rises >= MIN_RISES_OF_A_COUNTER and not falls:
            doubt = "it would only ever rise, as a counter does"
        else:
            return
        raise InputError(
            f"{self._origin}: the load has no unit, and in {'bit/s' if is_in_bits else 'Mbit/s'} "
            f"{doubt}. For a rate, {self._hints.how_to_set_unit(BANDWIDTH)}, or B/s for bytes. "
            f"For a count of bytes so far, give {self._load_as} counter."
        )

    def _convert_counters(
        self, kind: LoadKind, counts: Floats, capacity_mbps: Floats, seconds: Floats
    ) -> Floats:
        rates_mbps = np.full(counts.shape, np.nan)
        wraps = 0
        resets = 0
        for series in range(counts.shape[1]):
            polls = np.flatnonzero(~np.isnan(counts[:, series]))
            if len(polls) < 2:
                continue
            rates = counter_rates(
                counts[polls, series],
                seconds[polls, series],
                np.fmax.reduce(capacity_mbps[:, series]),
                is_64_bit=kind is LoadKind.COUNTER_64,
            )
            # The bytes of a missed poll are in the next one, so its rate holds for both steps.
            rates_mbps[polls[0] + 1 : polls[-1] + 1, series] = rates.mbps.repeat(np.diff(polls))
            wraps += rates.wraps
            resets += rates.resets

        rises, falls = _count_changes(counts)
        never_moves = not rises and not falls and np.nan_to_num(counts).any()
        is_doubtful = resets > MAX_SHARE_OF_FALLS * (rises + falls) or never_moves
        if kind is LoadKind.BYTES_SO_FAR and is_doubtful:
            raise InputError(
                f"{self._origin}: the bytes don't keep rising, as a counter's would. Give "
                f"{self._load_as} with counter (bytes so far), bytes (in each interval) or rate "
                "(bytes a second)."
            )
        if wraps or resets or kind is LoadKind.BYTES_SO_FAR:
            self._assumptions.add(
                self._origin,
                "read the bytes as counters, so each step is the time between two polls. They had "
                f"{counted(wraps, 'wrap')} and {counted(resets, 'reset')}. If they are not "
                f"counters, give {self._load_as} with bytes or rate.",
            )
        return rates_mbps


def _count_changes(values: Floats) -> tuple[int, int]:
    """Return how often a series rises from one step to the next, and how often it falls."""
    changes = np.diff(values, axis=0)
    return int((changes > 0).sum()), int((changes < 0).sum())
