"""What the attributes of a graph's nodes and links mean."""

import math
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from rllib_m4mr.collectors.files.assumptions import Doubts
from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.units import BANDWIDTH, plain, scaled
from rllib_m4mr.collectors.tables.columns import (
    CAPACITY,
    LINK_DELAY,
    LINK_LENGTH,
    Column,
    ColumnMatch,
    matches,
)
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.layouts import is_number
from rllib_m4mr.collectors.tables.unit_conversion import UnitConverter
from rllib_m4mr.collectors.topologies.outline import ListedLink, ListedNode, Outline
from rllib_m4mr.envs import InputError

Attributes = Mapping[str, Any]

NO_FIGURES = ("source", "target", "src", "dst", "from", "to", "u", "v", "id", "key", "label")
_RATE = re.compile(
    r"(?:(\d{1,3}) ?[x*×] ?)?(?<![\d.,])(?:(\d+(?:[.,]\d+)?) ?([kmgt])(?:b|ig|e\b|\b)"
    r"|(?<![a-wyz])(oc|stm)[- ]?(\d{1,3})|(?<![a-wyz])(t1|e1|e3|t3|ds-?3)\b)"
)
_CARRIERS_MBPS = {"oc": 51.84, "stm": 155.52, "t1": 1.544, "e1": 2.048, "e3": 34.368, "t3": 44.736}


class AttributeReader:
    """Adds the nodes and links of one file to its outline."""

    def __init__(self, hints: Hints, doubts: Doubts) -> None:
        self._hints, self._doubts = hints, doubts
        self._measures: dict[tuple[str, str], UnitConverter] = {}
        self._unread: dict[str, None] = {}
        self._met: set[str] = set()

    def add_node(self, outline: Outline, identity: str, attributes: Attributes) -> None:
        found = {plain(key): value for key, value in attributes.items()}
        east = _first(found, "longitude", "lon", "lng", "long")
        position = pair(east, _first(found, "latitude", "lat"))
        if position and not outline.geographic:
            outline.geographic = True
            outline.nodes = {key: ListedNode(node.label) for key, node in outline.nodes.items()}
        elif not outline.geographic:
            both = _first(found, "pos", "position")
            position = pair(*both[:2]) if isinstance(both, list) and len(both) > 1 else None
            position = position or pair(found.get("x"), found.get("y"))
        label = _first(found, "label", "name")
        outline.add_node(identity, ListedNode("" if label is None else str(label), position))

    def add_link(self, outline: Outline, u: str, v: str, attributes: Attributes) -> None:
        place = f"{outline.origin}, link {u}-{v}"
        given = _with_zoo_speed({k: x for k, x in attributes.items() if x not in (None, "")})

        read = set(NO_FIGURES)

        def figure(column: Column) -> float | None:
            for match in matches(column, tuple(given)):
                read.add(match.heading)
                self._met.add(column.name)
                return self.amount(column, match.heading, match.unit, given[match.heading], place)
            return None

        capacity, delay, length = self._columns
        capacity_mbps, delay_ms = figure(capacity), figure(delay)
        if capacity_mbps is None and (capacity_mbps := _named_rate_mbps(given)):
            outline.note("Read capacities from link labels such as OC-192 and 10 Gbps.")
        length_km = figure(length) if delay_ms is None else None
        outline.add_link(ListedLink(u, v, capacity_mbps, delay_ms, length_km))
        if capacity_mbps is None or (delay_ms is None and length_km is None):
            numbers = (key for key, value in given.items() if is_number(str(value)[:40]))
            self._unread |= dict.fromkeys(key for key in numbers if key not in read)

    def finish(self, outline: Outline) -> None:
        """Names the figures that went unread, and refuses a choice that had no effect."""
        unread = f"{', '.join(map(repr, self._unread)):.200}"
        for column in self._columns:
            if column.chosen and column.name not in self._met:
                raise InputError(
                    f"{outline.origin}: no link has an attribute {column.chosen!r:.60}."
                    + f" Choose from {unread}." * bool(unread)
                )
        if unread:
            choose = self._hints.how_to_choose(bw="NAME", delay="NAME")
            outline.note(f"Did not read the links' attributes {unread}. To use them, {choose}.")

    @cached_property
    def _columns(self) -> list[Column]:
        return self._hints.chosen([CAPACITY, LINK_DELAY, LINK_LENGTH])

    def amount(
        self,
        column: Column,
        key: str,
        unit: str,
        value: Any,
        place: str,
        usual: str = "",
        *,
        certain: bool = False,
    ) -> float:
        """`value`, a number or text, in the column's standard unit."""
        if (key, unit) not in self._measures:
            match = ColumnMatch(0, 0, key, unit)
            self._measures[key, unit] = UnitConverter(
                column, match, self._hints, self._doubts, usual=usual, certain=certain
            )
        numeral = Numeral(str(value))
        # Programs write these formats, with a point. 1,234 would be a guess.
        guess = numeral.reads_two_ways and numeral.mark == ","
        number = math.nan if guess else numeral.readings.get(numeral.mark, math.nan)
        return self._measures[key, unit].value(number, numeral.unit, place, value)


def pair(x: Any, y: Any) -> tuple[float, float] | None:
    try:
        position = float(x), float(y)
    except (TypeError, ValueError, OverflowError):
        return None
    return position if all(map(math.isfinite, position)) else None


def _first(found: Attributes, *keys: str) -> Any:
    return next((found[key] for key in keys if found.get(key) not in (None, "")), None)


def _with_zoo_speed(given: dict[str, Any]) -> dict[str, Any]:
    """The Topology Zoo has LinkSpeedRaw in bit/s, and LinkSpeed with its unit apart."""
    if "LinkSpeedRaw" in given or "LinkSpeedUnits" in given:
        speed, unit = given.pop("LinkSpeed", ""), given.get("LinkSpeedUnits")
        for key, value in (("bps", given.get("LinkSpeedRaw")), (unit, speed)):
            if (number := pair(value, 0)) and number[0] > 0:
                return given | {f"LinkSpeed ({key})": value}
    return given


def _named_rate_mbps(given: Attributes) -> float | None:
    """The Zoo often gives a link's speed only in words."""
    for key in ("LinkLabel", "LinkType"):
        if match := _RATE.search(str(given.get(key, ""))[:100].lower()):
            times, number, prefix, carrier, level, line = match.groups()
            if number:
                rate = scaled(number.replace(",", "."), BANDWIDTH.factors[prefix])
            elif carrier:
                rate = round(_CARRIERS_MBPS[carrier] * int(level), 2)
            else:
                rate = _CARRIERS_MBPS.get(line, _CARRIERS_MBPS["t3"])
            return int(times or 1) * rate or None
    return None
