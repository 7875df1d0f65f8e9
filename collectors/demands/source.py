"""What every reader of demands is given, and what it gives back."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import MAX_NAMES_SHOWN, Assumptions
from rllib_m4mr.collectors.files.units import DEMAND
from rllib_m4mr.collectors.tables.columns import Column
from rllib_m4mr.collectors.tables.hints import LINES_KEY, SHEET_KEY, Hints
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.errors import abridged_list, suggest

_DEMAND_WORDS = "demand demandvalue traffic rate bw bandwidth load throughput value volume amount"
DEMAND_COLUMN = Column("demand_mbps", tuple(_DEMAND_WORDS.split()), DEMAND)
# The choices that say how to read a file, and name no column.
ARRAY_KEY = "array"
LAYOUT_KEY = "layout"
REPEATS_KEY = "repeats"
_ONLY_VALUES = {LAYOUT_KEY: "matrix", REPEATS_KEY: "add"}
_KEY_ALIASES = {"src": "u", "source": "u", "dst": "v", "target": "v"}

_NUMBER_IN_NAME = re.compile("[0-9]{1,18}")


class Demands(NamedTuple):
    """One file's traffic matrices.

    Attributes:
        matrices_mbps: The demands, with the shape (moments, nodes, nodes).
        times: Each matrix's time as the file writes it, or nothing if the file gives none.
    """

    matrices_mbps: Floats
    times: Sequence[str] = ()


class DemandHints(Hints):
    """The user's options for demands, which have a flag of their own for their columns."""

    @cached_property
    def choices(self) -> dict[str, str]:
        """`columns` as a dictionary, in which `src` and `dst` have become `u` and `v`."""
        choices = {_KEY_ALIASES.get(key, key): value for key, value in super().choices.items()}
        for key, value in _ONLY_VALUES.items():
            if choices.get(key, value) != value:
                option = self.option_name("columns")
                raise InputError(f"{option} has {key}={choices[key]:.60}. Give {key}={value}.")
        return choices

    @property
    def column_choices(self) -> dict[str, str]:
        """Those of `choices` that choose a column."""
        choices = super().column_choices
        return {key: choices[key] for key in choices if key not in (ARRAY_KEY, *_ONLY_VALUES)}

    def option_name(self, option: str) -> str:
        """Return an option as the user writes it."""
        return super().option_name("demand_columns" if option == "columns" else option)


