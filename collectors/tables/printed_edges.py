"""A NetworkX graph's edges as a table.

The edges come from a graph, or from text as `print(graph.edges(data=True))` or `write_edgelist`
gives it. Text is parsed as literals, and never run.
"""

import ast
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.text import normalize_text, skip_pattern
from rllib_m4mr.collectors.tables.grid import Grid
from rllib_m4mr.envs import InputError

SAMPLE_CHARACTERS = 9999  # The first edge must lie within these.

# A string, a whole number or a tuple of whole numbers.
_NODE = r"""'[^'\n]{1,200}'|"[^"\n]{1,200}"|-?[0-9]{1,30}|\([-0-9, ]{1,60}\)"""
_DICT = r"\{[^{}]{0,4000}\}"
# Either (1, 2, {'delay': 3}), or on a line of its own, 1 2 {'delay': 3}.
_EDGE = re.compile(
    rf"\(\s*(?P<u>{_NODE}),\s*(?P<v>{_NODE})(?:,\s*(?P<data>{_DICT}))?\s*\)"
    rf"|(?<![^\r\n])(?P<bare_u>[^\s(]+) (?P<bare_v>\S+) (?P<bare_data>{_DICT})"
)
# What may stand between edges: punctuation, the name of a view, and comments.
_GAP = re.compile(r"(?>(?:[\s,\[\])]+|\w*Edge(?:Data)?View\(|#[^\r\n]*)*)")
_NUMPY_SCALAR = re.compile(r"(?:np|numpy)\.\w+\(([^()]*)\)")  # Such as np.float64(1.5).


class GraphEdge(NamedTuple):
    """One edge of a graph.

    Attributes:
        place: How messages refer to it.
        u: One of its nodes.
        v: The other.
        attributes: Its data, by name.
    """

    place: str
    u: object
    v: object
    attributes: Mapping[Any, Any]


def read_printed_edges(text: str, path: Path) -> Grid | None:
    """Read printed edges as a table.

    Args:
        text: The file's content.
        path: The file, for messages.

    Returns:
        The table, or None if the text doesn't start with an edge.

    Raises:
        InputError: If it does, but is too large or goes on with something else.
    """
    sample = _unwrap_numpy_scalars(text[:SAMPLE_CHARACTERS])
    if not _EDGE.match(sample, skip_pattern(_GAP, sample, 0)):
        return None
    limits.check_size(len(text), limits.MAX_NETWORK_BYTES, path)
    edges = list(_parse_edges(_unwrap_numpy_scalars(text), path))
    return edges_as_table(edges, path)


def edges_as_table(edges: Sequence[GraphEdge], origin: object) -> Grid:
    """Lay out edges as a table, with the columns u and v, and one for each attribute.

    Args:
        edges: The edges, one for each row.
        origin: Where they came from, for messages.

    Returns:
        The table. A cell is empty where an edge lacks an attribute.

    Raises:
        InputError: If there are too many attributes.
    """
    keys = dict.fromkeys(key for edge in edges for key in edge.attributes)
    names = [key for key in keys if isinstance(key, str) and key not in ("u", "v")]
    limits.check_count(len(names), limits.MAX_COLUMNS, "attributes", origin)
    rows = []
    for edge in edges:
        values = (edge.u, edge.v, *map(edge.attributes.get, names))
        rows.append(["" if value is None else normalize_text(str(value)) for value in values])
    return Grid.from_rows(origin, ("u", "v", *names), rows, [edge.place for edge in edges])


def _unwrap_numpy_scalars(text: str) -> str:
    return _NUMPY_SCALAR.sub(r"\1", text)


def _parse_edges(text: str, path: Path) -> Iterator[GraphEdge]:
    line = 1
    previous_start = 0
    start = skip_pattern(_GAP, text, 0)
    while start < len(text):
        line += text.count("\n", previous_start, start)
        place = f"{path}, line {line}"
        match = _EDGE.match(text, start)
        if match is None:
            raise InputError(f"{place}: this is no edge. Write each as (1, 2, {{'delay': 3}}).")
        if match["bare_u"]:
            u, v = match.group("bare_u", "bare_v")
        else:
            u = _parse_literal(match["u"], place)
            v = _parse_literal(match["v"], place)
        attributes = _parse_literal(match["data"] or match["bare_data"] or "{}", place)
        if not isinstance(attributes, dict):
            raise InputError(
                f"{place}: the edge's attributes have no values. Write {{'delay': 3}}."
            )
        yield GraphEdge(place, u, v, attributes)
        previous_start = start
        start = skip_pattern(_GAP, text, match.end())


def _parse_literal(text: str, place: str) -> Any:
    # Python prints inf and nan, which are not literals, so quote them.
    quoted = re.sub(r"(?<=: )(-?inf|nan)\b", r"'\1'", text)
    try:
        return ast.literal_eval(quoted)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        raise InputError(
            f"{place}: {text!r:.60} holds more than plain values. Leave the rest out."
        ) from None
