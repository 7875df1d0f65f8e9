"""Finding a log's columns of load, and what their headings say that they hold."""

import re
from typing import NamedTuple

import numpy as np

from rllib_m4mr.collectors.files.units import BANDWIDTH, BYTES, UTILIZATION, split_unit
from rllib_m4mr.collectors.logs.layouts.names import Target
from rllib_m4mr.collectors.logs.readings import BYTE_KINDS, LoadKind, Series
from rllib_m4mr.collectors.tables.columns import (
    BEST_RANK,
    CAPACITY,
    LINK_UTILIZATION,
    LOAD,
    USED_BANDWIDTH,
    UTILIZATION_WORDS,
    Column,
    ColumnMatch,
    U,
    match_headings,
)
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.table import Table
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Floats

SENT = Column("tx", (), BANDWIDTH).only_if_chosen()
RECEIVED = Column("rx", (), BANDWIDTH).only_if_chosen()
# Give these to a `Table`, so that the user can choose them.
LOAD_COLUMNS = (LOAD.optional(), LINK_UTILIZATION.only_if_chosen(), SENT, RECEIVED)
VALUE = Column("value", ("value",), BANDWIDTH)  # What a database calls any measurement.
# What a port counts beside its traffic.
NOT_LOAD = re.compile(r"(?i)drop|discard|err|cast|pkt|packet|queue|backlog|buffer|size|mtu|memory")

_SENT = re.compile(
    r"\b(tx|out(bound)?|sen[dt]|trans(mit(ted)?)?|egress|forward|fwd|a ?(to )?b|u ?(to )?v)\b"
)
_RECEIVED = re.compile(
    r"\b(rx|in(bound)?|recv|received?|ingress|reverse|rev|backward|b ?(to )?a|v ?(to )?u)\b"
)
_BYTE_WORDS = {"byte", "bytes", "octets", "kbytes", "mbytes", "gbytes"}
_SHARE_WORDS = set(UTILIZATION_WORDS) - set(LOAD.aliases)
_COUNTER_WORDS = {"octets", "total", "counter"}
_INTERVAL_WORDS = {"delta", "diff"}
_LOAD_WORDS = {"tx", "rx", "bw", "bandwidth", "speed", "link", "if", "per", "sec", "second"}
_LOAD_WORDS |= {*LOAD.aliases, *_BYTE_WORDS, *_SHARE_WORDS, *_INTERVAL_WORDS}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
# Words that are run together, as in `ifinoctets`, `txbytes` and sar's `txkB/s`.
_RUN_TOGETHER = re.compile(
    r"(?i:(if)(hc)?(in|out)(octets))|^([rt]x)(bytes|rate|[kKM]?B)|^(bytes)(in|out|sent|recv)$"
)
_PER_SECOND = re.compile(r"(/|per[ _]?)s(ec(ond)?)?\b", re.IGNORECASE)
_STATES_A_RATE = re.compile(r"ps|/|per|_s", re.IGNORECASE)
_TIMES_EIGHT = re.compile(r"\* ?8\b|\b8 ?\*")
_BYTE_MULTIPLE = re.compile(r"[kKMGT]i?B")  # With a small b, it is the short form of a bit rate.


class LoadColumn(NamedTuple):
    """A column of load.

    Attributes:
        match: Its heading and unit.
        kind: What its numbers are.
        is_received: Whether it counts the traffic that comes in, and not what goes out.
    """

    match: ColumnMatch
    kind: LoadKind
    is_received: bool


