"""Assembling a log's readings into a trace.

The readings go into a grid with a row for each step. Its first columns are the arcs, in the
topology's order. Each further cable between the same two nodes has a column after those, which is
added to its arc's once all are rates.
"""

from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import MAX_NAMES_SHOWN, Assumptions
from rllib_m4mr.collectors.logs.rates import RateConverter
from rllib_m4mr.collectors.logs.readings import BYTE_KINDS, COUNTER_KINDS, LoadKind, Readings
from rllib_m4mr.collectors.logs.steps import NO_READING, Steps, find_steps, index_readings
from rllib_m4mr.collectors.logs.times import has_bare_times
from rllib_m4mr.collectors.tables.bad_readings import BadReadingError, skip_or_raise
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.envs import InputError, Topology, Trace
from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.delivery.search.arcs import arc_names, arc_of
from rllib_m4mr.envs.errors import abridged_list

ASSUMED_DELAY_MS = 1.0
# For each step and arc, at the peak of reading. `benchmarks/reading.py` measures it.
BYTES_PER_CELL = 64


class TraceAssembler:
    """Assembles one log's readings into a trace.

    Args:
        readings: The log, which has some.
        network: The topology that supplies what the log lacks, if the user gave one.
        origin: The log's file or folder. The trace's topology is named after it.
        hints: The user's options.
        assumptions: Where to record what is assumed or left out.
    """

    def __init__(
        self,
        readings: Readings,
        network: Topology | None,
        origin: Path,
        hints: Hints,
        assumptions: Assumptions,
    ) -> None:
        self._network = network
        self._origin = origin
        self._hints = hints
        self._assumptions = assumptions
        self._readings = self._without_second_counts(readings)
        self._has_counters = any(series.kind in COUNTER_KINDS for series in self._readings.series)
        arcs = dict.fromkeys(series.arc for series in self._readings.series)
        limits.check_count(len(arcs) // 2, limits.MAX_LINKS, "links", origin)
        self._topology = Topology.from_links(arcs, name=origin.stem)
        self._arc_count = 2 * len(self._topology.links)
        limits.check_count(len(self._topology.nodes), limits.MAX_NODES, "nodes", origin)
        assumptions.check_node_names(self._topology.nodes, origin)

    def assemble(self) -> Trace:
        """Make the trace.

        Returns:
            The trace, in time order. A link with no reading at a step is down.

        Raises:
            InputError: If it is too large, has no capacities, or has two readings that disagree,
                or if a link has a reading for only one of its arcs.
        """
        self._name_unlogged_links()
        steps = find_steps(self._readings, self._origin, self._assumptions)
        # Each further cable counts as a link.
        link_count = max(len(self._topology.links), len(self._readings.series) // 2)
        limits.check_trace_size(len(steps.labels), link_count, self._origin)
        size = f"{len(steps.labels):,} steps of {self._arc_count:,} arcs"
        needed_bytes = BYTES_PER_CELL * len(steps.labels) * self._arc_count
        with limits.enough_memory(f"reading {self._origin}, which has {size}", needed_bytes):
            return self._assemble(steps)

    def _assemble(self, steps: Steps) -> Trace:
        readings = self._readings
        columns, arc_of_column = self._lay_out_columns()
        indices = index_readings(readings, steps, columns, len(arc_of_column))
        capacity_mbps = self._link_values("capacity_mbps", indices, arc_of_column)
        delay_ms = self._link_values("delay_ms", indices, arc_of_column)
        written_load = _gather(readings.load, indices)
        is_unknown = np.isnan(written_load) | np.isnan(capacity_mbps) | np.isnan(delay_ms)
        is_skipped = is_unknown & (indices != NO_READING)
        load_mbps = self._as_rates(written_load, capacity_mbps, steps, indices, columns)
        if self._has_counters:
            # A poll that a counter missed has a rate, and needs its link's other values too.
            capacity_mbps = _fill_gaps(capacity_mbps)
            delay_ms = _fill_gaps(delay_ms)

        for column in range(self._arc_count, len(arc_of_column)):
            arc = arc_of_column[column]
            load_mbps[:, arc] = _add_known(load_mbps[:, arc], load_mbps[:, column])
            is_skipped[:, arc] |= is_skipped[:, column]
            if readings.capacity_mbps is not None:
                capacity_mbps[:, arc] = _add_known(capacity_mbps[:, arc], capacity_mbps[:, column])
            if readings.delay_ms is not None:
                delay_ms[:, arc] = np.fmin(delay_ms[:, arc], delay_ms[:, column])
        load_mbps[is_skipped] = np.nan
        grids = [grid[:, : self._arc_count] for grid in (capacity_mbps, delay_ms, load_mbps)]
        is_skipped = is_skipped[:, : self._arc_count]
        if self._mirrors_links(columns):
            is_logged = np.isin(np.arange(self._arc_count), columns)
            logged_arcs = np.flatnonzero(is_logged).repeat(2)
            grids = [grid[:, logged_arcs] for grid in grids]
            is_skipped = is_skipped[:, logged_arcs]
        return self._make_trace(steps.labels, grids, is_skipped, indices)

    def _without_second_counts(self, readings: Readings) -> Readings:
        """Drop what an arc's far end received, where its near end says what it sent."""
        sent_arcs = {series.arc for series in readings.series if not series.is_received}
        is_needed = [not s.is_received or s.arc not in sent_arcs for s in readings.series]
        if not all(is_needed):
            message = "both ends count an arc's traffic, so left out what was received."
            self._assumptions.add(str(self._origin), message)
            return readings.take(np.array(is_needed)[readings.series_codes])
        return readings

    def _name_unlogged_links(self) -> None:
        links = self._network.links if self._network else ()
        if unlogged := ["-".join(link) for link in links if link not in self._topology.link_index]:
            shown = abridged_list(unlogged, MAX_NAMES_SHOWN)
            message = f"left out the topology's links that it has no load for: {shown}."
            self._assumptions.add(str(self._origin), message)

    def _lay_out_columns(self) -> tuple[Ints, Ints]:
        """Return the column of each series, and the arc of each column."""
        arc_of_column = list(range(self._arc_count))
        column_by_port: dict[int, dict[str, int]] = {}
        kind_by_column: dict[int, LoadKind] = {}
        columns = []
        for series in self._readings.series:
            arc = arc_of(self._topology, *series.arc)
            ports = column_by_port.setdefault(arc, {series.port: arc})
            if series.port not in ports:
                ports[series.port] = len(arc_of_column)
                arc_of_column.append(arc)
            columns.append(ports[series.port])
            has_two_kinds = kind_by_column.setdefault(columns[-1], series.kind) is not series.kind
            if has_two_kinds or ("" in ports and len(ports) > 1):
                raise InputError(
                    f"{self._origin} gives the load from {' to '.join(series.arc)} in two ways, "
                    "such as a rate and a counter, or by link and by port. Keep one."
                )
        return np.array(columns), np.array(arc_of_column)

    def _link_values(self, name: str, indices: Ints, arc_of_column: Ints) -> Floats:
        """Return the grid of capacities or delays: the log's own, or else the topology's."""
        logged = getattr(self._readings, name)
        by_link = getattr(self._network, name, None)
        flag = self._hints.option_name("topology")
        if self._network is not None and by_link is not None:
            links = [self._network.link_index[link] for link in self._topology.links]
            by_column = by_link[links][arc_of_column // 2]
            if logged is None:
                return np.broadcast_to(by_column, indices.shape)
            grid = _gather(logged, indices)
            if (np.abs(grid - by_column) > 1e-9).any():
                message = f"used its own {name}, and not that of {flag}, which differs."
                self._assumptions.add(str(self._origin), message)
            return grid
        if logged is not None:
            return _gather(logged, indices)
        if name == "capacity_mbps":
            raise InputError(
                f"{self._origin} gives no capacities. Give {flag} with a file that has them, add "
                f"a column capacity_mbps, or {self._hints.how_to_choose(capacity='NAME')}."
            )
        message = (
            f"it gives no delays, so each link takes {ASSUMED_DELAY_MS:g} ms. {flag} sets them."
        )
        self._assumptions.add(str(self._origin), message)
        return np.broadcast_to(ASSUMED_DELAY_MS, indices.shape)

    def _as_rates(
        self, load: Floats, capacity_mbps: Floats, steps: Steps, indices: Ints, columns: Ints
    ) -> Floats:
        """Convert the grid of load into Mbit/s, in place."""
        readings = self._readings
        converter = RateConverter(self._origin, self._hints, self._assumptions)
        kinds = [series.kind for series in readings.series]
        for kind in dict.fromkeys(kinds):
            if kind is LoadKind.RATE:
                continue
            chosen = np.unique(columns[[other is kind for other in kinds]])
            seconds = None
            if kind in BYTE_KINDS and steps.time_seconds is not None:
                seconds = _gather(steps.time_seconds[readings.times.codes], indices[:, chosen])
                if kind is not LoadKind.BYTE_RATE and has_bare_times(
                    readings.times.texts[-1], readings.time_heading
                ):
                    message = "took the times for seconds. If they aren't, head them as in time_ms."
                    self._assumptions.add(str(self._origin), message)
            with np.errstate(over="ignore"):  # An infinite rate is refused later.
                rates = converter.convert(kind, load[:, chosen], capacity_mbps[:, chosen], seconds)
            load[:, chosen] = rates
        return load

    def _mirrors_links(self, columns: Ints) -> bool:
        """Return whether the log has one series for each link, which then serves both its arcs."""
        logged_arcs = np.unique(columns[columns < self._arc_count])
        if 2 * len(logged_arcs) > self._arc_count:
            return False
        message = "no link has a load for both directions, so the one that it has counts for both."
        self._assumptions.add(str(self._origin), message)
        return True

    def _make_trace(
        self, labels: list[str], grids: list[Floats], is_skipped: Bools, indices: Ints
    ) -> Trace:
        """Mark as down the links that lack a reading, and drop the steps that have no link left."""
        capacity_mbps, _, load_mbps = grids
        has_load = ~np.isnan(load_mbps)
        is_missing = ~has_load & ~is_skipped
        first_step = 1 if self._has_counters else 0  # The first poll only starts a count.
        has_load[:first_step] = False
        is_missing[:first_step] = False
        self._account_for_missing(labels, is_missing, has_load, indices)

        up = has_load[:, 0::2] & has_load[:, 1::2]  # Link i has arcs 2i and 2i + 1.
        is_measured = np.count_nonzero(up, axis=1) > 0
        if not is_measured.any():
            raise InputError(f"{self._origin} has no step at which a link was measured both ways.")
        for step in np.flatnonzero(~is_measured)[first_step:].tolist():
            message = "left out the step, since no link was measured then."
            self._assumptions.add(f"{self._origin}, time {labels[step]}", message)
        for step in np.flatnonzero(is_measured & ~(capacity_mbps > 0).any(axis=1)).tolist():
            self._assumptions.add(
                f"{self._origin}, time {labels[step]}",
                "no link has any capacity, so streams lose all. If it was not measured, remove it.",
            )
        if not is_measured.all():
            grids = [grid[is_measured] for grid in grids]
            up = up[is_measured]
            labels = [label for step, label in enumerate(labels) if is_measured[step]]
        if self._network is not None:
            self._topology.positions = {
                node: position
                for node, position in self._network.positions.items()
                if node in self._topology.node_index
            }
        return Trace(self._topology, *grids, up=up, times=labels)

    def _account_for_missing(
        self, labels: list[str], is_missing: Bools, has_load: Bools, indices: Ints
    ) -> None:
        """Treat an arc that its reverse outlasts as a bad reading, and name the absent links."""
        if not is_missing.any():
            return
        names = arc_names(self._topology)
        is_one_way = has_load & is_missing[:, np.arange(self._arc_count) ^ 1]
        if is_one_way.any():
            step, arc = divmod(int(is_one_way.argmax()), self._arc_count)
            u, v = names[arc]
            index = indices[step, arc]
            place = str(self._origin) if index == NO_READING else self._readings.place(index)
            error = BadReadingError(
                f"{place}: time {labels[step]} has a row from {u} to {v}, but none from {v} to "
                f"{u}. Give both directions, or neither if the link is down."
            )
            skip_or_raise(error, place, self._hints, self._assumptions, int(is_one_way.sum()))
        is_absent = is_missing[:, 0::2] & is_missing[:, 1::2]
        if is_absent.any() and not self._readings.is_standard:
            step, link = divmod(int(is_absent.argmax()), self._arc_count // 2)
            self._assumptions.add(
                f"{self._origin}, time {labels[step]}, link {'-'.join(names[2 * link])}",
                "there is no reading, so the link counts as down then.",
                int(is_absent.sum()),
            )


def _gather(values: Floats, indices: Ints) -> Floats:
    """Return the values at the indices, with NaN for `NO_READING`."""
    grid = values[indices]
    grid[indices == NO_READING] = np.nan
    return grid


def _add_known(first: Floats, second: Floats) -> Floats:
    """Add two cables' values. The sum is NaN only where both are."""
    return np.where(np.isnan(first), second, first + np.nan_to_num(second))


def _fill_gaps(grid: Floats) -> Floats:
    """Replace each NaN by the last value above it, if there is one."""
    rows = np.where(np.isnan(grid), 0, np.arange(len(grid))[:, np.newaxis])
    return np.take_along_axis(grid, np.maximum.accumulate(rows), axis=0)
