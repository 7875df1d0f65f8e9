"""A real benchmark on two nodes that share no files, through the loss of one and a SIGTERM."""

import re
import time
from statistics import fmean

import pytest

from rllib_m4mr import BenchmarkResult, evaluate, load_policy, load_recipe
from rllib_m4mr.benchmark.tasks.catalogue import load_data
from rllib_m4mr.sweep.folder import SweepFolder
from support.processes import paused
from support.two_nodes import ADDRESS, two_nodes

pytestmark = pytest.mark.ray

STEPS, EVERY = 1024, 64
RECIPE = f"""
{{steps: {STEPS}, report_every_steps: {EVERY}, learning_starts: 64, remix: 0, channels: 2,
  hidden: [16], reward: "mine:by_delay", seed: 4}}
"""
MINE = """
import networkx as nx, rllib_m4mr as m4mr

def by_delay(step):
    return -0.01

class Hops(m4mr.Router):
    def grow(self, snapshot, group):
        return m4mr.make_router("spt").grow(snapshot, group)
"""
COMMAND = (
    "m4mr benchmark paper-v1 --recipe tiny.yaml --seeds 2 --methods spt,mine:Hops "
    f"--address {ADDRESS} --out out"
)


def wait_for(driver, training, wanted):
    while driver.poll() is None:
        if (training / "sweep.json").exists():
            for trial in filter(wanted, SweepFolder.open(training).record.trials):
                return trial
        time.sleep(0.02)
    pytest.fail(driver.output)


def test_a_benchmark_outlives_a_node_and_resumes_after_sigterm(tmp_path):
    with two_nodes(tmp_path, dashboard=False) as cluster:
        out = cluster.folder / "out"
        training = out / "training"
        (cluster.folder / "tiny.yaml").write_text(RECIPE)
        (cluster.folder / "mine.py").write_text(MINE)
        (second,) = set(re.findall(r"node_id=(\w+)", cluster.second.run("cat /proc/*/cmdline")))
        driver = cluster.head.start(COMMAND)
        moved = wait_for(driver, training, lambda trial: second in trial.nodes)
        with paused(driver.process):
            cluster.second.kill()
        wait_for(driver, training, lambda trial: trial.name == moved.name and len(trial.nodes) > 1)
        with paused(driver.process):
            driver.process.terminate()
        assert driver.wait() == 130, driver.output
        assert "Traceback" not in driver.output and not (out / "benchmark.json").exists()
        stopped = {trial.name: trial for trial in SweepFolder.open(training).record.trials}
        assert 0 < stopped[moved.name].steps < STEPS
        resumed = cluster.head.run(COMMAND)
        assert f"from step {stopped[moved.name].steps}" in resumed

    folder = SweepFolder.open(training)
    for trial in folder.record.trials:
        steps = [report["steps"] for report in folder.read_history(trial)]
        assert steps == list(range(EVERY, STEPS + 1, EVERY))
    result = BenchmarkResult.model_validate_json((out / "benchmark.json").read_text())
    assert result.methods["mine:Hops"].per_seed == result.methods["spt"].per_seed
    tiny = result.methods["tiny"]
    assert (tiny.kind, tiny.seeds) == ("reinforcement", [4, 5])
    assert tiny.mean == pytest.approx(fmean(tiny.per_seed))

    recipe = load_recipe(cluster.folder / "tiny.yaml")
    assert result.recipes == {"tiny": recipe.model_dump(mode="json")}
    policy = load_policy(out / "policies/tiny-seed-5.m4mr")
    assert policy.manifest.recipe == recipe.changed({"seed": 5}).model_dump(mode="json")
    snapshots = [case.snapshot for case in load_data("paper-v1", None).cases]
    evaluation = evaluate(snapshots, policy=policy, methods="policy")
    assert tiny.per_seed[1] == pytest.approx(evaluation.summary["policy"].regret)
