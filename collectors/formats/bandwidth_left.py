"""A column called bandwidth is what is left, unless it is a capacity with its use beside it."""

from collections.abc import Callable
from decimal import Decimal

from rllib_m4mr.collectors.files.assumptions import Doubts
from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.units import BANDWIDTH, SHARE, plain
from rllib_m4mr.collectors.tables.columns import (
    AMOUNT_USED,
    CAPACITY,
    FREE_BANDWIDTH,
    SHARE_USED,
    Column,
    ColumnMatch,
    U,
    V,
    is_explicitly_free,
    matches,
)
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.table import Row, Table

# These are read only if the user chooses them, or `bandwidth_left` does.
CHOOSABLE = tuple(
    each._replace(others=(), required=False) for each in (CAPACITY, SHARE_USED, AMOUNT_USED)
)
AMOUNTS = ("used", "traffic", "throughput", "rate", "offered", "background")


def bandwidth_left(table: Table, hints: Hints, doubts: Doubts) -> Callable[[Row], float] | None:
    """None if no column gives it."""
    found, free = table.found, table.found.get(FREE_BANDWIDTH.name)

    def as_it_is(row: Row) -> float:
        return table.number(row, FREE_BANDWIDTH)

    told = any(each.name in found for each in CHOOSABLE)
    if free and not told and ("bw" in hints.choices or is_explicitly_free(free.heading)):
        return as_it_is
    named = [
        each
        for each in matches(CAPACITY, table.headings)
        if each.position != (free and free.position)
    ]
    capacity = found.get(CAPACITY.name) or free or next(iter(named), None)
    use = use_in(table)
    if not (capacity and use) or (free and named and not told):
        return as_it_is if free else None
    column, match, usual = use
    if capacity is free and not told and not _is_capacity(table, free, column, match, usual):
        doubts.add(
            str(table.path),
            f"took {free.heading!r} for what is left, whatever {match.heading!r} says. "
            f"If it is the capacity, {hints.how_to_choose(capacity=free.position + 1)}.",
        )
        return as_it_is
    table.take(CAPACITY, capacity)
    table.take(column, match, usual)
    if not told:
        doubts.add(
            str(table.path),
            f"took {capacity.heading!r} for the capacity, and {match.heading!r} off it. If it is "
            f"what is left already, {hints.how_to_choose(bw=capacity.position + 1)}.",
        )

    def left(row: Row) -> float:
        whole, used = (Decimal(repr(table.number(row, each))) for each in (CAPACITY, column))
        return max(0.0, float(whole - (used * whole if column is SHARE_USED else used)))

    return left


def use_in(table: Table) -> tuple[Column, ColumnMatch, str] | None:
    """The column that gives the use, and the unit to assume for it."""
    chosen = [(c, table.found[c.name]) for c in (SHARE_USED, AMOUNT_USED) if c.name in table.found]
    for column, match in chosen or [
        (c, m) for c in (SHARE_USED, AMOUNT_USED) for m in matches(c, table.headings)
    ]:
        numerals = [Numeral(row.cells[match.position]) for row in table.sample()]
        unit = match.unit or next((each.unit for each in numerals if each.unit), "")
        if not any(each.readings for each in numerals):
            continue
        if column is AMOUNT_USED and (not unit or BANDWIDTH.factor(unit)):
            return column, match, ""
        if column is SHARE_USED and (
            SHARE.factor(unit) if unit else chosen or plain(match.heading) not in AMOUNTS
        ):
            return column, match, "percent" if max(map(_value, numerals)) > 1.5 else "fraction"
    return None


def _is_capacity(
    table: Table, free: ColumnMatch, column: Column, use: ColumnMatch, usual: str
) -> bool:
    """A capacity is the same in every snapshot, and a rounder number than what is left of it."""
    by_link: dict[tuple[str, ...], set[float]] = {}
    as_capacity = as_left = 0
    for row in table.sample():
        bw, used = (Numeral(row.cells[each.position]) for each in (free, use))
        if column is SHARE_USED:
            share = _value(used) * float(SHARE.factor(used.unit or use.unit or usual) or 1)
            implied = _value(bw) / (1 - share) if share < 1 else 0.0
        else:
            ours, theirs = (
                BANDWIDTH.factor(n.unit or m.unit or "m") or 1 for n, m in ((bw, free), (used, use))
            )
            implied = _value(bw) + _value(used) * float(theirs) / float(ours)
        ends = tuple(row.cells[table.found[end.name].position] for end in (U, V))
        by_link.setdefault(ends, set()).add(_value(bw))
        as_capacity, as_left = as_capacity + _digits(_value(bw)), as_left + _digits(implied)
    steady = 2 * sum(len(values) == 1 for values in by_link.values()) > len(by_link)
    return steady and as_capacity <= as_left and as_capacity <= 3.5 * len(table.sample())


def _value(numeral: Numeral) -> float:
    return float(numeral.readings.get(numeral.mark, 0))


def _digits(value: float) -> int:
    return len(f"{value:.5e}".partition("e")[0].replace(".", "").rstrip("0"))
