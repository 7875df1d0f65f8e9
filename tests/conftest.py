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

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Marks what is slow, and lays the tests out for several workers.

    A file stays on one worker, for its fixtures. So do all labs, since one takes a core and would
    upset another's timing. The slow go first, so that the workers end together.
    """
    for item in items:
        if "trained_run" in item.fixturenames:
            item.add_marker("ray")
        group = "lab" if item.get_closest_marker("lab") else item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group(group))
    files = [{i.path for i in items if i.get_closest_marker(mark)} for mark in ("lab", "ray")]
    items.sort(key=lambda item: [item.path not in slow for slow in files])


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
            subprocess.run(command, check=True, timeout=300)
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
