"""Reading labels, positions, figures and ports from the attributes of nodes and links."""

import math
import re
from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.units import BANDWIDTH, normalize_name, scale
from rllib_m4mr.collectors.tables.cells import is_number
from rllib_m4mr.collectors.tables.columns import (
    BEST_RANK,
    CAPACITY,
    LINK_DELAY,
    LINK_LENGTH,
    Column,
    ColumnMatch,
    best_match,
)
from rllib_m4mr.collectors.tables.further_columns import numeric_attributes
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.unit_conversion import UnitConverter
from rllib_m4mr.collectors.topologies.ports import end_keys, take_ports
from rllib_m4mr.collectors.topologies.raw_topology import Position, RawLink, RawNode, RawTopology
from rllib_m4mr.envs import InputError

Attributes = Mapping[str, Any]

# Attributes that may hold numbers, but identify a link and don't measure it.
IDENTIFYING_KEYS = ("source", "target", "src", "dst", "from", "to", "u", "v", "id", "key", "label")
_LONGITUDE_KEYS = ("longitude", "lon", "lng", "long")
_LATITUDE_KEYS = ("latitude", "lat")
_DRAWING_KEYS = ("pos", "position", "x", "y")
# A rate in words, perhaps with a count before it: `2x10 Gbps`, `OC-192` or `T1`.
_RATE_LABEL = re.compile(
    r"(?:(?P<count>\d{1,3}) ?[x*×] ?)?(?<![\d.,])"
    r"(?:(?P<number>\d+(?:[.,]\d+)?) ?(?P<prefix>[kmgt])(?:b|ig|e\b|\b)"
    r"|(?<![a-wyz])(?P<optical>oc|stm)[- ]?(?P<level>\d{1,3})"
    r"|(?<![a-wyz])(?P<carrier>t1|e1|e3|t3|ds-?3)\b)"
)
_RATE_LABEL_KEYS = ("LinkLabel", "LinkType")
_OPTICAL_MBPS_PER_LEVEL = {"oc": 51.84, "stm": 155.52}
_CARRIER_MBPS = {"t1": 1.544, "e1": 2.048, "e3": 34.368, "t3": 44.736, "ds3": 44.736}


