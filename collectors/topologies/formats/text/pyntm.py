"""The model files of pyNTM, the Network Traffic Modeler, which hold several tables."""

import re

from rllib_m4mr.collectors.tables.cells import is_number
from rllib_m4mr.collectors.tables.lines import split_line
from rllib_m4mr.collectors.topologies.attributes import parse_position
from rllib_m4mr.collectors.topologies.formats.source import Line, TopologyFile
from rllib_m4mr.collectors.topologies.formats.text.sections import Section, split_sections
from rllib_m4mr.collectors.topologies.ports import port_name
from rllib_m4mr.collectors.topologies.raw_topology import RawNode, RawTopology
from rllib_m4mr.envs import InputError

_SIGNATURE = re.compile(r'^"?INTERFACES_TABLE\W+node_object_name\b', re.MULTILINE | re.IGNORECASE)
_TITLE = re.compile(r"\W*([A-Z_]{1,60}_TABLE)\W*", re.IGNORECASE)
_TRAFFIC_TABLES = ("DEMANDS_TABLE", "RSVP_LSP_TABLE")
_MIN_INTERFACE_CELLS = 5  # Two nodes, a name, a cost and a capacity.


def matches(file: TopologyFile) -> bool:
    """Return whether a file has pyNTM's table of interfaces."""
    return _SIGNATURE.search(file.opening) is not None


def read(file: TopologyFile) -> RawTopology:
    """Read each interface as an arc, whose port is the interface's name."""
    raw = RawTopology(file.origin, "pyNTM", directed=True)
    titles = {
        line.number: title[1].upper()
        for line in file.lines
        if (title := _TITLE.fullmatch(line.text))
    }
    above, sections = split_sections(file, titles)
    for section in sections:
        if section.name == "NODES_TABLE":
            _add_nodes(section, raw, file)
    for section in sections:
        if section.name == "INTERFACES_TABLE" and section.lines:
            _add_interfaces(section, raw, file)
    for section in sections:
        if section.name in _TRAFFIC_TABLES:
            raw.leave_out("tables", [section.name])
        elif section.name not in ("NODES_TABLE", "INTERFACES_TABLE"):
            raw.leave_out("tables", [section.name])
            file.leave_out_lines(raw, section.lines)
    file.leave_out_lines(raw, above)
    file.leave_out_comments(raw)
    return raw


def _add_nodes(section: Section, raw: RawTopology, file: TopologyFile) -> None:
    """Add the nodes. Their `lon` and `lat` may be on any grid, so they serve only for drawing."""
    for line in section.lines:
        name, *others = _cells(line, min_count=3)
        if name.lower() == "name":
            raw.leave_out("node attributes", others[2:])
        elif all(is_number(cell) for cell in others[:2] if cell):
            position = parse_position(*others[:2]) if len(others) > 1 else None
            raw.add_node(name, RawNode(position=position))
        else:
            raise file.stray_line_error(line, raw.format)


def _add_interfaces(section: Section, raw: RawTopology, file: TopologyFile) -> None:
    header, *rows = section.lines
    headings = header.cells
    if headings[0].lower() != "node_object_name":
        raise file.stray_line_error(header, raw.format)
    for line in rows:
        cells = _cells(line, _MIN_INTERFACE_CELLS)
        if len(cells) < _MIN_INTERFACE_CELLS:
            raise InputError(
                f"{file.place(line)}: the interface has {len(cells)} cells. "
                "Give its node, the remote node, its name, its cost and its capacity."
            )
        u, v, name, *values = cells
        raw.add_ends(u, v)
        attributes = dict(zip(headings[3:], values, strict=False))
        file.reader.add_link(raw, u, v, attributes, ports=(port_name(name), ""))
        if len(cells) > len(headings):
            raw.leave_out("the cells that have no heading")


def _cells(line: Line, min_count: int) -> list[str]:
    """Split at tabs, so that names may have spaces, unless spaces stand for some of the tabs."""
    cells = split_line(line.text, "\t")
    return cells if len(cells) >= min_count and " " not in "".join(cells[3:]) else line.cells
