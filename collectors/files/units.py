"""The quantities that files hold, and the many spellings of their units."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from rllib_m4mr.envs.arrays import Floats

MAX_HEADING_LENGTH = 80  # A longer heading is not searched for a unit.

_MBPS_BY_PREFIX = {"": "1e-6", "k": "1e-3", "m": "1", "g": "1e3", "t": "1e6"}
_BITS_PER_SECOND = (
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
# Letter case matters here: MB/s is bytes, and Mb/s is bits.
_BYTES_PER_SECOND = re.compile(
    r"(?P<prefix>[kKMGT]?)(?:B/s|Bps|(?i:bytes? ?(?:/|per) ?s(?:ec(?:ond)?)?))"
)
_BINARY_RATE = re.compile(r"(?P<prefix>[kKMGT])i(?P<unit>B|b|bit)(?:/s|ps)")  # As in KiB/s.
# Where a heading's name may end and its unit begin: `delay in ms`, `delay_ms`, `delayMs`, `loss%`.
_WORD_BREAK = re.compile(r"[ _]in[ _]|[-_ /,.:]+|(?<=[a-z])(?=[A-Z])|(?=%)")
_BRACKETED_UNIT = re.compile(r"(?P<before>[^(\[]+)[(\[](?:in )?(?P<inside>.*)[)\]]")


@dataclass(frozen=True, eq=False)
class Quantity:
    """Something that is measured, such as delay, with the units that it may be written in.

    Attributes:
        name: Its name in settings: "bw" for `--bw-unit`.
        standard_unit: The unit that the rest of the package uses.
        factors: For each spelling of a unit, in lower case, its size in standard units.
        suggested_units: The units that messages offer, as a phrase.
    """

    name: str
    standard_unit: str
    factors: Mapping[str, Decimal]
    suggested_units: str

    def factor(self, unit: str) -> Decimal | None:
        """Return the size of `unit` in standard units, or None if it is no unit of this."""
        if self.standard_unit == "Mbit/s" and (byte_rate := _BYTES_PER_SECOND.fullmatch(unit)):
            return 8 * Decimal(_MBPS_BY_PREFIX[byte_rate["prefix"].lower()])
        if self.standard_unit == "Mbit/s" and (binary := _BINARY_RATE.fullmatch(unit)):
            bits = 1024 ** (1 + "KMGT".index(binary["prefix"].upper()))
            return Decimal(bits * (8 if binary["unit"] == "B" else 1)) / 10**6
        spelling = unit.lower().replace(" ", "").replace("_", "/").rstrip(".")
        return self.factors.get(spelling)


def _factors(factor_by_spellings: dict[str, str]) -> dict[str, Decimal]:
    """Expand a table whose keys each list several spellings, separated by spaces."""
    return {
        unit: Decimal(factor)
        for spellings, factor in factor_by_spellings.items()
        for unit in spellings.split()
    }


def _bandwidth_factors() -> dict[str, Decimal]:
    factors = {}
    for prefix, factor in _MBPS_BY_PREFIX.items():
        spellings = [prefix + bits for bits in _BITS_PER_SECOND]
        if prefix:
            spellings += [prefix, f"{prefix}b"]  # As in 10G and 10Gb.
        factors.update(dict.fromkeys(spellings, Decimal(factor)))
    return factors


BANDWIDTH = Quantity("bw", "Mbit/s", _bandwidth_factors(), "bps, kbps, mbps or gbps")
DEMAND = replace(BANDWIDTH, name="demand")
DELAY = Quantity(
    "delay",
    "ms",
    _factors(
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
    _factors(
        {"fraction frac ratio 0-1 0–1 0..1": "1", "% percent percentage pct perc 0-100": "1e-2"}
    ),
    "fraction or percent",
)
UTILIZATION = replace(LOSS, name="use")
MAX_FRACTION = 1.5  # A column of utilizations with a larger bare number is in percent.
BYTES = Quantity(
    "bytes",
    "bytes",
    _factors(
        {"b byte bytes octets": "1", "kb kbytes": "1e3", "mb mbytes": "1e6", "gb gbytes": "1e9"}
        | {"bit bits": "0.125", "kbit kbits": "125", "mbit mbits": "125e3", "gbit gbits": "125e6"}
        | {"tb": "1e12", "kib": "1024", "mib": str(2**20), "gib": str(2**30), "tib": str(2**40)}
    ),
    "bytes",
)
LENGTH = Quantity("length", "km", _factors({"km": "1", "m": "1e-3", "mi miles": "1.609344"}), "km")


def scale(number: str | float, factor: Decimal) -> float:
    """Multiply a number by a unit's factor.

    Args:
        number: A float, or its text. Text is scaled in decimal arithmetic, so that 1.1% gives
            the same float as 0.011.
        factor: The size of the number's unit in standard units.

    Returns:
        The number in standard units.
    """
    if isinstance(number, str):
        if factor == 1:
            return float(number)
        return float(Decimal(repr(float(number))) * factor)
    if factor >= 1:
        return number * float(factor)
    return number / float(1 / factor)


def scale_all(numbers: Floats, factor: Decimal) -> Floats:
    """Multiply finite numbers by a unit's factor, giving what `scale` gives for their text."""
    if factor == 1:
        return numbers
    is_whole_factor = max(factor, 1 / factor) % 1 == 0
    if is_whole_factor and (numbers % 1 == 0).all():  # Binary arithmetic is then just as exact.
        with np.errstate(over="ignore"):
            return numbers * float(factor) if factor > 1 else numbers / float(1 / factor)
    distinct, codes = np.unique(numbers, return_inverse=True)
    return np.array([scale(repr(number), factor) for number in distinct.tolist()])[codes]


def normalize_name(name: str) -> str:
    """Return a column's or attribute's name in lower case, without spaces or punctuation."""
    return re.sub(r"[\W_]+", "", name.lower())


def split_unit(heading: str, quantity: Quantity) -> tuple[str, str]:
    """Split a heading such as `Delay (ms)`, `delay_ms`, `delayMs` or `% loss`.

    Args:
        heading: A column's heading or an attribute's name.
        quantity: The quantity whose units to look for.

    Returns:
        The name and the unit. The unit is "" if there is none. One that was in brackets may be
        unknown to `quantity`.
    """
    if len(heading) > MAX_HEADING_LENGTH:
        return heading, ""
    heading = unicodedata.normalize("NFKC", heading)
    if bracketed := _BRACKETED_UNIT.fullmatch(heading):
        name, unit_in_name = split_unit(bracketed["before"].strip(), quantity)
        inside = bracketed["inside"].strip()
        if quantity.factor(inside):
            return name, inside
        return name, unit_in_name or inside
    if heading.startswith("%") and quantity in (LOSS, UTILIZATION):
        return heading, "%"
    for word_break in _WORD_BREAK.finditer(heading):
        name = heading[: word_break.start()]
        unit = heading[word_break.end() :]
        if name and quantity.factor(unit):
            return name, unit
    return heading, ""
