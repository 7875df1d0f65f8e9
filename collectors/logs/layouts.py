"""Reading a log's table, which has a row for each link and time, or a column for each link."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rllib_m4mr.collectors.files.assumptions import MAX_NAMES_SHOWN, Assumptions
from rllib_m4mr.collectors.files.units import BANDWIDTH, UTILIZATION
from rllib_m4mr.collectors.logs import load_columns
from rllib_m4mr.collectors.logs.load_columns import LoadColumn, describe_load, read_load
from rllib_m4mr.collectors.logs.names import LinkNames, Target
from rllib_m4mr.collectors.logs.readings import LoadKind, Readings, Series, join_readings
from rllib_m4mr.collectors.tables.cells import Cells, distinct_pairs, number_by_appearance
from rllib_m4mr.collectors.tables.columns import (
    BEST_RANK,
    CAPACITY,
    LINK_DELAY,
    LOAD,
    TIME,
    Column,
    ColumnMatch,
    MissingColumnError,
    U,
    V,
    best_match,
)
from rllib_m4mr.collectors.tables.grid import Grid
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.table import SELF_LOOP_MESSAGE, Table
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.errors import abridged_list

STANDARD_COLUMNS = (TIME, U, V, CAPACITY, LINK_DELAY, LOAD)
LINK = Column("link", ("link", "linkname", "linkid", "arc", "edge", "series", "metric"))
SWITCH = Column(
    "switch",
    (
        *("dpid", "datapath", "datapathid", "switch", "switchid", "sw", "node", "router"),
        *("device", "deviceid", "hostname", "host", "instance"),
    ),
)
PORT = Column(
    "port",
    (
        "port",
        "portno",
        "portnumber",
        "portid",
        "ifname",
        "interface",
        "iface",
        "ifdescr",
        "ifindex",
    ),
)
DATE = Column("date", ("date", "day"))
DIRECTION = Column("direction", ("direction", "dir"))
COLUMNS = (
    TIME,
    *(column.optional() for column in (U, V, CAPACITY, LINK_DELAY)),
    *load_columns.LOAD_COLUMNS,
    *(column.only_if_chosen() for column in (LINK, SWITCH, PORT)),
)
# The columns that can name a link, best first. One alone holds names such as `s1-eth2`.
_NAMING_COLUMNS = ((U, V), (LINK,), (SWITCH, PORT), (PORT,), (SWITCH,))
_LABEL = re.compile(r'(\w+)="([^"]*)"')  # As in Grafana's legend, `{src="a", dst="b"}`.
_WORD_IN_HEADING = re.compile(r"[(\[][^)\]]*[)\]]|[^\s_:.(\[-]+")


class LogTableReader:
    """Reads the tables of one log.

    Args:
        names: Looks up the links that the log names.
        hints: The user's options.
        assumptions: Where to record what is assumed or left out.
    """

    def __init__(self, names: LinkNames, hints: Hints, assumptions: Assumptions) -> None:
        self._names = names
        self._hints = hints
        self._assumptions = assumptions

    def is_header(self, headings: tuple[str, ...]) -> bool:
        """Return whether headings say which link a reading is of."""
        if self._naming_columns(headings):
            return True
        return any(self._parse_series_heading(heading) for heading in headings)

    def read(self, grid: Grid, default_kind: LoadKind = LoadKind.BARE_RATE) -> Readings:
        """Read one table.

        Args:
            grid: Its cells.
            default_kind: What a load is if nothing says.

        Returns:
            Its readings.

        Raises:
            InputError: If it is malformed, or names a link that the topology lacks.
        """
        table = Table(grid, COLUMNS, self._hints, self._assumptions)
        if naming_columns := self._naming_columns(table.headings):
            readings = self._read_rows(table, naming_columns, default_kind)
        else:
            readings = self._read_columns(table, default_kind)
        table.name_unread_columns()
        is_standard = table.headings == tuple(column.name for column in STANDARD_COLUMNS)
        return replace(readings, is_standard=is_standard)

    def _naming_columns(self, headings: tuple[str, ...]) -> Sequence[Column]:
        """Return the columns that name each row's link, with the user's choices first."""
        options = [self._chosen(columns) for columns in _NAMING_COLUMNS]
        options.sort(key=lambda columns: -sum(1 for column in columns if column.user_choice))
        for columns in options:
            if all(best_match(column, headings) for column in columns):
                return columns
        return ()

    def _chosen(self, columns: Sequence[Column]) -> list[Column]:
        choices = self._hints.choices
        return [column._replace(user_choice=choices.get(column.name, "")) for column in columns]

    def _look_up(self, columns: Sequence[Column], cells: Sequence[str]) -> Target | None:
        if len(columns) == 1:
            return self._names.by_name(cells[0])
        if columns[0].name == U.name:
            return self._names.by_ends(*cells)
        # A Linux interface such as `s1-eth2` names its own switch.
        return self._names.by_port(*cells) or self._names.by_name(cells[1])

    def _read_rows(
        self, table: Table, naming_columns: Sequence[Column], default_kind: LoadKind
    ) -> Readings:
        """Read a table with a row for each link and time."""
        for column in naming_columns:
            table.find(column)
        targets, target_codes = self._row_targets(table, naming_columns)
        times = _read_times(table)
        inbound = [False] * len(targets)
        if table.find(DIRECTION):
            directions = table.grid.columns[table.matches[DIRECTION.name].position].map(str.lower)
            if set(directions.texts) <= load_columns.SENT_WORDS | load_columns.RECEIVED_WORDS:
                table.texts(DIRECTION)
                is_inbound = directions.where(load_columns.RECEIVED_WORDS.__contains__)
                keys, target_codes = number_by_appearance(
                    2 * target_codes + is_inbound, 2 * len(targets)
                )
                targets = [targets[key // 2] for key in keys]
                inbound = [bool(key % 2) for key in keys]

        loads = load_columns.find_load_columns(table, self._hints, default_kind)
        if not loads:
            raise table.missing_column_error(LOAD)
        table.expect_numbers([load.match.position for load in loads])
        capacity_mbps = table.readings(CAPACITY) if CAPACITY in table else None
        delay_ms = table.readings(LINK_DELAY) if LINK_DELAY in table else None
        parts = []
        for load in loads:
            series = [
                _series(target, load._replace(is_received=load.is_received or is_received))
                for target, is_received in zip(targets, inbound, strict=True)
            ]
            part = Readings(
                times,
                table.matches[TIME.name].heading,
                series,
                target_codes,
                read_load(table, load),
                capacity_mbps,
                delay_ms,
                table.grid.without_cells().place,
            )
            parts.append(part)
        return join_readings(parts)

    def _row_targets(self, table: Table, columns: Sequence[Column]) -> tuple[list[Target], Ints]:
        """Return the distinct arcs, and each row's. Rows that are of no arc leave the table."""
        cells = [table.texts(column) for column in columns]
        names: Sequence[Sequence[str]]
        if len(cells) == 2:
            names, codes = distinct_pairs(*cells)
        else:
            names = [(text,) for text in cells[0].texts]
            codes = cells[0].codes
        is_by_port = columns[0].name in (SWITCH.name, PORT.name)
        if is_by_port and not (self._names.topology and self._names.topology.ports):
            raise InputError(
                f"{table.grid.origin} has its rows by switch and port, so it needs a topology that "
                f"lists ports. Give {self._hints.option_name('topology')} with one from Ryu, ONOS "
                "or the P4 tutorials, or a table with the columns u, v, u_port, v_port, "
                "capacity_mbps and delay_ms."
            )

        targets = [self._look_up(columns, name) for name in names]
        arcs = [target.arc if target else None for target in targets]
        ends = names if columns[0].name == U.name else [arc or () for arc in arcs]
        is_loop = np.array([len(set(pair)) == 1 for pair in ends], bool)
        if is_loop.any():
            row = int(is_loop[codes].argmax())
            self._assumptions.add(table.grid.place(row), SELF_LOOP_MESSAGE)
        joint = " port " if is_by_port else " to "
        others = {joint.join(names[index]): targets[index] for index in np.flatnonzero(~is_loop)}
        self._account_for(others, table.grid.origin)

        has_arc = np.array([arc is not None for arc in arcs], bool) & ~is_loop
        kept_targets = [target for index, target in enumerate(targets) if target and has_arc[index]]
        if has_arc.all():
            return kept_targets, codes
        table.drop_rows(~has_arc[codes])
        return kept_targets, (np.cumsum(has_arc) - 1)[codes[has_arc[codes]]]

    def _read_columns(self, table: Table, default_kind: LoadKind) -> Readings:
        """Read a table with a row for each time, and a column for each link."""
        times = _read_times(table)
        parsed = {
            position: self._parse_series_heading(heading)
            for position, heading in enumerate(table.headings)
            if position not in table.read_positions
        }
        if not any(parsed.values()) or self._names.topology is None:
            raise self._no_links_error(table)
        if unused := self._hints.column_choices.keys() - {TIME.name}:
            raise InputError(
                f"{table.grid.origin} has a column for each link, so "
                f"{self._hints.option_name('columns')} has no use for {min(unused)!r}."
            )
        table.expect_numbers([position for position, series in parsed.items() if series])
        targets = {
            table.headings[position]: series[0] if series else None
            for position, series in parsed.items()
            if series or np.isfinite(table.written_numbers(position).values).any()
        }
        self._account_for(targets, table.grid.origin)

        parts = []
        for position, series in parsed.items():
            heading = table.headings[position]
            if heading in targets:
                table.read_positions.add(position)
            if series is None or series[0].arc is None:
                continue
            target, description = series
            match = ColumnMatch(BEST_RANK + 1, position, heading, "")
            load = describe_load(table, match, description, self._hints, default_kind)
            part = Readings(
                times,
                table.matches[TIME.name].heading,
                [_series(target, load)],
                np.zeros(len(table), np.int32),
                read_load(table, load, allow_empty=True),
                capacity_mbps=None,
                delay_ms=None,
                place=table.grid.without_cells().place,
            )
            # Where series were polled at different times, an empty cell is no poll.
            cells = table.grid.columns[position]
            parts.append(part.take(cells.where(bool)) if cells.floats is None else part)
        if not parts:
            raise self._no_links_error(table)
        return join_readings(parts)

    def _parse_series_heading(self, heading: str) -> tuple[Target, str] | None:
        """Split a heading such as `a->b tx (Mbps)` into what it names, and the rest."""
        if labels := dict(_LABEL.findall(heading)):
            columns = self._naming_columns(tuple(labels))
            matches = [best_match(column, tuple(labels)) for column in columns]
            cells = [labels[match.heading] for match in matches if match]
            target = self._look_up(columns, cells) if columns else None
            metric = heading.partition("{")[0] or labels.get("__name__", "")
            return (
                (target, f"{metric} {labels.get(DIRECTION.name, '')}".strip()) if target else None
            )
        # With no topology to ask, a heading such as `delay_ms` would pass for a link.
        if self._names.topology is None and not re.search("[-→>]", heading):
            return None
        for name, description in _names_and_descriptions(heading):
            if target := self._names.by_name(name):
                return target, description
        return None

    def _account_for(self, targets: dict[str, Target | None], origin: object) -> None:
        """Name the ports that lead to no link. Refuse unknown names, or skip them if asked."""
        unknown = [f"{name!r:.80}" for name, target in targets.items() if target is None]
        edge_ports = [name for name, target in targets.items() if target and not target.arc]
        topology = self._names.topology
        if unknown and (topology is None or self._hints.bad_readings != "skip"):
            known = f"of {topology.name!r}" if topology else "as in a->b"
            flag = "bad_readings" if topology else "topology"
            remedy = "skip to leave that out" if topology else "to look the names up in"
            raise InputError(
                f"{origin}: no link {known} is called {abridged_list(unknown, MAX_NAMES_SHOWN)}. "
                f"Correct the name, or give {self._hints.option_name(flag)} {remedy}."
            )
        for names, what in ((unknown, "what"), (edge_ports, "the ports that")):
            if names:
                shown = abridged_list(names, MAX_NAMES_SHOWN)
                message = f"left out {what} the topology has no link for: {shown}."
                self._assumptions.add(str(origin), message)

    def _no_links_error(self, table: Table) -> InputError:
        missing = table.missing_column_error(V if U in table else U)
        if table.grid.header.is_made_up:
            return missing
        if topology := self._names.topology:
            example = "->".join(topology.links[0])
            return MissingColumnError(
                f"{missing} If it has a column for each link, head each as in {example}."
            )
        flag = self._hints.option_name("topology")
        if any(map(self._parse_series_heading, table.headings)):
            return InputError(
                f"{table.grid.origin} has a column for each link, and no capacities. Give {flag}."
            )
        return MissingColumnError(f"{missing} If it has a column for each link, give {flag}.")