@dataclass(frozen=True)
class DemandSource:
    """A file of demands, with all that is needed to read it.

    Attributes:
        file: Its path.
        topology: The network whose nodes the demands are between.
        hints: The user's options.
        assumptions: Where to record what is assumed or left out.
    """

    file: Path
    topology: Topology
    hints: DemandHints
    assumptions: Assumptions

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.topology.nodes)

    def note(self, message: str) -> None:
        """Record an assumption about the whole file."""
        self.assumptions.add(str(self.file), message)

    def note_left_out(self, parts: Sequence[str]) -> None:
        """Name the parts of the file that were not used, if there are any."""
        if parts:
            self.note(f"left out {abridged_list(list(dict.fromkeys(parts)), MAX_NAMES_SHOWN)}.")

    def note_node_order(self) -> None:
        """Record that the file names no nodes, so that their order had to be assumed."""
        self.note(
            f"took the rows and columns to be nodes {', '.join(self.topology.nodes[:4])} and so "
            "on, as `m4mr topology --json` lists them. To settle it, name them in a table's "
            "header, or save an .npz file with their names as an array called nodes."
        )

    def allow_choices(self, kind: str, *keys: str) -> None:
        """Refuse the user's choices, but for `keys`, since they can't act on this `kind`."""
        for key in self.hints.choices:
            if key not in (*keys, LINES_KEY, SHEET_KEY):
                raise InputError(
                    f"{self.file} is {kind}, so {self.hints.option_name('columns')} has no use "
                    f"for {key!r}. Leave it out."
                )

    def read_mbps(self, value: object, unit: str, place: str, default_unit: str = "") -> float:
        """Read one demand. The arguments are those of `AttributeReader.read_number`."""
        return self._reader.read_number(DEMAND_COLUMN, "demand", unit, value, place, default_unit)

    def mbps_per(self, unit: str = "") -> float:
        """Return the size of the unit that the file states, or else of the user's or Mbit/s."""
        return self.read_mbps(1, unit, str(self.file))

    def empty_matrices(self, count: int) -> Floats:
        """Return `count` matrices with no traffic, if that is within the limit."""
        limits.check_count(count * self.size**2, limits.MAX_READINGS, "demands", self.file)
        return np.zeros((count, self.size, self.size))

    def add_up(
        self, entries: Sequence[tuple[str, str, str]], unit: str, default_unit: str = ""
    ) -> Floats:
        """Add up a document's sources, targets and values into a stack of one matrix."""
        matrices = self.empty_matrices(1)
        for source, target, value in entries:
            place = f"{self.file}, demand from {source} to {target}"
            pair = self._node_index(source, place), self._node_index(target, place)
            matrices[0][pair] += self.read_mbps(value, unit, place, default_unit)
        return matrices

    def find_node(self, name: str) -> int | None:
        """Return the index of the node that has this name, in any letter case, or None."""
        if name in self.topology.node_index:
            return self.topology.node_index[name]
        return self._index_by_key.get(_node_key(name))

    def may_be_node(self, name: str) -> bool:
        """Return whether `node_indices` could take a name for a node."""
        key = _node_key(name)
        is_number = isinstance(key, int) and (key <= self.size or key in self._index_by_number)
        return is_number or self.find_node(name) is not None

    def node_indices(self, names: Sequence[str], places: Sequence[str] | None = None) -> Ints:
        """Find the nodes that a file names. All its names together decide how they are meant.

        Args:
            names: The nodes' names, or else the numbers in those, or else their positions.
            places: Where the file has each name, for messages.

        Returns:
            Each one's index in `topology.nodes`.

        Raises:
            InputError: If a name is no node's, or positions may count from 0 or from 1.
        """
        if any(self.find_node(name) is None for name in names):
            numbers = [key for key in map(_node_key, names) if isinstance(key, int)]
            if len(numbers) == len(names) and (indices := self._indices_of_numbers(numbers)):
                example = f"{numbers[0]} is {self.topology.nodes[indices[0]]}"
                self.note(f"its nodes are numbered, and {example}. If not, write their names.")
                return np.array(indices)
        places = places or [str(self.file)] * len(names)
        return np.array(list(map(self._node_index, names, places)), int)

    def _indices_of_numbers(self, numbers: list[int]) -> list[int]:
        """Return the indices of numbered nodes, or none if the numbers don't fit the topology."""
        if all(number in self._index_by_number for number in numbers):
            return [self._index_by_number[number] for number in numbers]
        firsts = [n for n in (0, 1) if n <= min(numbers) and max(numbers) < n + self.size]
        # Among nodes that are named by numbers, one unknown number is more likely a mistake.
        has_numbers_for_names = any(isinstance(key, int) for key in self._index_by_key)
        if not firsts or (has_numbers_for_names and len(set(numbers)) < self.size):
            return []
        if len(firsts) > 1:
            raise InputError(
                f"{self.file} numbers its nodes, and doesn't show whether from 0 or from 1. Write "
                "their names, or add a demand of 0 from the first node."
            )
        return [number - firsts[0] for number in numbers]

    def _node_index(self, name: str, place: str) -> int:
        index = self.find_node(name)
        if index is None:
            raise InputError(
                f"{place}: {name!r:.60} is not a node of {self.topology.name!r}. "
                f"{suggest(name, self.topology.nodes)}"
            )
        return index

    @cached_property
    def _reader(self) -> AttributeReader:
        return AttributeReader(Hints(demand=self.hints.demand), self.assumptions)

    @cached_property
    def _index_by_key(self) -> dict[object, int]:
        """Each node's index by its loose spelling. It is empty if two nodes share one."""
        indices = {_node_key(node): index for node, index in self.topology.node_index.items()}
        return indices if len(indices) == self.size else {}

    @cached_property
    def _index_by_number(self) -> dict[int, int]:
        """Each node's index by the number in its name, as in `s3`, if all have their own."""
        matches = map(_NUMBER_IN_NAME.search, self.topology.nodes)
        indices = {int(match[0]): index for index, match in enumerate(matches) if match}
        return indices if len(indices) == self.size else {}


def _node_key(name: str) -> object:
    """Return a whole number however it is written, such as 1.0e+00, or else lower-case text."""
    try:
        number = float(name.replace(",", ".").replace("_", " "))  # Python would accept 0_1.
    except ValueError:
        number = math.nan
    return int(number) if number.is_integer() and 0 <= number < 2**53 else name.casefold()
