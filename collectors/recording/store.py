"""Bounded folders of recorded snapshots or trace, which their readers read as they are.

Each segment is an ordinary CSV file, named after the format's version and the number of its first
round. The newest is replaced whole as it grows, so no file is ever half written.
"""

import re
from abc import ABC, abstractmethod
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from rllib_m4mr.collectors.formats.snapshot_files import read_snapshots_in, write_snapshots
from rllib_m4mr.collectors.formats.trace_files import read_trace, write_trace
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.envs import InputError, Snapshot, Trace

SEGMENT_NAME = re.compile(r"v1-([0-9]{12})\.csv")
MAX_SEGMENT_ROUNDS = 100
MAX_SEGMENT_LINKS = 2500

Round = TypeVar("Round", bound=Snapshot | Trace)


class _Store(ABC, Generic[Round]):
    """Holds the latest `keep` rounds at most, and nine tenths of that at least once full."""

    def __init__(self, folder: Path, keep: int) -> None:
        self._folder, self._keep = folder, keep
        self._segment_size = max(1, min(MAX_SEGMENT_ROUNDS, keep // 10))
        for scratch in folder.glob(".*.csv.part"):
            with suppress(OSError):
                scratch.unlink()
        names = (SEGMENT_NAME.fullmatch(path.name) for path in folder.glob("*.csv"))
        self._starts = sorted(int(name[1]) for name in names if name)
        self._next = self._starts[-1] + self._length(self._starts[-1]) if self._starts else 0
        self._open: list[Round] = []

    def __len__(self) -> int:
        return self._next - self._starts[0] if self._starts else 0

    def append(self, measured: Round, unix_time: float) -> None:
        """Labels it with the time and its number. One with no working link is left out."""
        if not measured.up.any():
            return
        label = f"{datetime.fromtimestamp(unix_time, UTC):%Y-%m-%dT%H:%M:%SZ}-{self._next}"
        links = len(self._open) * measured.up.size
        rewired = any(each.topology != measured.topology for each in self._open[:1])
        if len(self._open) >= self._segment_size or links >= MAX_SEGMENT_LINKS or rewired:
            self._open = []
        segment: list[Round] = [*self._open, self._rounded(measured, label)]
        start = self._next - len(self._open)
        self._write(segment, self._path(start))
        if not self._open:
            self._starts.append(start)
        self._open = segment
        self._next += 1
        while len(self) > self._keep:
            self._path(self._starts[0]).unlink(missing_ok=True)
            del self._starts[0]

    @abstractmethod
    def _rounded(self, measured: Round, label: str) -> Round: ...

    @abstractmethod
    def _write(self, segment: list[Round], path: Path) -> None: ...

    @abstractmethod
    def _count(self, path: Path) -> int: ...

    def _path(self, start: int) -> Path:
        return self._folder / f"v1-{start:012d}.csv"

    def _length(self, start: int) -> int:
        try:
            return self._count(self._path(start))
        except InputError:
            return MAX_SEGMENT_ROUNDS  # Damaged from outside. No number may be used twice.


class SnapshotStore(_Store[Snapshot]):
    def _rounded(self, measured: Snapshot, label: str) -> Snapshot:
        values = measured.bw_mbps.round(4), measured.delay_ms.round(3), measured.loss.round(5)
        return Snapshot(measured.topology, *values, up=measured.up, label=label)

    def _write(self, segment: list[Snapshot], path: Path) -> None:
        write_snapshots(segment, path)

    def _count(self, path: Path) -> int:
        return len(read_snapshots_in(Hints(), path, ours=True))


class TraceStore(_Store[Trace]):
    """A round is a trace of one step."""

    def _rounded(self, measured: Trace, label: str) -> Trace:
        values = measured.capacity_mbps, measured.delay_ms.round(3), measured.load_mbps.round(4)
        return Trace(measured.topology, *values, up=measured.up, times=[label])

    def _write(self, segment: list[Trace], path: Path) -> None:
        names = ("capacity_mbps", "delay_ms", "load_mbps", "up", "times")
        joined = {name: np.concatenate([getattr(each, name) for each in segment]) for name in names}
        write_trace(Trace(segment[0].topology, **joined), path)  # type: ignore[arg-type]

    def _count(self, path: Path) -> int:
        return len(read_trace(path))
