"""A topology's file, in the forms in which signatures and readers look at it."""

import re
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.documents import parse_json, parse_xml
from rllib_m4mr.collectors.tables.cells import is_number
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.tables.lines import (
    COMMENT_PREFIXES,
    iter_filled_lines,
    iter_lines,
    split_line,
)
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.raw_topology import RawTopology
from rllib_m4mr.envs import InputError

SIGNATURE_CHARACTERS = 4000  # How much of a file is searched for a format's pattern.

_JSON_SIGNATURE = re.compile(r"\s*(?:\{|\[\s*\{)")  # An object, or a list of them.
_ONE_QUOTED_CELL = re.compile(r'"([^"]*)"[,;]*')
_COUNT = re.compile("[0-9]{1,17}")


class Line(NamedTuple):
    """A line of text.

    Attributes:
        number: Its number in the file, from 1.
        text: Its trimmed text.
    """

    number: int
    text: str

    @property
    def cells(self) -> list[str]:
        """Its cells, by the separator that gives the most, and without empty ones at the end."""
        # The comma loses a tie, because it may be a decimal mark.
        splits = [split_line(self.text, mark) for mark in ";| ," if mark in self.text + " "]
        cells = max(splits, key=lambda split: (sum(map(bool, split)), len(split)))
        while cells and not cells[-1]:
            cells.pop()
        return cells or [self.text]

    @property
    def counts(self) -> list[int]:
        """Its cells as whole numbers, or none unless they all are."""
        cells = self.cells
        return list(map(int, cells)) if all(map(_COUNT.fullmatch, cells)) else []


@dataclass(frozen=True)
class TopologyFile:
    """A file's content, with what its reader needs.

    Attributes:
        text: The content.
        path: The file.
        hints: The user's units and choices of column.
        assumptions: Where to record what has to be assumed.
        reader: Interprets attributes and converts numbers.
    """

    text: str
    path: Path
    hints: Hints
    assumptions: Assumptions
    reader: AttributeReader

    @property
    def origin(self) -> str:
        """How messages refer to the file."""
        return str(self.path)

    @property
    def suffix(self) -> str:
        """The ending of its name, in lower case."""
        return self.path.suffix.lower()

    @cached_property
    def opening(self) -> str:
        """The start of the text, for signatures."""
        return self.text.lstrip()[:SIGNATURE_CHARACTERS].replace("\r", "\n")

    @property
    def is_xml(self) -> bool:
        """Whether the file is meant to be XML."""
        return self.opening.startswith("<") or self.suffix in (".xml", ".graphml")

    @cached_property
    def xml(self) -> Element:
        """The root element, or an empty one if the file is not XML."""
        return parse_xml(self.text, self.path) if self.is_xml else Element("")

    @property
    def is_json(self) -> bool:
        """Whether the file is meant to be JSON."""
        return self.suffix == ".json" or _JSON_SIGNATURE.match(self.text) is not None

    @cached_property
    def json(self) -> Any:
        """The parsed document, or None if the file is not JSON."""
        return parse_json(self.text, self.path) if self.is_json else None

    @cached_property
    def lines(self) -> list[Line]:
        """The lines that are neither empty nor comments."""
        return [line for line in self._filled_lines() if not _is_comment(line)]

    @cached_property
    def comments(self) -> list[Line]:
        """The lines that are comments."""
        return list(filter(_is_comment, self._filled_lines()))

    def place(self, line: Line) -> str:
        """Return how messages refer to a line."""
        return f"{self.path}, line {line.number}"

    def part(self, numbers: Container[int]) -> "TopologyFile":
        """Return the file with only the lines that have these numbers. The others are emptied."""
        lines = enumerate(iter_lines(self.text, self.path), start=1)
        kept = (line.rstrip("\r\n") if number in numbers else "" for number, line in lines)
        return replace(self, text="\n".join(kept))

    def leave_out_comments(self, raw: RawTopology, except_in: Container[int] = ()) -> None:
        """Name the comments as left out, unless they are all in lines that another reader gets."""
        if any(line.number not in except_in for line in self.comments):
            raw.leave_out("comments")

    def leave_out_lines(self, raw: RawTopology, lines: Iterable[Line]) -> None:
        """Name as left out some lines for which the format has no place.

        Raises:
            InputError: If one could be data: it has two or more numbers or names of nodes.
        """
        for line in lines:
            if sum(1 for cell in line.cells if cell in raw.nodes or is_number(cell)) > 1:
                raise self.stray_line_error(line, raw.format)
            raw.leave_out("lines", [line.number])

    def stray_line_error(self, line: Line, format_name: str) -> InputError:
        """Return the error for a line that could be data, where its format allows none."""
        return InputError(
            f"{self.place(line)}: {line.text!r:.60} could be data, but the format ({format_name}) "
            "has no place for it here. Mend or move it, or start it with # to leave it out."
        )

    def _filled_lines(self) -> Iterator[Line]:
        for number, text in iter_filled_lines(self.text, self.path):
            # A spreadsheet that didn't split a line saves it as one quoted cell.
            unsplit = _ONE_QUOTED_CELL.fullmatch(text.strip())
            if trimmed := (unsplit[1] if unsplit else text).strip():
                yield Line(number, trimmed)


def _is_comment(line: Line) -> bool:
    return line.text.lstrip('"').startswith(COMMENT_PREFIXES)
