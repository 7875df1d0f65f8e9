"""Starts or joins Ray, which nothing else here may do. Importing this module does not import Ray.

Left to itself, a local Ray listens on every interface, asks three cloud metadata services where it
runs (even with usage statistics off) and writes a token into the user's home. RLlib and Tune start
such a Ray when they find none running, so build algorithms and tuners inside `ray_session`.
"""

import atexit
import logging
import os
import re
import secrets
import shutil
import signal
import site
import socket
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

from rllib_m4mr.envs import InputError
from rllib_m4mr.training.signals import handles_sigterm

CONNECT_TIMEOUT_S = 10
MAX_PORT = 65_535
MAX_SOCKET_PATH_BYTES = 107
# What Ray adds to its temporary folder's path, to make a socket's.
_SOCKET_SUFFIX = "/ray/session_2000-01-01_00-00-00_000000_1234567/sockets/plasma_store"
MAX_TEMP_PATH_BYTES = MAX_SOCKET_PATH_BYTES - len(_SOCKET_SUFFIX)
_HOST_AND_PORT = re.compile(
    r"(?:\[(?P<ipv6>[0-9a-fA-F:]+)\]|(?P<host>[\w.-]+)):(?P<port>[0-9]{1,5})"
)
_MULTI_NODE = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"  # Despite its name, Linux honours it too.


@dataclass(frozen=True)
class RaySession:
    """A running Ray, as `ray_session` yields it.

    Attributes:
        dashboard_url: The dashboard's address, or None if it has none.
        token: The token that this Ray asks for. None if someone else started it, since its token
            is then theirs to give out.
    """

    dashboard_url: str | None
    token: str | None = field(default=None, repr=False)

    @property
    def is_private(self) -> bool:
        """Whether `ray_session` started it, in which case all of it is on this machine."""
        return self.token is not None

    @property
    def dashboard_help(self) -> str:
        """Where the dashboard is and how to get in, as plain text."""
        if self.dashboard_url is None:
            return "This Ray has no dashboard."
        if self.token is None:
            return f"Ray dashboard: {self.dashboard_url} (if it asks, give the cluster's token)"
        return f"Ray dashboard: {self.dashboard_url}\nWhen it asks, paste this token: {self.token}"


_open_session: RaySession | None = None


def prepare_ray_import() -> None:
    """Keeps Ray on loopback. Ray reads this setting once, when it is imported."""
    os.environ.setdefault(_MULTI_NODE, "0")


@contextmanager
def ray_session(
    *, address: str | None = None, dashboard: bool = False, cpus: int | None = None
) -> Iterator[RaySession]:
    """Runs a `with` block with Ray up: a private local one, or the cluster at `address`.

    A private Ray listens only on loopback, asks for a fresh token, contacts no cloud metadata
    service and writes nothing into your home. Build every RLlib algorithm and Tuner inside this
    block, since they would otherwise start a Ray without those guards.

    If this process already has a Ray, the block uses that one as it is and leaves it running.

    If your program has a handler for SIGTERM, it keeps it, and a private Ray's processes ignore
    that signal. So Ray is still there while the program winds down.

    Args:
        address: A cluster's `HOST:PORT`, or `auto`. None starts a private Ray.
        dashboard: Whether a private Ray serves its dashboard.
        cpus: The CPUs that a private Ray may schedule. None means all.

    Yields:
        The session, with its `dashboard_url` and `token`.

    Raises:
        InputError: If Ray does not start, or the cluster can't be joined.
    """
    global _open_session
    prepare_ray_import()
    import ray

    if ray.is_initialized():
        yield _open_session or _make_session(ray._private.worker.get_dashboard_url())
        return
    ray_context = _local_ray(dashboard, cpus) if address is None else _joined_ray(address)
    with _without_ray_warnings(), ray_context as session:
        _open_session = session
        try:
            yield session
        finally:
            _open_session = None


