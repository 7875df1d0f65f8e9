"""Gathering the rows of any number of tables into one trace."""

from array import array
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.formats.bad_readings import DOWN, SELF_LOOP_MESSAGE, skip_or_raise
from rllib_m4mr.collectors.formats.rounds import find_rounds, is_clock_heading, rounds_message
from rllib_m4mr.collectors.tables.cells import Row
from rllib_m4mr.collectors.tables.columns import (
    CAPACITY,
    LINK_DELAY,
    LINK_UTILIZATION,
    LOAD,
    TIME,
    U,
    V,
)
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.table import Table
from rllib_m4mr.collectors.tables.unit_conversion import BadReadingError
from rllib_m4mr.envs import InputError, Topology, Trace
from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.delivery.search.arcs import arc_names, arc_of
from rllib_m4mr.envs.problem.topology import Link

# To save memory, the rows lie end to end in two flat arrays: one of keys and one of values.
_KEY_COUNT = 4
_FILE, _LINE, _STEP, _ARC = range(_KEY_COUNT)
_VALUE_COUNT = 3
_CAPACITY, _DELAY, _LOAD = range(_VALUE_COUNT)


class TraceBuilder:
    """Gathers rows into a trace. Call `add_table` for each file, and then `build`.

    Args:
        origin: The file or folder that is being read. The topology is named after it.
        hints: The user's options.
        assumptions: Where to record what has to be assumed.
    """

    def __init__(self, origin: Path, hints: Hints, assumptions: Assumptions) -> None:
        self._origin = origin
        self._hints = hints
        self._assumptions = assumptions
        self._has_clock_times = False
        self._files: list[Path] = []
        # Steps and arcs are numbered in the order in which they are first seen.
        self._step_by_time: dict[str, int] = {}
        self._arc_by_ends: dict[Link, int] = {}
        self._keys = array("i")
        self._values = array("d")

    def add_table(self, table: Table) -> None:
        """Add the rows of one file.

        Args:
            table: A table with a time, both ends, a capacity, a delay, and a load or utilization.

        Raises:
            InputError: If a row is malformed, or there are too many.
        """
        file_index = len(self._files)
        self._files.append(table.path)
        self._has_clock_times = is_clock_heading(table.matches[TIME.name].heading)
        for row in table.rows():
            time = table.text(row, TIME)
            u = table.text(row, U)
            v = table.text(row, V)
            if u == v:
                self._assumptions.add(row.place, SELF_LOOP_MESSAGE)
                continue
            if time not in self._step_by_time or (u, v) not in self._arc_by_ends:
                self._number_step_and_arc(time, (u, v))
            step = self._step_by_time[time]
            arc = self._arc_by_ends[u, v]
            self._keys.extend((file_index, row.line, step, arc))
            self._values.extend(self._read_values(table, row))

    def build(self) -> Trace:
        """Make the trace.

        Returns:
            The trace, with its steps in the order found. A link with no rows at a step is down.

        Raises:
            InputError: If there are no rows or too many, two rows for one arc and step disagree,
                or a link has a row for only one of its arcs.
        """
        if not self._step_by_time:
            raise InputError(f"{self._origin} has no rows. Add one for each direction of a link.")
        topology = Topology.from_links(self._arc_by_ends, name=self._origin.stem)
        limits.check_count(len(topology.nodes), limits.MAX_NODES, "nodes", self._origin)
        self._assumptions.check_node_names(topology.nodes, self._origin)

        times = list(self._step_by_time)
        keys = np.frombuffer(self._keys, np.intc).reshape(-1, _KEY_COUNT)
        row_steps: Ints = keys[:, _STEP]
        arc_in_topology = np.array([arc_of(topology, u, v) for u, v in self._arc_by_ends])
        row_arcs = arc_in_topology[keys[:, _ARC]]
        if self._has_clock_times and _has_unpaired_arcs(row_steps, row_arcs, len(topology.links)):
            times, row_steps = self._merge_rounds(times, row_steps, row_arcs)
        limits.check_trace_size(len(times), len(topology.links), self._origin)

        grid = self._fill_grid(topology, times, row_steps, row_arcs)
        capacity_mbps = grid[:, :, _CAPACITY]
        # A missing row is NaN and a skipped one is DOWN. Either fails this comparison.
        arc_is_up = capacity_mbps > DOWN
        up = arc_is_up[:, 0::2] & arc_is_up[:, 1::2]  # Link i has arcs 2i and 2i + 1.
        self._check_time_order(times)
        self._check_capacities(times, capacity_mbps, up)
        return Trace(
            topology, capacity_mbps, grid[:, :, _DELAY], grid[:, :, _LOAD], up=up, times=times
        )

    def _number_step_and_arc(self, time: str, ends: Link) -> None:
        """Give a number to whichever of the two is new, and check the limits."""
        self._step_by_time.setdefault(time, len(self._step_by_time))
        self._arc_by_ends.setdefault(ends, len(self._arc_by_ends))
        row_count = len(self._values) // _VALUE_COUNT
        limits.check_count(len(self._arc_by_ends) // 2, limits.MAX_LINKS, "links", self._origin)
        limits.check_count(row_count, limits.MAX_TRACE_ROWS, "rows", self._origin)

    def _read_values(self, table: Table, row: Row) -> tuple[float, float, float]:
        try:
            capacity_mbps = table.number(row, CAPACITY)
            delay_ms = table.number(row, LINK_DELAY)
            if LOAD.name in table.matches:
                load_mbps = table.number(row, LOAD)
            else:
                load_mbps = table.number(row, LINK_UTILIZATION) * capacity_mbps
        except BadReadingError as error:
            return skip_or_raise(error, row.place, self._hints, self._assumptions)
        return capacity_mbps, delay_ms, load_mbps

    def _merge_rounds(
        self, times: list[str], row_steps: Ints, row_arcs: Ints
    ) -> tuple[list[str], Ints]:
        """Make one step of each round of polling. Return the new times and each row's new step."""
        arcs_by_time: dict[str, list[int]] = {time: [] for time in times}
        for step, arc in zip(row_steps.tolist(), row_arcs.tolist(), strict=True):
            arcs_by_time[times[step]].append(arc)
        round_by_time = find_rounds(arcs_by_time)
        if not round_by_time:
            return times, row_steps
        self._assumptions.add(str(self._origin), rounds_message("step"))
        round_times = list(dict.fromkeys(round_by_time.values()))
        step_by_round = {time: step for step, time in enumerate(round_times)}
        new_steps = np.array([step_by_round[round_by_time[time]] for time in times])
        return round_times, new_steps[row_steps]

    def _fill_grid(
        self, topology: Topology, times: list[str], row_steps: Ints, row_arcs: Ints
    ) -> Floats:
        """Return the values with the shape (steps, arcs, 3), and NaN where there is no row."""
        ends_by_arc = arc_names(topology)
        row_values = np.frombuffer(self._values).reshape(-1, _VALUE_COUNT)
        grid = np.full((len(times), len(ends_by_arc), _VALUE_COUNT), np.nan)
        # Backwards, so that the first of two rows for one cell stays, and the second is blamed.
        grid[row_steps[::-1], row_arcs[::-1]] = row_values[::-1]

        conflicts = (grid[row_steps, row_arcs] != row_values).any(axis=1)
        if conflicts.any():
            row = int(conflicts.argmax())
            u, v = ends_by_arc[row_arcs[row]]
            raise InputError(
                f"{self._place(row)}: time {times[row_steps[row]]} already has a row from {u} to "
                f"{v}, with other values. Keep one, and give each step a time of its own."
            )

        reverse_arcs = row_arcs ^ 1  # Link i has arcs 2i and 2i + 1.
        lacks_reverse = np.isnan(grid[row_steps, reverse_arcs, _CAPACITY])
        if lacks_reverse.any():
            row = int(lacks_reverse.argmax())
            u, v = ends_by_arc[row_arcs[row]]
            raise InputError(
                f"{self._place(row)}: time {times[row_steps[row]]} has a row from {u} to {v}, but "
                f"none from {v} to {u}. Give both directions, or neither if the link is down."
            )
        return grid

    def _check_time_order(self, times: list[str]) -> None:
        """Warn if numeric times don't rise, as when a sheet was sorted by time as text."""
        try:
            numbers = np.array(times, float)
        except ValueError:
            return
        goes_back = np.diff(numbers) <= 0
        if goes_back.any():
            step = int(goes_back.argmax())
            self._assumptions.add(
                str(self._origin),
                f"time {times[step + 1]} comes after {times[step]}, and steps keep the order of "
                "the file. If that is wrong, sort it by time.",
            )

    def _check_capacities(self, times: list[str], capacity_mbps: Floats, up: Bools) -> None:
        """Warn of each step at which links are up, but none has any capacity."""
        has_capacity = (capacity_mbps > 0).any(axis=1)
        for step in np.flatnonzero(up.any(axis=1) & ~has_capacity).tolist():
            self._assumptions.add(
                f"{self._origin}, time {times[step]}",
                "no link has any capacity, so streams lose all. If it was not measured, remove it.",
            )

    def _place(self, row: int) -> str:
        keys = self._keys[row * _KEY_COUNT : (row + 1) * _KEY_COUNT]
        return f"{self._files[keys[_FILE]]}, line {keys[_LINE]}"


def _has_unpaired_arcs(row_steps: Ints, row_arcs: Ints, link_count: int) -> bool:
    """Return whether there are too few rows for each link to have both its arcs at one time."""
    step_link_pairs = np.unique(row_steps.astype(np.int64) * link_count + row_arcs // 2)
    return len(row_steps) < 2 * len(step_link_pairs)
