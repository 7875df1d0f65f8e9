"""Checking a column's numbers, and converting them to standard units."""

import math
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.units import LOSS, normalize_name, scale, scale_all
from rllib_m4mr.collectors.tables.bad_readings import BadReadingError
from rllib_m4mr.collectors.tables.columns import Column, ColumnMatch
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.numbers import WrittenNumbers
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Floats

# Ryu applications that write `bwd` mostly mean kbit/s, and others Mbit/s: no default is safe.
HEADING_WITH_NO_DEFAULT_UNIT = "bwd"


class UnitConverter:
    """Converts the numbers of one column or attribute to the standard unit.

    A number's own unit counts first, then its heading's, then the user's, and then the default.

    Args:
        column: A numeric column.
        match: The heading under which the file has it.
        hints: The user's units.
        assumptions: Where to record that the default was used.
        default_unit: The unit of last resort, or "" for the standard unit.
        default_is_certain: Whether the format defines that unit, so that it needs no warning.

    Attributes:
        heading: The heading as it was written.
    """

    def __init__(
        self,
        column: Column,
        match: ColumnMatch,
        hints: Hints,
        assumptions: Assumptions,
        *,
        default_unit: str = "",
        default_is_certain: bool = False,
    ) -> None:
        quantity = column.quantity
        assert quantity is not None
        self.heading = match.heading
        self._quantity = quantity
        self._hints = hints
        self._assumptions = assumptions
        self._max_value = 1.0 if quantity is LOSS else math.inf

        self._user_factor = hints.unit_factor(quantity)
        heading_factor = quantity.factor(match.unit) if match.unit else None
        self._stated_factor = heading_factor or self._user_factor

        self._default_unit = default_unit or quantity.standard_unit
        self._default_is_certain = default_is_certain
        # A heading's unit rules out the default, even if that unit is unknown.
        self._may_use_default = (
            not match.unit and normalize_name(match.heading) != HEADING_WITH_NO_DEFAULT_UNIT
        )

        self._first_default_place = ""
        self._has_seen_units = False
        self._has_warned = False

    def convert(self, number: str | float, unit: str, place: str, written: object) -> float:
        """Convert one number.

        Args:
            number: A float or its text, or NaN if what was written is not a number.
            unit: The unit that was written with it, or "".
            place: Where it is, for messages.
            written: What the file has there, for messages.

        Returns:
            The value in the standard unit.

        Raises:
            BadReadingError: If the number is negative or not finite.
            InputError: If its unit is unknown or can't be assumed, or the value is too large.
        """
        unscaled = float(number)
        if not 0 <= unscaled < math.inf:
            raise BadReadingError.for_value(place, self.heading, written)
        factor = self._factor(unscaled, unit, place, written)
        value = abs(scale(number, factor))  # This turns -0 into 0.
        if value > self._max_value or value == math.inf:
            raise InputError(self._message(place, written, self._advice_if_too_large(factor, unit)))
        return value

    def convert_all(
        self, numbers: WrittenNumbers, describe: Callable[[int], tuple[str, str]]
    ) -> Floats:
        """Convert a whole column.

        Args:
            numbers: Its numbers and their units.
            describe: Gives a row's place and its cell, for messages.

        Returns:
            The values in the standard unit, with NaN for those that are negative or not finite.

        Raises:
            InputError: If a unit is unknown or can't be assumed, or a value is too large.
        """
        written, units = numbers
        if units is None and len(written) and 0 < written.min() <= written.max() < math.inf:
            # The usual column needs no copy and no check of each cell.
            factor = self._factor(written[0], "", *describe(0))
            if factor == 1 and written.max() <= self._max_value:
                return written
        is_valid = (written >= 0) & (written < math.inf)
        values = np.full(len(written), math.nan)
        for code, unit in enumerate(units.texts if units else [""]):
            has_unit = is_valid & (units.codes == code) if units else is_valid
            if not has_unit.any():
                continue
            is_positive = has_unit & (written > 0)
            first = int((is_positive if is_positive.any() else has_unit).argmax())
            factor = self._factor(written[first], unit, *describe(first))
            rows = slice(None) if has_unit.all() else has_unit  # A slice spares a copy.
            values[rows] = scale_all(written[rows], factor)
            is_too_large = has_unit & ((values > self._max_value) | (values == math.inf))
            if is_too_large.any():
                advice = self._advice_if_too_large(factor, unit)
                raise InputError(self._message(*describe(int(is_too_large.argmax())), advice))
        return np.abs(values, out=values)  # This turns -0 into 0.

    def _factor(self, number: float, unit: str, place: str, written: object) -> Decimal:
        """Return the size of a number's unit, and record if the default had to be assumed."""
        if unit:
            factor = self._quantity.factor(unit)
            if factor is None:
                advice = f"{unit!r:.30} is no unit of it. Use {self._quantity.suggested_units}."
                raise InputError(self._message(place, written, advice))
            self._has_seen_units = True
        else:
            factor = self._factor_for_bare_number(number, place)

        # Among numbers with units, a bare one may have lost its own, so no default is certain.
        needs_warning = self._has_seen_units or not self._default_is_certain
        if needs_warning and self._first_default_place and not self._has_warned:
            self._record_assumption(
                self._first_default_place,
                f"{self.heading!r} has no unit, so it was read as {self._default_unit}. "
                f"To settle it, {self._hints.how_to_set_unit(self._quantity)}.",
            )
        return factor

    @property
    def _unit_option(self) -> str:
        return self._hints.unit_option_name(self._quantity)

    def _factor_for_bare_number(self, number: float, place: str) -> Decimal:
        if self._stated_factor is not None:
            if not self._has_warned and self._user_factor not in (None, self._stated_factor):
                self._record_assumption(
                    place,
                    f"{self.heading!r} names its unit, so {self._unit_option} is unused there.",
                )
            return self._stated_factor
        if number != 0:  # Zero is the same in any unit.
            if not self._may_use_default:
                raise InputError(
                    f"{place}: the unit of {self.heading!r:.60} is in doubt. "
                    f"Give {self._unit_option} with {self._quantity.suggested_units}."
                )
            if not self._first_default_place:
                self._first_default_place = place
        return self._quantity.factors[self._default_unit.lower()]

    def _record_assumption(self, place: str, message: str) -> None:
        """Record the column's one assumption. Callers check `_has_warned` before wording it."""
        self._assumptions.add(place, message)
        self._has_warned = True

    def _advice_if_too_large(self, factor: Decimal, unit: str) -> str:
        if self._quantity is not LOSS:
            return "Give a smaller number."
        if factor == 1 and not unit:
            return f"Loss runs from 0 to 1. If it is in percent, give {self._unit_option} percent."
        return "Loss runs from 0 to 100%."

    def _message(self, place: str, written: object, advice: str) -> str:
        return f"{place}: {self.heading} is {written!r:.60}. {advice}"
