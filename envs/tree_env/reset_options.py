"""Reads the `options` of `reset`, which choose an episode's snapshot and group."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

from rllib_m4mr.envs.errors import InputError, suggest
from rllib_m4mr.envs.problem.group import Group
from rllib_m4mr.envs.problem.snapshot import Snapshot


class ResetOptions(NamedTuple):
    """What is chosen for an episode. What is None is drawn as usual.

    Attributes:
        snapshot: The snapshot's position among the environment's.
        group: The source and receivers.
    """

    snapshot: int | None = None
    group: Group | None = None

    @classmethod
    def parse(
        cls, options: Mapping[str, Any] | None, snapshots: Sequence[Snapshot]
    ) -> "ResetOptions":
        """Checks the options that `reset` was given.

        Args:
            options: `snapshot` is one of `snapshots`, its position or its label. `group` is a
                `Group`, or a dict with `source` and `receivers`.
            snapshots: The environment's snapshots.

        Raises:
            InputError: If a key is unknown, or a value names no snapshot or group.
        """
        if options is None:
            return cls()
        if not isinstance(options, Mapping):
            raise InputError("Give reset's options as a dict, with `snapshot`, `group` or both.")
        for key in options:
            if key not in cls._fields:
                raise InputError(f"reset has no option {key!r}. {suggest(str(key), cls._fields)}")
        snapshot = options.get("snapshot")
        group = options.get("group")
        return cls(
            None if snapshot is None else _position_of(snapshot, snapshots),
            None if group is None else _as_group(group),
        )


def _position_of(wanted: object, snapshots: Sequence[Snapshot]) -> int:
    count = len(snapshots)
    if isinstance(wanted, Integral) and not isinstance(wanted, bool):
        if not -count <= int(wanted) < count:
            raise InputError(f"There is no snapshot {wanted}. Give 0 to {count - 1}.")
        return int(wanted) % count
    if isinstance(wanted, str):
        labels = [snapshot.label for snapshot in snapshots]
        if wanted not in labels:
            raise InputError(f"No snapshot has the label {wanted!r}. {suggest(wanted, labels)}")
        if labels.count(wanted) > 1:
            raise InputError(f"Several snapshots have the label {wanted!r}. Give a position.")
        return labels.index(wanted)
    if isinstance(wanted, Snapshot):
        for position, snapshot in enumerate(snapshots):
            if _same_snapshot(snapshot, wanted):
                return position
        raise InputError(
            f"Snapshot {wanted.label!r} is not among this environment's. Make an environment "
            "whose `snapshots` include it."
        )
    raise InputError(f"The option `snapshot` is {wanted!r:.60}. Give a position or a label.")


def _same_snapshot(one: Snapshot, other: Snapshot) -> bool:
    """Compares by content, since the environment may have read the file that its user also read."""
    return one.label == other.label and one.readings() == other.readings()


def _as_group(group: object) -> Group:
    if isinstance(group, Group):
        return group
    has_both_keys = isinstance(group, Mapping) and group.keys() == {"source", "receivers"}
    if isinstance(group, Mapping) and has_both_keys and isinstance(group["receivers"], Iterable):
        return Group(**group)
    raise InputError(
        f"The option `group` is {group!r:.60}. Give a Group, or a dict with `source` and a list "
        "of `receivers`."
    )
