"""A NetworkX graph's edges as Python prints them, or as `write_edgelist` does. Nothing is run."""

import ast
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.text import tidy
from rllib_m4mr.collectors.tables.layouts import Header
from rllib_m4mr.collectors.tables.table import Row
from rllib_m4mr.envs import InputError

Edge = tuple[int, str, object, object, Mapping[Any, Any]]  # Line, place, ends and attributes.

_NAME = r"""'[^'\n]{1,200}'|"[^"\n]{1,200}"|-?[0-9]{1,30}|\([-0-9, ]{1,60}\)"""
_DATA = r"\{[^{}]{0,4000}\}"
_EDGE = re.compile(
    rf"\(\s*({_NAME}),\s*({_NAME})(?:,\s*({_DATA}))?\s*\)|(?<![^\r\n])([^\s(]+) (\S+) ({_DATA})"
)
_BETWEEN = re.compile(r"(?>(?:[\s,\[\])]+|\w*Edge(?:Data)?View\(|#[^\r\n]*)*)")
_WRAPPED = re.compile(r"(?:np|numpy)\.\w+\(([^()]*)\)")


def printed_edges(text: str, path: Path) -> tuple[Header, list[Row]] | None:
    """None for any other kind of text."""
    if not _EDGE.match(start := _WRAPPED.sub(r"\1", text[:9999]), _skip(start, 0)):
        return None
    limits.check_size(len(text), limits.NETWORK_BYTES, path)
    text, edges, at, line = _WRAPPED.sub(r"\1", text), list[Edge](), 0, 1
    while (after := _skip(text, at)) < len(text):
        line += text.count("\n", at, after)
        place = f"{path}, line {line}"
        if not (edge := _EDGE.match(text, after)):
            raise InputError(f"{place}: this is no edge. Write each as (1, 2, {{'delay': 3}}).")
        u, v = (
            (edge[4], edge[5]) if edge[4] else (_literal(edge[1], place), _literal(edge[2], place))
        )
        attributes = _literal(edge[3] or edge[6] or "{}", place)
        if not isinstance(attributes, dict):
            raise InputError(
                f"{place}: the edge's attributes have no values. Write {{'delay': 3}}."
            )
        edges.append((line, place, u, v, attributes))
        at, line = edge.end(), line + edge[0].count("\n")
    return as_rows(edges, path)


def as_rows(edges: Iterable[Edge], origin: object) -> tuple[Header, list[Row]]:
    """A table with a column for each attribute."""
    edges = list(edges)
    keys = dict.fromkeys(key for *_, attributes in edges for key in attributes)
    names = [key for key in keys if isinstance(key, str) and key not in ("u", "v")]
    limits.check_count(len(names), limits.COLUMNS, "attributes", origin)
    rows = [
        Row(
            line,
            place,
            ["" if cell is None else tidy(str(cell)) for cell in (u, v, *map(data.get, names))],
        )
        for line, place, u, v, data in edges
    ]
    return Header(1, 0, ",", ("u", "v", *names)), rows


def _skip(text: str, at: int) -> int:
    between = _BETWEEN.match(text, at)
    return between.end() if between else at


def _literal(text: str, place: str) -> Any:
    try:
        return ast.literal_eval(re.sub(r"(?<=: )(-?inf|nan)\b", r"'\1'", text))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        raise InputError(
            f"{place}: {text!r:.60} holds more than plain values. Leave the rest out."
        ) from None
