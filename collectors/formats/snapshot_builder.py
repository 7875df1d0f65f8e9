"""Gathering link readings, from any number of files, into snapshots on one topology."""

import math
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.logs.rounds import find_rounds, rounds_message
from rllib_m4mr.collectors.logs.times import parse_times
from rllib_m4mr.collectors.tables.columns import FREE_BANDWIDTH, LINK_DELAY, LINK_LOSS
from rllib_m4mr.collectors.tables.further_columns import LinkAttributes
from rllib_m4mr.envs import InputError, Snapshot, Topology
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.problem.attributes import MAX_ATTRIBUTES
from rllib_m4mr.envs.problem.topology import Link

# A link's free bandwidth in Mbit/s, delay in ms and loss as a fraction, and their columns.
LinkValues = tuple[float, float, float]
VALUE_COLUMNS = (FREE_BANDWIDTH, LINK_DELAY, LINK_LOSS)
DOWN = -1.0  # No reading is negative, so this marks one that was skipped.

# A snapshot's readings lie end to end in an array of floats, which takes a fifth of the memory of
# Python objects. These are the fields of each. Arcs 2i and 2i + 1 are the i-th link that was seen.
_PackedReadings: TypeAlias = "array[float]"
# `_NUMBER` counts the readings from 0, and so says where a reading's further attributes are.
_FIELD_COUNT = 6
_LINE, _NUMBER, _ARC, _BW, _DELAY, _LOSS = range(_FIELD_COUNT)


def worse_of(first: Sequence[float], second: Sequence[float]) -> LinkValues:
    """Merge the values of a link's two arcs: the lower bandwidth, and the higher delay and loss."""
    bandwidths, delays, losses = zip(first, second, strict=True)
    return min(bandwidths), max(delays), max(losses)


