"""What the attributes of a graph's nodes and links mean."""

import math
import re
from collections.abc import Mapping
from typing import Any

from rllib_m4mr.collectors.files.assumptions import Doubts
from rllib_m4mr.collectors.files.columns import (
    CAPACITY,
    LINK_DELAY,
    LINK_LENGTH,
    Column,
    Match,
    matches,
)
from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.unit_conversion import Measure
from rllib_m4mr.collectors.files.units import BANDWIDTH, Units, plain, scaled
from rllib_m4mr.collectors.topologies.outline import ListedLink, ListedNode, Outline

Attributes = Mapping[str, Any]

_RATE = re.compile(
    r"(?:(\d{1,3}) ?[x*×] ?)?(?<![\d.,])(?:(\d+(?:[.,]\d+)?) ?([kmgt])(?:b|ig|e\b|\b)"
    r"|(?<![a-wyz])(oc|stm)[- ]?(\d{1,3})|(?<![a-wyz])(t1|e1|e3|t3|ds-?3)\b)"
)
_CARRIERS_MBPS = {"oc": 51.84, "stm": 155.52, "t1": 1.544, "e1": 2.048, "e3": 34.368, "t3": 44.736}


class AttributeReader:
    """Adds the nodes and links of one file to its outline."""

    def __init__(self, units: Units, doubts: Doubts) -> None:
        self._units, self._doubts = units, doubts
        self._measures: dict[tuple[str, str], Measure] = {}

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

        def figure(column: Column) -> float | None:
            for match in matches(column, tuple(given)):
                return self.amount(column, match.heading, match.unit, given[match.heading], place)
            return None

        capacity_mbps, delay_ms = figure(CAPACITY), figure(LINK_DELAY)
        if capacity_mbps is None and (capacity_mbps := _named_rate_mbps(given)):
            outline.note("Read capacities from link labels such as OC-192 and 10 Gbps.")
        length_km = figure(LINK_LENGTH) if delay_ms is None else None
        outline.add_link(ListedLink(u, v, capacity_mbps, delay_ms, length_km))

    def amount(
        self, column: Column, key: str, unit: str, value: Any, place: str, usual: str = ""
    ) -> float:
        """`value`, a number or text, in the column's standard unit."""
        if (key, unit) not in self._measures:
            match = Match(0, 0, key, unit)
            self._measures[key, unit] = Measure(
                column, match, self._units, self._doubts, usual=usual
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
