"""Routing requests: JSON Lines that pair a snapshot with a group."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.documents import check_nesting
from rllib_m4mr.collectors.files.text import line_at, read_text, tidy
from rllib_m4mr.envs import Group, InputError, Snapshot
from rllib_m4mr.envs.errors import suggest

KEYS = ("snapshot", "source", "receivers")
OTHER_KEYS = {"src": "source", "dst": "receivers", "destinations": "receivers"}
_BETWEEN_REQUESTS = re.compile(r"(?:[\s,]+|(?:#|//)[^\r\n]*)*+")
EXAMPLE = '{"snapshot": "t0", "source": "12", "receivers": ["2", "4", "11"]}'

Request = tuple[Snapshot, Group]


def read_requests(path: str | Path, snapshots: Sequence[Snapshot]) -> list[Request]:
    """The file's requests, in order. Raises unless every one of them can be routed."""
    by_label = {snapshot.label: snapshot for snapshot in snapshots}
    text, requests = read_text(path), []
    # People also save a JSON array, spread an object over lines, and add comments.
    start = _skip(text, 0)
    in_array = text.startswith("[", start)
    start = _skip(text, start + in_array)
    while start < len(text) and not (in_array and text[start] == "]"):
        try:
            fields, end = _fields(text, start)
            requests.append(_request(fields, by_label))
        except InputError as error:
            raise InputError(f"{path}, line {line_at(text, start)}: {error}") from error
        start = _skip(text, end)
    if in_array and (start == len(text) or _skip(text, start + 1) < len(text)):
        raise InputError(f"{path} is not one whole array. Write one request on each line.")
    if not requests:
        raise InputError(f"{path} holds no requests. Write one on each line, like {EXAMPLE}")
    return requests


def _skip(text: str, start: int) -> int:
    gap = _BETWEEN_REQUESTS.match(text, start)
    return gap.end() if gap else start


def _fields(text: str, start: int) -> tuple[dict[str, Any], int]:
    """The object at `start`, and where it ends."""
    # A bare number serves as a name, spelt as it was typed.
    decoder = json.JSONDecoder(parse_int=str, parse_float=str, object_pairs_hook=_without_repeats)
    fields, end, cause = None, start, ""
    try:
        fields, end = decoder.raw_decode(text, start)
    except json.JSONDecodeError as error:
        cause = f" ({error.msg}, at {text[error.pos : error.pos + 20]!r})"
    except RecursionError as error:
        raise limits.too_deep("This") from error
    if not isinstance(fields, dict):
        raise InputError(
            f"This is not one JSON object{cause}. Write one on each line, like {EXAMPLE}"
        )
    check_nesting(fields, "This")
    return fields, end


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for written, value in pairs:
        key = written.strip().lower()
        if key in fields:
            raise InputError(f"Key {key!r} is given twice. Keep one.")
        fields[key] = value
    return fields


def _request(fields: dict[str, Any], by_label: Mapping[str, Snapshot]) -> Request:
    fields = {OTHER_KEYS[key]: fields[key] for key in fields if key in OTHER_KEYS} | fields
    for key in KEYS:
        if key not in fields:
            raise InputError(f"Key {key!r} is missing. A request looks like {EXAMPLE}")
    label, source, receivers = (fields[key] for key in KEYS)
    if not isinstance(receivers, list):
        raise InputError(f"The receivers must be a list. A request looks like {EXAMPLE}")
    for name in (label, source, *receivers):
        if not isinstance(name, str):
            raise InputError(f"{name!r:.60} is not a name. A request looks like {EXAMPLE}")
    label = label if label in by_label else tidy(label).strip()
    if label not in by_label:
        raise InputError(f"There is no snapshot {label!r}. {suggest(label, by_label)}")
    group = Group(tidy(source).strip(), [tidy(name).strip() for name in receivers])
    group.check(by_label[label])
    return by_label[label], group
