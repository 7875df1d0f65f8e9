"""What the user says about a file that the file doesn't."""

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
    SHARE,
    Quantity,
)
from rllib_m4mr.collectors.tables.columns import Column
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import suggest

Choices = Mapping[str, str | int] | str | None
SHEET = "sheet"


@dataclass(frozen=True)
class Hints:
    """The units of bare numbers, which column or attribute is which, and what to do with faults.

    `given_in` is where the user would say it, so that a message can name the flag or key.
    """

    bw: str | None = None
    delay: str | None = None
    loss: str | None = None
    demand: str | None = None
    columns: Choices = None
    bad_readings: str | None = None
    given_in: Literal["command", "config", "python"] = "command"

    def __post_init__(self) -> None:
        for quantity in (BANDWIDTH, DELAY, LOSS, DEMAND):
            self.factor(quantity)
        if self.bad_readings not in (None, "stop", "skip"):
            raise InputError(
                f"{self.named('bad_readings')} is {self.bad_readings!r:.60}. Give stop or skip."
            )

    @cached_property
    def choices(self) -> dict[str, str]:
        if not isinstance(self.columns, str):
            return {key: str(heading) for key, heading in (self.columns or {}).items()}
        pairs = [[side.strip() for side in part.split("=", 1)] for part in self.columns.split(",")]
        if not all(len(pair) == 2 and all(pair) for pair in pairs):
            raise InputError(
                f"{self.named('columns')} is {self.columns!r:.60}. Write it as bw=rate,delay=3."
            )
        return {key.lower(): heading for key, heading in pairs}

    def chosen(self, columns: Sequence[Column]) -> list[Column]:
        """With the user's choices, each of which must be for one of them."""
        keys = {key: column for column in reversed(columns) for key in (*column.keys, column.name)}
        picks = {}
        for key, heading in self.choices.items():
            if key != SHEET and key not in keys:
                usual = [column.keys[0] for column in columns]
                raise InputError(
                    f"{self.named('columns')} has no use for {key!r} here. {suggest(key, usual)}"
                )
            picks[keys.get(key)] = heading
        return [c._replace(chosen=picks[c], required=True) if c in picks else c for c in columns]

    def named(self, setting: str) -> str:
        if self.given_in == "config":
            return f"the config's `units.{setting.removesuffix('_unit')}`"
        return f"`{setting}`" if self.given_in == "python" else f"--{setting.replace('_', '-')}"

    def how_to_choose(self, **example: object) -> str:
        if self.given_in == "python":
            return f"give columns={example}"
        return f"give {self.named('columns')} {','.join(f'{k}={v}' for k, v in example.items())}"

    def setting(self, quantity: Quantity) -> str:
        return self.named(f"{quantity.name}_unit")

    def remedy(self, quantity: Quantity) -> str:
        if quantity is LENGTH:
            return "name it length_km or length_m"
        if quantity is SHARE:
            return "add (%) or (fraction) to its name"
        return f"give {self.setting(quantity)} with {quantity.usual_units}"

    def factor(self, quantity: Quantity) -> Decimal | None:
        unit = getattr(self, quantity.name, None)
        if unit is None:
            return None
        factor = quantity.factor(unit.strip())
        if factor is None:
            raise InputError(
                f"{self.setting(quantity)} is {unit!r:.60}. Give {quantity.usual_units}."
            )
        return factor
