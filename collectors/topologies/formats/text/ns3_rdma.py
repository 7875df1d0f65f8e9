"""The topologies of ns-3's RDMA simulators, such as HPCC's.

The first line counts the nodes, switches and links, and the second lists the switches. Each link
has two nodes' numbers, a rate, a delay and an error rate.
"""

from itertools import dropwhile, islice, takewhile

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.units import BANDWIDTH, DELAY
from rllib_m4mr.collectors.tables.cells import is_number
from rllib_m4mr.collectors.topologies.formats.source import Line, TopologyFile
from rllib_m4mr.collectors.topologies.formats.text.counted import check_stated_count
from rllib_m4mr.collectors.topologies.raw_topology import RawNode, RawTopology
from rllib_m4mr.envs import InputError

_LINK_KEYS = ("capacity", "delay", "error_rate")


def matches(file: TopologyFile) -> bool:
    """Return whether a file has three or more counts, the switches, and then such a link."""
    if len(file.lines) < 2 or len(_counts(file.lines[0])) < 3 or _is_link(file.lines[0]):
        return False
    # The switches may take no line, or a line each.
    body = islice(file.lines, 1, 2 + _counts(file.lines[0])[0])
    first_other = next((line for line in body if not line.counts), None)
    return first_other is not None and _is_link(first_other)


def read(file: TopologyFile) -> RawTopology:
    """Read the nodes, hosts among them, and as many links as the first line counts."""
    raw = RawTopology(file.origin, "ns-3 RDMA")
    count_line, *body = file.lines
    counts = _counts(count_line)
    limits.check_count(counts[0], limits.MAX_NODES, "nodes", file.path)
    raw.nodes = {str(number): RawNode() for number in range(counts[0])}
    body = list(dropwhile(lambda line: line.counts, body))
    links = list(takewhile(_is_link, body))
    switch_count = sum(len(line.counts) for line in file.lines[1 : -len(body)])
    if switch_count not in (*counts[1:], sum(counts[2:4])):
        check_stated_count(file.origin, switch_count, str(counts[1]), "switches")
    # Some simulators add counts of their own, before or after that of the links.
    link_count = len(links) if len(links) in counts[2:] else counts[-1]
    if len(links) < link_count:
        file.leave_out_lines(raw, body[len(links) :])
        check_stated_count(file.origin, len(links), str(link_count), "links")

    for line in links[:link_count]:
        u, v, *values = line.cells
        file.reader.add_link(raw, u, v, dict(zip(_LINK_KEYS, values, strict=True)))
    for line in body[link_count:]:
        if _is_link(line) and not all(end in raw.nodes for end in line.cells[:2]):
            raw.leave_out("the links past the stated count, to nodes that don't exist")
        elif sum(map(is_number, line.cells)) > 1:
            choose = file.hints.how_to_choose(lines=f"{count_line.number}-{line.number - 1}")
            raise InputError(
                f"{file.place(line)}: {line.text!r:.60} could be data, but follows the "
                f"{link_count} links that line {count_line.number} counts. Correct the count, or "
                f"to leave out the rest as the simulator does, {choose}."
            )
        else:
            raw.leave_out("lines", [line.number])
    raw.leave_out("the list of switches, since hosts are nodes too")
    file.leave_out_comments(raw)
    return raw


def _counts(line: Line) -> list[int]:
    """Return the whole numbers that a line starts with."""
    return Line(line.number, " ".join(takewhile(str.isdecimal, line.cells))).counts


def _is_link(line: Line) -> bool:
    match line.cells:
        case [u, v, rate, delay, error_rate]:
            has_units = BANDWIDTH.factor(Numeral(rate).unit) and DELAY.factor(Numeral(delay).unit)
            return bool(has_units) and (u + v).isdecimal() and is_number(error_rate)
    return False
