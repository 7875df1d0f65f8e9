"""Reading and writing streams, as JSON Lines. docs/formats.md describes the files."""

import dataclasses
import difflib
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.files.assumptions import Doubts
from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.collectors.files.json_lines import read_objects
from rllib_m4mr.collectors.files.numerals import Numeral
from rllib_m4mr.collectors.files.text import tidy
from rllib_m4mr.collectors.files.units import BANDWIDTH, DELAY, Quantity, plain, scaled
from rllib_m4mr.collectors.topologies.loading import AnyTopology, load_topology
from rllib_m4mr.envs import InputError, Stream

KEYS = {plain(field.name): field.name for field in dataclasses.fields(Stream)}
OTHER_KEYS = {"src": "source", "dst": "receivers", "destinations": "receivers"}
REQUIRED = ("name", "source", "receivers", "rate_mbps")
EXAMPLE = (
    '{"name": "tv1", "source": "a", "receivers": ["b", "c"], "rate_mbps": 40, '
    '"start": 3, "end": 25}'
)


def read_streams(path: str | Path, topology: "AnyTopology | None" = None) -> list[Stream]:
    """The file's streams, in order. With a `topology`, it must have every node that they name."""
    names: set[str] = set()
    doubts, network = Doubts(), None if topology is None else load_topology(topology)

    def checked(fields: dict[str, Any]) -> Stream:
        stream = _stream(known_keys(fields, KEYS, doubts, path))
        if stream.name in names:
            raise InputError(
                f"An earlier stream is called {stream.name!r}. Give each its own name."
            )
        names.add(stream.name)
        if network is not None:
            stream.check_nodes(network)
        return stream

    streams = read_objects(path, checked, "stream", EXAMPLE)
    doubts.warn()
    return streams


def write_streams(streams: Iterable[Stream], path: str | Path) -> None:
    usual = {"end": None, "reserved": False, "priority": 0, "max_delay_ms": None}
    rows = (
        {key: value for key, value in vars(each).items() if (key, value) not in usual.items()}
        for each in streams
    )
    lines = (json.dumps(row, ensure_ascii=False, default=lambda n: n.item()) for row in rows)
    write_atomically(path, "".join(f"{line}\n" for line in lines))


def known_keys(
    fields: dict[str, Any], keys: dict[str, str], doubts: Doubts, path: str | Path
) -> dict[str, Any]:
    """Under their own names, without nulls. `keys` are by their plain spelling."""
    known: dict[str, Any] = {}
    for written, value in fields.items():
        key = keys.get(plain(written))
        if key is None and written in OTHER_KEYS:
            if OTHER_KEYS[written] not in fields:
                known[OTHER_KEYS[written]] = value
        elif key is None:
            if meant := _meant(plain(written), keys):
                doubts.add(str(path), f"key {written!r} is ignored. Did you mean {meant!r}?")
        elif key in known:
            raise InputError(f"Key {key!r} is given twice. Keep one.")
        elif value is not None:
            known[key] = value
    return known


def amount(key: str, value: object, quantity: Quantity) -> float:
    """A number, or text such as "2 Gbps", in the unit that `key` names."""
    if isinstance(value, str):
        try:
            return float(value)
        except ValueError:
            numeral = Numeral(value)
        factor = quantity.factor(numeral.unit or quantity.standard)
        if factor and len(set(numeral.readings.values())) == 1:
            return scaled(next(iter(numeral.readings.values())), factor)
    raise InputError(f"{key} is {value!r:.60}. Give a plain number.")


def _meant(written: str, keys: dict[str, str]) -> str | None:
    kin = {"rate|bandwidth|^bw|bps$": "ratembps", "delay|latency|deadline": "maxdelayms"}
    near = difflib.get_close_matches(written, keys, n=1, cutoff=0.75)
    near += [key for pattern, key in kin.items() if key in keys and re.search(pattern, written)]
    return keys[near[0]] if near else None


def _stream(fields: dict[str, Any]) -> Stream:
    for key in REQUIRED:
        if key not in fields:
            raise InputError(f"Key {key!r} is missing. A stream looks like {EXAMPLE}")
    if not isinstance(fields["receivers"], list):
        raise InputError(f"The receivers must be a list. A stream looks like {EXAMPLE}")
    fields["receivers"] = [_name(each) for each in fields["receivers"]]
    for key, value in fields.items():
        if key in ("name", "source"):
            fields[key] = _name(value)
        elif key in ("rate_mbps", "max_delay_ms"):
            fields[key] = amount(key, value, BANDWIDTH if key == "rate_mbps" else DELAY)
        elif key in ("start", "end", "priority"):
            if not isinstance(value, str) or not re.fullmatch(r"\s*[-+]?\d{1,18}(\.0*)?\s*", value):
                raise InputError(f"{key} is {value!r:.60}. Give a whole number.")
            fields[key] = int(value.partition(".")[0])
        elif key == "reserved":
            if (word := str(value).strip().lower()) not in ("true", "false", "1", "0"):
                raise InputError(f"reserved is {value!r:.60}. Give true or false.")
            fields[key] = word in ("true", "1")
    return Stream(**fields)


def _name(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{value!r:.60} is not a name. A stream looks like {EXAMPLE}")
    return tidy(value).strip()
