"""The columns that readers look for, and the other names that people give them.

The same names serve for the attributes of a graph's links.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from rllib_m4mr.collectors.files.units import (
    BANDWIDTH,
    DELAY,
    LENGTH,
    LOSS,
    UTILIZATION,
    Quantity,
    normalize_name,
    split_unit,
)
from rllib_m4mr.envs import InputError

BEST_RANK = 0  # The rank of a heading that is a column's standard name.
# Any other column's key is its name without the unit.
_CHOICE_KEYS = {"snapshot": ("snapshot", "time"), "capacity_mbps": ("capacity", "bw")}


class MissingColumnError(InputError):
    """A table's columns are not those of its reader, so it may be another reader's kind."""


class Column(NamedTuple):
    """A column that a reader looks for.

    Attributes:
        name: Its standard heading, which this package writes.
        aliases: The names that it may have, normalized and without units, best first. With none,
            it is read only if the user chooses it.
        quantity: What it measures, or None for a column of names.
        required: Whether a table must have it.
        user_choice: The heading, or the column number from 1, that the user gave for it, or "".
        is_standard: Whether messages list it in the header that they suggest.
    """

    name: str
    aliases: tuple[str, ...]
    quantity: Quantity | None = None
    required: bool = True
    user_choice: str = ""
    is_standard: bool = True

    @property
    def choice_keys(self) -> tuple[str, ...]:
        """Its keys in `--columns`, such as "bw" in `bw=rate`. Messages suggest the first."""
        name_without_unit = self.name.partition("_")[0]
        return _CHOICE_KEYS.get(self.name, (name_without_unit,))

    def optional(self) -> "Column":
        """Return a copy that a table may lack."""
        return self._replace(required=False)

    def only_if_chosen(self) -> "Column":
        """Return an optional copy that matches no heading unless the user chooses one."""
        return self._replace(aliases=(), required=False, is_standard=False)


class ColumnMatch(NamedTuple):
    """A heading that could name a column.

    Attributes:
        rank: How well it matches. Lower is better.
        position: Its index among the headings.
        heading: The heading as it was written.
        unit: The unit that the heading states, or "".
    """

    rank: int
    position: int
    heading: str
    unit: str


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


def _compounds(firsts: Sequence[str], seconds: Sequence[str]) -> tuple[str, ...]:
    """Join each pair of words in both orders, as in `freebw` and `bwfree`."""
    return tuple(
        compound
        for first in firsts
        for second in seconds
        for compound in (first + second, second + first)
    )


def _endpoint_column(name: str, words: str, digit: str) -> Column:
    """Make the column for one end of a link, with aliases such as `src`, `srcdpid` and `node1`."""
    aliases = [name, *_words(words)]
    for noun in _words("node switch dpid sw id router end endpoint"):
        aliases += _compounds((*_words(words), digit, name), [noun])
    return Column(name, tuple(aliases))


_FREE_WORDS = ("free", "remaining", "residual", "available", "avail")
_BANDWIDTH_WORDS = ("bw", "bandwidth", "bwd")
UTILIZATION_WORDS = _words("utilization utilisation util usage use load occupancy")

SNAPSHOT = Column(
    "snapshot",
    _words("snapshot snapshotid snapshotlabel snap timestamp datetime time t step round"),
    required=False,
)
_CLOCK_WORDS = _words("time timestamp datetime ts epoch unixtime elapsed clock polltime readtime")
TIME = Column(
    "time",
    (
        *_words("time timestamp datetime date t step round snapshot"),
        *(
            word + unit
            for word in _CLOCK_WORDS
            for unit in ("", "s", "sec", "seconds", "ms", "utc")
        ),
    ),
)
U = _endpoint_column("u", "src source from a", "1")
V = _endpoint_column("v", "dst dest destination target to b", "2")
FREE_BANDWIDTH = Column(
    "bw_mbps",
    (
        *_compounds(_FREE_WORDS, _BANDWIDTH_WORDS),
        *(f"{word}capacity" for word in _FREE_WORDS),
        *_BANDWIDTH_WORDS,
    ),
    BANDWIDTH,
)
CAPACITY = Column(
    "capacity_mbps",
    (*_words("capacity linkcapacity cap speed linkspeed"), *_BANDWIDTH_WORDS),
    BANDWIDTH,
)
LOAD = Column(
    "load_mbps",
    _words("load linkload offeredload offered background traffic throughput used usedbw rate"),
    BANDWIDTH,
)
LINK_UTILIZATION = Column(
    "use",
    (
        *UTILIZATION_WORDS,
        *(prefix + word for prefix in ("link", *_BANDWIDTH_WORDS) for word in UTILIZATION_WORDS),
        "used",
    ),
    UTILIZATION,
    required=False,
)
USED_BANDWIDTH = Column(
    "used_mbps",
    (*_compounds(["used"], _BANDWIDTH_WORDS), *LOAD.aliases, *LINK_UTILIZATION.aliases),
    BANDWIDTH,
    required=False,
)
LINK_DELAY = Column("delay_ms", _words("delay latency linkdelay propagationdelay propdelay"), DELAY)
LINK_LOSS = Column(
    "loss",
    _words("loss pkloss pktloss packetloss linkloss lossrate lossratio packetlossrate plr"),
    LOSS,
)
LINK_LENGTH = Column("length_km", _words("length dist distance"), LENGTH)


def standard_header(columns: Iterable[Column]) -> str:
    """Return the header line that messages suggest for these columns."""
    return ",".join(column.name for column in columns if column.is_standard)


def is_explicitly_free(heading: str) -> bool:
    """Return whether a heading says that its bandwidth is what remains, and not a capacity."""
    if heading.lower() == FREE_BANDWIDTH.name:
        return True
    return any(word in normalize_name(heading) for word in _FREE_WORDS)


@lru_cache(maxsize=256)
def match_headings(column: Column, headings: tuple[str, ...]) -> Sequence[ColumnMatch]:
    """Find the headings that could name a column.

    Args:
        column: The column to look for. If the user chose a heading for it, only that matches.
        headings: A table's headings, or the names of a link's attributes.

    Returns:
        The matches, best first.
    """
    matches = []
    for position, heading in enumerate(headings):
        name, unit = split_unit(heading, column.quantity) if column.quantity else (heading, "")
        if column.user_choice:
            rank = _rank_by_choice(column.user_choice, heading, name, position)
        else:
            rank = _rank_by_alias(column, heading, name, unit)
        if rank is not None:
            matches.append(ColumnMatch(rank, position, heading, unit))
    return sorted(matches)


def best_match(column: Column, headings: tuple[str, ...]) -> ColumnMatch | None:
    """Return the heading that is likeliest to name `column`, or None if none could."""
    matches = match_headings(column, headings)
    return matches[0] if matches else None


def _rank_by_choice(choice: str, heading: str, name: str, position: int) -> int | None:
    """Rank the user's exact spelling above a similar one or a column number."""
    if heading == choice:
        return 1
    is_similar = normalize_name(choice) in (normalize_name(heading), normalize_name(name))
    if is_similar or choice == str(position + 1):
        return 2
    return None


def _rank_by_alias(column: Column, heading: str, name: str, unit: str) -> int | None:
    """Rank the standard name first, and then each alias: with a unit, and then without."""
    alias = normalize_name(name)
    if alias not in column.aliases:
        return None
    if heading.lower() == column.name:
        return BEST_RANK
    rank_with_unit = 2 * column.aliases.index(alias) + 1
    return rank_with_unit if unit else rank_with_unit + 1
