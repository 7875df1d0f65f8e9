"""Rocketfuel's `latencies.intra` and `weights.intra`: two routers and a number on each line."""

import re

from rllib_m4mr.collectors.tables.cells import is_number
from rllib_m4mr.collectors.topologies.formats.source import Line, TopologyFile
from rllib_m4mr.collectors.topologies.raw_topology import RawTopology

# Names are places, with a plus sign for each space: San+Jose,+CA4062.
_PLACE_NAME = re.compile(r"\w,\+\w")


def matches(file: TopologyFile) -> bool:
    """Return whether a file has Rocketfuel's ending or names, and starts with such a line."""
    if file.suffix != ".intra" and not _PLACE_NAME.search(file.opening):
        return False
    chooses_by_number = any(map(str.isdigit, file.hints.column_choices.values()))
    return bool(file.lines) and _is_arc(file.lines[0]) and not chooses_by_number


def read(file: TopologyFile) -> RawTopology:
    """Read the arcs. Only the file's name tells routing weights from latencies."""
    raw = RawTopology(file.origin, "Rocketfuel", directed=True)
    key = "weight" if "weight" in file.path.name.lower() else "latency"
    for line in filter(_is_arc, file.lines):
        u, v, value = line.text.split()
        raw.add_ends(u, v)
        file.reader.add_link(raw, u, v, {key: value}, units={"latency": "ms"})
    if key == "latency":
        raw.add_note("Took the numbers for latencies.")
    file.leave_out_lines(raw, (line for line in file.lines if not _is_arc(line)))
    file.leave_out_comments(raw)
    return raw


def _is_arc(line: Line) -> bool:
    words = line.text.split()
    is_plain = '"' not in line.text and not any(word.endswith((",", ";", "|")) for word in words)
    return len(words) == 3 and is_number(words[2]) and is_plain
