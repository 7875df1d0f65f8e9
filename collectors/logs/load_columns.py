"""Finding a log's columns of load, and what their headings say that they hold."""

import re
from typing import NamedTuple

import numpy as np

from rllib_m4mr.collectors.files.units import BANDWIDTH, BYTES, UTILIZATION, split_unit
from rllib_m4mr.collectors.logs.readings import LoadKind
from rllib_m4mr.collectors.tables.columns import (
    BEST_RANK,
    LINK_UTILIZATION,
    LOAD,
    USED_BANDWIDTH,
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

SENT_WORDS = {"tx", "out", "outbound", "sent", "send", "transmit", "transmitted", "egress"}
RECEIVED_WORDS = {"rx", "in", "inbound", "recv", "receive", "received", "ingress"}
_FORWARD = re.compile(r"\b(forward|fwd|a ?(to )?b|u ?(to )?v|src (to )?dst)\b")
_REVERSE = re.compile(r"\b(reverse|rev|backward|b ?(to )?a|v ?(to )?u|dst (to )?src)\b")
_BYTE_WORDS = {"byte", "bytes", "octets", "kbytes", "mbytes", "gbytes"}
_SHARE_WORDS = {"util", "utilization", "utilisation", "usage", "use", "occupancy"}
_OTHER_WORDS = {"traffic", "rate", "load", "bw", "bandwidth", "throughput", "speed", "link", "if"}
_RATE_WORDS = {"per", "sec", "second"}
_COUNTER_WORDS = {"octets", "total", "counter"}
LOAD_WORDS = SENT_WORDS | RECEIVED_WORDS | _BYTE_WORDS | _SHARE_WORDS | _OTHER_WORDS | _RATE_WORDS
# Bytes that are not the link's traffic.
_NOT_LOAD = re.compile(r"drop|discard|err|cast|queue|backlog|buffer|size|mtu|memory")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_BARE_KINDS = (LoadKind.BARE_RATE, LoadKind.BARE_BIT_RATE)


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


def find_load_columns(table: Table, hints: Hints, default_kind: LoadKind) -> list[LoadColumn]:
    """Find the one column of load, or the two for the traffic sent and received.

    Args:
        table: A table that looked for `LOAD_COLUMNS`.
        hints: The user's options.
        default_kind: What a number is if nothing says.

    Returns:
        Those that the user chose, or else the likeliest. It is empty if there are none.
    """

    def describe(match: ColumnMatch) -> LoadColumn:
        return describe_load(table, match, match.heading, hints, default_kind)

    chosen = []
    for column in LOAD_COLUMNS:
        if column.name in table.matches and {column.name, *column.choice_keys} & set(hints.choices):
            load = describe(table.matches[column.name])._replace(is_received=column is RECEIVED)
            is_bare_share = column.quantity is UTILIZATION and load.kind in _BARE_KINDS
            chosen.append(load._replace(kind=LoadKind.BARE_SHARE) if is_bare_share else load)
    if chosen:
        return chosen

    candidates = [
        describe(ColumnMatch(BEST_RANK + 1, position, heading, ""))
        for position, heading in enumerate(table.headings)
        if position not in table.read_positions and names_load(heading)
    ]
    best_by_direction: dict[bool, LoadColumn] = {}
    for load in sorted(candidates, key=lambda load: load.kind.value):
        best_by_direction.setdefault(load.is_received, load)
    directed = list(best_by_direction.values())
    # `traffic_in_bps` passes for a plain load, unless it is a port's or has its opposite beside it.
    has_directions = len(directed) == 2 or U not in table
    directed_positions = [load.match.position for load in directed if has_directions]
    for column in (LOAD, LINK_UTILIZATION, USED_BANDWIDTH, VALUE):
        for match in match_headings(column, table.headings):
            if match.position in directed_positions:
                continue
            is_clear = column in (LOAD, VALUE)  # `usage` may hold words.
            if is_clear or np.isfinite(table.written_numbers(match.position).values).any():
                return [describe(match)._replace(is_received=False)]
    return directed


def describe_load(
    table: Table, match: ColumnMatch, description: str, hints: Hints, default_kind: LoadKind
) -> LoadColumn:
    """Work out what a column of load holds.

    Args:
        table: The table.
        match: The column.
        description: Its heading, without any link's name.
        hints: The user's options.
        default_kind: What a number is if nothing says.

    Returns:
        The column, with any unit that its heading, a row of units or its cells state.

    Raises:
        InputError: If the user says that it counts bytes, and its unit says otherwise.
    """
    words, heading_unit = _words_and_unit(description)
    match = match._replace(unit=heading_unit)
    unit = table.stated_unit(match)
    is_received = bool(words & RECEIVED_WORDS) and not words & SENT_WORDS
    byte_word = min(words & _BYTE_WORDS, default="")
    is_rate_of_bytes = byte_word and (hints.load_as == "rate" or words & {"rate", *_RATE_WORDS})

    if UTILIZATION.factor(unit):
        kind = LoadKind.SHARE
    elif BANDWIDTH.factor(unit):
        kind = LoadKind.RATE
    elif is_rate_of_bytes and hints.load_as in (None, "rate"):
        prefix = byte_word[0].upper() if byte_word[0] in "kmg" else ""
        return LoadColumn(match._replace(unit=f"{prefix}B/s"), LoadKind.RATE, is_received)
    elif byte_word or BYTES.factor(unit) or hints.load_as in ("counter", "bytes"):
        match = match._replace(unit=byte_word or heading_unit or "bytes")
        return LoadColumn(match, _kind_of_bytes(words, hints), is_received)
    elif words & _SHARE_WORDS:
        kind = LoadKind.BARE_SHARE
    else:
        kind = LoadKind.RATE if hints.bw else default_kind
    if hints.load_as in ("counter", "bytes"):
        raise InputError(
            f"{table.grid.origin}: {match.heading!r:.60} is in {unit}, so it counts no bytes. "
            f"Leave out {hints.option_name('load_as')}, or {hints.how_to_choose(load='NAME')}."
        )
    return LoadColumn(match, kind, is_received)


def read_load(table: Table, load: LoadColumn, *, allow_empty: bool = False) -> Floats:
    """Read a column of load, in the unit that its kind has. See `Table.readings`."""
    match = load.match._replace(rank=BEST_RANK + 1)  # No heading implies a unit.
    if load.kind is LoadKind.BARE_SHARE:
        match = match._replace(unit="fraction")
    if load.kind in (LoadKind.SHARE, LoadKind.BARE_SHARE):
        column = LINK_UTILIZATION
    elif load.kind in (LoadKind.RATE, *_BARE_KINDS):
        column = LOAD
    else:
        column = LOAD._replace(quantity=BYTES)
    default_units = {LoadKind.BARE_BIT_RATE: "bit/s", LoadKind.SHARE: "percent"}
    table.assign(column, match, default_units.get(load.kind, ""))
    return table.readings(column, allow_empty=allow_empty)


def _kind_of_bytes(words: set[str], hints: Hints) -> LoadKind:
    if hints.load_as == "bytes":
        return LoadKind.BYTES_IN_INTERVAL
    if "hc" in words:  # SNMP's "high capacity" counters.
        return LoadKind.COUNTER_64
    is_counter = hints.load_as == "counter" or words & _COUNTER_WORDS
    return LoadKind.COUNTER if is_counter else LoadKind.BYTES_SO_FAR


def names_load(heading: str) -> bool:
    """Return whether a heading is one such as `tx_mbps`, `Traffic in` or `ifHCOutOctets`."""
    words, _ = _words_and_unit(heading)
    if words & _BYTE_WORDS:
        return not _NOT_LOAD.search(heading.lower())
    return bool(words & (SENT_WORDS | RECEIVED_WORDS)) and words <= LOAD_WORDS


def _words_and_unit(heading: str) -> tuple[set[str], str]:
    """Split a heading into its words in lower case, and its unit or "". `b_to_a` gives "rx"."""
    spaced = f"load {heading.replace('_', ' ')}"  # So that a unit alone is found too.
    name, unit = split_unit(spaced, UTILIZATION)
    if not UTILIZATION.factor(unit):
        name, unit = split_unit(spaced, BANDWIDTH)
    if unit.lower() in LOAD_WORDS:  # It stood in brackets.
        name = spaced
        unit = ""
    if unit and spaced.endswith(f" in {unit}"):
        name += " in"  # It is a direction, as in `traffic_in_bps`.
    words = " ".join(_WORD.findall(name)).lower()
    words = _REVERSE.sub("rx", _FORWARD.sub("tx", words))
    return set(words.split()), unit
