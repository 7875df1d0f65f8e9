import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

from rllib_m4mr.cli import main
from support.needs import need

pytest_plugins = ["support.scheduling"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("M4MR_REFERENCE_DATA")
    need(folder, "Set M4MR_REFERENCE_DATA to the folder of reference data (docs/contributing.md).")
    return Path(folder)


@pytest.fixture(scope="session")
def trained_run(tmp_path_factory):
    """The folder of a short real `m4mr train` for the paper's network and group."""
    shared = tmp_path_factory.getbasetemp()
    folder = (shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared) / "trained"
    arguments = ["--source", "12", "--receivers", "2,4,11", "--steps", "8000", "--threads", "1"]
    command = [sys.executable, "-m", "rllib_m4mr", "train", *arguments, "--out", str(folder)]
    with FileLock(folder.with_suffix(".lock")):
        if not folder.exists():
            subprocess.run(command, check=True)
    return folder


@pytest.fixture
def m4mr(capsys):
    """Runs the command in this process, and returns its exit code and what it printed."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stopped.value.code, out=out, err=err)

    return run
