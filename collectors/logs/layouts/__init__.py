"""Reading a log's table, which has a row for each link and time, or a column for each link."""

from dataclasses import replace

from rllib_m4mr.collectors.logs.layouts.context import COLUMNS, STANDARD_COLUMNS, LogContext
from rllib_m4mr.collectors.logs.layouts.long_tables import read_long_table
from rllib_m4mr.collectors.logs.layouts.wide_tables import parse_series_heading, read_wide_table
from rllib_m4mr.collectors.logs.readings import Readings
from rllib_m4mr.collectors.tables.grid import Grid
from rllib_m4mr.collectors.tables.table import Table


def names_links(headings: tuple[str, ...], context: LogContext) -> bool:
    """Return whether headings say which link a reading is of, as a log's header must."""
    if context.find_naming(headings):
        return True
    return any(parse_series_heading(heading, context) for heading in headings)


def read_log_table(grid: Grid, context: LogContext) -> Readings:
    """Read one table of a log.

    Args:
        grid: Its cells.
        context: The topology and the user's options.

    Returns:
        Its readings.

    Raises:
        InputError: If it is malformed, or names a link that the topology lacks.
    """
    table = Table(grid, COLUMNS, context.hints, context.assumptions)
    if naming := context.find_naming(table.headings):
        readings = read_long_table(table, naming, context)
    else:
        readings = read_wide_table(table, context)
    table.name_unread_columns()
    is_standard = table.headings == tuple(column.name for column in STANDARD_COLUMNS)
    return replace(readings, is_standard=is_standard)