class LoadFinder:
    """Finds and describes the columns of load in one table.

    Args:
        table: A table that looked for `LOAD_COLUMNS`.
        hints: The user's options.
        default_kind: What a number is if nothing says.
    """

    def __init__(self, table: Table, hints: Hints, default_kind: LoadKind) -> None:
        self._table = table
        self._hints = hints
        self._default_kind = default_kind

    def find(self, *, prefer_pair: bool, measure: str) -> list[LoadColumn]:
        """Find the one column of load, or the two for the traffic sent and received.

        Args:
            prefer_pair: Whether such a pair counts for more than a plain load. It does unless
                each direction has a row of its own.
            measure: What the rows say that they measure, such as `bytes_sent`, or "".

        Returns:
            Those that the user chose, or else the likeliest. It is empty if there are none.
        """
        if chosen := self._chosen():
            return chosen
        directed = self._directed()
        plain = self._plain()
        if plain is None or (len(directed) == 2 and prefer_pair):
            return directed
        if measure:
            return [self.describe(plain.position, measure)._replace(is_received=False)]
        load = self.describe(plain.position, plain.heading)
        is_share = load.kind in (LoadKind.SHARE, LoadKind.BARE_SHARE)
        if is_share and directed and directed[0].kind is LoadKind.RATE:
            return directed  # A rate depends on no capacity and on no guess.
        if len(directed) == 2 and any(other.match.position == plain.position for other in directed):
            return directed  # `traffic_in_bps` passes for a plain load, in bit/s.
        return [load._replace(is_received=load.is_received and U not in self._table)]

    def describe(self, position: int, description: str) -> LoadColumn:
        """Work out what a column of load holds.

        Args:
            position: The column.
            description: Its heading, without any link's name.

        Returns:
            The column, with any unit that its heading or the user gives it.

        Raises:
            InputError: If the user's flags contradict its unit.
        """
        words, heading_unit = _words_and_unit(description)
        match = ColumnMatch(BEST_RANK + 1, position, self._table.headings[position], heading_unit)
        unit = self._table.stated_unit(match)
        byte_word = min(words & _BYTE_WORDS, default="")
        load_as = self._hints.load_as
        # With no capacity in the table, the flag can only be meant for the load.
        has_users_unit = bool(self._hints.bw) and CAPACITY not in self._table
        is_rate = load_as == "rate" or "rate" in words or _PER_SECOND.search(description)

        if UTILIZATION.factor(unit):
            kind = LoadKind.SHARE
        elif BANDWIDTH.factor(unit) and _STATES_A_RATE.search(unit):
            kind = LoadKind.RATE
        elif load_as in ("counter", "bytes"):
            kind = _kind_of_bytes(words, load_as)
        elif BANDWIDTH.factor(unit) and not _BYTE_MULTIPLE.fullmatch(unit):
            kind = LoadKind.RATE if is_rate or not heading_unit else LoadKind.SHORT_UNIT_RATE
        elif has_users_unit and not unit and (is_rate or not byte_word):
            kind = LoadKind.RATE
        elif byte_word and _TIMES_EIGHT.search(description):
            kind = LoadKind.BARE_BIT_RATE
        elif byte_word or BYTES.factor(unit):
            kind = LoadKind.BYTE_RATE if is_rate else _kind_of_bytes(words, load_as)
        elif words & _SHARE_WORDS:
            kind = LoadKind.BARE_SHARE
        else:
            kind = LoadKind.RATE if self._hints.bw else self._default_kind

        if kind in BYTE_KINDS:
            match = match._replace(unit=heading_unit or byte_word or "bytes")
        self._check_flags(match.heading, unit, kind, has_users_unit)
        return LoadColumn(match, kind, is_received=direction_of(description) == "rx")

    def _chosen(self) -> list[LoadColumn]:
        loads = []
        for column in LOAD_COLUMNS:
            if not {column.name, *column.choice_keys} & self._hints.choices.keys():
                continue
            match = self._table.matches[column.name]
            load = self.describe(match.position, match.heading)
            if column in (SENT, RECEIVED) or U in self._table:
                load = load._replace(is_received=column is RECEIVED)
            if column.quantity is UTILIZATION and load.kind is not LoadKind.SHARE:
                load = load._replace(kind=LoadKind.BARE_SHARE)
            loads.append(load)
        return loads

    def _directed(self) -> list[LoadColumn]:
        """Return the best column for each direction. Bytes with no direction count as sent."""
        loads = [
            self.describe(position, heading)
            for position, heading in enumerate(self._table.headings)
            if position not in self._table.read_positions and names_load(heading)
        ]
        loads.sort(key=lambda load: (not direction_of(load.match.heading), load.kind.value))
        best_by_direction: dict[bool, LoadColumn] = {}
        for load in loads:
            best_by_direction.setdefault(load.is_received, load)
        return list(best_by_direction.values())

    def _plain(self) -> ColumnMatch | None:
        """Return the best column with a heading such as `load`, `utilization` or `value`."""
        for column in (LOAD, LINK_UTILIZATION, USED_BANDWIDTH, VALUE):
            for match in match_headings(column, self._table.headings):
                if column in (LOAD, VALUE):
                    return match
                # A column called `usage` may hold words.
                if np.isfinite(self._table.written_numbers(match.position).values).any():
                    return match
        return None

    def _check_flags(self, heading: str, unit: str, kind: LoadKind, has_users_unit: bool) -> None:
        column = f"{self._table.grid.origin}: {heading!r:.60}"
        load_as = self._hints.option_name("load_as")
        if self._hints.load_as in ("counter", "bytes") and kind not in BYTE_KINDS:
            raise InputError(
                f"{column} is in {unit}, so it counts no bytes. "
                f"Leave out {load_as}, or {self._hints.how_to_choose(load='NAME')}."
            )
        if has_users_unit and kind in BYTE_KINDS:
            raise InputError(
                f"{column} counts bytes, so {self._hints.option_name('bw_unit')} has no use. "
                f"Leave it out, or if these are rates, give {load_as} rate too."
            )


