"""Gathers link readings, from any number of files, into snapshots on one topology."""

from array import array
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Doubts
from rllib_m4mr.collectors.formats.bad_readings import DOWN
from rllib_m4mr.collectors.formats.rounds import DOUBT, rounds
from rllib_m4mr.envs import InputError, Snapshot, Topology
from rllib_m4mr.envs.problem.topology import Link

Values = tuple[float, float, float]
# A reading is kept as five floats, for a fifth of the memory of Python objects: its line, its
# link's number times two plus its direction, and its values.
FIELDS = 5


class Readings:
    """Call `add` for each reading of a file, then `end_file`."""

    def __init__(self, origin: Path, doubts: Doubts) -> None:
        self._origin, self._doubts = origin, doubts
        self._links: list[Link] = []
        self._arcs: dict[Link, int] = {}
        self._nodes: set[str] = set()
        self._settled: dict[str, array[float]] = {}
        self._open: dict[str, array[float]] = {}

    def add(self, label: str, u: str, v: str, values: Values, line: int = 0) -> None:
        if (arc := self._arcs.get((u, v))) is None:
            arc = self._add_link(u, v)
        if label not in self._open:
            self._open[label] = array("d")
            count = len(self._open) + len(self._settled)
            limits.check_count(count, limits.SNAPSHOTS, "snapshots", self._origin)
        self._open[label].extend((line, arc, *values))

    def join_rounds(self, file: Path) -> None:
        """For a file whose labels are times."""
        arcs = {label: each[1::FIELDS] for label, each in self._open.items()}
        if firsts := rounds(arcs):
            self._doubts.add(str(file), DOUBT.format("snapshot", "snapshot"))
            apart, self._open = self._open, {}
            for label, first in firsts.items():
                self._open.setdefault(first, array("d")).extend(apart[label])

    def end_file(self, file: Path) -> None:
        def place(line: float) -> str:
            return f"{file}, line {line:.0f}" if line else str(file)

        for label, listed in self._open.items():
            readings = self._one_for_each_link(label, listed, place)
            # A snapshot may go on in the next file. With the same links, it is another one.
            while _link_numbers(self._settled.get(label, array("d"))) & _link_numbers(readings):
                self._doubts.add(
                    place(readings[0]),
                    "an earlier file has a snapshot with this label, so this one is labelled "
                    "FILE/LABEL. To keep the labels, make them differ.",
                )
                label = f"{file.stem}/{label}"
            self._settled.setdefault(label, array("d")).extend(readings)
        self._open = {}

    def snapshots(self) -> Iterator[Snapshot]:
        limits.check_readings(len(self._settled), len(self._links), self._origin)
        topology = Topology.from_links(self._links, name=self._origin.stem)
        self._doubts.check_names(topology.nodes, self._origin)
        positions = np.array([topology.link_index[link] for link in self._links])
        for label, readings in self._settled.items():
            fields = np.frombuffer(readings).reshape(-1, FIELDS).T
            links = positions[fields[1].astype(int) // 2]
            values, up = np.zeros((3, len(positions))), np.zeros(len(positions), dtype=bool)
            values[:, links], up[links] = fields[2:], fields[2] != DOWN
            yield Snapshot(topology, values[0], values[1], values[2], up=up, label=label)

    def _add_link(self, u: str, v: str) -> int:
        arc = 2 * len(self._links)
        self._arcs[u, v], self._arcs[v, u] = arc, arc + 1
        self._links.append((u, v))
        self._nodes.update((u, v))
        limits.check_count(len(self._nodes), limits.NODES, "nodes", self._origin)
        limits.check_count(len(self._links), limits.LINKS, "links", self._origin)
        return arc

    def _one_for_each_link(
        self, label: str, listed: "array[float]", place: Callable[[float], str]
    ) -> "array[float]":
        if len(_link_numbers(listed)) * FIELDS == len(listed):
            return listed
        by_arc: dict[float, list[float]] = {}
        by_link: dict[float, list[float]] = {}
        for start in range(0, len(listed), FIELDS):
            line, arc, *values = reading = listed[start : start + FIELDS].tolist()
            if by_arc.setdefault(arc, values) != values:
                u, v = self._links[int(arc) // 2]
                raise InputError(
                    f"{place(line)}: snapshot {label!r} already has link {u}-{v}, with other "
                    "values. Keep one row for each direction, and label each snapshot in a "
                    "column called snapshot."
                )
            kept = by_link.setdefault(arc // 2, reading)
            if DOWN in (kept[2], values[0]):
                kept[2] = DOWN
            elif kept[2:] != values:
                self._doubts.add(
                    place(line),
                    "a link's two directions differ, so the lower bandwidth and the higher delay "
                    "and loss count. To choose otherwise, keep one reading for each link.",
                )
                kept[2:] = min(kept[2], values[0]), *map(max, kept[3:], values[1:])
        return array("d", [field for reading in by_link.values() for field in reading])


def _link_numbers(readings: "array[float]") -> set[float]:
    return {arc // 2 for arc in readings[1::FIELDS]}
