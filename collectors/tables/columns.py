"""The names that people give to a table's columns and a graph's attributes."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from rllib_m4mr.collectors.files.units import (
    BANDWIDTH,
    DELAY,
    LENGTH,
    LOSS,
    SHARE,
    Quantity,
    plain,
    split_unit,
)

KEYS = {"snapshot": ("snapshot", "time"), "capacity_mbps": ("capacity", "bw")}


class Column(NamedTuple):
    """`name` is the product's own. `others` are in order of preference, and plain.

    `chosen` is the heading, or the number from 1, that the user says it has.
    """

    name: str
    others: tuple[str, ...]
    quantity: Quantity | None = None
    required: bool = True
    chosen: str = ""

    @property
    def keys(self) -> tuple[str, ...]:
        """What the user calls it when choosing."""
        return KEYS.get(self.name, (self.name.partition("_")[0],))

    def optional(self) -> "Column":
        return self._replace(required=False)


class ColumnMatch(NamedTuple):
    """A heading that names a column. The lowest `rank` fits best; 0 is the product's own name."""

    rank: int
    position: int
    heading: str
    unit: str


def _words(words: str) -> tuple[str, ...]:
    return tuple(words.split())


def _end(name: str, words: str, marks: str) -> Column:
    kinds = ("node", "switch", "dpid", "sw", "id", "router", "end", "endpoint")
    sides = _words(f"{words} {marks}")
    compounds = (both for kind in kinds for side in sides for both in (side + kind, kind + side))
    return Column(name, (name, *_words(words), *compounds))


_LEFT = ("free", "remaining", "residual", "available", "avail")
_BANDWIDTH = ("bw", "bandwidth", "bwd")

SNAPSHOT = Column(
    "snapshot",
    _words("snapshot snapshotid snapshotlabel snap timestamp datetime time t step round"),
    required=False,
)
TIME = Column("time", _words("time timestamp datetime date t step round snapshot"))
U = _end("u", "src source from a", "1 u")
V = _end("v", "dst dest destination target to b", "2 v")
FREE_BANDWIDTH = Column(
    "bw_mbps",
    (
        *(both for left in _LEFT for bw in _BANDWIDTH for both in (left + bw, bw + left)),
        *(f"{left}capacity" for left in _LEFT),
        *_BANDWIDTH,
    ),
    BANDWIDTH,
)
CAPACITY = Column(
    "capacity_mbps", (*_words("capacity linkcapacity cap speed linkspeed"), *_BANDWIDTH), BANDWIDTH
)
LOAD = Column(
    "load_mbps",
    _words("load linkload offeredload offered background traffic throughput used usedbw rate"),
    BANDWIDTH,
)
_USE = _words("utilization utilisation util usage use load occupancy")
SHARE_USED = Column(
    "use",
    (*_USE, *(kind + use for kind in ("link", *_BANDWIDTH) for use in _USE), "used"),
    SHARE,
    False,
)
AMOUNT_USED = Column(
    "used_mbps",
    (
        *(both for bw in _BANDWIDTH for both in ("used" + bw, bw + "used")),
        *LOAD.others,
        *SHARE_USED.others,
    ),
    BANDWIDTH,
    False,
)
LINK_DELAY = Column("delay_ms", _words("delay latency linkdelay propagationdelay propdelay"), DELAY)
LINK_LOSS = Column(
    "loss",
    _words("loss pkloss pktloss packetloss linkloss lossrate lossratio packetlossrate plr"),
    LOSS,
)
LINK_LENGTH = Column("length_km", _words("length dist distance"), LENGTH)


def is_explicitly_free(heading: str) -> bool:
    return heading.lower() == FREE_BANDWIDTH.name or any(word in plain(heading) for word in _LEFT)


@lru_cache(maxsize=256)
def matches(column: Column, headings: tuple[str, ...]) -> Sequence[ColumnMatch]:
    """The headings that could be `column`, best first."""
    found = []
    for position, heading in enumerate(headings):
        name, unit = split_unit(heading, column.quantity) if column.quantity else (heading, "")
        if column.chosen:
            names = (plain(heading), plain(name))
            if plain(column.chosen) in names or column.chosen == str(position + 1):
                found.append(ColumnMatch(1 + (heading != column.chosen), position, heading, unit))
        elif plain(name) in column.others:
            own = heading.lower() == column.name
            rank = 0 if own else 2 * column.others.index(plain(name)) + 1 + (not unit)
            found.append(ColumnMatch(rank, position, heading, unit))
    return sorted(found)