def read_load(table: Table, load: LoadColumn, *, allow_empty: bool = False) -> Floats:
    """Read a column of load, in the unit that its kind has. See `Table.readings`."""
    match = load.match
    if load.kind is LoadKind.BARE_SHARE:
        match = match._replace(unit="fraction")
    if load.kind in (LoadKind.SHARE, LoadKind.BARE_SHARE):
        column = LINK_UTILIZATION
    else:
        column = LOAD._replace(quantity=BYTES) if load.kind in BYTE_KINDS else LOAD
    default_units = {LoadKind.BARE_BIT_RATE: "bit/s", LoadKind.SHARE: "percent"}
    table.assign(column, match, default_units.get(load.kind, ""))
    return table.readings(column, allow_empty=allow_empty)


def make_series(target: Target, kind: LoadKind, is_received: bool) -> Series:
    """Return the series of what a link or port sent, or else received."""
    assert target.arc is not None
    u, v = target.arc
    return Series((v, u) if is_received else (u, v), kind, is_received, target.port)


def direction_of(heading: str) -> str:
    """Return "tx" or "rx" for a heading such as `bytes_sent` or `Traffic in`, and otherwise ""."""
    words, _ = _words_and_unit(heading)
    return next((direction for direction in ("tx", "rx") if direction in words), "")


def names_load(heading: str) -> bool:
    """Return whether a heading is one such as `tx_mbps`, `Traffic in` or `ifHCOutOctets`."""
    words, _ = _words_and_unit(heading)
    if words & _BYTE_WORDS:
        return not NOT_LOAD.search(heading)
    return bool(words & {"tx", "rx"}) and words <= _LOAD_WORDS


def describes_load(word: str) -> bool:
    """Return whether a word beside a link's name says what is measured, and is no part of it."""
    if len(word) == 1:  # `m` is a node sooner than Mbit/s.
        return word == "%"
    if BANDWIDTH.factor(word) or UTILIZATION.factor(word) or word.lower() in _LOAD_WORDS:
        return True
    return word.lower() == "in" or (word.isalpha() and len(word) > 2 and names_load(word))


def _kind_of_bytes(words: set[str], load_as: str | None) -> LoadKind:
    if load_as == "bytes" or (load_as is None and words & _INTERVAL_WORDS):
        return LoadKind.BYTES_IN_INTERVAL
    if "hc" in words:  # SNMP's "high capacity" counters.
        return LoadKind.COUNTER_64
    is_counter = load_as == "counter" or (words & _COUNTER_WORDS and "per" not in words)
    return LoadKind.COUNTER if is_counter else LoadKind.BYTES_SO_FAR


def _words_and_unit(heading: str) -> tuple[set[str], str]:
    """Split a heading into its unit or "", and its words, with any direction as "tx" or "rx"."""
    heading = _RUN_TOGETHER.sub(lambda match: " ".join(filter(None, match.groups())), heading)
    spaced = f"load {heading.replace('_', ' ')}"  # So that a unit alone is found too.
    name, unit = split_unit(spaced, UTILIZATION)
    if not UTILIZATION.factor(unit):
        name, unit = split_unit(spaced, BANDWIDTH)
    if not UTILIZATION.factor(unit) and not BANDWIDTH.factor(unit):
        bracketed = " ".join(_WORD.findall(unit)).lower()
        has_direction = _SENT.search(bracketed) or _RECEIVED.search(bracketed)
        if has_direction or _BYTE_WORDS & set(bracketed.split()):
            name = spaced  # What stood in brackets was no unit.
            unit = ""
    if unit and spaced.endswith(f" in {unit}"):
        name += " in"  # It is a direction, as in `traffic_in_bps`.
    words = " ".join(_WORD.findall(name)).lower()
    return set(_RECEIVED.sub("rx", _SENT.sub("tx", words)).split()), unit
