"""A pytest plugin that decides where and in which order tests run, and what they share."""

import functools
import gc
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from rllib_m4mr.cli import GC_THRESHOLD

STARTUP_FOLDER = Path(__file__).with_name("startup")
# With more threads than free cores, these libraries' threads spin while they wait for each other.
THREAD_SETTINGS = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_WAIT_POLICY": "passive",
}
COMPILER = pytest.StashKey[subprocess.Popen]()
SHARED_CPUS_BY_FILE = pytest.StashKey[dict[Path, int]]()
SHARED_RAY = pytest.StashKey[ExitStack]()


def pytest_configure(config):
    """Sets up the processes that the tests start, and begins to fill Numba's cache.

    With several workers and an empty cache, each would otherwise compile the same kernels.
    """
    gc.set_threshold(GC_THRESHOLD)
    os.environ.update(THREAD_SETTINGS)
    # At Ray's own niceness of 15, a trial gets almost no time while other tests use the cores.
    os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112
    # A busy machine can take over the default 30 s to start Ray.
    os.environ["RAY_raylet_start_wait_time_s"] = "300"  # noqa: SIM112
    search_path = [str(STARTUP_FOLDER), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, search_path))
    if config.getoption("numprocesses", None):
        command = [sys.executable, "-m", "rllib_m4mr", "compile"]
        config.stash[COMPILER] = subprocess.Popen(command, stdout=subprocess.DEVNULL)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_node_collection_finished(node):
    """Holds the first test back until the kernels are compiled."""
    if COMPILER in node.config.stash:
        node.config.stash[COMPILER].wait()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Marks what is slow, and lays the tests out for several workers.

    A file stays on one worker, for its fixtures. So do all labs, since one takes a core and would
    upset another's timing. The slow go first, so that the workers end together. Files that share a
    Ray are neighbours, so that a worker goes from one to the next.
    """
    shared_cpus = config.stash[SHARED_CPUS_BY_FILE] = {}
    for item in items:
        if marker := item.get_closest_marker("shared_ray"):
            shared_cpus[item.path] = marker.kwargs["cpus"]
        if marker or "trained_run" in item.fixturenames:
            item.add_marker("ray")
        group = "lab" if item.get_closest_marker("lab") else item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group(group))
    files = [
        {item.path for item in items if item.get_closest_marker(mark)}
        for mark in ("lab", "ray", "ryu", "slow")
    ]
    lab_files, ray_files, *other_slow_files = files

    def rank(item):
        return (
            item.path not in lab_files,
            item.path not in ray_files,
            shared_cpus.get(item.path, 0),
            [item.path not in slow for slow in other_slow_files],
        )

    items.sort(key=rank)


def pytest_collection_finish():
    """Spares the tests some work that libraries would repeat."""
    if "torch" in sys.modules:
        from torch.onnx._internal.exporter._registration import ONNXRegistry

        # Every export to ONNX would spend a second building the same table of operators.
        ONNXRegistry.from_torchlib = staticmethod(functools.cache(ONNXRegistry.from_torchlib))
    gc.freeze()  # Ray often forces a collection, which need not scan what has been imported.


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    """Starts a Ray for a test marked `shared_ray`, unless an earlier test left one running."""
    marker = item.get_closest_marker("shared_ray")
    if marker and SHARED_RAY not in item.config.stash:
        from rllib_m4mr import ray_session

        running = ExitStack()
        running.enter_context(ray_session(cpus=marker.kwargs["cpus"]))
        item.config.stash[SHARED_RAY] = running
    return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_teardown(item, nextitem):
    """Stops the shared Ray, unless the next test's file shares one of the same size."""
    try:
        return (yield)
    finally:
        cpus_by_file = item.config.stash[SHARED_CPUS_BY_FILE]
        if not nextitem or cpus_by_file.get(nextitem.path) != cpus_by_file.get(item.path):
            stop_shared_ray(item.config)


@pytest.hookimpl(trylast=True)
def pytest_sessionfinish(session):
    """Stops the shared Ray of a run that was interrupted."""
    stop_shared_ray(session.config)


def stop_shared_ray(config):
    if running := config.stash.get(SHARED_RAY, None):
        del config.stash[SHARED_RAY]
        running.close()
