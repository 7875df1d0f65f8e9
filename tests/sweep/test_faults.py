"""Real sweeps on real Ray, with a node or the driver killed in the middle."""

import csv
import json
import math
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from rllib_m4mr.collectors import load_topology, simulate
from rllib_m4mr.collectors.formats.snapshot_files import write_snapshots
from rllib_m4mr.routing import load_policy
from rllib_m4mr.sweep.folder import SweepFolder
from support.network_trace import is_loopback
from support.processes import kill_with_children, paused

pytestmark = pytest.mark.ray

STEPS, EVERY = 1536, 64
GRID = f"""
fixed: {{steps: {STEPS}, report_every_steps: {EVERY}, learning_starts: 64, n_step: 1, remix: 0,
        envs: 32, batch_size: 64, channels: 2, hidden: [16], lr: 0.01, lr_end_share: 0.5,
        epsilon_start: 1, epsilon_end: 0, epsilon_decay: 0.5}}
seeds: [1, 2]
"""
INPUTS = ["grid.yaml", "--snapshots", "few.csv", "--source", "12", "--receivers", "2,4"]


@pytest.fixture
def driver_dir(tmp_path):
    """The driver's files."""
    driver_dir = tmp_path / "driver_dir"
    driver_dir.mkdir()
    (driver_dir / "grid.yaml").write_text(GRID)
    write_snapshots(simulate(load_topology("paper"), 5), driver_dir / "few.csv")
    return driver_dir


@contextmanager
def running_sweep(driver_dir, *arguments, env=None):
    command = [sys.executable, "-m", "rllib_m4mr", "sweep", *map(str, arguments)]
    with psutil.Popen(command, cwd=driver_dir, env=env) as driver:
        try:
            yield driver
        finally:
            kill_with_children(driver)


def wait_for(driver, out, wanted):
    """The first trial in the record for which `wanted` holds."""
    while driver.poll() is None:
        if (out / "sweep.json").exists():
            for trial in filter(wanted, SweepFolder.open(out).record.trials):
                return trial
        time.sleep(0.02)
    pytest.fail(f"The sweep ended first, with code {driver.returncode}.")


def assert_finished_with_no_counter_reset(out):
    folder = SweepFolder.open(out)
    for trial in folder.record.trials:
        history = folder.read_history(trial)
        assert (trial.status, trial.error) == ("finished", None)
        assert [report["steps"] for report in history] == list(range(EVERY, STEPS + 1, EVERY))
        for report in history:
            spent = report["steps"] / STEPS
            assert report["epsilon"] == pytest.approx(math.exp(-2 * spent))
            assert report["learning_rate"] == pytest.approx(0.01 * (1 - spent / 2))
        for counter in ("episodes", "seconds", "best_validation_score"):
            values = [report[counter] for report in history]
            assert values == sorted(values)
        assert history[-1]["episode_len_mean"] >= 2 and history[-1]["episode_return_mean"]
        # Adam counts its own steps, so a fresh optimiser would fall behind the trial's updates.
        saved = folder.read_checkpoint(trial)
        assert list((out / "checkpoints" / trial.name).iterdir()) == [out / trial.checkpoint]
        counts = {int(v) for name, v in saved.training_arrays.items() if "step" in name}
        assert counts == {saved.counters.updates}
    with (out / "trials.csv").open() as file:
        winner = next(csv.DictReader(file))
    policy = load_policy(out / "best" / "policy.m4mr")
    assert policy.manifest.validation["score"] == float(winner["best_validation_score"])
    assert policy.manifest.validation["regret"] == float(winner["best_validation_regret"])


def command_prefix_hiding(folder):
    """A command prefix under which `folder` is empty and read-only, where the system allows it."""
    script = 'mount -t tmpfs -o ro none "$0" && exec "$@"'
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, str(folder)]
    with suppress(FileNotFoundError):
        if subprocess.run([*prefix, "true"], capture_output=True).returncode == 0:
            return prefix
    return []


@contextmanager
def two_nodes(hidden):
    with tempfile.TemporaryDirectory(prefix="m4mr-", ignore_cleanup_errors=True) as home:
        # These keep Ray on loopback and away from metadata services: see docs/sweeps.md.
        Path(home, "ray_bootstrap_config.yaml").write_text("max_workers: 0\n")
        env = os.environ | {
            "HOME": home,
            "RAY_TMPDIR": home,
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
        }
        command = [
            *command_prefix_hiding(hidden),
            sys.executable,
            Path(__file__).with_name("two_nodes.py"),
        ]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with psutil.Popen(command, cwd=home, env=env, **pipes) as cluster:
            try:
                yield env, *json.loads(cluster.stdout.readline())
            finally:
                kill_with_children(cluster)


def test_trials_run_on_both_nodes_and_outlive_one(driver_dir, trained_run):
    out = driver_dir / "bucket"
    shutil.copy(trained_run / "policy.m4mr", driver_dir / "start.m4mr")
    (driver_dir / "grid.yaml").write_text(
        GRID.replace("channels: 2, hidden: [16]", "start_from: start.m4mr")
    )
    with (
        two_nodes(hidden=driver_dir) as (env, address, second_node, raylet),
        running_sweep(
            driver_dir, *INPUTS, "--out", out.as_uri(), "--address", address, env=env
        ) as driver,
    ):
        moved = wait_for(driver, out, lambda t: second_node in t.nodes and t.steps >= 4 * EVERY)
        with paused(driver):
            listening = [c.laddr.ip for c in driver.net_connections() if c.status == "LISTEN"]
            kill_with_children(psutil.Process(raylet))
        assert driver.wait() == 0
    assert listening and all(map(is_loopback, listening))
    trials = {trial.name: trial for trial in SweepFolder.open(out).record.trials}
    moved, (stayed,) = trials.pop(moved.name), trials.values()
    assert stayed.attempts == 1 and moved.attempts > 1
    assert moved.nodes == [second_node, *stayed.nodes]
    assert_finished_with_no_counter_reset(out)


def test_a_sweep_resumes_after_its_driver_is_killed(driver_dir, m4mr):
    out = driver_dir / "out"
    arguments = [*INPUTS, "--out", out, "--parallel", 1]
    with running_sweep(driver_dir, *arguments) as driver:
        wait_for(driver, out, lambda trial: True)
        with paused(driver):
            second = m4mr("sweep", "--out", out, "--resume")
        assert (second.code, "is running" in second.err) == (2, True)
        wait_for(driver, out, lambda trial: trial.name == "trial-2" and trial.steps >= 4 * EVERY)
        with paused(driver):
            orphans = driver.children(recursive=True)
            driver.kill()
    before = SweepFolder.open(out)
    done, cut = before.record.trials
    reports = before.read_history(cut)[: cut.steps // EVERY]
    assert (done.status, cut.status) == ("finished", "running")
    pickles = list(out.rglob("*.pkl"))
    for file in pickles:  # Loading one of these would make the folder `unpickled`.
        file.write_bytes(b"cos\nmkdir\n(V%s\ntR." % bytes(driver_dir / "unpickled"))
    try:
        with running_sweep(driver_dir, *arguments, "--resume") as driver:
            assert driver.wait() == 0
    finally:
        for orphan in orphans:
            kill_with_children(orphan)

    after = SweepFolder.open(out)
    assert after.record.trials[0] == done and after.record.trials[1].attempts == 2
    assert after.read_history(cut)[: len(reports)] == reports
    assert pickles and not (driver_dir / "unpickled").exists()
    assert_finished_with_no_counter_reset(out)
