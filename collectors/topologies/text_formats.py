"""Readers of the plain-text network formats of SNDlib, REPETITA and SteinLib."""

import re
from collections.abc import Iterator

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.tables.columns import CAPACITY, LINK_DELAY
from rllib_m4mr.collectors.topologies.attributes import AttributeReader, parse_position
from rllib_m4mr.collectors.topologies.raw_topology import RawLink, RawNode, RawTopology
from rllib_m4mr.collectors.topologies.xml_formats import add_sndlib_link
from rllib_m4mr.envs import InputError

SIGNATURE_CHARACTERS = 4000  # How much of a file is searched for these patterns.
SNDLIB_SIGNATURE = re.compile(r"\A\s*\?SNDlib native|^NODES \(\s*$", re.MULTILINE)
REPETITA_SIGNATURE = re.compile(r"\A\s*NODES\s+\d+\s+label\b")
STEINLIB_SIGNATURE = re.compile(r"\A\s*33D32945|^section graph\s*$", re.MULTILINE | re.IGNORECASE)

_MAX_COUNT_DIGITS = 17
# Any other section changes the problem. "tree" is a tree decomposition, which is only a hint.
_PLAIN_STEINER_SECTIONS = ("comment", "comments", "graph", "terminals", "coordinates", "tree")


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
        else:
            yield place, re.sub("[()]", " ", line).split()
    if in_section:
        raise InputError(f"{origin} ends within {name}. Get the whole file.")


def sndlib_unit(text: str, origin: object) -> str:
    """Return the unit of bandwidth that a file in SNDlib's text format declares, or ""."""
    for _, words in sndlib_section(text, "META", origin):
        match words:
            case ["unit", "=", *_, unit]:
                return unit
    return ""


def read_sndlib_text(text: str, origin: str, reader: AttributeReader) -> RawTopology:
    """Read a network from SNDlib's text format.

    Args:
        text: The file's content.
        origin: The file, for messages.
        reader: Converts the numbers.

    Returns:
        Its nodes and links.

    Raises:
        InputError: If the file is cut short, or a node or link is bad.
    """
    raw = RawTopology(origin, "SNDlib text", directed=True, geographic=True)
    unit = sndlib_unit(text, origin)
    for _, (name, *coordinates) in sndlib_section(text, "NODES", origin):
        position = parse_position(*coordinates) if len(coordinates) == 2 else None
        raw.add_node(name, RawNode(position=position))
    for place, words in sndlib_section(text, "LINKS", origin):
        match words:
            # An id, the ends, the installed capacity, three costs, and the modules on offer.
            case [_, u, v, installed, _, _, _, *modules]:
                offered = modules[::2]  # Each module has a capacity and then a cost.
                installed_mbps, *offered_mbps = (
                    reader.read_number(CAPACITY, "capacity", unit, capacity, place)
                    for capacity in (installed, *offered)
                )
                add_sndlib_link(raw, u, v, installed_mbps, offered_mbps)
            case _:
                raise InputError(
                    f"{place}: the link lacks figures. Write ID ( U V ) 0 0 0 0 ( MODULES )."
                )
    return raw


def read_repetita(text: str, origin: str, reader: AttributeReader) -> RawTopology:
    """Read a network from REPETITA's format, whose units are kbit/s and microseconds.

    Args:
        text: The file's content.
        origin: The file, for messages.
        reader: Converts the numbers.

    Returns:
        Its nodes and links. A node's id is its index.

    Raises:
        InputError: If a line is malformed, or the number of edges is not the one stated.
    """
    raw = RawTopology(origin, "REPETITA", directed=True)
    stated_counts = {}
    for place, line in _content_lines(text, origin):
        words = line.split()
        match words:
            case ["NODES" | "EDGES" as section, count]:
                stated_counts[section] = count
            case ["label", "x" | "src", *_]:
                pass  # A section's headings.
            case [*label, x, y] if label and "EDGES" not in stated_counts:
                raw.add_node(str(len(raw.nodes)), RawNode(" ".join(label), parse_position(x, y)))
            case [_, u, v, _, bw, delay]:
                capacity_mbps = reader.read_number(
                    CAPACITY, "bw", "", bw, place, default_unit="kbps", default_is_certain=True
                )
                delay_ms = reader.read_number(
                    LINK_DELAY, "delay", "", delay, place, "us", default_is_certain=True
                )
                raw.add_link(RawLink(u, v, capacity_mbps, delay_ms))
            case _:
                raise InputError(
                    f"{place} has {len(words)} words. Write: label src dest weight bw delay."
                )
    _check_edge_count(raw, stated_counts.get("EDGES"))
    return raw


