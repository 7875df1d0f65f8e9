"""Routing requests: JSON Lines that pair a snapshot with a group."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.text import read_text
from rllib_m4mr.envs import Group, InputError, Snapshot
from rllib_m4mr.envs.errors import suggest

KEYS = ("snapshot", "source", "receivers")
EXAMPLE = '{"snapshot": "t0", "source": "12", "receivers": ["2", "4", "11"]}'

Request = tuple[Snapshot, Group]


def read_requests(path: str | Path, snapshots: Sequence[Snapshot]) -> list[Request]:
    """The file's requests, in order. Raises unless every one of them can be routed."""
    by_label = {snapshot.label: snapshot for snapshot in snapshots}
    lines = read_text(path).replace("\r\n", "\n").replace("\r", "\n").split("\n")
    requests = []
    for number, line in enumerate(lines, start=1):
        if line.strip():
            try:
                requests.append(_request(_fields(line), by_label))
            except InputError as error:
                raise InputError(f"{path}, line {number}: {error}") from error
    if not requests:
        raise InputError(f"{path} holds no requests. Write one on each line, like {EXAMPLE}")
    return requests


def _fields(line: str) -> dict[str, Any]:
    try:
        # A bare number serves as a name, spelt as it was typed.
        fields = json.loads(
            line, parse_int=str, parse_float=str, object_pairs_hook=_without_repeats
        )
    except (json.JSONDecodeError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise InputError(f"This is not one JSON object. Write one on each line, like {EXAMPLE}")
    return fields


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise InputError(f"Key {key!r} is given twice. Keep one.")
        fields[key] = value
    return fields


def _request(fields: dict[str, Any], by_label: Mapping[str, Snapshot]) -> Request:
    for key in KEYS:
        if key not in fields:
            raise InputError(f"Key {key!r} is missing. A request looks like {EXAMPLE}")
    label, source, receivers = (fields[key] for key in KEYS)
    if not isinstance(receivers, list):
        raise InputError(f"The receivers must be a list. A request looks like {EXAMPLE}")
    for name in (label, source, *receivers):
        if not isinstance(name, str):
            raise InputError(f"{name!r:.60} is not a name. A request looks like {EXAMPLE}")
    label = label.strip()
    if label not in by_label:
        raise InputError(f"There is no snapshot {label!r}. {suggest(label, by_label)}")
    group = Group(source.strip(), [name.strip() for name in receivers])
    group.check(by_label[label])
    return by_label[label], group
