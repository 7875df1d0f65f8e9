"""The columns of numbers that a reader has no use for, which become further link attributes.

They were not asked for, so nothing in them is an error here. A cell that is no plain number counts
as missing, which is reported only if an objective or a model needs it.
"""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from numbers import Real

import numpy as np

from rllib_m4mr.collectors.tables.cells import Row
from rllib_m4mr.collectors.tables.columns import SNAPSHOT, Column, U, V, best_match
from rllib_m4mr.collectors.tables.table import Table
from rllib_m4mr.envs.problem.attributes import MAX_ATTRIBUTES, is_attribute_name

# A link's further attributes, by name. One that it lacks is left out.
LinkAttributes = dict[str, float]

# These hold numbers that identify a row, or are made up for a column with no heading.
_IDENTIFYING_NAME = re.compile(r"id|key|label|index|#|(column |unnamed: )\d+", re.IGNORECASE)
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}


class FurtherColumns:
    """Reads the further link attributes from a table's rows.

    Args:
        table: A table whose other columns have all been matched.
        also: A matched column that is to be kept as well.

    Attributes:
        positions: The position of each attribute's column, by name.
    """

    def __init__(self, table: Table, also: Column | None = None) -> None:
        self._table = table
        self.positions: dict[str, int] = {}
        taken = {match.position for match in table.matches.values()}
        if also and also.name in table.matches:
            taken.remove(table.matches[also.name].position)
        candidates = {
            heading: position
            for position, heading in enumerate(table.headings)
            if position not in taken
            and may_be_attribute(heading)
            and table.headings.count(heading) == 1
        }
        sample = table.sample() if candidates else []
        for heading, position in candidates.items():
            filled = [row for row in sample if row.cells[position]]
            holds_text = filled and all(self._number(row, position) is None for row in filled)
            if not holds_text and len(self.positions) < MAX_ATTRIBUTES:
                self.positions[heading] = position

    def read(self, row: Row) -> LinkAttributes:
        """Returns the attributes for which one of the table's rows has a number."""
        attributes = {}
        for name, position in self.positions.items():
            number = self._number(row, position)
            if number is not None:
                attributes[name] = number
        return attributes

    def _number(self, row: Row, position: int) -> float | None:
        if position >= len(row.cells):
            return None
        cell = row.cells[position]
        if cell.lower() in _TRUTH_VALUES:
            return _TRUTH_VALUES[cell.lower()]
        number = self._table.plain_number(row, cell)
        return number if math.isfinite(number) else None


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