def read_steinlib(text: str, origin: str, reader: AttributeReader) -> RawTopology:
    """Read a network from SteinLib's STP format, taking its weights for delays.

    Args:
        text: The file's content.
        origin: The file, for messages.
        reader: Converts the numbers.

    Returns:
        Its nodes, numbered from 1, and its links.

    Raises:
        InputError: If a link is bad, or the number of edges is not the one stated.
    """
    raw = RawTopology(origin, "SteinLib STP")
    stated_edge_count = None
    section = ""
    for place, line in _content_lines(text, origin):
        match line.lower().split():
            case ["section", name, *_]:
                section = name
            case _ if section != "graph":
                pass
            case ["nodes", count] if count.isdecimal() and len(count) <= _MAX_COUNT_DIGITS:
                limits.check_count(int(count), limits.MAX_NODES, "nodes", origin)
                raw.nodes = {str(number): RawNode() for number in range(1, int(count) + 1)}
            case ["edges" | "arcs", count]:
                stated_edge_count = count
            case ["e" | "a" as kind, u, v, weight, *_]:
                if kind == "a":  # An arc, and not an edge.
                    raw.directed = True
                delay_ms = reader.read_number(
                    LINK_DELAY, "weight", "", weight, place, default_is_certain=True
                )
                raw.add_link(RawLink(u, v, delay_ms=delay_ms))
    _check_edge_count(raw, stated_edge_count)
    raw.add_note(
        "Took the weights for delays. The terminals are no part of a topology: give them as the "
        "group, or use `m4mr benchmark steinlib-v1`."
    )
    return raw


def read_steinlib_terminals(text: str, origin: str) -> list[str]:
    """Read the nodes that a Steiner tree must join, from SteinLib's STP format.

    Args:
        text: The file's content.
        origin: The file, for messages.

    Returns:
        The terminals' names in the file's order, with the root first if there is one.

    Raises:
        InputError: If there are fewer than two, their number is not the one stated, or the file
            poses another problem, such as one with directed arcs, prizes or degree limits.
    """
    terminals = []
    roots = []
    stated_count = None
    section = ""
    for place, line in _content_lines(text, origin):
        match line.lower().split():
            case ["section", name, *_] if name in _PLAIN_STEINER_SECTIONS:
                section = name
            case ["end"] | ["eof"]:
                section = ""
            case ["terminals", count] if section == "terminals":
                stated_count = count
            case ["t", node] if section == "terminals":
                terminals.append(node)
            case ["root", node] if section == "terminals":
                roots.append(node)
            case ["section", *_]:
                raise _other_problem_error(line, place)
            case ["a", *_] if section == "graph":
                raise _other_problem_error(line, place)
            case _ if section == "terminals":
                raise _other_problem_error(line, place)
    if stated_count != str(len(terminals)):
        raise InputError(
            f"{origin} lists {len(terminals)} terminals, but says {stated_count or 'none'}. "
            "Get the whole file, or correct the count."
        )
    members = list(dict.fromkeys([*roots, *terminals]))
    if len(members) < 2:
        raise InputError(f"{origin} has fewer than two terminals. Leave this file out.")
    return members


def _other_problem_error(line: str, place: str) -> InputError:
    return InputError(
        f"{place}: {line!r:.60} is no part of the plain Steiner tree problem on an undirected "
        "graph. Leave this file out."
    )


def _content_lines(text: str, origin: object) -> Iterator[tuple[str, str]]:
    """Yield the place and trimmed text of each line that is neither empty nor a comment."""
    for number, line in enumerate(text.splitlines(), start=1):
        content = line.strip()
        if content and not content.startswith("#"):
            yield f"{origin}, line {number}", content


def _check_edge_count(raw: RawTopology, stated_count: str | None) -> None:
    if stated_count != str(len(raw.links)):
        raise InputError(
            f"{raw.origin} lists {len(raw.links)} edges, but says {stated_count or 'none'}. "
            "Get the whole file, or correct the count."
        )
