"""The one way Ray is started. Importing this module does not import Ray.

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
import site
import socket
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from rllib_m4mr.envs import InputError

CONNECT_SECONDS = 10
# A socket's path has at most 107 bytes, and Ray adds this many to its temporary folder's.
LONGEST_TEMPORARY = 107 - len(
    "/ray/session_2000-01-01_00-00-00_000000_1234567/sockets/plasma_store"
)
_MULTI_NODE = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"  # Despite its name, Linux honours it too.


@dataclass(frozen=True)
class RaySession:
    """A running Ray. `token` is None if others started it: its token is theirs to give out."""

    dashboard_url: str | None
    token: str | None = field(default=None, repr=False)

    @property
    def is_private(self) -> bool:
        """Whether we started it, so that all of it is on this machine."""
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
    """Runs the block with Ray up: a private local one, or the cluster at `address`.

    If this process already has a Ray, the block uses that one as it is and leaves it running.
    `dashboard` and `cpus` apply to a local Ray only.
    """
    global _open_session
    prepare_ray_import()
    import ray

    if ray.is_initialized():
        yield _open_session or _describe(ray._private.worker.get_dashboard_url())
        return
    starting = _local_ray(dashboard, cpus) if address is None else _joined_ray(address)
    with _without_ray_noise(), starting as session:
        _open_session = session
        try:
            yield session
        finally:
            _open_session = None


def ensure_ray() -> None:
    """Outside a session, opens one for the life of the process, before RLlib opens a plain Ray."""
    prepare_ray_import()
    import ray

    if not ray.is_initialized():
        lasting = ExitStack()
        lasting.enter_context(ray_session())
        atexit.register(lasting.close)


@contextmanager
def _local_ray(dashboard: bool, cpus: int | None) -> Iterator[RaySession]:
    import ray

    token = secrets.token_hex(32)
    # Ray skips the metadata services only if ~/ray_bootstrap_config.yaml exists, so its processes
    # get a home of their own.
    home = Path(tempfile.mkdtemp(prefix="m4mr-ray-"))
    (home / "ray_bootstrap_config.yaml").write_text("max_workers: 0\n")
    for_session = {
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": token,
        "RAY_USAGE_STATS_ENABLED": "0",
    }
    for_children = {
        "HOME": str(home),
        "USERPROFILE": str(home),
        "PYTHONUSERBASE": site.getuserbase(),  # `pip install --user` lives under the real home.
    }
    if short := _folder_for_sockets():
        for_children |= {"TMPDIR": short, "RAY_TMPDIR": short}
    with environment(for_session), _multi_node(False), _fresh_token():
        with environment(for_children), _explaining_failure():
            context = ray.init(
                address="local",
                num_cpus=cpus,
                resources={"TPU": 0},  # Detecting TPUs also asks a metadata service.
                include_dashboard=dashboard,
                dashboard_host="127.0.0.1",
                logging_level=logging.ERROR,
                log_to_driver=False,
            )
        try:
            yield _describe(context.dashboard_url, token)
        finally:
            ray.shutdown()
            # Only now: a Ray process that found the file gone would ask the metadata services.
            shutil.rmtree(home, ignore_errors=True)


def _folder_for_sockets() -> str | None:
    """A temporary folder with a short path, or None if the usual ones will do."""
    usual = [os.environ.get(name) for name in ("RAY_TMPDIR", "TMPDIR")]
    short = [each for each in usual if each and len(os.fsencode(each)) <= LONGEST_TEMPORARY]
    if len(short) == len(list(filter(None, usual))):
        return None
    for folder in (*short, "/tmp", "/var/tmp", "/dev/shm"):
        if os.access(folder, os.W_OK):
            return folder
    raise InputError(
        "The temporary folder has too long a path for Ray's sockets. Set RAY_TMPDIR to "
        f"one that you can write to, of at most {LONGEST_TEMPORARY} characters."
    )


@contextmanager
def _explaining_failure() -> Iterator[None]:
    import ray

    try:
        yield
    except InputError:
        raise
    except Exception as error:  # For a time-out, Ray raises a bare one.
        ray.shutdown()
        raise InputError(
            f"Ray did not start: {str(error).strip():.300}\nIt waits 30 s, so on a busy machine "
            "try again. Its logs are by default in /tmp/ray/session_latest/logs."
        ) from error


def check_address(address: str) -> str:
    """Ray itself would retry a wrong address for minutes, or start an unguarded local Ray."""
    if address == "auto":
        address = os.environ.get("RAY_ADDRESS") or address  # As `ray job submit` sets it.
    if address == "auto":
        return address
    parts = re.fullmatch(r"(?:\[([0-9a-fA-F:]+)\]|([\w.-]+)):([0-9]{1,5})", address)
    if not parts or int(parts[3]) > 65_535:
        raise InputError(
            f"{address!r} is not a Ray address that can be joined. Give the head's HOST:PORT or "
            "`auto`, on one of the cluster's nodes; from elsewhere, use `ray job submit`."
        )
    try:
        socket.create_connection((parts[1] or parts[2], int(parts[3])), CONNECT_SECONDS).close()
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"No Ray cluster answers at {address}: {error}. Give the HOST:PORT that "
            "`ray start --head` printed."
        ) from error
    return address


@contextmanager
def _joined_ray(address: str) -> Iterator[RaySession]:
    import ray

    address = check_address(address)
    on_loopback = address.startswith(("127.", "localhost:", "[::1]:"))
    with _multi_node(not on_loopback):
        try:
            context = ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
        except (ConnectionError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
            ray.shutdown()
            raise InputError(
                f"Can't join the Ray cluster at {address}: {error}\nRun this on one of its nodes, "
                "with the same versions of Ray and Python, and with its token if it has one."
            ) from error
        try:
            yield _describe(context.dashboard_url)
        finally:
            ray.shutdown()


def _describe(dashboard: str | None, token: str | None = None) -> RaySession:
    if dashboard and "://" not in dashboard:
        dashboard = f"http://{dashboard}"
    return RaySession(dashboard or None, token)


@contextmanager
def _multi_node(allowed: bool) -> Iterator[None]:
    """Sets Ray's copy of the setting too, since the user may have imported Ray before us."""
    from ray._private import ray_constants

    before = ray_constants.ENABLE_RAY_CLUSTER
    ray_constants.ENABLE_RAY_CLUSTER = allowed
    try:
        with environment({_MULTI_NODE: str(int(allowed))}):
            yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = before


@contextmanager
def _fresh_token() -> Iterator[None]:
    """Ray caches the first token it reads for the life of the process."""
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    AuthenticationTokenLoader.instance().reset_cache()
    try:
        yield
    finally:
        AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def _without_ray_noise() -> Iterator[None]:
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
def environment(values: Mapping[str, str]) -> Iterator[None]:
    """Sets environment variables for the block, which is how most of Ray is configured."""
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