def ensure_ray() -> None:
    """Starts a private Ray for the life of the process if none runs, before RLlib starts one."""
    prepare_ray_import()
    import ray

    if not ray.is_initialized():
        until_exit = ExitStack()
        until_exit.enter_context(ray_session())
        atexit.register(until_exit.close)


@contextmanager
def _local_ray(dashboard: bool, cpus: int | None) -> Iterator[RaySession]:
    """Starts a private Ray on this machine, and shuts it down after the block."""
    import ray

    token = secrets.token_hex(32)
    # Ray skips the metadata services only if ~/ray_bootstrap_config.yaml exists, so its processes
    # get a home of their own.
    home = Path(tempfile.mkdtemp(prefix="m4mr-ray-"))
    (home / "ray_bootstrap_config.yaml").write_text("max_workers: 0\n")
    session_variables = {
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": token,
        "RAY_USAGE_STATS_ENABLED": "0",
    }
    child_variables = {
        "HOME": str(home),
        "USERPROFILE": str(home),
        "PYTHONUSERBASE": site.getuserbase(),  # `pip install --user` lives under the real home.
    }
    if temp_folder := _shorter_temp_folder():
        child_variables |= {"TMPDIR": temp_folder, "RAY_TMPDIR": temp_folder}
    with environment_variables(session_variables), _multi_node(False), _fresh_token():
        with environment_variables(child_variables), _explain_failed_start():
            context = _init_ray(
                address="local",
                num_cpus=cpus,
                resources={"TPU": 0},  # Detecting TPUs also asks a metadata service.
                include_dashboard=dashboard,
                dashboard_host="127.0.0.1",
                logging_level=logging.ERROR,
                log_to_driver=False,
            )
        try:
            yield _make_session(context.dashboard_url, token)
        finally:
            ray.shutdown()
            # Only now: a Ray process that found the file gone would ask the metadata services.
            shutil.rmtree(home, ignore_errors=True)


def _init_ray(**options: Any) -> Any:
    """Calls `ray.init`, and leaves SIGTERM to the program if that has a handler for it."""
    import ray

    if not handles_sigterm() or not hasattr(signal, "pthread_sigmask"):  # Windows has none.
        return ray.init(**options)
    handler = signal.getsignal(signal.SIGTERM)
    # Slurm, systemd and `timeout` signal Ray's processes too, and a driver can't outlive them.
    # They inherit this mask.
    previous_mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    try:
        with mock.patch("ray._private.utils.set_sigterm_handler"):
            return ray.init(**options)
    finally:
        signal.signal(signal.SIGTERM, handler)  # Ray's C++ has put in one that dumps the stack.
        if node := ray._private.worker._global_node:
            node.kill_all_processes = partial(_kill_without_sigterm, node)
        signal.pthread_sigmask(signal.SIG_SETMASK, previous_mask)


def _kill_without_sigterm(node: Any, **options: Any) -> None:
    """Ends a private Ray's processes. Ray would send each SIGTERM, and wait a second in vain."""
    import psutil  # Ray brings its own copy.

    workers_and_agents = []
    for _, process in node.live_processes():
        with suppress(psutil.NoSuchProcess):
            workers_and_agents += psutil.Process(process.pid).children(recursive=True)
    type(node).kill_all_processes(node, **options | {"allow_graceful": False})
    for process in workers_and_agents:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def _shorter_temp_folder() -> str | None:
    """A temporary folder short enough for Ray's sockets, or None if the configured ones are."""
    configured = [os.environ[name] for name in ("RAY_TMPDIR", "TMPDIR") if os.environ.get(name)]
    short_enough = [path for path in configured if len(os.fsencode(path)) <= MAX_TEMP_PATH_BYTES]
    if short_enough == configured:
        return None
    for folder in (*short_enough, "/tmp", "/var/tmp", "/dev/shm"):
        if os.access(folder, os.W_OK):
            return folder
    raise InputError(
        "The temporary folder has too long a path for Ray's sockets. Set RAY_TMPDIR to "
        f"one that you can write to, of at most {MAX_TEMP_PATH_BYTES} characters."
    )


