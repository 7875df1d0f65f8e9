"""Real sweeps on real Ray, with a node or the driver killed in the middle."""

import csv
import json
import math
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
from tensorboardX.proto.event_pb2 import Event

from rllib_m4mr.collectors import load_topology, simulate
from rllib_m4mr.collectors.formats.snapshot_files import write_snapshots
from rllib_m4mr.routing import load_policy
from rllib_m4mr.sweep.folder import SweepFolder
from support.processes import kill_with_children, paused
from support.two_nodes import page_commands, two_nodes

pytestmark = pytest.mark.ray

STEPS, EVERY = 1536, 64
GRID = f"""
fixed: {{steps: {STEPS}, report_every_steps: {EVERY}, learning_starts: 64, n_step: 1, remix: 0,
        envs: 32, batch_size: 64, channels: 2, hidden: [16], lr: 0.01, lr_end_share: 0.5,
        epsilon_start: 1, epsilon_end: 0, epsilon_decay: 0.5}}
seeds: [1, 2]
"""
INPUTS = ["my-grid.yaml", "--snapshots", "capture.csv", "--source", "12", "--receivers", "2,4"]


def write_inputs(folder, grid=GRID):
    (folder / "my-grid.yaml").write_text(grid)
    write_snapshots(simulate(load_topology("paper"), 5), folder / "capture.csv")


@contextmanager
def running_sweep(folder, *arguments):
    command = [sys.executable, "-m", "rllib_m4mr", "sweep", *map(str, arguments)]
    with psutil.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as driver:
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
    pytest.fail(f"The sweep ended first, with code {driver.poll()}.")


def assert_no_counter_was_reset(out):
    folder = SweepFolder.open(out)
    for trial in folder.record.trials:
        history = folder.read_history(trial)
        assert trial.error is None
        assert (trial.status == "finished") == (trial.steps == STEPS)
        assert [report["steps"] for report in history] == list(range(EVERY, trial.steps + 1, EVERY))
        for report in history:
            spent = report["steps"] / STEPS
            assert report["epsilon"] == pytest.approx(math.exp(-2 * spent))
            assert report["learning_rate"] == pytest.approx(0.01 * (1 - spent / 2))
        for counter in ("episodes", "seconds", "best_validation_score"):
            values = [report[counter] for report in history]
            assert values == sorted(values)
        if trial.status == "finished":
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


def tensorboard_steps(out, trial):
    """Where the points of a trial's curve lie on the axis, over all attempts."""
    steps = []
    for file in out.glob(f"tune/{trial.name}*/events.out.tfevents.*"):
        records = file.read_bytes()
        while records:  # Each is a length, a checksum, an event and a checksum.
            end = 12 + int.from_bytes(records[:8], "little")
            event = Event.FromString(records[12:end])
            records = records[end + 4 :]
            if any(value.tag == "ray/tune/validation_score" for value in event.summary.value):
                steps.append(event.step)
    return sorted(steps)


def test_the_manuals_cluster_runs_trials_on_both_nodes_and_outlives_one(tmp_path, trained_run):
    *_, sweep_command = page_commands("Starting a cluster")
    with two_nodes(tmp_path) as cluster:
        out = cluster.folder / "runs" / "mine"
        shutil.copy(trained_run / "policy.m4mr", cluster.folder / "start.m4mr")
        write_inputs(
            cluster.folder, GRID.replace("channels: 2, hidden: [16]", "start_from: start.m4mr")
        )
        cluster.second.run(f"test ! -e {cluster.folder}/capture.csv")
        (second_id,) = set(re.findall(r"node_id=(\w+)", cluster.second.run("cat /proc/*/cmdline")))
        driver = cluster.head.start(sweep_command)
        moved = wait_for(driver, out, lambda t: second_id in t.nodes and t.steps >= 2 * EVERY)
        with paused(driver.process):
            cluster.second.kill()
        assert driver.wait() == 0, driver.output
        actors = json.loads(cluster.head.run("ray list actors --detail --format json"))
    trials = {trial.name: trial for trial in SweepFolder.open(out).record.trials}
    moved, (stayed,) = trials.pop(moved.name), trials.values()
    assert (stayed.status, moved.status) == ("finished", "finished")
    assert stayed.attempts == 1 and moved.attempts > 1
    assert moved.nodes == [second_id, *stayed.nodes]
    # The dashboard lists the same actors.
    pids = {actor["pid"] for actor in actors if actor["class_name"] == "SweepTrial"}
    tags = {(actor["name"], actor["repr_name"]) for actor in actors if actor["name"]}
    for trial in (moved, stayed):
        assert any((trial.name, f"{trial.name} in process {pid}") in tags for pid in pids)
        assert tensorboard_steps(out, trial) == list(range(EVERY, STEPS + 1, EVERY))
    assert_no_counter_was_reset(out)

    held_out = json.loads((out / "held-out.json").read_text())["methods"]
    with (out / "comparison.csv").open() as file:
        regrets = {row["method"]: float(row["regret"]) for row in csv.DictReader(file)}
    assert (held_out["policy"]["seeds"], held_out["outlook-links"]["kind"]) == ([1, 2], "no model")
    assert pytest.approx(regrets["policy"]) in held_out["policy"]["per_seed"]
    assert held_out["kmb-bw"]["mean"] == pytest.approx(regrets["kmb-bw"])


def test_a_killed_sweep_resumes_and_sigterm_ends_it_with_a_policy(tmp_path, m4mr):
    write_inputs(tmp_path)
    out = tmp_path / "out"
    arguments = [*INPUTS, "--out", out, "--parallel", 1]
    with running_sweep(tmp_path, *arguments) as driver:
        wait_for(driver, out, lambda trial: True)
        with paused(driver):
            second = m4mr("sweep", "--out", out, "--resume")
        assert (second.code, "is running" in second.err) == (2, True)
        wait_for(driver, out, lambda trial: trial.name == "trial-2" and trial.steps >= 2 * EVERY)
    before = SweepFolder.open(out)
    done, cut = before.record.trials
    reports = before.read_history(cut)[: cut.steps // EVERY]
    assert (done.status, cut.status) == ("finished", "running")
    pickles = list(out.rglob("*.pkl"))
    for file in pickles:  # Loading one of these would make the folder `unpickled`.
        file.write_bytes(b"cos\nmkdir\n(V%s\ntR." % bytes(tmp_path / "unpickled"))

    with running_sweep(tmp_path, *arguments, "--resume") as driver:
        wait_for(driver, out, lambda trial: trial.name == cut.name and trial.steps > cut.steps)
        with paused(driver):  # As Slurm does, signal Ray's processes too.
            for process in (driver, *driver.children(recursive=True)):
                with suppress(psutil.NoSuchProcess):
                    process.terminate()
        errors = driver.stderr.read()
        assert (driver.wait(), errors) == (130, "")

    after = SweepFolder.open(out)
    assert after.record.trials[0] == done
    assert (after.record.trials[1].status, after.record.trials[1].attempts) == ("interrupted", 2)
    assert after.read_history(cut)[: len(reports)] == reports
    assert pickles and not (tmp_path / "unpickled").exists()
    assert_no_counter_was_reset(out)
