"""Installs Ryu, which can't be an ordinary dependency.

Ryu 4.34 has no wheel and builds only with setuptools before 68, while PyTorch needs 77 or later.
So the old setuptools is used for that one build, and never enters the environment.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib import metadata, resources, util
from pathlib import Path

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.envs import InputError

RYU_VERSION = "4.34"
BUILD_CONSTRAINT = "setuptools==67.6.1"
DEPENDENCIES = (
    "eventlet>=0.40,<0.42",
    "msgpack>=1.0",
    "netaddr>=0.8",
    "oslo.config>=9",
    "ovs>=2.17",
    "routes>=2.5",
    "setuptools",  # Supplies the distutils that Ryu and Mininet import, gone from Python 3.12.
    "six>=1.16",
    "tinyrpc>=1.1,<2",
    "webob>=1.8",
)
HOOK_MODULE = "_m4mr_ryu_hook"


def find_ryu_manager() -> Path | None:
    """Find this environment's `ryu-manager`, whether or not the environment is activated.

    Returns:
        The script's path, or None if it is not installed.
    """
    script = Path(sysconfig.get_path("scripts")) / "ryu-manager"
    return script if script.is_file() else None


def install_ryu() -> Path:
    """Make `ryu-manager` work in this environment. If it already does, nothing is changed.

    Returns:
        The script's path.

    Raises:
        InputError: If there is no installer, if it fails, or if Ryu then doesn't start.
    """
    if _installed_version() == RYU_VERSION and find_ryu_manager() and _import_failure() is None:
        return _require_ryu_manager()
    installer = _installer_command()
    _run_installer([*installer, *DEPENDENCIES])
    if _installed_version() != RYU_VERSION:
        _build_ryu(installer)
    _write_hook()
    failure = _import_failure()
    if failure:
        raise InputError(
            f"Ryu is installed but doesn't start: {failure}. "
            "Run `m4mr install-ryu` in a new virtual environment."
        )
    return _require_ryu_manager()


def _installed_version() -> str | None:
    try:
        return metadata.version("ryu")
    except metadata.PackageNotFoundError:
        return None


def _installer_command() -> list[str]:
    """The command that installs packages into this environment, by pip or else by uv."""
    if util.find_spec("pip"):
        return [sys.executable, "-P", "-m", "pip", "install", "--quiet"]
    # `uv run` names its own executable in UV.
    uv = shutil.which(os.environ.get("UV", "uv"))
    if uv:
        return [uv, "pip", "install", "--quiet", "--python", sys.executable]
    raise InputError(
        f"Found neither pip nor uv for {sys.executable}. "
        "Put uv on PATH, or run `python -m ensurepip`."
    )


def _build_ryu(installer: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        constraint = Path(folder, "build-constraint.txt")
        constraint.write_text(BUILD_CONSTRAINT + "\n")
        # Older pip, newer pip and uv each read one of these. All split the value at spaces.
        names = ("PIP_CONSTRAINT", "PIP_BUILD_CONSTRAINT", "UV_BUILD_CONSTRAINT")
        variables = dict.fromkeys(names, constraint.as_uri())
        # Without build isolation, pip before 23.1 or beside `wheel` would use our own setuptools.
        variables["PIP_USE_PEP517"] = "1"
        _run_installer([*installer, "--no-deps", f"ryu=={RYU_VERSION}"], variables)


def _run_installer(command: list[str], variables: dict[str, str] | None = None) -> None:
    result = subprocess.run(command, env=os.environ | (variables or {}))
    if result.returncode != 0:
        raise InputError(
            f"Installing into {sys.prefix} failed, for the reason above. Check that the folder is "
            "writable and the package index is reachable, then run `m4mr install-ryu` again."
        )


def _write_hook() -> None:
    """Copy `ryu_hook.py` into site-packages, with a `.pth` file that runs it at start-up."""
    site_packages = Path(sysconfig.get_path("purelib"))
    source = resources.files(__package__).joinpath("ryu_hook.py").read_bytes()
    write_atomically(site_packages / f"{HOOK_MODULE}.py", source)
    write_atomically(
        site_packages / f"{HOOK_MODULE}.pth", f"import {HOOK_MODULE}; {HOOK_MODULE}.install()\n"
    )


def _import_failure() -> str | None:
    """Why a new Python can't import Ryu's manager, or None. Importing it opens no port."""
    command = [sys.executable, "-P", "-c", "import ryu.cmd.manager"]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode == 0:
        return None
    last_line = result.stderr.strip().split("\n")[-1]
    return last_line or f"exit status {result.returncode}"


def _require_ryu_manager() -> Path:
    script = find_ryu_manager()
    if script:
        return script
    raise InputError(
        f"Ryu is installed, but {sysconfig.get_path('scripts')} has no ryu-manager. "
        "Run `m4mr install-ryu` in a new virtual environment."
    )
