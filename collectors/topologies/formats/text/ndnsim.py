"""ndnSIM's annotated topologies: a section `router`, and then a section `link`.

The columns have a fixed order. Their headings are comments, which may give the capacities' unit.
"""

import re

from rllib_m4mr.collectors.tables.cells import is_number
from rllib_m4mr.collectors.tables.lines import SEPARATORS
from rllib_m4mr.collectors.topologies.attributes import parse_position
from rllib_m4mr.collectors.topologies.formats.source import TopologyFile
from rllib_m4mr.collectors.topologies.formats.text.sections import split_sections
from rllib_m4mr.collectors.topologies.raw_topology import RawNode, RawTopology
from rllib_m4mr.envs import InputError

_LINK_KEYS = ("metric", "delay", "queue", "loss")  # After the two ends and the capacity.
_CAPACITY_HEADING = re.compile(r"(?:capacity|bandwidth) ?\([\w/]+\)", re.IGNORECASE)


def matches(file: TopologyFile) -> bool:
    """Return whether a file has the two sections, and its first link has a capacity."""
    titles = _titles(file)
    if list(titles.values()) != ["router", "link"]:
        return False
    _, (_, links) = split_sections(file, titles)
    return any(is_number(cell) for line in links.lines[:1] for cell in line.cells[2:3])


def read(file: TopologyFile) -> RawTopology:
    """Read the routers and links. Positions may be on any grid, so they serve only for drawing."""
    raw = RawTopology(file.origin, "ndnSIM", directed=True)
    above, (routers, links) = split_sections(file, _titles(file))
    for line in routers.lines:
        name, *others = line.cells
        position = parse_position(others[2], others[1]) if len(others) > 2 else None
        raw.add_node(name, RawNode(position=position))
        if others:
            raw.leave_out("the routers' other columns")

    comments = (line.text for line in file.comments if line.number in links.numbers)
    heading = _CAPACITY_HEADING.search(" ".join(comments))
    keys = (heading[0] if heading else "capacity", *_LINK_KEYS)
    for line in links.lines:
        cells = line.cells
        if not 2 <= len(cells) <= 2 + len(keys) or not all(end in raw.nodes for end in cells[:2]):
            raise InputError(
                f"{file.place(line)}: {line.text!r:.60} is no link between listed routers. "
                "Write two routers, and then a capacity, a metric and a delay."
            )
        u, v, *values = cells
        file.reader.add_link(raw, u, v, dict(zip(keys, values, strict=False)))
    file.leave_out_lines(raw, above)
    file.leave_out_comments(raw)
    return raw


def _titles(file: TopologyFile) -> dict[int, str]:
    words = ((line.number, line.text.strip(SEPARATORS + '"')) for line in file.lines)
    return {number: word for number, word in words if word in ("router", "link")}
