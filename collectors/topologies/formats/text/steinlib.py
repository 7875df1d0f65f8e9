"""SteinLib's STP format, for Steiner tree problems."""

import re

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.tables.columns import LINK_DELAY
from rllib_m4mr.collectors.topologies.formats.source import TopologyFile
from rllib_m4mr.collectors.topologies.formats.text.counted import check_stated_count
from rllib_m4mr.collectors.topologies.raw_topology import RawLink, RawNode, RawTopology
from rllib_m4mr.envs import InputError

_SIGNATURE = re.compile(r"\A33D32945|^section graph\s*$", re.MULTILINE | re.IGNORECASE)
_MAX_COUNT_DIGITS = 17
# Any other section changes the problem. "tree" is a tree decomposition, which is only a hint.
_PLAIN_STEINER_SECTIONS = ("comment", "comments", "graph", "terminals", "coordinates", "tree")


def matches(file: TopologyFile) -> bool:
    """Return whether a file starts with STP's magic number, or has its section for the graph."""
    return _SIGNATURE.search(file.opening) is not None


def read(file: TopologyFile) -> RawTopology:
    """Read the nodes, numbered from 1, and the links, taking their weights for delays."""
    raw = RawTopology(file.origin, "SteinLib STP")
    stated_edge_count = None
    section = ""
    for line in file.lines:
        match line.text.lower().split():
            case ["section", name, *_]:
                section = name
                if name != "graph":
                    raw.leave_out("sections", [line.text.split()[1]])
                elif raw.nodes:
                    raise InputError(f"{file.place(line)}: this is a second graph. Keep one.")
            case ["end"] | ["eof"] | ["33d32945", *_]:
                section = ""
            case ["e" | "a" as kind, u, v, weight, *others] if section == "graph":
                if kind == "a":  # An arc, and not an edge.
                    raw.directed = True
                delay_ms = file.reader.read_number(
                    LINK_DELAY, "weight", "", weight, file.place(line), default_is_certain=True
                )
                raw.add_link(RawLink(u, v, delay_ms=delay_ms))
                if others:
                    raw.leave_out("the figures after the edges' weights")
            case ["e" | "a", u, v, _] if u.isdecimal() and v.isdecimal():
                raise file.stray_line_error(line, raw.format)
            case _ if section not in ("graph", ""):
                pass  # The whole section is named as left out.
            case ["nodes", count] if section and not raw.nodes and _is_count(count):
                limits.check_count(int(count), limits.MAX_NODES, "nodes", file.path)
                raw.nodes = {str(number): RawNode() for number in range(1, int(count) + 1)}
            case ["edges" | "arcs", count] if section:
                stated_edge_count = count
            case _:
                file.leave_out_lines(raw, [line])
    check_stated_count(file.origin, len(raw.links), stated_edge_count, "edges")
    file.leave_out_comments(raw)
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
    for number, line in enumerate(map(str.strip, text.splitlines()), start=1):
        if not line or line.startswith("#"):
            continue
        place = f"{origin}, line {number}"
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
    check_stated_count(origin, len(terminals), stated_count, "terminals")
    members = list(dict.fromkeys([*roots, *terminals]))
    if len(members) < 2:
        raise InputError(f"{origin} has fewer than two terminals. Leave this file out.")
    return members


def _other_problem_error(line: str, place: str) -> InputError:
    return InputError(
        f"{place}: {line!r:.60} is no part of the plain Steiner tree problem on an undirected "
        "graph. Leave this file out."
    )


def _is_count(text: str) -> bool:
    return text.isdecimal() and len(text) <= _MAX_COUNT_DIGITS
