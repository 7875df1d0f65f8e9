"""Reading streams from JSON Lines or a table, and writing them. docs/formats.md has the formats."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.collectors.files.json_lines import is_json_lines, read_json_lines
from rllib_m4mr.collectors.formats.stream_fields import EXAMPLE, StreamParser
from rllib_m4mr.collectors.formats.stream_tables import read_stream_table
from rllib_m4mr.collectors.tables.hints import FlaglessHints
from rllib_m4mr.collectors.tables.workbooks import read_text_or_sheet
from rllib_m4mr.collectors.topologies.loading import AnyTopology, load_topology
from rllib_m4mr.envs import InputError, Stream

# A field with one of these values is not written.
OMITTED_DEFAULTS = {"end": None, "reserved": False, "priority": 0, "max_delay_ms": None}


def read_streams(path: str | Path, topology: "AnyTopology | None" = None) -> list[Stream]:
    """Read multicast streams from a file of JSON Lines, or from a table.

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
        InputWarning: If a key, column or comment is left out, or a time is taken for a step.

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
    path = Path(path)
    network = None if topology is None else load_topology(topology)
    assumptions = Assumptions()
    parser = StreamParser(path, network, assumptions)
    names: set[str] = set()

    def parse(fields: dict[str, Any]) -> Stream:
        stream = parser.parse(fields)
        if stream.name in names:
            raise InputError(
                f"An earlier stream is called {stream.name!r}. Give each its own name."
            )
        names.add(stream.name)
        return stream

    text = read_text_or_sheet(path, FlaglessHints())
    if is_json_lines(text):
        streams = read_json_lines(text, path, parse, "stream", EXAMPLE, assumptions)
    else:
        streams = read_stream_table(text, path, parser, assumptions)
    parser.selector.name_unused(path, assumptions)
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
