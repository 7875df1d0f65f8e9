import signal
import subprocess
import sys

import pytest

from rllib_m4mr.routing import load_policy
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint

GROUP = ["--source", "12", "--receivers", "2,4,11"]
pytestmark = pytest.mark.ray


@pytest.mark.shared_ray(cpus=1)
def test_ctrl_c_leaves_a_policy_and_the_run_resumes(tmp_path, m4mr):
    recipe, out = tmp_path / "tiny.yaml", tmp_path / "run"
    recipe.write_text("channels: 2\nhidden: [8]\nremix: 0\nreport_every_steps: 1600")
    arguments = ["train", str(recipe), *GROUP, "--threads", "1", "--out", str(out)]
    command = [sys.executable, "-m", "rllib_m4mr", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert "validation score" in process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert "--resume" in process.communicate()[0]
    assert process.returncode == 130
    assert load_policy(out / "policy.m4mr").manifest.validation["seen_in_training"] is False
    stopped = Checkpoint.read(out / "last").counters

    # As a crash in the middle of replacing the checkpoint would leave it.
    (out / "last").rename(out / ".last.old")
    resumed = m4mr(*arguments, "--resume", "--steps", stopped.steps + 1600)
    assert resumed.code == 0
    counters = Checkpoint.read(out / "last").counters
    assert counters.steps == stopped.steps + 1600
    assert counters.updates > stopped.updates
    assert b"validation_score" in b"".join(f.read_bytes() for f in (out / "tensorboard").iterdir())


@pytest.mark.shared_ray(cpus=1)
@pytest.mark.parametrize("algorithm", ["ppo", "appo"])
def test_the_other_algorithms_report_their_progress_and_route(tmp_path, m4mr, algorithm):
    recipe, out, snapshots = tmp_path / "tiny.yaml", tmp_path / "run", tmp_path / "day.csv"
    recipe.write_text(f"algorithm: {algorithm}\nchannels: 2\nhidden: [8]\nremix: 0\nsteps: 256")
    m4mr("simulate", "paper", "--count", 8, "--out", snapshots)
    trained = m4mr("train", recipe, "--snapshots", snapshots, *GROUP, "--out", out)
    assert (trained.code, "validation score" in trained.out) == (0, True)
    policy = "--method", "policy", "--policy", out / "policy.m4mr"
    assert len(m4mr("route", snapshots, *GROUP, *policy, "--json").out.splitlines()) == 8


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (GROUP, "already holds a run"),
        ([*GROUP, "--resume", "--seed", "5"], "other settings: seed"),
        (["--resume"], "another group"),
        (["--source", "12", "--receivers", "99"], "'99' is not a node"),
        (["--steps", "5", "--minutes", "1"], "exactly one"),
        (["papr"], "Did you mean 'paper'"),
    ],
)
def test_refusals_leave_the_run_alone(trained_run, m4mr, arguments, cause):
    before = (trained_run / "policy.m4mr").read_bytes()
    result = m4mr("train", *arguments, "--out", trained_run)
    assert (result.code, cause in result.err) == (2, True)
    assert (trained_run / "policy.m4mr").read_bytes() == before
