"""Units, and how people spell them."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal

_PREFIXES = {"": "1e-6", "k": "1e-3", "m": "1", "g": "1e3", "t": "1e6"}
_BITS = (
    "bps",
    "b/s",
    "bit/s",
    "bits/s",
    "bit/sec",
    "bits/sec",
    "bit",
    "bits",
    "bitps",
    *(f"{bits}per{second}" for bits in ("bit", "bits") for second in ("s", "sec", "second")),
)
LONGEST_HEADING = 80
_GAP = re.compile(r"[ _]in[ _]|[-_ /,.:]+|(?<=[a-z])(?=[A-Z])|(?=%)")
_BYTES = re.compile(r"([kKMGT]?)(?:B/s|Bps|(?i:bytes? ?(?:/|per) ?s(?:ec(?:ond)?)?))")


@dataclass(frozen=True, eq=False)
class Quantity:
    """`factors` turn each spelling of a unit into the `standard` one, which the product uses."""

    name: str
    standard: str
    factors: Mapping[str, Decimal]
    usual_units: str

    def factor(self, unit: str) -> Decimal | None:
        if self.standard == "Mbit/s" and (in_bytes := _BYTES.fullmatch(unit)):
            return 8 * Decimal(_PREFIXES[in_bytes[1].lower()])
        return self.factors.get(unit.lower().replace(" ", "").replace("_", "/").rstrip("."))


def _spelt(spellings: dict[str, str]) -> dict[str, Decimal]:
    return {unit: Decimal(factor) for units, factor in spellings.items() for unit in units.split()}


BANDWIDTH = Quantity(
    "bw",
    "Mbit/s",
    {
        prefix + bits: Decimal(factor)
        for prefix, factor in _PREFIXES.items()
        for bits in (*_BITS, *(("", "b") if prefix else ()))
    },
    "bps, kbps, mbps or gbps",
)
DEMAND = replace(BANDWIDTH, name="demand")
DELAY = Quantity(
    "delay",
    "ms",
    _spelt(
        {
            "s sec secs second seconds": "1e3",
            "ms msec msecs millis millisecond milliseconds": "1",
            "us \N{MICRO SIGN}s \N{GREEK SMALL LETTER MU}s usec microsecond microseconds": "1e-3",
            "ns nsec nanosecond nanoseconds": "1e-6",
        }
    ),
    "s, ms or us",
)
LOSS = Quantity(
    "loss",
    "fraction",
    _spelt(
        {"fraction frac ratio 0-1 0–1 0..1": "1", "% percent percentage pct perc 0-100": "1e-2"}
    ),
    "fraction or percent",
)
SHARE = replace(LOSS, name="use")
LENGTH = Quantity("length", "km", _spelt({"km": "1", "m": "1e-3", "mi miles": "1.609344"}), "km")


def scaled(number: str | float, factor: Decimal) -> float:
    """Text is scaled in decimal, so that 1.1% is the same float as 0.011."""
    if isinstance(number, str):
        return float(number) if factor == 1 else float(Decimal(repr(float(number))) * factor)
    return number * float(factor) if factor >= 1 else number / float(1 / factor)


def plain(name: str) -> str:
    """A column's or attribute's name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.lower())


def split_unit(heading: str, quantity: Quantity) -> tuple[str, str]:
    """The name and unit in `Delay (ms)`, `delay_ms`, `delayMs` or `% loss`.

    The unit is "" if there is none. In brackets it may be an unknown one.
    """
    if len(heading) > LONGEST_HEADING:
        return heading, ""
    heading = unicodedata.normalize("NFKC", heading)
    if bracketed := re.fullmatch(r"([^(\[]+)[(\[](?:in )?(.*)[)\]]", heading):
        name, unit = split_unit(bracketed[1].strip(), quantity)
        inside = bracketed[2].strip()
        return name, inside if quantity.factor(inside) else unit or inside
    if heading.startswith("%") and quantity in (LOSS, SHARE):
        return heading, "%"
    for gap in _GAP.finditer(heading):
        if gap.start() and quantity.factor(heading[gap.end() :]):
            return heading[: gap.start()], heading[gap.end() :]
    return heading, ""
