"""The state folder: what the API changed, the policy that it swapped in, and what was measured."""

import fcntl
import json
import os
from ipaddress import ip_address
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, IPvAnyAddress, NonNegativeInt, field_validator

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.collectors.recording.store import SnapshotStore, TraceStore
from rllib_m4mr.controller.config import StaticGroup
from rllib_m4mr.controller.core.controller import Controller
from rllib_m4mr.controller.core.groups.catalog import GroupRecord, StoredGrant
from rllib_m4mr.controller.core.messages import (
    OperatorChange,
    RecordRound,
    SetDrain,
    SetGroup,
    SetPin,
)
from rllib_m4mr.controller.core.network.links import Drain
from rllib_m4mr.controller.core.trees.grafting import TreeLinks
from rllib_m4mr.envs import InputError
from rllib_m4mr.settings import Settings, validate

STATE_VERSION = 2


class OperatorChanges(Settings):
    """What operators have changed through the API. It is stored as `groups.json`.

    Attributes:
        version: The format's version. Version 1 has no `revisions` and no `grants`.
        groups: Static groups that were added, or that replace the config file's.
        deleted: The addresses of the config file's groups that were deleted.
        pins: The pinned trees, by group address.
        drains: The switches and links that are drained.
        revisions: The revision of each address that was changed, if only by a deletion.
        grants: The terms that each group's stream was last admitted on.
    """

    version: Literal[1, 2] = 2
    groups: tuple[StaticGroup, ...] = ()
    deleted: tuple[IPvAnyAddress, ...] = ()
    pins: dict[IPvAnyAddress, TreeLinks] = Field(default_factory=dict)
    drains: tuple[Drain, ...] = ()
    revisions: dict[IPvAnyAddress, NonNegativeInt] = Field(default_factory=dict)
    grants: dict[IPvAnyAddress, StoredGrant] = Field(default_factory=dict)

    @classmethod
    def from_core(cls, core: Controller, pending: OperatorChange | None = None) -> Self:
        """Collect the ways in which a running core differs from its config file.

        Args:
            core: The core.
            pending: A change that it has checked, to include as if it had been made.
        """
        catalog = core.groups.catalog
        records_by_address = dict(catalog.records)
        pins = dict(core.planner.pins)
        drains = set(core.links.drains)
        match pending:
            case SetGroup(address, group, unix_time):
                records_by_address[address] = catalog.revised(address, group, unix_time)
                if group is None or group.has_terms:
                    pins.pop(address, None)
            case SetPin(address, None):
                pins.pop(address, None)
            case SetPin(address, links) if links:
                pins[address] = links
            case SetDrain(nodes, drained=True):
                drains.add(nodes)
            case SetDrain(nodes, drained=False):
                drains.discard(nodes)
        records = records_by_address.values()
        return cls(
            groups=tuple(record.group for record in records if record.group),
            deleted=tuple(record.address for record in records if record.deleted),
            revisions={record.address: record.revision for record in records if record.revision},
            grants={record.address: record.grant for record in records if record.grant.revision},
            pins={ip_address(address): links for address, links in pins.items()},
            drains=tuple(sorted(drains)),
        )

    def apply_to(self, core: Controller) -> None:
        """Make the changes in a new core, before any switch has connected to it."""
        groups = {group.address: group for group in self.groups}
        for address in dict.fromkeys([*groups, *self.deleted, *self.revisions, *self.grants]):
            record = GroupRecord(
                address=address,
                revision=self.revisions.get(address, 0),
                group=groups.get(address),
                deleted=address in self.deleted and address not in groups,
                grant=self.grants.get(address, StoredGrant()),
            )
            core.groups.catalog.merge(record)
        core.planner.pins = {str(address): links for address, links in self.pins.items()}
        core.links.drains = set(self.drains)

    @field_validator("version", mode="before")
    @classmethod
    def _refuse_newer_version(cls, version: object) -> object:
        if isinstance(version, int) and version > STATE_VERSION:
            raise ValueError(
                f"This release reads up to version {STATE_VERSION}. Upgrade rllib-m4mr"
            )
        return version


class StateFolder:
    """A controller's state folder, locked against other controllers until `close` or exit.

    Args:
        path: The folder. It is created if it is missing.
        keep: How many rounds of measurements to keep. 0 records none.

    Attributes:
        changes: What `groups.json` holds.
        policy_file: Where a policy that was swapped in is stored. It may not exist.

    Raises:
        InputError: If the folder is in use or can't be written, or `groups.json` is damaged.
    """

    def __init__(self, path: Path, keep: int) -> None:
        self.policy_file = path / "policy.m4mr"
        self._changes_file = path / "groups.json"
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock_file = (path / "lock").open("w")
            fcntl.flock(self._lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock_file.close()
            raise InputError(
                f"Another controller is using {path}. Stop it, or change `state_dir`."
            ) from None
        except OSError as error:
            raise InputError(f"Can't use {path}: {error.strerror}. Change `state_dir`.") from error
        self.changes = _read_changes(self._changes_file)
        self._snapshots = SnapshotStore(path / "snapshots", keep) if keep else None
        self._trace = TraceStore(path / "trace", keep) if keep else None

    def record(self, measurements: RecordRound, unix_time: float) -> None:
        """Append one round to the recorded snapshots and trace.

        Args:
            measurements: What the round measured.
            unix_time: When it ended, which goes into its label.
        """
        if self._snapshots is not None:
            self._snapshots.append(measurements.snapshot, unix_time)
        if self._trace is not None:
            self._trace.append(measurements.trace, unix_time)

    def save_changes(self, changes: OperatorChanges) -> None:
        """Replace `groups.json`, whole or not at all."""
        write_atomically(self._changes_file, changes.model_dump_json(indent=1) + "\n")
        self.changes = changes

    def policies_to_try(self, configured: Path | None) -> list[Path | None]:
        """List the policies that the router should try at start-up.

        Args:
            configured: The policy that the config names, or None for the packaged one.

        Returns:
            That policy and any that was swapped in, the newer first.
        """
        if not self.policy_file.is_file():
            return [configured]
        swapped_at = self.policy_file.stat().st_mtime
        if configured and configured.exists() and configured.stat().st_mtime > swapped_at:
            return [configured, self.policy_file]
        return [self.policy_file, configured]

    def set_policy_aside(self) -> None:
        """Rename the policy that was swapped in, if any, so that the next start passes it over."""
        if self.policy_file.is_file():
            self.policy_file.replace(self.policy_file.with_name("replaced-policy.m4mr"))

    def close(self) -> None:
        """Unlock the folder."""
        self._lock_file.close()


def check_state_folder(path: Path) -> None:
    """Check that this user could start a controller on a state folder. It is left untouched.

    Raises:
        InputError: If it can't be created or written, or `groups.json` is damaged.
    """
    folders = (path.absolute(), *path.absolute().parents)
    nearest = next(folder for folder in folders if os.access(folder, os.F_OK))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(
            f"Can't use {path}: {nearest} is no folder that this user may write to. "
            "Change `state_dir`."
        )
    _read_changes(path / "groups.json")


def _read_changes(file: Path) -> OperatorChanges:
    try:
        data = json.loads(file.read_bytes())
    except FileNotFoundError:
        return OperatorChanges()
    except (OSError, ValueError) as error:
        raise InputError(
            f"Can't read {file}: {error}. Mend it, or move it away to start from the config file "
            "and the notes in the switches."
        ) from error
    return validate(OperatorChanges, data, str(file))
