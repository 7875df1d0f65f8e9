"""A task's data: what recipes may train on, and the cases that every method is judged on."""

import hashlib
import json
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rllib_m4mr.collectors import write_snapshots, write_streams, write_trace
from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.envs import Group, Snapshot, Stream, Trace

DIGEST_LENGTH = 16
TRAIN_FILE = "train.csv"
TEST_FILE = "test.csv"
REQUESTS_FILE = "requests.jsonl"


class TreeCase(NamedTuple):
    """A request for one tree.

    Attributes:
        snapshot: The state of the links.
        group: The source and receivers.
        best_known: The score of the best tree known, or for the figure `excess` its cost. None if
            a reference method finds it.
    """

    snapshot: Snapshot
    group: Group
    best_known: float | None = None


class StreamCase(NamedTuple):
    """A set of streams to play over a trace.

    Attributes:
        trace: The network and its background load. Cases may share one.
        streams: The streams.
    """

    trace: Trace
    streams: Sequence[Stream]


@dataclass(frozen=True)
class TreeData:
    """The data of a task for single trees.

    Attributes:
        training: The snapshots to train and validate on.
        group: The one group to learn, or None for random ones.
        cases: The test set.
    """

    training: Sequence[Snapshot]
    group: Group | None
    cases: Sequence[TreeCase]

    @property
    def clusters(self) -> list[Hashable]:
        """What each case shares with others: its network, or its snapshot if all share that."""
        networks: list[Hashable] = [case.snapshot.topology for case in self.cases]
        if len(set(networks)) > 1:
            return networks
        return [case.snapshot.label for case in self.cases]

    @property
    def case_names(self) -> list[str]:
        """The label of each case's snapshot."""
        return [case.snapshot.label for case in self.cases]

    @cached_property
    def training_digest(self) -> str:
        """A digest of what recipes train on."""
        parts = (part for snapshot in self.training for part in _snapshot_parts(snapshot))
        return _digest([self.group and [self.group.source, self.group.receivers], *parts])

    @cached_property
    def digest(self) -> str:
        """A digest of all of the data."""
        parts: list[object] = [self.training_digest]
        for snapshot, group, best_known in self.cases:
            parts += [*_snapshot_parts(snapshot), group.source, group.receivers, best_known]
        return _digest(parts)

    def write(self, folder: Path) -> None:
        """Writes the data as snapshots and requests.

        A file of snapshots holds one network. So with several networks, each training network gets
        a file in `train/`, and each test network a folder in `test/`.
        """
        training_by_network = _by_network(self.training, self.training)
        for name, snapshots in training_by_network.items():
            several = len(training_by_network) > 1
            write_snapshots(snapshots, folder / (f"train/{name}.csv" if several else TRAIN_FILE))
        cases_by_network = _by_network(self.cases, [case.snapshot for case in self.cases])
        for name, cases in cases_by_network.items():
            _write_requests(cases, folder / "test" / name if len(cases_by_network) > 1 else folder)


@dataclass(frozen=True)
class StreamData:
    """The data of a task for streams over time.

    Attributes:
        training: The trace to train and validate on.
        cases: The test set.
    """

    training: Trace
    cases: Sequence[StreamCase]

    @property
    def clusters(self) -> list[Hashable]:
        """A label of its own for each case, since each has its own streams."""
        return list(range(len(self.cases)))

    @property
    def case_names(self) -> list[str]:
        """Each case's number, from 1."""
        return [str(number) for number in range(1, len(self.cases) + 1)]

    @cached_property
    def training_digest(self) -> str:
        """A digest of what recipes train on."""
        return _digest(_trace_parts(self.training))

    @cached_property
    def digest(self) -> str:
        """A digest of all of the data."""
        parts: list[object] = [self.training_digest]
        for trace, streams in self.cases:
            parts += [*_trace_parts(trace), [astuple(stream) for stream in streams]]
        return _digest(parts)

    def write(self, folder: Path) -> None:
        """Writes the training trace, and a folder in `test/` with each case's trace and streams."""
        write_trace(self.training, folder / TRAIN_FILE)
        for name, case in zip(self.case_names, self.cases, strict=True):
            write_trace(case.trace, folder / "test" / name / TEST_FILE)
            write_streams(case.streams, folder / "test" / name / "streams.jsonl")


TaskData = TreeData | StreamData


def _by_network(items: Iterable, snapshots: Iterable[Snapshot]) -> dict[str, list]:
    """Groups items by the name of the network that each one's snapshot is of."""
    grouped: dict[str, list] = {}
    for item, snapshot in zip(items, snapshots, strict=True):
        grouped.setdefault(snapshot.topology.name, []).append(item)
    return grouped


def _write_requests(cases: Sequence[TreeCase], folder: Path) -> None:
    write_snapshots(dict.fromkeys(case.snapshot for case in cases), folder / TEST_FILE)
    requests = (
        {"snapshot": snapshot.label, "source": group.source, "receivers": group.receivers}
        for snapshot, group, _ in cases
    )
    write_atomically(folder / REQUESTS_FILE, "".join(json.dumps(each) + "\n" for each in requests))


def _snapshot_parts(snapshot: Snapshot) -> Iterator[object]:
    yield snapshot.topology.links
    yield from (snapshot.bw_mbps, snapshot.delay_ms, snapshot.loss, snapshot.up)


def _trace_parts(trace: Trace) -> Iterator[object]:
    yield trace.topology.links
    yield from (trace.capacity_mbps, trace.delay_ms, trace.load_mbps, trace.up)


def _digest(parts: Iterable[object]) -> str:
    """Hashes arrays by their exact values, and anything else as JSON."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(part.astype("<f8").tobytes())
        else:
            digest.update(json.dumps(part).encode())
    return digest.hexdigest()[:DIGEST_LENGTH]
