"""Reads the config file again, and applies its static groups and routing settings."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from rllib_m4mr.controller.config import ControllerConfig
from rllib_m4mr.controller.service.runtime import ControllerRuntime
from rllib_m4mr.controller.service.startup import Startup
from rllib_m4mr.envs import InputError, Snapshot, Topology
from rllib_m4mr.settings import Settings

log = logging.getLogger(__name__)

RELOADED_KEYS = ("groups", "routing")
RELOADED_MESSAGE = "Reloaded the config"


class ConfigReloader:
    """Reloads a running controller's config, whole or not at all.

    Args:
        runtime: The controller.
        load: Reads the config as it is now, or raises `InputError`.
    """

    def __init__(self, runtime: ControllerRuntime, load: Callable[[], Startup]) -> None:
        self._runtime = runtime
        self._load = load
        self._policy_version = _version_of([runtime.startup.policy])
        self._tls_version = _version_of(runtime.startup.tls_files or ())

    def reload(self) -> None:
        """Reload, and tell the log and `/api/status` of whatever was not applied.

        It waits for any new router to start. Call it from one thread only.
        """
        running = self._runtime.startup
        try:
            loaded = self._load()
            self._apply(running, loaded)
        except InputError as error:
            self._runtime.set_config_warning(f"Kept the old config. {error}")
            return

        warnings = []
        if keys := self._keys_needing_restart(running, loaded):
            names = ", ".join(f"`{key}`" for key in keys)
            warnings.append(f"Restart the controller to apply the changes to {names}.")
        if addresses := self._overridden_edits(running.config, loaded.config):
            warnings.append(
                f"The API's changes to {', '.join(addresses)} override the config file's. "
                "Change those groups through the API."
            )
        self._runtime.set_config_warning(" ".join(warnings) or None)
        log.info("%s. Static groups in the file: %d", RELOADED_MESSAGE, len(loaded.config.groups))

    def _apply(self, running: Startup, loaded: Startup) -> None:
        sections = {key: getattr(loaded.config, key) for key in RELOADED_KEYS}
        config = running.config.model_copy(update=sections)
        try:
            self._check_fits(config, loaded.config)
        except InputError as error:
            raise InputError(f"The new one needs a restart. Without one: {error}") from error
        policy_version = _version_of([loaded.policy])
        new_policy = policy_version != self._policy_version
        new_router = new_policy or _router_settings(config) != _router_settings(running.config)
        startup = replace(running, config=config, policy=loaded.policy)
        self._runtime.reconfigure(startup, new_router=new_router, new_policy=new_policy)
        self._policy_version = policy_version

    def _check_fits(self, config: ControllerConfig, loaded: ControllerConfig) -> None:
        """The file is consistent in itself, but its sections now meet the old one's other keys."""
        if config.method != loaded.method or (config.link_state and not loaded.link_state):
            raise InputError("the routing settings depend on the change to `link_state`.")
        if len(config.groups) > config.limits.groups:
            raise InputError(f"`limits.groups` is still {config.limits.groups}.")
        with self._runtime.lock:
            core = self._runtime.core
            for group in config.groups:
                group.check_ip_version(config.ipv6)
                if core.links.has_given_topology:
                    renamed = group.with_renamed_nodes(core.names.configured)
                    renamed.check_nodes(core.links.topology.nodes)

    def _keys_needing_restart(self, running: Startup, loaded: Startup) -> list[str]:
        """The keys whose values differ, or whose files do."""
        keys = _changed_keys(running.config, loaded.config)
        keys = [key for key in keys if key.partition(".")[0] not in RELOADED_KEYS]
        changed_files = {
            "http.token_file": running.token != loaded.token,
            "openflow.tls": self._tls_version != _version_of(loaded.tls_files or ()),
            "topology": _contents(running.topology) != _contents(loaded.topology),
            "link_state": _readings(running.link_state) != _readings(loaded.link_state),
        }
        for key, has_changed in changed_files.items():
            if has_changed and not any(named.startswith(key) for named in keys):
                keys.append(key)
        return keys

    def _overridden_edits(self, old: ControllerConfig, new: ControllerConfig) -> list[str]:
        edited = {str(group.address) for group in set(old.groups) ^ set(new.groups)}
        with self._runtime.lock:
            return sorted(filter(self._runtime.core.groups.catalog.is_overridden, edited))


def _changed_keys(old: Settings, new: Settings) -> list[str]:
    """The dotted names of the values that differ."""
    keys = []
    for key in type(old).model_fields:
        before = getattr(old, key)
        after = getattr(new, key)
        if isinstance(before, Settings) and isinstance(after, Settings):
            keys += [f"{key}.{inner}" for inner in _changed_keys(before, after)]
        elif before != after:
            keys.append(key)
    return keys


def _router_settings(config: ControllerConfig) -> tuple[object, ...]:
    """What a router's process is started with, apart from its policy."""
    routing = config.routing
    return config.method, routing.method, tuple(routing.weights), routing.timeout_s


def _version_of(paths: Iterable[Path | None]) -> list[object]:
    """A value that changes when one of these files is replaced or rewritten."""
    version: list[object] = []
    for path in filter(None, paths):
        try:
            status = path.stat()
            version.append((path, status.st_mtime_ns, status.st_size))
        except OSError:
            version.append(path)
    return version


def _contents(topology: Topology | None) -> object:
    if topology is None:
        return None
    figures = (topology.capacity_mbps, topology.delay_ms)
    return (
        topology.nodes,
        topology.links,
        dict(topology.parallel_mbps),
        [None if row is None else row.tobytes() for row in figures],
    )


def _readings(snapshot: Snapshot | None) -> object:
    return snapshot.readings() if snapshot else None
