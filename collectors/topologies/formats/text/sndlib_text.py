"""SNDlib's networks in plain text."""

import re
from collections.abc import Iterator

from rllib_m4mr.collectors.tables.columns import CAPACITY
from rllib_m4mr.collectors.topologies.attributes import parse_position
from rllib_m4mr.collectors.topologies.formats.documents.sndlib_xml import add_sndlib_link
from rllib_m4mr.collectors.topologies.formats.source import TopologyFile
from rllib_m4mr.collectors.topologies.raw_topology import RawNode, RawTopology
from rllib_m4mr.envs import InputError

SNDLIB_SIGNATURE = re.compile(r"\A\s*\?SNDlib native|^NODES \(\s*$", re.MULTILINE)

_SECTION_START = re.compile(r"(\w+)\s*\(")
_READ_SECTIONS = ("META", "NODES", "LINKS")
_TRAFFIC_SECTIONS = ("DEMANDS", "ADMISSIBLE_PATHS")


def matches(file: TopologyFile) -> bool:
    """Return whether a file starts as SNDlib's do, or has their section of nodes."""
    return SNDLIB_SIGNATURE.search(file.opening) is not None


def read(file: TopologyFile) -> RawTopology:
    """Read the nodes and links."""
    raw = RawTopology(file.origin, "SNDlib text", directed=True, geographic=True)
    unit = sndlib_unit(file.text, file.path)
    for place, (name, *coordinates) in sndlib_section(file.text, "NODES", file.path):
        position = parse_position(*coordinates) if len(coordinates) == 2 else None
        if coordinates and position is None:
            raise InputError(f"{place}: this is no node. Write NAME ( LONGITUDE LATITUDE ).")
        raw.add_node(name, RawNode(position=position))
    for place, words in sndlib_section(file.text, "LINKS", file.path):
        match words:
            # An id, the ends, the installed capacity, three costs, and the modules on offer.
            case [_, u, v, installed, _, _, _, *modules]:
                offered = modules[::2]  # Each module has a capacity and then a cost.
                installed_mbps, *offered_mbps = (
                    file.reader.read_number(CAPACITY, "capacity", unit, capacity, place)
                    for capacity in (installed, *offered)
                )
                add_sndlib_link(raw, u, v, installed_mbps, offered_mbps)
            case _:
                raise InputError(
                    f"{place}: the link lacks figures. Write ID ( U V ) 0 0 0 0 ( MODULES )."
                )
    raw.leave_out("the links' costs")
    _leave_out_the_rest(file, raw)
    return raw


def sndlib_section(text: str, name: str, origin: object) -> Iterator[tuple[str, list[str]]]:
    """Iterate over one section of a file in SNDlib's text format.

    Args:
        text: The file's content.
        name: The section, such as "LINKS". If the file lacks it, nothing is yielded.
        origin: The file, for messages.

    Yields:
        For each line, its place and its words, without their brackets.

    Raises:
        InputError: If the file ends within the section.
    """
    in_section = False
    for place, line in _content_lines(text, origin):
        if not in_section:
            in_section = re.fullmatch(rf"{name}\s*\(", line) is not None
        elif line == ")":
            return
        elif words := re.sub("[()]", " ", line).split():
            yield place, words
    if in_section:
        raise InputError(f"{origin} ends within {name}. Get the whole file.")


def sndlib_unit(text: str, origin: object) -> str:
    """Return the unit of bandwidth that a file in SNDlib's text format declares, or ""."""
    for _, words in sndlib_section(text, "META", origin):
        match words:
            case ["unit", "=", *_, unit]:
                return unit
    return ""


def _leave_out_the_rest(file: TopologyFile, raw: RawTopology) -> None:
    """Account for the other sections, and for the lines between sections."""
    unread_sections = set(_READ_SECTIONS)
    section = ""
    depth = 0
    for line in file.lines:
        if depth <= 0:
            start = _SECTION_START.fullmatch(line.text)
            section = start[1] if start else ""
            depth = 0
            if section in unread_sections:
                unread_sections.remove(section)
            elif section in _READ_SECTIONS:
                raise InputError(f"{file.place(line)}: this is a second {section}. Join the two.")
            elif section:
                raw.leave_out("sections", [section])
            elif not line.text.startswith("?SNDlib"):
                file.leave_out_lines(raw, [line])
        elif section == "META":
            raw.leave_out("keys", {re.split(r"[\s=]", line.text)[0]} - {"unit", ")"})
        elif section not in _READ_SECTIONS + _TRAFFIC_SECTIONS:
            words = re.split(r"[\s()]+", line.text)
            if sum(1 for word in words if word in raw.nodes) > 1:
                raise file.stray_line_error(line, raw.format)
        if section in _READ_SECTIONS:  # These end where `sndlib_section` ends them.
            depth = 0 if line.text == ")" else 1
        elif section:
            depth += line.text.count("(") - line.text.count(")")
    file.leave_out_comments(raw)


def _content_lines(text: str, origin: object) -> Iterator[tuple[str, str]]:
    """Yield the place and trimmed text of each line that is neither empty nor a comment."""
    for number, line in enumerate(text.splitlines(), start=1):
        content = line.strip()
        if content and not content.startswith("#"):
            yield f"{origin}, line {number}", content
