"""What the attributes of a graph's nodes and links mean."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from rllib_m4mr.collectors.outline import ListedLink, ListedNode, Outline
from rllib_m4mr.collectors.units import (
    BANDWIDTH,
    DELAY,
    LENGTH,
    Quantity,
    Units,
    plain,
    scaled,
    split_unit,
)
from rllib_m4mr.envs import InputError

Attributes = Mapping[str, Any]

CAPACITY_NAMES = ("capacity", "linkcapacity", "cap", "bw", "bandwidth", "speed", "linkspeed")
DELAY_NAMES = ("delay", "latency", "linkdelay", "propagationdelay", "propdelay")
LENGTH_NAMES = ("dist", "distance", "length")
NAMES = {"bw": CAPACITY_NAMES, "delay": DELAY_NAMES, "length": LENGTH_NAMES}
QUANTITIES = {"bw": BANDWIDTH, "delay": DELAY, "length": LENGTH}

_AMOUNT = re.compile(r"(\d+(?:\.\d*)?(?:e[-+]?\d{1,3})?|\.\d+)\s*(.*)", re.IGNORECASE)
_RATE = re.compile(
    r"(?:(\d{1,3}) ?[x*×] ?)?(?<![\d.,])(?:(\d+(?:\.\d+)?) ?([kmgt])(?:b|ig|e\b|\b)"
    r"|\b(oc|stm)[- ]?(\d{1,3})|\b(t1|e1|e3|t3|ds-?3)\b)"
)
_CARRIERS_MBPS = {"oc": 51.84, "stm": 155.52, "t1": 1.544, "e1": 2.048, "e3": 34.368, "t3": 44.736}


def add_node(outline: Outline, identity: str, attributes: Attributes) -> None:
    found = {plain(key): value for key, value in attributes.items()}
    label = _first(found, "label", "name")
    position = pair(
        _first(found, "longitude", "lon", "lng", "long"), _first(found, "latitude", "lat")
    )
    if position:
        outline.geographic = True
    elif not outline.geographic:
        both = _first(found, "pos", "position")
        position = pair(*both[:2]) if isinstance(both, list) and len(both) > 1 else None
        position = position or pair(found.get("x"), found.get("y"))
    outline.add_node(identity, ListedNode("" if label is None else str(label), position))


def add_link(outline: Outline, u: str, v: str, attributes: Attributes, units: Units) -> None:
    place = f"{outline.origin}, link {u}-{v}"
    given = {key: value for key, value in attributes.items() if value not in (None, "")}
    found = {plain(key): value for key, value in given.items()}
    if "linkspeedraw" in found:
        given = {"speed_bps": found["linkspeedraw"]} | given
    elif "linkspeedunits" in found and "linkspeed" in found:
        given = {f"speed ({found['linkspeedunits']})": found["linkspeed"]} | given
    figures = {}
    for name, quantity in QUANTITIES.items():
        keys = [(key, unit) for key in given if (unit := _unit_of(key, name)) is not None]
        for key, unit in sorted(keys, key=lambda each: not each[1])[:1]:
            figures[name] = amount(outline, place, key, given[key], quantity, unit, units)
    if "bw" not in figures and (rate := _named_rate_mbps(found)):
        figures["bw"] = rate
        outline.note("Read capacities from link labels such as OC-192 and 10 Gbps.")
    outline.add_link(ListedLink(u, v, *map(figures.get, QUANTITIES)))


def amount(
    outline: Outline, place: str, key: str, value: Any, quantity: Quantity, unit: str, units: Units
) -> float:
    """`value` in the standard unit. Its own unit counts first, then `unit`, then the user's."""
    match = _AMOUNT.fullmatch(str(value).strip())
    unit = (match[2] if match else "") or unit
    factor = quantity.factor(unit) if unit else units.factor(quantity)
    if not match or (unit and factor is None) or not math.isfinite(float(match[1])):
        raise InputError(
            f"{place}: {key} is {value!r:.60}. Give a finite number, 0 or more, with a decimal "
            f"point and a unit such as {quantity.usual_units}."
        )
    if factor is None:
        settle = "" if quantity is LENGTH else f" If not, give {quantity.flag}."
        outline.note(f"{key!r} has no unit, so it was read as {quantity.standard}.{settle}")
        return float(match[1])
    return scaled(match[1], factor)


def pair(x: Any, y: Any) -> tuple[float, float] | None:
    try:
        position = float(x), float(y)
    except (TypeError, ValueError, OverflowError):
        return None
    return position if all(map(math.isfinite, position)) else None


@lru_cache(maxsize=1024)
def _unit_of(key: str, quantity: str) -> str | None:
    return split_unit(key, QUANTITIES[quantity], NAMES[quantity])


def _first(found: Attributes, *keys: str) -> Any:
    return next((found[key] for key in keys if found.get(key) not in (None, "")), None)


def _named_rate_mbps(found: Attributes) -> float | None:
    """The Topology Zoo often gives a link's speed only in words."""
    for key in ("linklabel", "linktype"):
        if match := _RATE.search(str(found.get(key, ""))[:100].lower()):
            times, number, prefix, carrier, level, line = match.groups()
            if number:
                rate = scaled(number, BANDWIDTH.factors[prefix])
            elif carrier:
                rate = round(_CARRIERS_MBPS[carrier] * int(level), 2)
            else:
                rate = _CARRIERS_MBPS.get(line, _CARRIERS_MBPS["t3"])
            return int(times or 1) * rate
    return None
