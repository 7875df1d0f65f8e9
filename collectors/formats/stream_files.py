"""Reading and writing streams, as JSON Lines. docs/formats.md describes the files."""

import dataclasses
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.collectors.files.json_lines import read_json_lines
from rllib_m4mr.collectors.files.text import normalize_text
from rllib_m4mr.collectors.formats.json_fields import (
    QUANTITY_BY_KEY,
    index_keys,
    parse_amount,
    select_fields,
)
from rllib_m4mr.collectors.topologies.loading import AnyTopology, load_topology
from rllib_m4mr.envs import InputError, Stream

STREAM_KEYS = index_keys([field.name for field in dataclasses.fields(Stream)])
REQUIRED_KEYS = ("name", "source", "receivers", "rate_mbps")
# A field with one of these values is not written.
OMITTED_DEFAULTS = {"end": None, "reserved": False, "priority": 0, "max_delay_ms": None}
EXAMPLE = (
    '{"name": "tv1", "source": "a", "receivers": ["b", "c"], "rate_mbps": 40, '
    '"start": 3, "end": 25}'
)

_WHOLE_NUMBER = re.compile(r"\s*[-+]?\d{1,18}(\.0*)?\s*")


def read_streams(path: str | Path, topology: "AnyTopology | None" = None) -> list[Stream]:
    """Read multicast streams from a file of JSON Lines.

    Each line is an object with the fields of a `Stream`. It needs `name`, `source`, `receivers`
    and `rate_mbps`. A rate or a delay may have a unit, as in `"2 Gbps"`.

    Args:
        path: The file.
        topology: A network that must have every node that the streams name, in any form that
            `load_topology` takes. Without it, the nodes are not checked.

    Returns:
        The streams, in the file's order.

    Raises:
        InputError: If the file is unreadable, empty or malformed, two streams share a name, or a
            node is not in the topology.

    Warns:
        InputWarning: If a key is ignored that looks like a mistake for a known one.

    Example:
        >>> import json
        >>> import rllib_m4mr as m4mr
        >>> fields = {"name": "tv", "source": "12", "receivers": ["2", "4"], "rate_mbps": "2 Gbps"}
        >>> with open("streams.jsonl", "w") as file:
        ...     json.dump(fields, file)
        >>> streams = m4mr.read_streams("streams.jsonl", "paper")
        >>> streams[0].receivers, streams[0].rate_mbps
        (('2', '4'), 2000.0)
    """
    network = None if topology is None else load_topology(topology)
    assumptions = Assumptions()
    names: set[str] = set()

    def parse(fields: dict[str, Any]) -> Stream:
        stream = _parse_stream(select_fields(fields, STREAM_KEYS, assumptions, path))
        if stream.name in names:
            raise InputError(
                f"An earlier stream is called {stream.name!r}. Give each its own name."
            )
        names.add(stream.name)
        if network is not None:
            stream.check_nodes(network)
        return stream

    streams = read_json_lines(path, parse, "stream", EXAMPLE)
    assumptions.warn()
    return streams


def write_streams(streams: Iterable[Stream], path: str | Path) -> None:
    """Write multicast streams as JSON Lines, for `read_streams`.

    The file appears whole or not at all.

    Args:
        streams: The streams, one for each line.
        path: The file to create or replace. Missing folders are created.

    Raises:
        InputError: If the file can't be written.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> stream = m4mr.Stream("tv", "12", ["2", "4"], rate_mbps=4.0)
        >>> m4mr.write_streams([stream], "streams.jsonl")
        >>> m4mr.read_streams("streams.jsonl") == [stream]
        True
    """
    write_atomically(path, "".join(_as_json_line(stream) for stream in streams))


def _as_json_line(stream: Stream) -> str:
    fields = {
        key: value
        for key, value in vars(stream).items()
        if key not in OMITTED_DEFAULTS or value != OMITTED_DEFAULTS[key]
    }
    text = json.dumps(fields, ensure_ascii=False, default=lambda numpy_scalar: numpy_scalar.item())
    return f"{text}\n"


def _parse_stream(fields: dict[str, Any]) -> Stream:
    for key in REQUIRED_KEYS:
        if key not in fields:
            raise InputError(f"Key {key!r} is missing. A stream looks like {EXAMPLE}")
    if not isinstance(fields["receivers"], list):
        raise InputError(f"The receivers must be a list. A stream looks like {EXAMPLE}")

    parsed: dict[str, Any] = {"receivers": [_parse_name(name) for name in fields["receivers"]]}
    for key, value in fields.items():
        if key in ("name", "source"):
            parsed[key] = _parse_name(value)
        elif key in QUANTITY_BY_KEY:
            parsed[key] = parse_amount(key, value)
        elif key in ("start", "end", "priority"):
            parsed[key] = _parse_whole_number(key, value)
        elif key == "reserved":
            parsed[key] = _parse_flag(key, value)
    return Stream(**(fields | parsed))


def _parse_name(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{value!r:.60} is not a name. A stream looks like {EXAMPLE}")
    return normalize_text(value).strip()


def _parse_whole_number(key: str, value: object) -> int:
    if not isinstance(value, str) or not _WHOLE_NUMBER.fullmatch(value):
        raise InputError(f"{key} is {value!r:.60}. Give a whole number.")
    return int(value.partition(".")[0])


def _parse_flag(key: str, value: object) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false", "1", "0"):
        raise InputError(f"{key} is {value!r:.60}. Give true or false.")
    return word in ("true", "1")
