"""Several tables in one file, each below a title such as `Nodes`, `[links]` or `DEMANDS_TABLE`.

The one table whose title says that it holds links is read as a list of links.
"""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from rllib_m4mr.collectors.topologies.formats.source import Line, TopologyFile
from rllib_m4mr.collectors.topologies.formats.text import link_lists
from rllib_m4mr.collectors.topologies.raw_topology import RawTopology
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import abridged_list

MAX_TITLE_CHARACTERS = 40

_LINK_WORDS = {"link", "links", "edge", "edges", "arcs", "interfaces", "circuits", "connections"}
_NODE_WORDS = {"node", "nodes", "router", "routers", "switches", "hosts", "vertices", "sites"}
_TRAFFIC_WORDS = {"demand", "demands", "traffic", "flows", "requests", "streams", "lsps", "paths"}
# Up to three words, perhaps with a count, in brackets or in a comment.
_TITLE = re.compile(
    r"""[\W_]*+([a-z]++(?:[ _][a-z]++){0,2})(?:[\s:=(]++[0-9]++)?[\W_]*+""", re.IGNORECASE
)


class Section(NamedTuple):
    """A title and what follows it, up to the next title.

    Attributes:
        name: The title's words.
        numbers: The numbers of the lines below the title.
        lines: Those of them that are neither empty nor comments.
    """

    name: str
    numbers: range
    lines: list[Line]


def split_sections(
    file: TopologyFile, titles: Mapping[int, str]
) -> tuple[list[Line], list[Section]]:
    """Split a file at its titles, which are given by their lines' numbers.

    Returns:
        The lines above the first title, and the sections.
    """
    numbers = [line.number for line in file.lines]
    end = max(numbers[-1], *titles) + 1
    sections = []
    for start, stop in pairwise([*sorted(titles), end]):
        lines = file.lines[bisect_right(numbers, start) : bisect_left(numbers, stop)]
        sections.append(Section(titles[start], range(start + 1, stop), lines))
    return file.lines[: bisect_left(numbers, min(titles))], sections


def matches(file: TopologyFile) -> bool:
    """Return whether a file has several titled tables, and links are among them."""
    _, sections = _split(file)
    return len(sections) > 1 and any(map(_has_links, sections)) and not _is_one_table(sections)


def read(file: TopologyFile) -> RawTopology:
    """Read the table of links, and name the others as left out."""
    above, sections = _split(file)
    links, *other_links = filter(_has_links, sections)
    if other_links:
        spans = [f"{each.numbers[0]}-{each.numbers[-1]}" for each in (links, *other_links)]
        raise InputError(
            f"{file.path} holds several tables of links, in lines {abridged_list(spans, 5)}. "
            f"Join them, or to read one, {file.hints.how_to_choose(lines=spans[0])}."
        )
    raw = link_lists.read(file.part(links.numbers))
    raw.format = "titled tables"
    for section in sections:
        if section is not links:
            span = f"lines {section.numbers[0]}-{section.numbers[-1]}"
            raw.leave_out(f"the table {section.name!r} in {span}")
    file.leave_out_lines(raw, above)
    titles = [section.numbers.start - 1 for section in sections]
    file.leave_out_comments(raw, except_in={*links.numbers, *titles})
    return raw


def _split(file: TopologyFile) -> tuple[list[Line], list[Section]]:
    """Return the lines above the first title, and the sections that have any lines."""
    titles = {}
    for line in (*file.lines, *file.comments):
        title = _TITLE.fullmatch(line.text) if len(line.text) <= MAX_TITLE_CHARACTERS else None
        if title and _is_title(title[1]):
            titles[line.number] = title[1]
    if len(titles) < 2 or not file.lines:
        return [], []
    above, sections = split_sections(file, titles)
    return above, [section for section in sections if section.lines]


def _words(title: str) -> list[str]:
    return [word for word in re.split("[ _]", title.lower()) if word not in ("table", "list")]


def _is_title(text: str) -> bool:
    """Return whether the words end in a kind of table. `router switches` could be a link."""
    words = _words(text)
    if not words or words[-1] not in _LINK_WORDS | _NODE_WORDS | _TRAFFIC_WORDS:
        return False
    return " " not in text or len(words) == 1 or words[-1] in _LINK_WORDS - {"link", "edge"}


def _has_links(section: Section) -> bool:
    return _words(section.name)[-1] in _LINK_WORDS


def _is_one_table(sections: list[Section]) -> bool:
    """Return whether the titles only group one table's rows, as `# links` and `# hosts` may."""
    links = [line.cells for section in filter(_has_links, sections) for line in section.lines]
    ends = {end for cells in links[1:] or links for end in cells[:2]}

    def has_more_links(section: Section) -> bool:
        rows = [line.cells for line in section.lines]
        lists_nodes = ends <= {cells[0] for cells in rows}
        if lists_nodes or _words(section.name)[-1] in _TRAFFIC_WORDS:
            return False
        return all(len(cells) == len(links[-1]) for cells in rows) and any(
            cells[1] in ends or cells[1] in links[0][:2] for cells in rows if cells[1:]
        )

    return all(_has_links(section) or has_more_links(section) for section in sections)
