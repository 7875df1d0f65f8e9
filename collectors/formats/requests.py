"""Routing requests: JSON Lines that pair a snapshot with a group."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.files.assumptions import Doubts
from rllib_m4mr.collectors.files.json_lines import read_objects
from rllib_m4mr.collectors.files.text import tidy
from rllib_m4mr.collectors.files.units import BANDWIDTH, DELAY, plain
from rllib_m4mr.collectors.formats.stream_files import OTHER_KEYS, amount, known_keys
from rllib_m4mr.envs import Group, InputError, Snapshot
from rllib_m4mr.envs.errors import suggest

KEYS = ("snapshot", "source", "receivers")
TERMS = {"rate_mbps": BANDWIDTH, "max_delay_ms": DELAY}
RESULT_KEYS = ("bw_mbps", "delay_ms", "worst_delay_ms")  # `m4mr route --json` gives requests too.
EXAMPLE = '{"snapshot": "t0", "source": "12", "receivers": ["2", "4", "11"]}'

Request = tuple[Snapshot, Group]


def read_requests(
    path: str | Path, snapshots: Sequence[Snapshot]
) -> list[tuple[Request, dict[str, float]]]:
    """The file's requests, in order. Raises unless every receiver can be reached."""
    by_label, doubts = {snapshot.label: snapshot for snapshot in snapshots}, Doubts()

    def read(fields: dict[str, Any]) -> tuple[Request, dict[str, float]]:
        usual = (*KEYS, *OTHER_KEYS, *RESULT_KEYS * ("links" in fields))
        others = {key: value for key, value in fields.items() if key not in usual}
        given = known_keys(others, {plain(key): key for key in TERMS}, doubts, path)
        return _request(fields, by_label), {k: amount(k, v, TERMS[k]) for k, v in given.items()}

    requests = read_objects(path, read, "request", EXAMPLE)
    doubts.warn()
    return requests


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
