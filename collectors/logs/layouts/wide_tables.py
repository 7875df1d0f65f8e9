"""Reading a log that has a row for each time and a column for each link, as Grafana's has."""

import re
from collections.abc import Iterator

import numpy as np

from rllib_m4mr.collectors.logs.layouts.context import DIRECTION, LogContext, read_times
from rllib_m4mr.collectors.logs.layouts.load_columns import (
    NOT_LOAD,
    LoadFinder,
    describes_load,
    make_series,
    read_load,
)
from rllib_m4mr.collectors.logs.layouts.names import MAX_NAME_LENGTH, Target
from rllib_m4mr.collectors.logs.readings import Readings, join_readings
from rllib_m4mr.collectors.tables.columns import TIME, MissingColumnError, U, V
from rllib_m4mr.collectors.tables.further_columns import may_be_attribute
from rllib_m4mr.collectors.tables.table import Table
from rllib_m4mr.envs import InputError

_LABELS = re.compile(r"\{.*\}")  # As in Grafana's legend, `{src="a", dst="b"}`.
_LABEL = re.compile(r'(\w{1,80})="([^"]*)"')
_WORD = re.compile(r"[(\[][^)\]]*[)\]]|[^\s_:.(\[-]+")


def read_wide_table(table: Table, context: LogContext) -> Readings:
    """Read the columns of a log.

    Args:
        table: The table.
        context: The topology and the user's options.

    Returns:
        A reading for each cell that is filled in.

    Raises:
        InputError: If there is no topology, or a column of numbers is of no link that it has.
    """
    origin = table.grid.origin
    times = read_times(table)
    parsed = {
        position: parse_series_heading(heading, context)
        for position, heading in enumerate(table.headings)
        if position not in table.read_positions
    }
    all_series = {position: series for position, series in parsed.items() if series}
    if context.names.topology is None or not any(target.arc for target, _ in all_series.values()):
        raise _no_links_error(table, context, has_series=bool(all_series))
    if unused := context.hints.column_choices.keys() - {TIME.name}:
        raise InputError(
            f"{origin} has a column for each link, so {context.hints.option_name('columns')} "
            f"has no use for {min(unused)!r}."
        )
    table.expect_numbers(list(all_series))
    for position in all_series:
        values = table.written_numbers(position).values
        # One value again and again, such as -1, marks a failed poll.
        if not (values > 0).any() and len(np.unique(values[values < 0])) > 1:
            message = "dropped the minus signs of a series that is drawn below the axis."
            context.assumptions.add(f"{origin}, {table.headings[position]!r:.60}", message)
            table.grid.columns[position] = table.grid.columns[position].map(_without_minus)
    targets = {}
    for position, series in parsed.items():
        if series or _could_be_load(table, position):
            targets[table.headings[position]] = series[0] if series else None
            table.read_positions.add(position)
    context.account_for(targets, origin)

    finder = LoadFinder(table, context.hints, context.default_kind)
    place = table.grid.without_cells().place
    is_empty_row = np.ones(len(table), bool)
    parts = []
    for position, (target, description) in all_series.items():
        if target.arc is None:
            continue
        load = finder.describe(position, description)
        part = Readings(
            times,
            table.matches[TIME.name].heading,
            [make_series(target, load.kind, load.is_received)],
            np.zeros(len(table), np.int32),
            read_load(table, load, allow_empty=True),
            capacity_mbps=None,
            delay_ms=None,
            place=place,
        )
        # Where series were polled at different times, an empty cell is no poll.
        cells = table.grid.columns[position]
        is_filled = cells.where(bool) if cells.floats is None else np.ones(len(table), bool)
        is_empty_row &= ~is_filled
        parts.append(part.take(is_filled))
    for row in np.flatnonzero(is_empty_row).tolist():
        context.assumptions.add(place(row), "left out a row that has no load.")
    return join_readings(parts)


def parse_series_heading(heading: str, context: LogContext) -> tuple[Target, str] | None:
    """Split a heading such as `a->b tx (Mbps)` into what it names, and the rest."""
    if labels := dict(_LABEL.findall(heading)):
        naming = context.find_naming(tuple(labels))
        words = (_LABELS.sub(" ", heading), labels.get("__name__"), labels.get(DIRECTION.name))
        description = " ".join(filter(None, words)).strip()
        if not naming or NOT_LOAD.search(description):
            return None
        target = context.look_up(naming, [labels[match.heading] for match in naming.values()])
        return (target, description) if target else None
    # With no topology to ask, a heading such as `delay_ms` would pass for a link.
    has_joint = context.names.topology or re.search("[-→>]", heading)
    if not has_joint or len(heading) > MAX_NAME_LENGTH:
        return None
    for name, description in _names_and_descriptions(heading):
        if target := context.names.by_name(name):
            return target, description
    return None


def _without_minus(cell: str) -> str:
    return cell.removeprefix("-")


def _could_be_load(table: Table, position: int) -> bool:
    """Return whether a column has numbers, and is not one that numbers the rows."""
    has_numbers = np.isfinite(table.written_numbers(position).values).any()
    return bool(has_numbers) and may_be_attribute(table.headings[position])


def _names_and_descriptions(heading: str) -> Iterator[tuple[str, str]]:
    """Yield the ways to take words such as `tx` and `(Mbps)` off a heading, the most first."""
    words = list(_WORD.finditer(heading))
    describes = [describes_load(word[0].strip("()[]")) for word in words]
    if all(describes):
        return
    leading = describes.index(False)
    trailing = describes[::-1].index(False)
    for first in range(leading, -1, -1):
        for last in range(len(words) - 1 - trailing, len(words)):
            start = words[first].start()
            end = words[last].end()
            yield heading[start:end], f"{heading[:start]} {heading[end:]}".strip(" _:.-")


def _no_links_error(table: Table, context: LogContext, has_series: bool) -> InputError:
    missing = table.missing_column_error(V if U in table else U)
    flag = context.hints.option_name("topology")
    if table.grid.header.is_made_up:
        return missing
    if topology := context.names.topology:
        advice = f"head each as in {'->'.join(topology.links[0])}"
    elif has_series:
        origin = table.grid.origin
        return InputError(f"{origin} has a column for each link, and no capacities. Give {flag}.")
    else:
        advice = f"give {flag}"
    return MissingColumnError(f"{missing} If it has a column for each link, {advice}.")