class AttributeReader:
    """Interprets the attributes of one file's nodes and links, whatever its format.

    Args:
        hints: The user's units and choices of attribute.
        assumptions: Where to record the units that have to be assumed.
    """

    def __init__(self, hints: Hints, assumptions: Assumptions) -> None:
        self._hints = hints
        self._assumptions = assumptions
        self._converters: dict[tuple[str, str], UnitConverter] = {}  # By key and unit.
        self._unread_keys: dict[str, None] = {}  # An ordered set.
        self._found_columns: set[str] = set()

    def add_node(self, raw: RawTopology, node_id: str, attributes: Attributes) -> None:
        """Add a node, with the label and position that its attributes give.

        Once any node has a longitude and latitude, positions of other kinds are dropped. The
        other attributes are named as left out.

        Args:
            raw: The topology to add it to.
            node_id: What the file's links call it.
            attributes: Its attributes, under the file's names.
        """
        values = {normalize_name(key): value for key, value in attributes.items()}
        longitude = _first_value(values, *_LONGITUDE_KEYS)
        latitude = _first_value(values, *_LATITUDE_KEYS)
        position = parse_position(longitude, latitude)
        if position and not raw.geographic:
            raw.geographic = True
            raw.nodes = {key: RawNode(node.label) for key, node in raw.nodes.items()}
        elif not raw.geographic:
            position = _drawing_position(values)
        label = _first_value(values, "label", "name")
        raw.add_node(node_id, RawNode("" if label is None else str(label), position))

        used = {"id", *_LONGITUDE_KEYS, *_LATITUDE_KEYS, *(() if raw.geographic else _DRAWING_KEYS)}
        unused = [
            key
            for key, value in attributes.items()
            if normalize_name(key) not in used and str(value) not in ("", str(label), node_id)
        ]
        raw.leave_out("node attributes", unused)

    def add_link(
        self,
        raw: RawTopology,
        u: str,
        v: str,
        attributes: Attributes,
        *,
        units: Mapping[str, str] = MappingProxyType({}),
        ports: tuple[str, str] | None = None,
        ends_are_ordered: bool = True,
    ) -> None:
        """Add a link, with its capacity, its delay or length, its ports and its other numbers.

        The other attributes are named as left out.

        Args:
            raw: The topology to add it to.
            u: The id of one end.
            v: The id of the other.
            attributes: Its attributes, under the file's names.
            units: The units that the format defines for bare numbers, by attribute.
            ports: The ports at `u` and `v`, if the format doesn't give them as attributes.
            ends_are_ordered: Whether the link's author put `u` first, as far as anyone knows.

        Raises:
            InputError: If a value is bad, or an end is not a node.
        """
        place = f"{raw.origin}, link {u}-{v}"
        values = {key: value for key, value in attributes.items() if not _is_blank(value)}
        values = _with_zoo_speed(values)
        read_keys = set(IDENTIFYING_KEYS)

        def read(column: Column) -> float | None:
            match = best_match(column, tuple(values))
            if match is None:
                return None
            read_keys.add(match.heading)
            self._found_columns.add(column.name)
            key = match.heading
            unit = units.get(key, "")
            return self.read_number(
                column, key, match.unit, values[key], place, unit, default_is_certain=bool(unit)
            )

        capacity_column, delay_column, length_column = self._columns
        capacity_mbps = read(capacity_column)
        delay_ms = read(delay_column)
        ports = ports or take_ports(raw, u, v, values, ends_are_ordered=ends_are_ordered)
        # Before the length is read, so that an objective can read that too.
        further = {
            key: value
            for key, value in values.items()
            if key not in read_keys and not key.startswith("LinkSpeed")
        }
        length_km = read(length_column) if delay_ms is None else None
        if capacity_mbps is None:
            capacity_mbps = _rate_from_label_mbps(values)
            if capacity_mbps is not None:
                raw.add_note("Read capacities from link labels such as OC-192 and 10 Gbps.")
                read_keys.update(_RATE_LABEL_KEYS)
        kept = numeric_attributes(further)
        raw.add_link(RawLink(u, v, capacity_mbps, delay_ms, length_km, kept, *ports))

        used = {*read_keys, *kept, *end_keys(values)} - {"label"}
        unused = [key for key in values if key not in used and not key.startswith("LinkSpeed")]
        raw.leave_out("link attributes", unused)
        if capacity_mbps is None or (delay_ms is None and length_km is None):
            # The missing value may be there under a name that only the user knows.
            for key, value in values.items():
                if is_number(str(value)[:40]) and key not in read_keys:
                    self._unread_keys[key] = None

    def finish(self, raw: RawTopology) -> None:
        """Note the numeric attributes that went unread, once all links have been added.

        Args:
            raw: The topology that gets the note.

        Raises:
            InputError: If the user chose an attribute that no link has.
        """
        unread = f"{', '.join(map(repr, self._unread_keys)):.200}"
        for column in self._columns:
            if column.user_choice and column.name not in self._found_columns:
                advice = f" Choose from {unread}." if unread else ""
                raise InputError(
                    f"{raw.origin}: no link has an attribute {column.user_choice!r:.60}.{advice}"
                )
        if unread:
            choose = self._hints.how_to_choose(bw="NAME", delay="NAME")
            raw.add_note(
                f"Took no capacity or delay from the links' attributes {unread}. To use them, "
                f"{choose}."
            )

    def read_number(
        self,
        column: Column,
        key: str,
        unit: str,
        value: Any,
        place: str,
        default_unit: str = "",
        *,
        default_is_certain: bool = False,
    ) -> float:
        """Read one attribute's value as a number.

        Args:
            column: What the value measures.
            key: The attribute's name, for messages.
            unit: The unit that the file states for the attribute, or "".
            value: A number, or text that may end in a unit.
            place: Where it is, for messages.
            default_unit: The unit of last resort, or "" for the standard unit.
            default_is_certain: Whether the format defines that unit, so that it needs no warning.

        Returns:
            The value in the column's standard unit.

        Raises:
            InputError: If it is not a finite number that is 0 or more, or its unit is unclear.
        """
        if (key, unit) not in self._converters:
            self._converters[key, unit] = UnitConverter(
                column,
                ColumnMatch(BEST_RANK, position=0, heading=key, unit=unit),
                self._hints,
                self._assumptions,
                default_unit=default_unit,
                default_is_certain=default_is_certain,
            )
        numeral = Numeral(str(value))
        number = numeral.by_mark.get(numeral.mark, math.nan)
        if numeral.is_ambiguous and numeral.mark == ",":
            # Programs write these formats, with a decimal point. Reading 1,234 would be a guess.
            number = math.nan
        return self._converters[key, unit].convert(number, numeral.unit, place, value)

    @cached_property
    def _columns(self) -> list[Column]:
        # Not made in the constructor: the choices may be for a link list, which has other columns.
        return self._hints.apply_choices([CAPACITY, LINK_DELAY, LINK_LENGTH])


