"""Which groups to route on which snapshots."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rllib_m4mr.collectors.formats.requests import Request
from rllib_m4mr.envs import Group, InputError, Snapshot, random_group

DEFAULT_GROUPS = 4
DEFAULT_GROUP_SIZE = "2-5"


class Chosen(NamedTuple):
    requests: Sequence[Request]
    description: str
    notes: Sequence[str] = ()


def one_group(snapshots: Sequence[Snapshot], group: Group) -> Chosen:
    usable = [snapshot for snapshot in snapshots if not group.unreachable(snapshot)]
    if not usable:
        group.check(snapshots[0])
    notes = _left_out(len(usable), len(snapshots), "a receiver can't be reached")
    return Chosen([(snapshot, group) for snapshot in usable], f"group {group}", notes)


def random_groups(
    snapshots: Sequence[Snapshot], groups: int | None, size: int | str | None, seed: int
) -> Chosen:
    groups = DEFAULT_GROUPS if groups is None else groups
    if groups < 1:
        raise InputError(f"--groups is {groups}. Give 1 or more.")
    if seed < 0:
        raise InputError(f"--seed is {seed}. Give 0 or more.")
    size = DEFAULT_GROUP_SIZE if size is None else size
    fewest, most = _parse_size(size)
    usable = [snapshot for snapshot in snapshots if snapshot.up.any()]
    rng = np.random.default_rng(seed)
    requests = [
        (snapshot, random_group(snapshot, fewest, most, rng))
        for snapshot in usable or snapshots
        for _ in range(groups)
    ]
    notes = _left_out(len(usable), len(snapshots), "no link works")
    if short := sum(len(group.receivers) < fewest for _, group in requests):
        notes.append(f"{short} groups have fewer than {fewest} receivers: too few nodes connect.")
    description = f"random groups of {size} receivers, {groups} on each snapshot, seed {seed}"
    return Chosen(requests, description, notes)


def _parse_size(size: int | str) -> tuple[int, int]:
    if match := re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", str(size).strip()):
        fewest, most = int(match[1]), int(match[2] or match[1])
        if 1 <= fewest <= most:
            return fewest, most
    raise InputError(
        f"--group-size is {size!r}. Give a number of receivers, such as 3, or a range, such as 2-5."
    )


def _left_out(kept: int, given: int, cause: str) -> list[str]:
    return [f"Left out: {given - kept} of {given} snapshots, where {cause}."] * (kept < given)
