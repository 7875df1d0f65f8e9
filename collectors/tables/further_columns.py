"""The columns of numbers that a reader has no use for, which become further link attributes.

They were not asked for, so nothing in them is an error here. A cell that is no plain number is left
out, with a warning. It is an error only if an objective or a model needs it.
"""

import math
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from numbers import Real

import numpy as np

from rllib_m4mr.collectors.tables.columns import SNAPSHOT, Column, U, V, best_match
from rllib_m4mr.collectors.tables.table import Table
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.problem.attributes import MAX_ATTRIBUTES, is_attribute_name

# A link's further attributes, by name. One that it lacks is left out.
LinkAttributes = dict[str, float]

# These hold numbers that identify a row, or are made up for a column with no heading.
_IDENTIFYING_NAME = re.compile(r"id|key|label|index|#|(column |unnamed: )\d+", re.IGNORECASE)
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}


def read_further_columns(table: Table, also: Column | None = None) -> dict[str, Floats]:
    """Reads the further link attributes of a table whose other columns have all been matched.

    Args:
        table: The table.
        also: A matched column that is to be kept as well.

    Returns:
        For each attribute's name, every row's value, or NaN where the row lacks it.
    """
    taken = {match.position for match in table.matches.values()}
    if also and also in table:
        taken.remove(table.matches[also.name].position)
    attributes: dict[str, Floats] = {}
    for position, heading in enumerate(table.headings):
        is_candidate = may_be_attribute(heading) and table.headings.count(heading) == 1
        if position in taken or not is_candidate or len(attributes) == MAX_ATTRIBUTES:
            continue
        cells = table.grid.columns[position]
        values, units = table.written_numbers(position)
        is_plain = np.isfinite(values) & ~units.where(bool) if units else np.isfinite(values)
        values = np.where(is_plain, values, math.nan)
        if cells.floats is None:
            for word, value in _TRUTH_VALUES.items():
                values[cells.map(str.lower).where(word.__eq__)] = value
        if not np.isnan(values).all():
            attributes[heading] = values
            table.mark_read(position, is_used=~np.isnan(values))
    return attributes


def attributes_by_row(columns: Mapping[str, Floats], row_count: int) -> Iterator[LinkAttributes]:
    """Yields each row's attributes, from what `read_further_columns` returns."""
    for row in range(row_count):
        values = {name: float(column[row]) for name, column in columns.items()}
        yield {name: value for name, value in values.items() if not math.isnan(value)}


@lru_cache(maxsize=1024)
def may_be_attribute(name: str) -> bool:
    """Returns whether a column or an edge's attribute of this name may be kept."""
    if not is_attribute_name(name) or _IDENTIFYING_NAME.fullmatch(name):
        return False
    return not any(best_match(column, (name,)) for column in (SNAPSHOT, U, V))


def numeric_attributes(values: Mapping[str, object]) -> LinkAttributes:
    """Returns those of an edge's attributes that may be kept, and are finite numbers."""
    attributes: LinkAttributes = {}
    for name, value in values.items():
        if not isinstance(value, Real | np.bool_ | str) or not may_be_attribute(name):
            continue
        try:
            number = float(_TRUTH_VALUES.get(str(value).lower(), value))
        except (ValueError, OverflowError):
            continue
        if math.isfinite(number) and len(attributes) < MAX_ATTRIBUTES:
            attributes[name] = number
    return attributes


def higher_of(first: Mapping[str, float], second: Mapping[str, float]) -> LinkAttributes:
    """Merges the attributes of a link's two arcs. As with delay, the higher value counts."""
    merged = dict(first)
    for name, value in second.items():
        merged[name] = max(value, merged.get(name, value))
    return merged


def attribute_arrays(by_link: list[LinkAttributes]) -> dict[str, list[float]]:
    """Turns each link's attributes into a list for each name, with NaN where a link lacks it."""
    names = list(dict.fromkeys(name for attributes in by_link for name in attributes))
    return {
        name: [attributes.get(name, math.nan) for attributes in by_link]
        for name in names[:MAX_ATTRIBUTES]
    }
