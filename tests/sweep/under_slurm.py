"""examples/sweep.sbatch under a real Slurm, on two nodes that share no files.

It takes minutes, so it runs only when named: `pytest tests/sweep/under_slurm.py`. It needs root,
and Debian's slurmctld, slurmd, slurm-client and munge. None of their services need be running.
"""

import secrets
import shlex
import shutil
import time

import pytest

from rllib_m4mr.collectors import simulate
from rllib_m4mr.collectors.formats.snapshot_files import write_snapshots
from rllib_m4mr.routing import load_policy
from rllib_m4mr.sweep.folder import SweepFolder
from support.needs import need
from support.paths import ROOT
from support.two_nodes import page_commands, two_machines

pytestmark = pytest.mark.ray

GRID = """
fixed: {steps: 100000000, report_every_steps: 2048, channels: 2, hidden: [16], remix: 0}
seeds: [1, 2]
"""
SLURM_CONF = """
ClusterName=test
SlurmctldHost=HEAD
SlurmUser=root
AuthInfo=socket=/tmp/slurm/socket
StateSaveLocation=/tmp/slurm/state
SlurmdSpoolDir=/tmp/slurm/spool
SlurmctldPidFile=/tmp/slurm/slurmctld.pid
SlurmdPidFile=/tmp/slurm/slurmd.pid
ProctrackType=proctrack/linuxproc
MailProg=/bin/true
SlurmdParameters=config_overrides
NodeName=HEAD,second CPUs=1
PartitionName=all Nodes=ALL Default=YES
"""
SLURM = {"SLURM_CONF": "/tmp/slurm/slurm.conf"}


def start_slurm(cluster):
    key = secrets.token_hex(32)
    files = ["socket", "key-file", "pid-file", "log-file", "seed-file"]
    options = " ".join(f"--{file}=/tmp/slurm/{file}" for file in files)
    for node in (cluster.head, cluster.second):
        node.run(
            f"""
            mkdir -p /tmp/slurm/state /tmp/slurm/spool
            echo {shlex.quote(SLURM_CONF)} > /tmp/slurm/slurm.conf
            echo {key} > /tmp/slurm/key-file
            munged --force {options}
            """
        )
    cluster.head.start("slurmctld -D", **SLURM)
    for node in (cluster.head, cluster.second):
        node.start("slurmd -D", **SLURM)


def wait_until(condition):
    while not condition():
        time.sleep(0.5)


def test_the_batch_script_requeues_itself_resumes_and_can_be_cancelled(tmp_path):
    need(shutil.which("slurmctld"), "Slurm is not installed.")
    (submit,) = page_commands("Slurm")
    with two_machines(tmp_path) as cluster:
        out = cluster.folder / "runs" / "mine"
        policy = out / "best" / "policy.m4mr"
        shutil.copy(ROOT / "examples" / "sweep.sbatch", cluster.folder)
        (cluster.folder / "my-grid.yaml").write_text(GRID)
        write_snapshots(simulate("paper", 5), cluster.folder / "capture.csv")

        def slurm(command):
            return cluster.head.run(command, **SLURM)

        def trials():
            return SweepFolder.open(out).record.trials if (out / "sweep.json").exists() else []

        def all_are_past(steps):
            now = [trial.steps for trial in trials()]
            return now and all(new > old for new, old in zip(now, steps, strict=True))

        start_slurm(cluster)
        slurm(submit.replace("--nodes 4 --cpus-per-task 16", "--nodes 2 --cpus-per-task 1"))
        wait_until(lambda: all_are_past([0, 0]))
        assert len({node for trial in trials() for node in trial.nodes}) == 2

        slurm("scontrol update JobId=1 TimeLimit=4")  # So that Slurm's warning is due.
        wait_until(lambda: "JobState=PENDING" in slurm("scontrol show job 1"))
        stopped = trials()
        assert [trial.status for trial in stopped] == ["interrupted"] * 2
        load_policy(policy)
        policy.unlink()

        # Slurm would hold a requeued job back for two minutes.
        slurm("scontrol update JobId=1 TimeLimit=60 StartTime=now")
        wait_until(lambda: all_are_past([trial.steps for trial in stopped]))
        slurm("scancel 1")
        wait_until(lambda: "JobState=CANCELLED" in slurm("scontrol show job 1"))
        load_policy(policy)
        assert [trial.attempts for trial in trials()] == [2, 2]
        for node in (cluster.head, cluster.second):
            wait_until(lambda node=node: "raylet" not in node.run("ps -eo comm"))
