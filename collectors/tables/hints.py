"""The user's options for reading a file: what the file itself doesn't say."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Literal

from rllib_m4mr.collectors.files.units import (
    BANDWIDTH,
    DELAY,
    DEMAND,
    LENGTH,
    LOSS,
    UTILIZATION,
    Quantity,
)
from rllib_m4mr.collectors.tables.columns import Column, MissingColumnError
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import suggest

# Headings or column numbers by key: `{"bw": "rate", "delay": 3}`, or as text, "bw=rate,delay=3".
ColumnChoices = Mapping[str, str | int] | str | None
# The keys that choose where the table is, and not a column: `sheet=Monday` and `lines=5-20`.
SHEET_KEY = "sheet"
LINES_KEY = "lines"


@dataclass(frozen=True)
class Hints:
    """The user's options for reading a file, and the wording for messages that refer to them.

    Attributes:
        bw: The unit of bandwidths that the file gives without one, such as "kbps".
        delay: The same for delays.
        loss: The same for losses.
        demand: The same for demands.
        columns: Which column or attribute is which.
        bad_readings: "skip" counts a link with a bad value as down. "stop" and None raise.
        load_as: What a log's loads are: "rate", "counter" (bytes so far) or "bytes" (in each
            interval). With None, its headings and numbers decide.
        interface: Where the user gives these options, so that messages can name the right flag,
            config key or argument.

    Raises:
        InputError: If a unit, `bad_readings` or `load_as` is unknown.
    """

    # Each unit's field has the name of its `Quantity`, by which `unit_factor` looks it up.
    bw: str | None = None
    delay: str | None = None
    loss: str | None = None
    demand: str | None = None
    columns: ColumnChoices = None
    bad_readings: str | None = None
    load_as: str | None = None
    interface: Literal["command", "config", "python"] = "command"

    def __post_init__(self) -> None:
        for quantity in (BANDWIDTH, DELAY, LOSS, DEMAND):
            self.unit_factor(quantity)  # Raises for an unknown unit.
        if self.bad_readings not in (None, "stop", "skip"):
            option = self.option_name("bad_readings")
            raise InputError(f"{option} is {self.bad_readings!r:.60}. Give stop or skip.")
        if self.load_as not in (None, "rate", "counter", "bytes"):
            option = self.option_name("load_as")
            raise InputError(f"{option} is {self.load_as!r:.60}. Give rate, counter or bytes.")

    @cached_property
    def choices(self) -> dict[str, str]:
        """`columns` as a dictionary of text. Raises an `InputError` if it is malformed."""
        if not isinstance(self.columns, str):
            return {key: str(heading) for key, heading in (self.columns or {}).items()}
        choices = {}
        for part in self.columns.split(","):
            key, _, heading = (side.strip() for side in part.partition("="))
            if not key or not heading:
                option = self.option_name("columns")
                raise InputError(f"{option} is {self.columns!r:.60}. Write it as bw=rate,delay=3.")
            choices[key.lower()] = heading
        return choices

    @property
    def column_choices(self) -> dict[str, str]:
        """Those of `choices` that choose a column."""
        place_keys = (SHEET_KEY, LINES_KEY)
        return {key: heading for key, heading in self.choices.items() if key not in place_keys}

    def apply_choices(self, columns: Sequence[Column]) -> list[Column]:
        """Attach the user's choices to the columns that a reader looks for.

        Args:
            columns: The columns. If two share a key, the earlier one takes the choice.

        Returns:
            The columns in the same order. Each that was chosen has its `user_choice`, and is
            required.

        Raises:
            MissingColumnError: If a choice is for none of them.
        """
        column_by_key: dict[str, Column] = {}
        for column in columns:
            for key in (*column.choice_keys, column.name):
                column_by_key.setdefault(key, column)

        chosen = {}
        for key, heading in self.column_choices.items():
            if key in column_by_key:
                column = column_by_key[key]
                chosen[column] = column._replace(user_choice=heading, required=True)
            else:
                option = self.option_name("columns")
                valid_keys = [column.choice_keys[0] for column in columns]
                raise MissingColumnError(
                    f"{option} has no use for {key!r} here. {suggest(key, valid_keys)}"
                )
        return [chosen.get(column, column) for column in columns]

    def unit_factor(self, quantity: Quantity) -> Decimal | None:
        """Return the factor of the unit that the user gave for `quantity`, or None for no unit."""
        unit = getattr(self, quantity.name, None)
        if unit is None:
            return None
        factor = quantity.factor(unit.strip())
        if factor is None:
            option = self.unit_option_name(quantity)
            raise InputError(f"{option} is {unit!r:.60}. Give {quantity.suggested_units}.")
        return factor

    def option_name(self, option: str) -> str:
        """Return an option, such as "bw_unit", as the user writes it: `--bw-unit`, for one."""
        if self.interface == "config":
            return f"the config's `units.{option.removesuffix('_unit')}`"
        if self.interface == "python":
            return f"`{option}`"
        return f"--{option.replace('_', '-')}"

    def unit_option_name(self, quantity: Quantity) -> str:
        """Return the name of the option that sets the unit of `quantity`."""
        return self.option_name(f"{quantity.name}_unit")

    def how_to_choose(self, **example: object) -> str:
        """Return advice such as "give --columns bw=NAME", for the choices in `example`."""
        if self.interface == "python":
            return f"give columns={example}"
        choices = ",".join(f"{key}={heading}" for key, heading in example.items())
        return f"give {self.option_name('columns')} {choices}"

    def how_to_set_unit(self, quantity: Quantity) -> str:
        """Return advice such as "give --delay-unit with s, ms or us"."""
        if quantity is LENGTH:
            return "name it length_km or length_m"
        if quantity is UTILIZATION:
            return "add (%) or (fraction) to its name"
        return f"give {self.unit_option_name(quantity)} with {quantity.suggested_units}"


class FlaglessHints(Hints):
    """Hints for a table that has no flags of its own, whose advice is to edit the file."""

    def how_to_choose(self, **example: object) -> str:
        """Return advice on what to change, in place of the choices in `example`."""
        if LINES_KEY in example:
            return "remove the other lines"
        return "rename a column"

    def how_to_set_unit(self, quantity: Quantity) -> str:
        """Return advice on stating a unit."""
        return f"add ({quantity.standard_unit}) to its heading"

    def unit_option_name(self, quantity: Quantity) -> str:
        """Return where the user can state the unit of `quantity`."""
        return "a heading"
