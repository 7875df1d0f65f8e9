"""Reading routing requests: JSON Lines that each pair a snapshot with a group."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.files.json_lines import read_json_lines
from rllib_m4mr.collectors.files.text import normalize_text, read_text
from rllib_m4mr.collectors.formats.json_fields import (
    KEY_ALIASES,
    QUANTITY_BY_KEY,
    KeySelector,
    parse_amount,
)
from rllib_m4mr.envs import Group, InputError, Snapshot
from rllib_m4mr.envs.errors import suggest

REQUIRED_KEYS = ("snapshot", "source", "receivers")
# The output of `m4mr route --json` serves as requests too. These keys in it are not mistakes.
RESULT_KEYS = ("bw_mbps", "delay_ms", "worst_delay_ms")
EXAMPLE = '{"snapshot": "t0", "source": "12", "receivers": ["2", "4", "11"]}'

Request = tuple[Snapshot, Group]


def read_requests(
    path: str | Path, snapshots: Sequence[Snapshot]
) -> list[tuple[Request, dict[str, float]]]:
    """Read a file of routing requests.

    Args:
        path: The file.
        snapshots: The snapshots that the requests name by their labels.

    Returns:
        Each request in order, with its constraints: whichever of `rate_mbps` and `max_delay_ms`
        it gives.

    Raises:
        InputError: If a request is malformed, names an unknown snapshot or node, or has a receiver
            that can't be reached.

    Warns:
        InputWarning: If a key or a comment is left out.
    """
    snapshot_by_label = {snapshot.label: snapshot for snapshot in snapshots}
    assumptions = Assumptions()
    selector = KeySelector([*REQUIRED_KEYS, *QUANTITY_BY_KEY], KEY_ALIASES)

    def parse(written: dict[str, Any]) -> tuple[Request, dict[str, float]]:
        nulls = {key: None for key in REQUIRED_KEYS if key in written}
        fields = nulls | selector.select(written)
        if "links" in written:
            selector.unused |= {key: False for key in RESULT_KEYS if key in written}
        request = _parse_request(fields, snapshot_by_label)
        keys = [key for key in fields if key in QUANTITY_BY_KEY]
        return request, {key: parse_amount(key, fields[key]) for key in keys}

    requests = read_json_lines(read_text(path), path, parse, "request", EXAMPLE, assumptions)
    selector.name_unused(path, assumptions)
    assumptions.warn()
    return requests


def _parse_request(fields: dict[str, Any], snapshot_by_label: Mapping[str, Snapshot]) -> Request:
    for key in REQUIRED_KEYS:
        if key not in fields:
            raise InputError(f"Key {key!r} is missing. A request looks like {EXAMPLE}")
    label, source, receivers = (fields[key] for key in REQUIRED_KEYS)
    if not isinstance(receivers, list):
        raise InputError(f"The receivers must be a list. A request looks like {EXAMPLE}")
    for name in (label, source, *receivers):
        if not isinstance(name, str):
            raise InputError(f"{name!r:.60} is not a name. A request looks like {EXAMPLE}")

    if label not in snapshot_by_label:
        label = normalize_text(label).strip()
    if label not in snapshot_by_label:
        raise InputError(f"There is no snapshot {label!r}. {suggest(label, snapshot_by_label)}")
    snapshot = snapshot_by_label[label]
    group = Group(
        normalize_text(source).strip(), [normalize_text(name).strip() for name in receivers]
    )
    group.check(snapshot)
    return snapshot, group
