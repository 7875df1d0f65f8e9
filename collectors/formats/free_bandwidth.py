"""Working out each link's free bandwidth from the columns that a table has.

A table may give the free bandwidth itself, or a capacity with its usage beside it. Usage is either
a utilization (a share of the capacity) or a rate. A column called only `bandwidth` could be free
bandwidth or capacity, so if it has usage beside it, its values decide.
"""

from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.units import BANDWIDTH, UTILIZATION, normalize_name
from rllib_m4mr.collectors.tables.cells import Row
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

USAGE_COLUMNS = (LINK_UTILIZATION, USED_BANDWIDTH)  # In order of preference.
# Give these to a `Table`, so that the user can choose them. Otherwise this module looks for them.
CAPACITY_AND_USAGE_COLUMNS = tuple(column.only_if_chosen() for column in (CAPACITY, *USAGE_COLUMNS))
# Headings that mean a rate and not a utilization, unless a unit says otherwise.
RATE_HEADINGS = ("used", "traffic", "throughput", "rate", "offered", "background")
MAX_FRACTION = 1.5  # A column of utilizations with a larger bare number is in percent.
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


def free_bandwidth_reader(
    table: Table, hints: Hints, assumptions: Assumptions
) -> Callable[[Row], float] | None:
    """Decide how to get the free bandwidth from a table's rows.

    Args:
        table: A table that looked for `FREE_BANDWIDTH` and `CAPACITY_AND_USAGE_COLUMNS`. If the
            capacity and usage are needed, they are assigned to it.
        hints: The user's choices of column.
        assumptions: Where to record a guess.

    Returns:
        A function from a row to its free bandwidth in Mbit/s, or None if no columns give it.
    """

    def read_directly(row: Row) -> float:
        return table.number(row, FREE_BANDWIDTH)

    bandwidth = table.matches.get(FREE_BANDWIDTH.name)
    is_guess = not any(column.name in table.matches for column in CAPACITY_AND_USAGE_COLUMNS)
    if bandwidth and is_guess and ("bw" in hints.choices or is_explicitly_free(bandwidth.heading)):
        return read_directly

    usage = find_usage_column(table)
    other_capacity = _find_capacity_beside(bandwidth, table)
    capacity = table.matches.get(CAPACITY.name) or bandwidth or other_capacity
    if capacity is None or usage is None:
        return read_directly if bandwidth else None

    if bandwidth and is_guess:
        if other_capacity:
            return read_directly
        if not _looks_like_capacity(table, bandwidth, usage):
            choose = hints.how_to_choose(capacity=bandwidth.position + 1)
            assumptions.add(
                str(table.path),
                f"took {bandwidth.heading!r} for what is left, whatever {usage.match.heading!r} "
                f"says. If it is the capacity, {choose}.",
            )
            return read_directly

    if is_guess:
        assumptions.add(
            str(table.path),
            f"took {capacity.heading!r} for the capacity, and {usage.match.heading!r} off it. If "
            f"it is what is left already, {hints.how_to_choose(bw=capacity.position + 1)}.",
        )
    return _capacity_minus_usage_reader(table, capacity, usage)


def find_usage_column(table: Table) -> UsageColumn | None:
    """Find the column that gives each link's usage, going by its heading, units and values.

    Args:
        table: The table. If the user chose a column of usage in it, no other is considered.

    Returns:
        The first candidate that holds numbers in a suitable unit, or None.
    """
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
        numerals = [Numeral(row.cells[match.position]) for row in table.sample()]
        if not any(numeral.by_mark for numeral in numerals):
            continue
        unit = match.unit or next((numeral.unit for numeral in numerals if numeral.unit), "")
        if column is USED_BANDWIDTH:
            if not unit or BANDWIDTH.factor(unit):
                return UsageColumn(column, match, default_unit="")
            continue
        if unit:
            is_utilization = UTILIZATION.factor(unit) is not None
        else:
            is_utilization = bool(chosen) or normalize_name(match.heading) not in RATE_HEADINGS
        if is_utilization:
            in_percent = max(map(_value_or_zero, numerals)) > MAX_FRACTION
            return UsageColumn(column, match, "percent" if in_percent else "fraction")
    return None


def _find_capacity_beside(bandwidth: ColumnMatch | None, table: Table) -> ColumnMatch | None:
    """Return the best heading for a capacity, other than the one that `bandwidth` matched."""
    for match in match_headings(CAPACITY, table.headings):
        if bandwidth is None or match.position != bandwidth.position:
            return match
    return None


def _capacity_minus_usage_reader(
    table: Table, capacity: ColumnMatch, usage: UsageColumn
) -> Callable[[Row], float]:
    table.assign(CAPACITY, capacity)
    table.assign(usage.column, usage.match, usage.default_unit)

    def read(row: Row) -> float:
        # In decimal arithmetic, so that 10 less 9.9 is exactly 0.1.
        capacity_mbps = Decimal(repr(table.number(row, CAPACITY)))
        used = Decimal(repr(table.number(row, usage.column)))
        used_mbps = used * capacity_mbps if usage.column is LINK_UTILIZATION else used
        return max(0.0, float(capacity_mbps - used_mbps))

    return read


def _looks_like_capacity(table: Table, bandwidth: ColumnMatch, usage: UsageColumn) -> bool:
    """Return whether a column called bandwidth holds capacities, and not free bandwidths.

    A capacity is the same in every snapshot, and is a round number. So count the significant
    digits of the column, and of the capacities that it would imply if it were free bandwidth.
    """
    rows = table.sample()
    u_position = table.matches[U.name].position
    v_position = table.matches[V.name].position
    values_by_arc: dict[tuple[str, str], set[float]] = {}
    written_digits = 0
    implied_digits = 0
    for row in rows:
        value = _value_or_zero(Numeral(row.cells[bandwidth.position]))
        arc = (row.cells[u_position], row.cells[v_position])
        values_by_arc.setdefault(arc, set()).add(value)
        written_digits += _significant_digits(value)
        implied_digits += _significant_digits(_implied_capacity(row, bandwidth, usage))

    constant_arcs = sum(1 for values in values_by_arc.values() if len(values) == 1)
    is_mostly_constant = 2 * constant_arcs > len(values_by_arc)
    is_round = written_digits <= min(implied_digits, MAX_MEAN_CAPACITY_DIGITS * len(rows))
    return is_mostly_constant and is_round


def _implied_capacity(row: Row, bandwidth: ColumnMatch, usage: UsageColumn) -> float:
    """Return the row's capacity, in the unit of `bandwidth`, if that column is what is free."""
    free = Numeral(row.cells[bandwidth.position])
    used = Numeral(row.cells[usage.match.position])
    used_unit = used.unit or usage.match.unit or usage.default_unit
    if usage.column is LINK_UTILIZATION:
        utilization = _value_or_zero(used) * float(UTILIZATION.factor(used_unit) or 1)
        return _value_or_zero(free) / (1 - utilization) if utilization < 1 else 0.0
    free_factor = float(BANDWIDTH.factor(free.unit or bandwidth.unit) or 1)
    used_factor = float(BANDWIDTH.factor(used_unit) or 1)
    return _value_or_zero(free) + _value_or_zero(used) * used_factor / free_factor


def _value_or_zero(numeral: Numeral) -> float:
    return float(numeral.by_mark.get(numeral.mark, 0))


def _significant_digits(value: float) -> int:
    """Count the significant digits, up to six, without the zeros at the end."""
    mantissa = f"{value:.5e}".partition("e")[0]
    return len(mantissa.replace(".", "").rstrip("0"))