class SnapshotBuilder:
    """Gathers link readings into snapshots.

    For each file, call `add` for each reading and then `end_file`. Last, call `build`.

    Args:
        origin: The file or folder that is being read. The topology is named after it.
        assumptions: Where to record what has to be assumed.
    """

    def __init__(self, origin: Path, assumptions: Assumptions) -> None:
        self._origin = origin
        self._assumptions = assumptions
        self._links: list[Link] = []
        self._arc_by_ends: dict[Link, int] = {}
        self._nodes: set[str] = set()
        # By label: the readings of the current file, and those of the files that have ended.
        self._pending: dict[str, _PackedReadings] = {}
        self._finished: dict[str, _PackedReadings] = {}
        self._reading_count = 0
        # By name: each reading's value, or NaN. An array ends with the last reading that has one.
        self._attributes: dict[str, array[float]] = {}

    def add(
        self,
        label: str,
        u: str,
        v: str,
        values: LinkValues,
        attributes: LinkAttributes,
        line: int = 0,
    ) -> None:
        """Add one reading of a link.

        Args:
            label: The snapshot that it belongs to.
            u: The node that it is measured from.
            v: The node that it is measured to.
            values: The measurements, or `DOWN` for each.
            attributes: Its further attributes.
            line: Its line in the file, or 0 if the file has no lines.

        Raises:
            InputError: If there are too many snapshots, nodes or links.
        """
        arc = self._arc_by_ends.get((u, v))
        if arc is None:
            arc = self._add_link(u, v)
        if label not in self._pending:
            self._pending[label] = array("d")
            snapshot_count = len(self._pending) + len(self._finished)
            limits.check_count(snapshot_count, limits.MAX_SNAPSHOTS, "snapshots", self._origin)
        self._pending[label].extend((line, self._reading_count, arc, *values))
        for name, value in attributes.items():
            if name in self._attributes or len(self._attributes) < MAX_ATTRIBUTES:
                self._padded_column(name).append(value)
        self._reading_count += 1

    def merge_rounds(self, file: Path, heading: str) -> None:
        """Make one snapshot of each round of polling, if this file's `heading` is for times."""
        labels = list(self._pending)
        if not labels:
            return
        seconds = parse_times(labels, heading, file, self._assumptions)
        if seconds is None:
            seconds = np.zeros(len(labels))
        order = np.argsort(seconds, kind="stable")
        arcs_by_time = [_arcs(self._pending[labels[time]]) for time in order]
        reading_times = np.arange(len(labels)).repeat(list(map(len, arcs_by_time)))
        rounds = find_rounds(
            seconds[order], reading_times, np.concatenate(arcs_by_time).astype(int)
        )
        if rounds[-1] == len(labels) - 1:
            return
        self._assumptions.add(str(file), rounds_message("snapshot"))
        label_by_round: dict[int, str] = {}
        merged: dict[str, _PackedReadings] = {}
        for time, round_number in zip(order, rounds.tolist(), strict=True):
            round_label = label_by_round.setdefault(round_number, labels[time])
            merged.setdefault(round_label, array("d")).extend(self._pending[labels[time]])
        self._pending = merged

    def end_file(self, file: Path) -> None:
        """Finish the readings that were added since the last call.

        Args:
            file: The file that they came from.

        Raises:
            InputError: If a snapshot has two different readings of one arc.
        """
        for label, pending in self._pending.items():
            readings = self._merge_arcs(label, pending, file)
            # A snapshot may go on in the next file. With the same links, it is another one.
            while label in self._finished and _links(self._finished[label]) & _links(readings):
                self._assumptions.add(
                    _place(file, readings[_LINE]),
                    "an earlier file has a snapshot with this label, so this one is labelled "
                    "FILE/LABEL. To keep the labels, make them differ.",
                )
                label = f"{file.stem}/{label}"
            self._finished.setdefault(label, array("d")).extend(readings)
        self._pending = {}

    def build(self) -> Iterator[Snapshot]:
        """Make the snapshots, on a topology of every link that any of them has.

        Yields:
            Each snapshot, in the order in which its label was first seen. A link that it has no
            reading of is down.

        Raises:
            InputError: If there are too many snapshots for so many links.
        """
        link_count = len(self._links)
        limits.check_reading_count(len(self._finished), link_count, self._origin)
        topology = Topology.from_links(self._links, name=self._origin.stem)
        self._assumptions.check_node_names(topology.nodes, self._origin)
        index_in_topology = np.array([topology.link_index[link] for link in self._links])
        columns = self._affordable_columns()
        for label, readings in self._finished.items():
            fields = np.frombuffer(readings).reshape(-1, _FIELD_COUNT).T
            links = index_in_topology[fields[_ARC].astype(int) // 2]
            values = np.zeros((len(VALUE_COLUMNS), link_count))
            values[:, links] = fields[_BW:]
            up = np.zeros(link_count, dtype=bool)
            up[links] = fields[_BW] != DOWN
            bw_mbps, delay_ms, loss = values
            attributes = {name: np.zeros(link_count) for name in columns}
            for name, column in columns.items():
                attributes[name][links] = column[fields[_NUMBER].astype(int)]
            yield Snapshot(
                topology, bw_mbps, delay_ms, loss, up=up, label=label, attributes=attributes
            )

    def _padded_column(self, name: str) -> "array[float]":
        """Return an attribute's values, with one for every reading so far."""
        column = self._attributes.setdefault(name, array("d"))
        if len(column) < self._reading_count:
            column.extend([math.nan] * (self._reading_count - len(column)))
        return column

    def _affordable_columns(self) -> dict[str, Floats]:
        """Return the first attributes, as many as fit the limit on readings."""
        affordable = limits.MAX_READINGS // max(1, len(self._finished) * len(self._links))
        names = list(self._attributes)
        if dropped := names[affordable:]:
            self._assumptions.add(
                str(self._origin),
                f"left out the link attributes {dropped!r:.200}, since there would be over "
                f"{limits.MAX_READINGS:,} values. Remove the columns that you don't need.",
            )
        return {name: np.array(self._padded_column(name)) for name in names[:affordable]}

    def _merge_attributes(self, kept_number: int, other_number: int) -> None:
        """Give one reading the higher of its own and another's value of each attribute."""
        for name in self._attributes:
            column = self._padded_column(name)
            column[kept_number] = np.fmax(column[kept_number], column[other_number])

    def _add_link(self, u: str, v: str) -> int:
        """Number a new link's two arcs, and return the one from `u` to `v`."""
        arc = 2 * len(self._links)
        self._arc_by_ends[u, v] = arc
        self._arc_by_ends[v, u] = arc + 1
        self._links.append((u, v))
        self._nodes.update((u, v))
        limits.check_count(len(self._nodes), limits.MAX_NODES, "nodes", self._origin)
        limits.check_count(len(self._links), limits.MAX_LINKS, "links", self._origin)
        return arc

    def _merge_arcs(self, label: str, readings: _PackedReadings, file: Path) -> _PackedReadings:
        """Reduce a snapshot's readings to one for each link."""
        if len(_links(readings)) * _FIELD_COUNT == len(readings):
            return readings
        values_by_arc: dict[float, list[float]] = {}
        reading_by_link: dict[float, list[float]] = {}
        for start in range(0, len(readings), _FIELD_COUNT):
            reading = readings[start : start + _FIELD_COUNT].tolist()
            line, number, arc, *values = reading
            if values_by_arc.setdefault(arc, values) != values:
                u, v = self._links[int(arc) // 2]
                raise InputError(
                    f"{_place(file, line)}: snapshot {label!r} already has link {u}-{v}, with "
                    "other values. Keep one row for each direction, and label each snapshot in a "
                    "column called snapshot."
                )
            merged = reading_by_link.setdefault(arc // 2, reading)
            if merged is not reading:
                self._merge_attributes(int(merged[_NUMBER]), int(number))
            if DOWN in (merged[_BW], reading[_BW]):
                merged[_BW] = DOWN
            elif merged[_BW:] != values:
                self._assumptions.add(
                    _place(file, line),
                    "a link's two directions differ, so the lower bandwidth and the higher delay "
                    "and loss count. To choose otherwise, keep one reading for each link.",
                )
                merged[_BW:] = worse_of(merged[_BW:], values)
        return array("d", [field for reading in reading_by_link.values() for field in reading])


def _arcs(readings: _PackedReadings) -> Sequence[float]:
    return readings[_ARC::_FIELD_COUNT]


def _links(readings: _PackedReadings) -> set[float]:
    return {arc // 2 for arc in _arcs(readings)}


def _place(file: Path, line: float) -> str:
    return f"{file}, line {line:.0f}" if line else str(file)
