"""From a column's numbers to the product's units."""

import math
from decimal import Decimal

from rllib_m4mr.collectors.files.assumptions import Doubts
from rllib_m4mr.collectors.files.units import LOSS, plain, scaled
from rllib_m4mr.collectors.tables.columns import Column, ColumnMatch
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.envs import InputError

# Ryu applications that write `bwd` mostly mean kbit/s, and others Mbit/s: no default is safe.
NEVER_ASSUMED = "bwd"


class BadReading(InputError):
    """A value that is missing, negative or no finite number."""


class UnitConverter:
    """A number's own unit counts first, then its heading's, then the user's, then `usual`.

    Falling back on `usual` is a doubt, unless the format defines it: then it is `certain`.
    """

    def __init__(
        self,
        column: Column,
        match: ColumnMatch,
        hints: Hints,
        doubts: Doubts,
        *,
        usual: str = "",
        certain: bool = False,
    ) -> None:
        assert column.quantity is not None
        self.heading = match.heading
        self.quantity = quantity = column.quantity
        self._doubts = doubts
        self._setting, self._remedy = hints.setting(quantity), hints.remedy(quantity)
        self._usual = usual or quantity.standard
        self._most = 1.0 if quantity is LOSS else math.inf
        self._given = hints.factor(quantity)
        self._factor = (quantity.factor(match.unit) if match.unit else None) or self._given
        self._certain = certain
        self._has_units = self._doubted = False
        self._first_assumed = ""
        self._never_assumed = bool(match.unit) or plain(self.heading) == NEVER_ASSUMED

    def value(self, number: str | float, unit: str, place: str, written: object) -> float:
        """`number` is plain, or NaN if what was `written` is no number."""
        if not 0 <= float(number) < math.inf:
            raise BadReading(
                *self._refusal(place, written, "Give a finite number, 0 or more.").args
            )
        if unit:
            factor = self.quantity.factor(unit)
            if factor is None:
                fix = f"{unit!r:.30} is no unit of it. Use {self.quantity.usual_units}."
                raise self._refusal(place, written, fix)
            self._has_units = True
        else:
            factor = self._bare_factor(float(number), place)
        # Among numbers with units, a bare one may have lost its own.
        if self._first_assumed and not self._doubted and (self._has_units or not self._certain):
            self._doubt(
                self._first_assumed,
                f"{self.heading!r} has no unit, so it was read as {self._usual}. "
                f"To settle it, {self._remedy}.",
            )
        value = abs(scaled(number, factor))
        if value > self._most or value == math.inf:
            raise self._refusal(place, written, self._too_large(factor, bool(unit)))
        return value

    def _bare_factor(self, number: float, place: str) -> Decimal:
        quantity = self.quantity
        if self._factor is not None:
            if self._given not in (None, self._factor):
                self._doubt(
                    place, f"{self.heading!r} names its unit, so {self._setting} is unused."
                )
            return self._factor
        if number and self._never_assumed:
            raise InputError(
                f"{place}: the unit of {self.heading!r:.60} is in doubt. "
                f"Give {self._setting} with {quantity.usual_units}."
            )
        if number and not self._first_assumed:
            self._first_assumed = place
        return quantity.factors[self._usual.lower()]

    def _doubt(self, place: str, doubt: str) -> None:
        if not self._doubted:
            self._doubts.add(place, doubt)
        self._doubted = True

    def _too_large(self, factor: Decimal, has_unit: bool) -> str:
        if self.quantity is not LOSS:
            return "Give a smaller number."
        if factor == 1 and not has_unit:
            return f"Loss runs from 0 to 1. If it is in percent, give {self._setting} percent."
        return "Loss runs from 0 to 100%."

    def _refusal(self, place: str, written: object, fix: str) -> InputError:
        return InputError(f"{place}: {self.heading} is {written!r:.60}. {fix}")
