"""Reading a snapshot from a pickled graph, as the paper's Ryu controller and others record it."""

import math
import sys
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.text import normalize_text
from rllib_m4mr.collectors.formats.pickles import read_pickled_links
from rllib_m4mr.collectors.formats.snapshot_builder import (
    DOWN,
    VALUE_COLUMNS,
    LinkValues,
    SnapshotBuilder,
)
from rllib_m4mr.collectors.tables.bad_readings import BadReadingError, skip_or_raise
from rllib_m4mr.collectors.tables.columns import LINK_LOSS, best_match
from rllib_m4mr.collectors.tables.further_columns import numeric_attributes
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.table import SELF_LOOP_MESSAGE
from rllib_m4mr.collectors.tables.unit_conversion import UnitConverter

# What the controller of the paper's authors pickles, in Mbit/s, ms and percent.
PAPER_KEYS = ("bw", "delay", "loss")
# The values that mark a link as not measured.
NOT_MEASURED = -1
LOSS_NOT_MEASURED = 100


def read_pickled_snapshot(
    file: Path, builder: SnapshotBuilder, hints: Hints, assumptions: Assumptions
) -> bool:
    """Add a pickled graph's readings to a builder, as one snapshot labelled with the file's name.

    Args:
        file: The pickle.
        builder: Gathers the readings.
        hints: The user's options.
        assumptions: Where to record what has to be assumed.

    Returns:
        Whether loss was read as percent with no warning, because the keys are the paper's.

    Raises:
        InputError: If the file is unreadable, or a reading is bad.
    """
    label = normalize_text(file.stem)
    converters_by_keys: dict[tuple[str, ...], list[UnitConverter]] = {}
    for u, v, attributes in read_pickled_links(file):
        place = f"{file}, link {u}-{v}"
        if u == v:
            assumptions.add(place, SELF_LOOP_MESSAGE)
            continue
        keys = tuple(attributes)
        if keys not in converters_by_keys:
            converters_by_keys[keys] = _make_converters(keys, place, hints, assumptions)
        try:
            values = _read_values(attributes, converters_by_keys[keys], place)
        except BadReadingError as error:
            skip_or_raise(error, place, hints, assumptions)
            values = DOWN, DOWN, DOWN
        if values is None:
            assumptions.add(
                place,
                f"the link was not measured (no values, {NOT_MEASURED}, or a loss of "
                f"{LOSS_NOT_MEASURED}), so it counts as down in that snapshot.",
            )
        else:
            read_keys = [converter.heading for converter in converters_by_keys[keys]]
            unread = {key: value for key, value in attributes.items() if key not in read_keys}
            builder.add(label, u, v, values, numeric_attributes(unread))

    has_paper_keys = any(
        tuple(converter.heading for converter in converters) == PAPER_KEYS
        for converters in converters_by_keys.values()
    )
    return has_paper_keys and not hints.loss


def _make_converters(
    keys: tuple[str, ...], place: str, hints: Hints, assumptions: Assumptions
) -> list[UnitConverter]:
    """Make one for each value, or none for a link with no measurements, such as one to a host."""
    matches = [best_match(column, keys) for column in hints.apply_choices(VALUE_COLUMNS)]
    if not any(matches):
        return []
    has_paper_keys = tuple(match.heading for match in matches if match) == PAPER_KEYS
    converters = []
    for column, match, paper_key in zip(VALUE_COLUMNS, matches, PAPER_KEYS, strict=True):
        if match is None:
            raise _missing_number_error(place, paper_key)
        converter = UnitConverter(
            column,
            match,
            hints,
            assumptions,
            default_unit="percent" if column is LINK_LOSS else "",
            default_is_certain=has_paper_keys,
        )
        converters.append(converter)
    return converters


def _read_values(
    attributes: dict[str, Any], converters: list[UnitConverter], place: str
) -> LinkValues | None:
    """Return a link's values in standard units, or None if it was not measured."""
    if not converters:
        return None
    numbers = []
    for converter in converters:
        number = attributes[converter.heading]
        if not isinstance(number, int | float):
            raise _missing_number_error(place, converter.heading)
        # A whole number may be too large for `float`.
        numbers.append(math.inf if abs(number) > sys.float_info.max else number)
    _, _, written_loss = numbers
    if NOT_MEASURED in numbers or written_loss == LOSS_NOT_MEASURED:
        return None
    bw_mbps, delay_ms, loss = (
        converter.convert(float(number), "", place, str(number))
        for converter, number in zip(converters, numbers, strict=True)
    )
    return bw_mbps, delay_ms, loss


def _missing_number_error(place: str, key: str) -> BadReadingError:
    return BadReadingError(
        f"{place}: there is no number under {key!r}. Give every link {', '.join(PAPER_KEYS)}."
    )
