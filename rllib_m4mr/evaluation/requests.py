"""Chooses which groups to route on which snapshots."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rllib_m4mr.collectors.formats.requests import Request
from rllib_m4mr.envs import Group, InputError, Snapshot, random_group

DEFAULT_GROUPS = 4
DEFAULT_GROUP_SIZE = "2-5"
GROUP_SIZE_PATTERN = re.compile(r"(?P<min>[0-9]{1,9})(?:-(?P<max>[0-9]{1,9}))?")


class RequestSelection(NamedTuple):
    """The requests of an evaluation.

    Attributes:
        requests: Pairs of a snapshot and a group.
        description: How they were chosen, as a phrase for the report.
        notes: Cautions for the reader, such as that snapshots were left out.
    """

    requests: Sequence[Request]
    description: str
    notes: Sequence[str] = ()


def select_one_group(snapshots: Sequence[Snapshot], group: Group) -> RequestSelection:
    """Asks for one group on every snapshot where its receivers can all be reached.

    Raises:
        InputError: If there is no such snapshot, or the group names an unknown node.
    """
    usable = [snapshot for snapshot in snapshots if not group.unreachable(snapshot)]
    if not usable:
        group.check(snapshots[0])  # Raises, and names the cause.
    requests = [(snapshot, group) for snapshot in usable]
    notes = _left_out_notes(len(usable), len(snapshots), "a receiver can't be reached")
    return RequestSelection(requests, f"group {group}", notes)


def select_random_groups(
    snapshots: Sequence[Snapshot], groups: int | None, size: int | str | None, seed: int
) -> RequestSelection:
    """Draws random groups on every snapshot that has a working link.

    Args:
        snapshots: The snapshots to route on.
        groups: How many groups to draw on each. None means `DEFAULT_GROUPS`.
        size: The number of receivers, such as 3, or a range, such as "2-5". None means
            `DEFAULT_GROUP_SIZE`.
        seed: Fixes the groups.

    Returns:
        The requests, with notes of any snapshots left out and any groups that came out too small.

    Raises:
        InputError: If a number is out of range, or no snapshot has a working link.
    """
    groups = DEFAULT_GROUPS if groups is None else groups
    if groups < 1:
        raise InputError(f"--groups is {groups}. Give 1 or more.")
    if seed < 0:
        raise InputError(f"--seed is {seed}. Give 0 or more.")
    size = DEFAULT_GROUP_SIZE if size is None else size
    min_receivers, max_receivers = _parse_group_size(size)
    usable = [snapshot for snapshot in snapshots if snapshot.up.any()]
    rng = np.random.default_rng(seed)
    requests = [
        (snapshot, random_group(snapshot, min_receivers, max_receivers, rng))
        for snapshot in usable or snapshots  # With none usable, `random_group` names the cause.
        for _ in range(groups)
    ]
    notes = _left_out_notes(len(usable), len(snapshots), "no link works")
    too_small = [group for _, group in requests if len(group.receivers) < min_receivers]
    if too_small:
        notes.append(
            f"{len(too_small)} groups have fewer than {min_receivers} receivers: "
            "too few nodes connect."
        )
    description = f"random groups of {size} receivers, {groups} on each snapshot, seed {seed}"
    return RequestSelection(requests, description, notes)


def _parse_group_size(size: int | str) -> tuple[int, int]:
    """Returns the fewest and the most receivers that a number or a range allows."""
    if match := GROUP_SIZE_PATTERN.fullmatch(str(size).strip()):
        min_receivers = int(match["min"])
        max_receivers = int(match["max"] or match["min"])
        if 1 <= min_receivers <= max_receivers:
            return min_receivers, max_receivers
    raise InputError(
        f"--group-size is {size!r}. Give a number of receivers, such as 3, or a range, such as 2-5."
    )


def _left_out_notes(usable: int, total: int, cause: str) -> list[str]:
    if usable == total:
        return []
    return [f"Left out: {total - usable} of {total} snapshots, where {cause}."]