def parse_position(x: Any, y: Any) -> Position | None:
    """Return two coordinates as floats, or None unless both are finite numbers."""
    x_value = _finite_float(x)
    y_value = _finite_float(y)
    if x_value is None or y_value is None:
        return None
    return x_value, y_value


def _finite_float(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and not value)


def _first_value(values: Attributes, *keys: str) -> Any:
    """Return the value of the first key that has one, or None."""
    return next((values[key] for key in keys if values.get(key) not in (None, "")), None)


def _drawing_position(values: Attributes) -> Position | None:
    """Return the position that `pos`, or else `x` and `y`, give."""
    coordinates = _first_value(values, "pos", "position")
    position = None
    if isinstance(coordinates, list) and len(coordinates) >= 2:
        position = parse_position(coordinates[0], coordinates[1])
    return position or parse_position(values.get("x"), values.get("y"))


def _with_zoo_speed(values: dict[str, Any]) -> dict[str, Any]:
    """Replace the Topology Zoo's LinkSpeed with an attribute whose name states its unit.

    The Zoo has LinkSpeedRaw in bit/s, and LinkSpeed with its unit apart, in LinkSpeedUnits.
    """
    if "LinkSpeedRaw" not in values and "LinkSpeedUnits" not in values:
        return values
    candidates = (
        (values.get("LinkSpeedRaw"), "bps"),
        (values.pop("LinkSpeed", ""), values.get("LinkSpeedUnits")),
    )
    for speed, unit in candidates:
        number = _finite_float(speed)
        if number is not None and number > 0:
            return values | {f"LinkSpeed ({unit})": speed}
    return values


def _rate_from_label_mbps(values: Attributes) -> float | None:
    """Read a link's speed from its label, where the Zoo often gives it only in words."""
    for key in _RATE_LABEL_KEYS:
        label = str(values.get(key, ""))[:100].lower()
        match = _RATE_LABEL.search(label)
        if match is None:
            continue
        if match["number"]:
            rate_mbps = scale(match["number"].replace(",", "."), BANDWIDTH.factors[match["prefix"]])
        elif match["optical"]:
            rate_mbps = round(_OPTICAL_MBPS_PER_LEVEL[match["optical"]] * int(match["level"]), 2)
        else:
            rate_mbps = _CARRIER_MBPS[match["carrier"].replace("-", "")]
        total_mbps = int(match["count"] or 1) * rate_mbps
        return total_mbps or None
    return None
