"""Working out each link's free bandwidth from the columns that a table has.

A table may give the free bandwidth itself, or a capacity with its usage beside it. Usage is either
a utilization (a share of the capacity) or a rate. A column called only `bandwidth` could be free
bandwidth or capacity, so if it has usage beside it, its values decide.
"""

from decimal import Decimal
from typing import NamedTuple

import numpy as np

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.units import BANDWIDTH, MAX_FRACTION, UTILIZATION, normalize_name
from rllib_m4mr.collectors.tables.cells import distinct_pairs
from rllib_m4mr.collectors.tables.columns import (
    CAPACITY,
    FREE_BANDWIDTH,
    LINK_UTILIZATION,
    USED_BANDWIDTH,
    Column,
    ColumnMatch,
    U,
    V,
    is_explicitly_free,
    match_headings,
)
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.table import Table
from rllib_m4mr.envs.arrays import Floats

USAGE_COLUMNS = (LINK_UTILIZATION, USED_BANDWIDTH)  # In order of preference.
# Give these to a `Table`, so that the user can choose them. Otherwise this module looks for them.
CAPACITY_AND_USAGE_COLUMNS = tuple(column.only_if_chosen() for column in (CAPACITY, *USAGE_COLUMNS))
# Headings that mean a rate and not a utilization, unless a unit says otherwise.
RATE_HEADINGS = ("used", "traffic", "throughput", "rate", "offered", "background")
MAX_MEAN_CAPACITY_DIGITS = 3.5  # Capacities are round numbers, with few significant digits.


class UsageColumn(NamedTuple):
    """The column that says how much of each link is in use.

    Attributes:
        column: `LINK_UTILIZATION` or `USED_BANDWIDTH`.
        match: Its heading.
        default_unit: The unit to assume if nothing states one, or "" for the standard unit.
    """

    column: Column
    match: ColumnMatch
    default_unit: str


def read_free_bandwidth(table: Table, hints: Hints, assumptions: Assumptions) -> Floats | None:
    """Read each row's free bandwidth, or work it out.

    Args:
        table: A table that looked for `FREE_BANDWIDTH` and `CAPACITY_AND_USAGE_COLUMNS`. If the
            capacity and usage are needed, they are assigned to it.
        hints: The user's choices of column.
        assumptions: Where to record a guess.

    Returns:
        The free bandwidths in Mbit/s, with NaN for skipped readings. None if no columns give them.
    """
    bandwidth = table.matches.get(FREE_BANDWIDTH.name)
    is_guess = not any(column.name in table.matches for column in CAPACITY_AND_USAGE_COLUMNS)
    if bandwidth and is_guess and ("bw" in hints.choices or is_explicitly_free(bandwidth.heading)):
        return table.readings(FREE_BANDWIDTH)

    usage = _find_usage_column(table)
    other_capacity = _find_capacity_beside(bandwidth, table)
    capacity = table.matches.get(CAPACITY.name) or bandwidth or other_capacity
    if capacity is None or usage is None:
        return table.readings(FREE_BANDWIDTH) if bandwidth else None

    if bandwidth and is_guess:
        if other_capacity:
            return table.readings(FREE_BANDWIDTH)
        if not _looks_like_capacity(table, bandwidth, usage):
            choose = hints.how_to_choose(capacity=bandwidth.position + 1)
            assumptions.add(
                str(table.grid.origin),
                f"took {bandwidth.heading!r} for what is left, whatever {usage.match.heading!r} "
                f"says. If it is the capacity, {choose}.",
            )
            return table.readings(FREE_BANDWIDTH)

    if is_guess:
        assumptions.add(
            str(table.grid.origin),
            f"took {capacity.heading!r} for the capacity, and {usage.match.heading!r} off it. If "
            f"it is what is left already, {hints.how_to_choose(bw=capacity.position + 1)}.",
        )
    return _capacity_minus_usage(table, capacity, usage)


