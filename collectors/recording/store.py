"""A bounded folder of recorded snapshots, which `read_snapshots` reads as it is.

Each segment is an ordinary snapshot CSV, named after the format's version and the number of its
first snapshot. The newest is replaced whole as it grows, so no file is ever half written.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from rllib_m4mr.collectors.formats.snapshot_files import read_snapshots, write_snapshots
from rllib_m4mr.envs import InputError, Snapshot

SEGMENT_NAME = re.compile(r"v1-([0-9]{12})\.csv")
MOST_SEGMENT_SNAPSHOTS = 100
MOST_SEGMENT_ROWS = 2500


class SnapshotStore:
    """Holds the latest `keep` snapshots at most, and nine tenths of that at least once full."""

    def __init__(self, folder: Path, keep: int) -> None:
        self._folder, self._keep = folder, keep
        self._segment_size = max(1, min(MOST_SEGMENT_SNAPSHOTS, keep // 10))
        for scratch in folder.glob(".*.csv.part"):
            with suppress(OSError):
                scratch.unlink()
        names = (SEGMENT_NAME.fullmatch(path.name) for path in folder.glob("*.csv"))
        self._starts = sorted(int(name[1]) for name in names if name)
        self._next = self._starts[-1] + self._length(self._starts[-1]) if self._starts else 0
        self._open: list[Snapshot] = []

    def __len__(self) -> int:
        return self._next - self._starts[0] if self._starts else 0

    def append(self, snapshot: Snapshot, unix_time: float) -> None:
        """Labels it with the time and its number. One with no working link is left out."""
        if not snapshot.up.any():
            return
        label = f"{datetime.fromtimestamp(unix_time, UTC):%Y-%m-%dT%H:%M:%SZ}-{self._next}"
        values = snapshot.bw_mbps.round(4), snapshot.delay_ms.round(3), snapshot.loss.round(5)
        rows = len(self._open) * len(snapshot.up)
        if len(self._open) >= self._segment_size or rows >= MOST_SEGMENT_ROWS:
            self._open = []
        segment = [*self._open, Snapshot(snapshot.topology, *values, up=snapshot.up, label=label)]
        start = self._next - len(self._open)
        write_snapshots(segment, self._path(start))
        if not self._open:
            self._starts.append(start)
        self._open = segment
        self._next += 1
        while len(self) > self._keep:
            self._path(self._starts[0]).unlink(missing_ok=True)
            del self._starts[0]

    def _path(self, start: int) -> Path:
        return self._folder / f"v1-{start:012d}.csv"

    def _length(self, start: int) -> int:
        try:
            return len(read_snapshots(self._path(start)))
        except InputError:
            return MOST_SEGMENT_SNAPSHOTS  # Damaged from outside. No number may be used twice.
