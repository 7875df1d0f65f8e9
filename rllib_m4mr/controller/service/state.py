"""The state folder: what the API changed, the policy that it swapped in, and what was measured."""

import fcntl
import json
from ipaddress import ip_address
from pathlib import Path

from pydantic import Field, IPvAnyAddress

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.collectors.recording.store import SnapshotStore, TraceStore
from rllib_m4mr.controller.config import StaticGroup, Versioned
from rllib_m4mr.controller.core.controller import Controller
from rllib_m4mr.controller.core.messages import RecordRound
from rllib_m4mr.controller.core.network.links import Drain
from rllib_m4mr.controller.core.trees.grafting import TreeLinks
from rllib_m4mr.envs import InputError
from rllib_m4mr.settings import validate


class Changes(Versioned):
    """How the static groups differ from the config file's, the pinned trees and the drains."""

    groups: tuple[StaticGroup, ...] = ()
    deleted: tuple[IPvAnyAddress, ...] = ()
    pins: dict[IPvAnyAddress, TreeLinks] = Field(default_factory=dict)
    drains: tuple[Drain, ...] = ()

    @classmethod
    def of(cls, core: Controller) -> "Changes":
        listed, static = core.groups.listed, core.groups.static
        return cls(
            groups=tuple(group for key, group in static.items() if listed.get(key) != group),
            deleted=tuple(group.address for key, group in listed.items() if key not in static),
            pins={ip_address(address): pin for address, pin in core.planner.pins.items()},
            drains=tuple(sorted(core.links.drains)),
        )

    def apply(self, core: Controller) -> None:
        """To a core that has yet to hear of a switch."""
        kept = (group for group in core.groups.listed.values() if group.address not in self.deleted)
        core.groups.static = {str(group.address): group for group in (*kept, *self.groups)}
        core.planner.pins = {str(address): pin for address, pin in self.pins.items()}
        core.links.drains = set(self.drains)


class StateFolder:
    """One controller's alone, for as long as its process lives."""

    def __init__(self, path: Path, keep: int) -> None:
        self.policy_file, self._changes_file = path / "policy.m4mr", path / "groups.json"
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = (path / "lock").open("w")
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise InputError(
                f"Another controller is using {path}. Stop it, or change `state_dir`."
            ) from None
        except OSError as error:
            raise InputError(f"Can't use {path}: {error.strerror}. Change `state_dir`.") from error
        self.changes = _read_changes(self._changes_file)
        self._stores = (
            (SnapshotStore(path / "snapshots", keep), TraceStore(path / "trace", keep))
            if keep
            else None
        )

    def record(self, measured: RecordRound, unix_time: float) -> None:
        if self._stores:
            self._stores[0].append(measured.snapshot, unix_time)
            self._stores[1].append(measured.trace, unix_time)

    def save(self, changes: Changes) -> None:
        write_atomically(self._changes_file, changes.model_dump_json(indent=1) + "\n")
        self.changes = changes

    def policies(self, configured: Path | None) -> list[Path | None]:
        """The one that was swapped in and the configured one, the newer first."""
        if not self.policy_file.is_file():
            return [configured]
        swapped_at = self.policy_file.stat().st_mtime
        if configured and configured.exists() and configured.stat().st_mtime > swapped_at:
            return [configured, self.policy_file]
        return [self.policy_file, configured]

    def close(self) -> None:
        self._lock.close()


def _read_changes(file: Path) -> Changes:
    try:
        data = json.loads(file.read_bytes())
    except FileNotFoundError:
        return Changes()
    except (OSError, ValueError) as error:
        raise InputError(
            f"Can't read {file}: {error}. Mend it, or move it away to start from the config file."
        ) from error
    return validate(Changes, data, str(file))