def _series(target: Target, load: LoadColumn) -> Series:
    assert target.arc is not None
    u, v = target.arc
    arc = (v, u) if load.is_received else (u, v)
    return Series(arc, load.kind, load.is_received, target.port)


def _read_times(table: Table) -> Cells:
    """Read the times, with their dates if those have a column of their own and differ."""
    times = table.texts(TIME)
    date = table.find(DATE)
    if date is None or date.position == table.matches[TIME.name].position:
        return times
    dates = table.texts(DATE)
    # A whole timestamp needs no date, and nor does a log of one day.
    if len(dates.texts) == 1 or not all(re.match(r"\d\d?:", time) for time in times.texts):
        return times
    pairs, codes = distinct_pairs(dates, times)
    return Cells([" ".join(pair) for pair in pairs], codes)


def _names_and_descriptions(heading: str) -> Iterator[tuple[str, str]]:
    """Yield the ways to take words such as `tx` and `(Mbps)` off a heading, the most first."""
    words = list(_WORD_IN_HEADING.finditer(heading))
    describes = [_describes_load(word[0].strip("()[]")) for word in words]
    if all(describes):
        return
    leading = describes.index(False)
    trailing = describes[::-1].index(False)
    for first in range(leading, -1, -1):
        for last in range(len(words) - 1 - trailing, len(words)):
            start = words[first].start()
            end = words[last].end()
            yield heading[start:end], f"{heading[:start]} {heading[end:]}".strip(" _:.-")


def _describes_load(word: str) -> bool:
    is_unit = BANDWIDTH.factor(word) or UTILIZATION.factor(word)
    is_letter = len(word) == 1 and word.isalpha()  # `m` is a node sooner than Mbit/s.
    is_heading = word.isalpha() and load_columns.names_load(word)  # Such as `ifHCInOctets`.
    return word.lower() in load_columns.LOAD_WORDS or is_heading or bool(is_unit and not is_letter)
