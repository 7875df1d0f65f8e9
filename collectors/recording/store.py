"""Folders that keep the latest recorded snapshots, or the latest steps of a trace.

A folder holds *segments*: ordinary CSV files, which `read_snapshots` and `read_trace` read as they
are. Each is named after the format's version and the number of its first round. The newest is
replaced whole as it grows, so no file is ever half written. The oldest is deleted to make space.
"""

import re
from abc import ABC, abstractmethod
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from rllib_m4mr.collectors.formats.snapshot_files import read_snapshots_with_hints, write_snapshots
from rllib_m4mr.collectors.formats.trace_files import read_trace, write_trace
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.envs import InputError, Snapshot, Trace

SEGMENT_NAME = re.compile(r"v1-(?P<first_round>[0-9]{12})\.csv")
# The newest segment is rewritten at every round, so these bound the cost of one append.
MAX_SEGMENT_ROUNDS = 100
MAX_SEGMENT_READINGS = 2500
# Decimal places that are stored.
MBPS_DECIMALS = 4
DELAY_DECIMALS = 3
LOSS_DECIMALS = 5

Round = TypeVar("Round", bound=Snapshot | Trace)


class _SegmentStore(ABC, Generic[Round]):
    """A folder of the latest rounds of measurement.

    Args:
        folder: Where the segments are. Numbering carries on from any that it already holds.
        keep: The most rounds to hold. Once full, it holds at least nine tenths of that.
    """

    def __init__(self, folder: Path, keep: int) -> None:
        self._folder = folder
        self._max_rounds = keep
        self._rounds_per_segment = max(1, min(MAX_SEGMENT_ROUNDS, keep // 10))
        for unfinished in folder.glob(".*.csv.part"):
            with suppress(OSError):
                unfinished.unlink()
        matches = (SEGMENT_NAME.fullmatch(path.name) for path in folder.glob("*.csv"))
        self._segment_starts = sorted(int(match["first_round"]) for match in matches if match)
        self._next_round = 0
        if self._segment_starts:
            newest = self._segment_starts[-1]
            self._next_round = newest + self._segment_length(newest)
        self._open_segment: list[Round] = []

    def __len__(self) -> int:
        if not self._segment_starts:
            return 0
        return self._next_round - self._segment_starts[0]

    def append(self, measured: Round, unix_time: float) -> None:
        """Stores a round, and deletes the oldest segments if there are then too many rounds.

        Args:
            measured: The round. It is left out if it has no working link.
            unix_time: When it was measured. This and the round's number make its label.

        Raises:
            InputError: If the file can't be written. Later rounds can still be appended.
        """
        if not measured.up.any():
            return
        time = datetime.fromtimestamp(unix_time, UTC)
        label = f"{time:%Y-%m-%dT%H:%M:%SZ}-{self._next_round}"
        if not self._fits_open_segment(measured):
            self._open_segment = []
        segment: list[Round] = [*self._open_segment, self._round_and_label(measured, label)]
        start = self._next_round - len(self._open_segment)
        self._write(segment, self._segment_path(start))
        if not self._open_segment:
            self._segment_starts.append(start)
        self._open_segment = segment
        self._next_round += 1
        while len(self) > self._max_rounds:
            self._segment_path(self._segment_starts[0]).unlink(missing_ok=True)
            del self._segment_starts[0]

    @abstractmethod
    def _round_and_label(self, measured: Round, label: str) -> Round:
        """Returns a copy with this label, and with its values rounded for storage."""

    @abstractmethod
    def _write(self, segment: list[Round], path: Path) -> None:
        """Replaces a segment's file."""

    @abstractmethod
    def _count_rounds(self, path: Path) -> int:
        """Reads a segment's file, and returns how many rounds it holds."""

    def _fits_open_segment(self, measured: Round) -> bool:
        """Returns whether the newest segment has space, and is of the same topology."""
        rounds = len(self._open_segment)
        if rounds >= self._rounds_per_segment or rounds * measured.up.size >= MAX_SEGMENT_READINGS:
            return False
        return rounds == 0 or self._open_segment[0].topology == measured.topology

    def _segment_path(self, start: int) -> Path:
        return self._folder / f"v1-{start:012d}.csv"

    def _segment_length(self, start: int) -> int:
        try:
            return self._count_rounds(self._segment_path(start))
        except InputError:
            # The file was damaged from outside. Assume the most, so that no number is used twice.
            return MAX_SEGMENT_ROUNDS


class SnapshotStore(_SegmentStore[Snapshot]):
    """A folder of the latest snapshots."""

    def _round_and_label(self, measured: Snapshot, label: str) -> Snapshot:
        return Snapshot(
            measured.topology,
            measured.bw_mbps.round(MBPS_DECIMALS),
            measured.delay_ms.round(DELAY_DECIMALS),
            measured.loss.round(LOSS_DECIMALS),
            up=measured.up,
            label=label,
            attributes=measured.attributes,
        )

    def _write(self, segment: list[Snapshot], path: Path) -> None:
        write_snapshots(segment, path)

    def _count_rounds(self, path: Path) -> int:
        return len(read_snapshots_with_hints(Hints(), path, keep_unmeasured=True))


class TraceStore(_SegmentStore[Trace]):
    """A folder of the latest steps of a trace. Each round is a trace of one step."""

    def _round_and_label(self, measured: Trace, label: str) -> Trace:
        return Trace(
            measured.topology,
            measured.capacity_mbps,
            measured.delay_ms.round(DELAY_DECIMALS),
            measured.load_mbps.round(MBPS_DECIMALS),
            up=measured.up,
            times=[label],
        )

    def _write(self, segment: list[Trace], path: Path) -> None:
        joined = Trace(
            segment[0].topology,
            np.concatenate([step.capacity_mbps for step in segment]),
            np.concatenate([step.delay_ms for step in segment]),
            np.concatenate([step.load_mbps for step in segment]),
            up=np.concatenate([step.up for step in segment]),
            times=[time for step in segment for time in step.times],
        )
        write_trace(joined, path)

    def _count_rounds(self, path: Path) -> int:
        return len(read_trace(path))