def _find_usage_column(table: Table) -> UsageColumn | None:
    """Return the user's column of usage, or else the first with numbers in a suitable unit."""
    chosen = [
        (column, table.matches[column.name])
        for column in USAGE_COLUMNS
        if column.name in table.matches
    ]
    candidates = chosen or [
        (column, match)
        for column in USAGE_COLUMNS
        for match in match_headings(column, table.headings)
    ]
    for column, match in candidates:
        values = table.written_numbers(match.position).values
        if not np.isfinite(values).any():
            continue
        unit = table.stated_unit(match)
        if column is USED_BANDWIDTH:
            if not unit or BANDWIDTH.factor(unit):
                return UsageColumn(column, match, default_unit="")
            continue
        if unit:
            is_utilization = UTILIZATION.factor(unit) is not None
        else:
            is_utilization = bool(chosen) or normalize_name(match.heading) not in RATE_HEADINGS
        if is_utilization:
            in_percent = values[np.isfinite(values)].max() > MAX_FRACTION
            return UsageColumn(column, match, "percent" if in_percent else "fraction")
    return None


def _find_capacity_beside(bandwidth: ColumnMatch | None, table: Table) -> ColumnMatch | None:
    """Return the best heading for a capacity, other than the one that `bandwidth` matched."""
    for match in match_headings(CAPACITY, table.headings):
        if bandwidth is None or match.position != bandwidth.position:
            return match
    return None


def _capacity_minus_usage(table: Table, capacity: ColumnMatch, usage: UsageColumn) -> Floats:
    table.assign(CAPACITY, capacity)
    table.assign(usage.column, usage.match, usage.default_unit)
    rows = zip(
        table.readings(CAPACITY).tolist(), table.readings(usage.column).tolist(), strict=True
    )
    free_mbps = []
    for row in rows:
        # In decimal arithmetic, so that 10 less 9.9 is exactly 0.1.
        capacity_mbps, used = (Decimal(repr(value)) for value in row)
        used_mbps = used * capacity_mbps if usage.column is LINK_UTILIZATION else used
        free_mbps.append(float(capacity_mbps - used_mbps))
    return np.maximum(free_mbps, 0.0)


def _looks_like_capacity(table: Table, bandwidth: ColumnMatch, usage: UsageColumn) -> bool:
    """Return whether a column called bandwidth holds capacities, and not free bandwidths.

    A capacity is the same in every snapshot, and is a round number. So count the significant
    digits of the column, and of the capacities that it would imply if it were free bandwidth.
    """
    written = _finite_values(table, bandwidth)
    arcs, arc_of_row = distinct_pairs(table.texts(U), table.texts(V))
    value_of_arc = np.zeros(len(arcs))
    value_of_arc[arc_of_row] = written
    changing_arcs = np.unique(arc_of_row[written != value_of_arc[arc_of_row]])
    if 2 * len(changing_arcs) >= len(arcs):
        return False
    implied_digits = _significant_digits(_implied_capacities(table, bandwidth, usage))
    max_digits = min(implied_digits, MAX_MEAN_CAPACITY_DIGITS * len(table))
    return _significant_digits(written) <= max_digits


def _implied_capacities(table: Table, bandwidth: ColumnMatch, usage: UsageColumn) -> Floats:
    """Return the capacities, in the unit of `bandwidth`, if that column is what is free."""
    free = _finite_values(table, bandwidth)
    used = _finite_values(table, usage.match)
    used_unit = table.stated_unit(usage.match) or usage.default_unit
    if usage.column is LINK_UTILIZATION:
        free_share = 1 - used * float(UTILIZATION.factor(used_unit) or 1)
        return np.divide(free, free_share, out=np.zeros(len(free)), where=free_share > 0)
    free_factor = float(BANDWIDTH.factor(table.stated_unit(bandwidth)) or 1)
    used_factor = float(BANDWIDTH.factor(used_unit) or 1)
    return free + used * used_factor / free_factor


def _finite_values(table: Table, match: ColumnMatch) -> Floats:
    values = table.written_numbers(match.position).values
    return np.where(np.isfinite(values), values, 0)


def _significant_digits(values: Floats) -> int:
    """Add up the significant digits of each value, up to six, without the zeros at the end."""
    distinct, counts = np.unique(np.abs(values), return_counts=True)
    mantissas = (f"{value:.5e}".partition("e")[0] for value in distinct)
    digits = [len(mantissa.replace(".", "").rstrip("0")) for mantissa in mantissas]
    return int(np.dot(digits, counts))
