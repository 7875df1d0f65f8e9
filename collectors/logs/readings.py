"""A log's readings of load, whatever layout they came in."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from rllib_m4mr.collectors.tables.cells import Cells, number_by_appearance
from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.problem.topology import Link


class LoadKind(Enum):
    """What a reading of load is. A file that has several is read by the earliest here."""

    RATE = auto()  # In Mbit/s.
    SHARE = auto()  # Of the capacity, as a fraction.
    BYTE_RATE = auto()  # In bytes a second.
    COUNTER_64 = auto()  # Bytes so far, in a counter that is known to be 64 bits wide.
    COUNTER = auto()  # Bytes so far, in a counter of unknown width.
    BYTES_SO_FAR = auto()  # The same, unless they fall so often that they can't be a counter.
    BYTES_IN_INTERVAL = auto()  # Bytes since the poll before.
    BARE_SHARE = auto()  # A fraction or a percentage. The whole log decides.
    SHORT_UNIT_RATE = auto()  # In Mbit/s, if a unit such as `kb` or `bits` is short for a rate.
    BARE_RATE = auto()  # In Mbit/s, if the unit that had to be assumed is right.
    BARE_BIT_RATE = auto()  # The same, where bit/s was assumed.


COUNTER_KINDS = (LoadKind.COUNTER_64, LoadKind.COUNTER, LoadKind.BYTES_SO_FAR)
BYTE_KINDS = (*COUNTER_KINDS, LoadKind.BYTES_IN_INTERVAL, LoadKind.BYTE_RATE)


class Series(NamedTuple):
    """One thing that a monitor reads at each poll.

    Attributes:
        arc: The nodes that the traffic goes from and to.
        kind: What its readings are.
        is_received: Whether it was counted where the traffic arrives, and not where it leaves.
        port: The port that counted it, which tells parallel cables apart, or "".
    """

    arc: Link
    kind: LoadKind
    is_received: bool = False
    port: str = ""


@dataclass(frozen=True)
class Readings:
    """Readings of load. Each array has a value for each reading, with NaN for a skipped one.

    Attributes:
        times: When each was taken, as the file writes it.
        time_heading: The heading of those times.
        series: The distinct series.
        series_codes: The position of each reading's series among them.
        load: The load, as its series' kind has it.
        capacity_mbps: The capacity, or None if the log gives none.
        delay_ms: The delay, or None if the log gives none.
        place: Gives the place in the file of the reading with a certain index.
        is_standard: Whether they are from a trace in the standard format, in which a link with no
            rows is down by definition.
    """

    times: Cells
    time_heading: str
    series: list[Series]
    series_codes: Ints
    load: Floats
    capacity_mbps: Floats | None
    delay_ms: Floats | None
    place: Callable[[int], str]
    is_standard: bool = False

    def __len__(self) -> int:
        return len(self.load)

    def take(self, keep: Bools) -> "Readings":
        """Return only the readings for which `keep` is true."""
        if keep.all():
            return self
        kept = np.flatnonzero(keep)
        place = self.place
        old_codes, series_codes = number_by_appearance(self.series_codes[kept], len(self.series))
        return replace(
            self,
            times=self.times.take(keep),
            series=[self.series[code] for code in old_codes],
            series_codes=series_codes,
            load=self.load[kept],
            capacity_mbps=None if self.capacity_mbps is None else self.capacity_mbps[kept],
            delay_ms=None if self.delay_ms is None else self.delay_ms[kept],
            place=lambda index: place(kept[index]),
        )


def join_readings(parts: Sequence[Readings]) -> Readings:
    """Join the readings of several columns or files, which agree on what they give."""
    if len(parts) == 1:
        return parts[0]
    code_by_time: dict[str, int] = {}
    code_by_series: dict[Series, int] = {}
    time_codes = []
    series_codes = []
    for index, part in enumerate(parts):
        if index == 0 or part.times is not parts[index - 1].times:
            new_codes = [code_by_time.setdefault(t, len(code_by_time)) for t in part.times.texts]
            part_time_codes = np.array(new_codes, np.int32)[part.times.codes]
        time_codes.append(part_time_codes)
        new_codes = [code_by_series.setdefault(s, len(code_by_series)) for s in part.series]
        series_codes.append(np.array(new_codes, np.int32)[part.series_codes])

    starts = [0, *accumulate(map(len, parts))]
    places = [part.place for part in parts]

    def place(index: int) -> str:
        part_index = bisect_right(starts, index) - 1
        return places[part_index](index - starts[part_index])

    def joined(arrays: list[Floats | None]) -> Floats | None:
        given = [array for array in arrays if array is not None]
        return np.concatenate(given) if given else None

    return Readings(
        times=Cells(list(code_by_time), np.concatenate(time_codes)),
        time_heading=parts[0].time_heading,
        series=list(code_by_series),
        series_codes=np.concatenate(series_codes),
        load=np.concatenate([part.load for part in parts]),
        capacity_mbps=joined([part.capacity_mbps for part in parts]),
        delay_ms=joined([part.delay_ms for part in parts]),
        place=place,
        is_standard=all(part.is_standard for part in parts),
    )
