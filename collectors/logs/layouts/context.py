"""What both layouts of a log need: its columns, its times, and the links that it names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from rllib_m4mr.collectors.files.assumptions import MAX_NAMES_SHOWN, Assumptions
from rllib_m4mr.collectors.logs.layouts.load_columns import LOAD_COLUMNS
from rllib_m4mr.collectors.logs.layouts.names import LinkNames, Target
from rllib_m4mr.collectors.logs.readings import LoadKind
from rllib_m4mr.collectors.tables.cells import Cells, distinct_pairs
from rllib_m4mr.collectors.tables.columns import (
    CAPACITY,
    LINK_DELAY,
    LOAD,
    TIME,
    Column,
    ColumnMatch,
    U,
    V,
    match_headings,
)
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.table import Table
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import abridged_list

STANDARD_COLUMNS = (TIME, U, V, CAPACITY, LINK_DELAY, LOAD)
LINK = Column("link", ("link", "linkname", "linkid", "arc", "edge", "series", "metric"))
SWITCH = Column(
    "switch",
    (
        *(
            "dpid",
            "datapath",
            "datapathid",
            "switch",
            "switchid",
            "switchdpid",
            "sw",
            "node",
            "router",
        ),
        *("device", "deviceid", "hostname", "host", "instance"),
    ),
)
# A `device` is a switch to ONOS, and a port to the node exporter.
PORT = Column(
    "port",
    (
        *("port", "portno", "portnumber", "portid"),
        *("ifname", "interface", "iface", "ifdescr", "ifindex", "device"),
    ),
)
DATE = Column("date", ("date", "day"))
DIRECTION = Column("direction", ("direction", "dir", "field"))  # InfluxDB has `_field`.
COLUMNS = (
    TIME,
    *(column.optional() for column in (U, V, CAPACITY, LINK_DELAY)),
    *LOAD_COLUMNS,
    *(column.only_if_chosen() for column in (LINK, SWITCH, PORT)),
)
_TIME_OF_DAY = re.compile(r"\d\d?:.*|\d{6}")

# The one or two columns that name a row's link, each with its heading.
Naming = dict[Column, ColumnMatch]


@dataclass(frozen=True)
class LogContext:
    """What a log's tables are read with.

    Attributes:
        names: Looks up the links that the log names.
        hints: The user's options.
        assumptions: Where to record what is assumed or left out.
        default_kind: What a load is if nothing says.
    """

    names: LinkNames
    hints: Hints
    assumptions: Assumptions
    default_kind: LoadKind = LoadKind.BARE_RATE

    def find_naming(self, headings: tuple[str, ...]) -> Naming:
        """Return the columns that name links, with the user's choices first, or none."""
        choices = self.hints.choices

        # A port tells which end of a link counted, and the link's name may not.
        has_ports = bool(self.names.topology and self.names.topology.ports)
        best = [(PORT, SWITCH), (LINK,)] if has_ports else [(LINK,), (PORT, SWITCH)]
        # A port or a switch alone must hold names such as `s1-eth2`.
        options = [(U, V), *best, (PORT,), (SWITCH,)]
        options.sort(key=lambda columns: -sum(1 for column in columns if column.name in choices))
        for columns in options:
            naming: Naming = {}
            for column in columns:
                chosen = column._replace(user_choice=choices.get(column.name, ""))
                taken = [match.position for match in naming.values()]
                matches = match_headings(chosen, headings)
                if free := [match for match in matches if match.position not in taken]:
                    naming[column] = free[0]
            if len(naming) == len(columns):
                return naming
        return {}

    def look_up(self, naming: Naming, cells: Sequence[str]) -> Target | None:
        """Return what the cells of the naming columns stand for, or None if that is unknown."""
        if len(cells) == 1:
            return self.names.by_name(cells[0])
        if U in naming:
            return self.names.by_ends(*cells)
        port, switch = cells
        # A Linux interface such as `s1-eth2` names its own switch.
        return self.names.by_port(switch, port) or self.names.by_name(port)

    def account_for(self, targets: dict[str, Target | None], origin: object) -> None:
        """Name the ports that lead to no link, and any unknown names that are to be skipped.

        Raises:
            InputError: If a name is unknown, and the user doesn't skip bad readings.
        """
        unknown = [f"{name!r:.80}" for name, target in targets.items() if target is None]
        edge_ports = [name for name, target in targets.items() if target and not target.arc]
        topology = self.names.topology
        if unknown:
            shown = abridged_list(unknown, MAX_NAMES_SHOWN)
            if topology is None:
                raise InputError(
                    f"{origin}: {shown} doesn't name a link, as a->b does. "
                    f"Give {self.hints.option_name('topology')} to look it up in."
                )
            is_all_unknown = len(unknown) == len(targets)
            if is_all_unknown or self.hints.bad_readings != "skip":
                skip = f"give {self.hints.option_name('bad_readings')} skip to leave that out"
                choose = self.hints.how_to_choose(switch="NAME", port="NAME")
                remedy = choose if is_all_unknown else skip
                raise InputError(
                    f"{origin}: no link of {topology.name!r} is called {shown}. Use its names, "
                    f"as in {'->'.join(topology.links[0])}, or {remedy}."
                )
            self.assumptions.add(str(origin), f"left out what the topology lacks: {shown}.")
        if edge_ports:
            shown = abridged_list(edge_ports, MAX_NAMES_SHOWN)
            message = f"left out the ports that the topology has no link for: {shown}."
            self.assumptions.add(str(origin), message)


def read_times(table: Table) -> Cells:
    """Read a table's times. Times of day are joined to any column of dates."""
    times = table.texts(TIME)
    date = table.find(DATE)
    if date is None or date.position == table.matches[TIME.name].position:
        return times
    has_all_dates = "" not in table.grid.columns[date.position].texts
    if not has_all_dates or not all(map(_TIME_OF_DAY.fullmatch, times.texts)):
        return times
    pairs, codes = distinct_pairs(table.texts(DATE), times)
    return Cells([" ".join(pair) for pair in pairs], codes)
