"""A list of links below the counts of nodes and links, perhaps with the nodes in between.

The counts are on the first line, or each is on a line of its own. Inet and many programs of
people's own write this. The signature is that the counts fit the rest of the file.
"""

from typing import NamedTuple

from rllib_m4mr.collectors.topologies.attributes import parse_position
from rllib_m4mr.collectors.topologies.formats.source import Line, TopologyFile
from rllib_m4mr.collectors.topologies.formats.text import link_lists
from rllib_m4mr.collectors.topologies.raw_topology import RawNode, RawTopology
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import counted


class _Parts(NamedTuple):
    """The lines of a file whose counts fit it."""

    node_count: int
    nodes: list[Line]
    links: list[Line]


def matches(file: TopologyFile) -> bool:
    """Return whether a file starts with counts that fit its lines."""
    return _find_parts(file) is not None


def read(file: TopologyFile) -> RawTopology:
    """Read the links as any list of links, and the nodes' names and positions."""
    parts = _find_parts(file)
    assert parts is not None
    count_line = file.lines[0]
    last_above = file.lines[-len(parts.links) - 1].number
    link_numbers = range(last_above + 1, file.lines[-1].number + 1)
    raw = link_lists.read(file.part(link_numbers))
    raw.format = "counted link list"
    linked_nodes = set(raw.nodes)
    if parts.nodes:
        _replace_nodes(raw, parts.nodes)
        if not linked_nodes <= set(raw.nodes):
            raise InputError(
                f"{file.path} holds several tables, and the links in lines {last_above + 1} on "
                "end at nodes that are not listed above them. To read the links alone, "
                f"{file.hints.how_to_choose(lines=f'{last_above + 1}-', u=1, v=2)} with the "
                "right numbers."
            )
    elif len(linked_nodes) < parts.node_count:
        raw.leave_out(f"{counted(parts.node_count - len(linked_nodes), 'node')} with no link")

    if _could_be_link(count_line, parts):
        as_link = f"If it is a link, {file.hints.how_to_choose(u=1, v=2)}."
        if linked_nodes.issuperset(count_line.cells):
            raise InputError(
                f"{file.place(count_line)}: {count_line.text!r} could be a link, or count the "
                f"nodes and links. {as_link} If it counts them, "
                f"{file.hints.how_to_choose(lines=f'{last_above + 1}-')}."
            )
        message = f"Took line {count_line.number} for the counts of nodes and links."
        raw.add_note(f"{message} {as_link}", warn=True)
    file.leave_out_comments(raw, except_in=link_numbers)
    return raw


def check_stated_count(origin: str, count: int, stated: str | None, noun: str) -> None:
    """Raise an `InputError` unless a file lists as many of something as it says."""
    if stated != str(count):
        raise InputError(
            f"{origin} lists {count} {noun}, but says {stated or 'none'}. "
            "Get the whole file, or correct the count."
        )


def _find_parts(file: TopologyFile) -> _Parts | None:
    if len(file.lines) < 2:
        return None
    first, *body = file.lines
    match first.counts:
        case [node_count, link_count]:
            pass
        case [node_count] if len(body[0].counts) == 1 and _fits(body[0].counts[0], body[1:]):
            (link_count,) = body.pop(0).counts
        case [node_count] if len(body) > node_count and len(body[node_count].counts) == 1:
            (link_count,) = body.pop(node_count).counts
        case _:
            return None

    with_nodes = _Parts(node_count, body[:node_count], body[node_count:])
    links_only = _Parts(node_count, [], body)
    # A link may be listed in both directions, but the plain count is the likelier reading.
    candidates = [with_nodes, links_only] if len(body) != link_count else [links_only]
    for parts in candidates:
        if _fits(link_count, parts.links) and _names_fit(parts, first):
            is_settled = _could_be_link(first, parts) and "u" in file.hints.column_choices
            return None if is_settled else parts
    return None


def _fits(link_count: int, links: list[Line]) -> bool:
    return link_count > 0 and len(links) in (link_count, 2 * link_count)


def _names_fit(parts: _Parts, count_line: Line) -> bool:
    """Return whether the lines name as many nodes as are counted, or no more than that."""
    ends = {end for line in parts.links for end in line.cells[:2]}
    could_be_link = _could_be_link(count_line, parts)
    if not parts.nodes:
        if could_be_link:
            return len(ends) == parts.node_count
        return len(ends) <= parts.node_count
    names = {line.cells[0] for line in parts.nodes}
    return len(names) == parts.node_count > 1 and (ends <= names or not could_be_link)


def _could_be_link(count_line: Line, parts: _Parts) -> bool:
    return all(len(line.cells) == 2 for line in (count_line, *parts.nodes, *parts.links))


def _replace_nodes(raw: RawTopology, lines: list[Line]) -> None:
    raw.nodes = {}
    for line in lines:
        name, *others = line.cells
        position = parse_position(*others) if len(others) == 2 else None
        raw.add_node(name, RawNode(position=position))
        if others and position is None:
            raw.leave_out("what follows each node's name")