@contextmanager
def _explain_failed_start() -> Iterator[None]:
    import ray

    try:
        yield
    except InputError:
        raise
    except Exception as error:  # For a time-out, Ray raises a bare Exception.
        ray.shutdown()
        raise InputError(
            f"Ray did not start: {str(error).strip():.300}\nIt waits 30 s, so on a busy machine "
            "try again. Its logs are by default in /tmp/ray/session_latest/logs."
        ) from error


def check_address(address: str) -> str:
    """Checks that something answers at a cluster's address.

    Ray itself would retry a wrong address for minutes, or start an unguarded local Ray.

    Args:
        address: The head's `HOST:PORT`, or `auto`.

    Returns:
        The address to join. For `auto` that is `RAY_ADDRESS`, if it is set.

    Raises:
        InputError: If the address is malformed, or nothing answers there.
    """
    if address == "auto":
        address = os.environ.get("RAY_ADDRESS") or address  # As `ray job submit` sets it.
    if address == "auto":
        return address
    parts = _HOST_AND_PORT.fullmatch(address)
    if not parts or int(parts["port"]) > MAX_PORT:
        raise InputError(
            f"{address!r} is not a Ray address that can be joined. Give the head's HOST:PORT or "
            "`auto`, on one of the cluster's nodes; from elsewhere, use `ray job submit`."
        )
    host = parts["ipv6"] or parts["host"]
    try:
        socket.create_connection((host, int(parts["port"])), CONNECT_TIMEOUT_S).close()
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"No Ray cluster answers at {address}: {error}. Give the HOST:PORT that "
            "`ray start --head` printed."
        ) from error
    return address


@contextmanager
def _joined_ray(address: str) -> Iterator[RaySession]:
    """Joins a cluster, and leaves it after the block."""
    import ray

    address = check_address(address)
    on_loopback = address.startswith(("127.", "localhost:", "[::1]:"))
    with _multi_node(not on_loopback):
        try:
            context = _init_ray(address=address, logging_level=logging.ERROR, log_to_driver=False)
        except (ConnectionError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
            ray.shutdown()
            raise InputError(
                f"Can't join the Ray cluster at {address}: {error}\nRun this on one of its nodes, "
                "with the same versions of Ray and Python, and with its token if it has one."
            ) from error
        try:
            yield _make_session(context.dashboard_url)
        finally:
            ray.shutdown()


def _make_session(dashboard: str | None, token: str | None = None) -> RaySession:
    if dashboard and "://" not in dashboard:
        dashboard = f"http://{dashboard}"
    return RaySession(dashboard or None, token)


@contextmanager
def _multi_node(allowed: bool) -> Iterator[None]:
    """Lets Ray reach beyond loopback for the block, or forbids it."""
    from ray._private import ray_constants

    # Ray's own copy of the setting changes too, since the user may have imported Ray before us.
    previous = ray_constants.ENABLE_RAY_CLUSTER
    ray_constants.ENABLE_RAY_CLUSTER = allowed
    try:
        with environment_variables({_MULTI_NODE: "1" if allowed else "0"}):
            yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = previous


@contextmanager
def _fresh_token() -> Iterator[None]:
    """Makes Ray forget its token, which it would cache for the life of the process."""
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    AuthenticationTokenLoader.instance().reset_cache()
    try:
        yield
    finally:
        AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def _without_ray_warnings() -> Iterator[None]:
    """Drops Ray's warnings, which are about its own internals. Its errors still show."""
    loggers = [logging.getLogger(name) for name in ("ray", "ray.rllib", "ray.tune")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        for category in (DeprecationWarning, FutureWarning):
            warnings.filterwarnings("ignore", category=category, module=r"ray(\.|$)")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


@contextmanager
def environment_variables(values: Mapping[str, str]) -> Iterator[None]:
    """Sets environment variables for the block, which is how most of Ray is configured.

    Args:
        values: The variables by name. Afterwards each has its earlier value again, or is unset.
    """
    previous = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in previous.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
