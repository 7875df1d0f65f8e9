"""PPO and APPO get what DQN has: they learn, validate, resume, export, and refuse idle settings."""

import csv
import time
from statistics import fmean

import numpy as np
import pytest
import ray
import torch
from ray.rllib.algorithms import Algorithm

import rllib_m4mr as m4mr
from rllib_m4mr.models.tensors import get_weights
from rllib_m4mr.training.base.algorithm import DivergedError
from rllib_m4mr.training.base.rllib_settings import BOOKKEEPING
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint
from rllib_m4mr.training.ppo.learner import RecipeAPPOLearner
from support.problems import kite, plain_score

pytestmark = pytest.mark.shared_ray(cpus=3)
both = pytest.mark.parametrize("algorithm", ["ppo", "appo"])

TINY = {"channels": 2, "hidden": [16], "batch_size": 16, "envs": 8, "rollout_steps": 4}
TINY |= {"remix": 0, "steps": 128, "report_every_steps": 64, "lr": 0.01}
GROUP = m4mr.Group("s", ["r"])
DATA = {"snapshots": [kite()], "group": GROUP}


def recipe(algorithm, **settings):
    return m4mr.Recipe().changed({"algorithm": algorithm} | TINY | settings)


def diamond(via):
    """Two routes from s to r. The one through `via` is wide and quick."""
    readings = [
        (*link, *((9, 1, 0) if middle == via else (1, 9, 0)))
        for middle in "ab"
        for link in (("s", middle), (middle, "r"))
    ]
    return m4mr.Snapshot.from_readings(readings, label=via)


@both
def test_it_learns_to_read_the_links_and_its_policy_file_routes(algorithm, tmp_path):
    snapshots = [diamond("a"), diamond("b")]
    # Each of three other seeds had both trees after a quarter of these steps.
    settings = {"steps": 800, "report_every_steps": 400, "scaled": True}
    result = m4mr.train(
        recipe(algorithm, **settings), snapshots=snapshots, group=GROUP, out=tmp_path
    )
    router = m4mr.make_router("policy", policy=result.policy)
    trees = [router.route(snapshot, GROUP).links for snapshot in snapshots]
    assert [set(tree) for tree in trees] == [{("s", via), (via, "r")} for via in "ab"]
    scores = [
        plain_score(snapshot, GROUP, tree) for snapshot, tree in zip(snapshots, trees, strict=True)
    ]
    assert result.manifest.validation["score"] == pytest.approx(fmean(scores), abs=1e-5)
    assert result.manifest.trained_by == "reinforcement"


@pytest.mark.parametrize(("algorithm", "model"), [("ppo", "graph"), ("appo", "conv")])
def test_it_resumes_where_it_stopped_and_takes_no_masked_action(algorithm, model, tmp_path):
    outcomes = set()
    config = m4mr.algorithm_config(recipe(algorithm, model=model), **DATA)
    config.callbacks(
        on_episode_step=lambda episode, **_: outcomes.add(episode.get_infos(-1)["outcome"])
    )
    first = config.build_algo()
    before = first.train()
    first.save_checkpoint(str(tmp_path))
    first.stop()
    assert outcomes == {"added"}

    saved = Checkpoint.read(tmp_path)
    assert saved.training_arrays["adam.0.step"] == before["updates"] > 0
    config.restore_from = tmp_path
    for second in (config.build_algo(), Algorithm.from_checkpoint(str(tmp_path))):
        np.testing.assert_equal(get_weights(second.module.network), saved.network.weights)
        after = second.train()
        arrays = second.plain_checkpoint().training_arrays
        second.stop()
        assert after["done"] and after["learning_rate"] < before["learning_rate"]
        assert arrays["adam.0.step"] == after["updates"] > before["updates"]


def test_each_of_ppos_settings_changes_what_is_learned():
    def learned(change):
        algorithm = m4mr.algorithm_config(recipe("ppo", **change), **DATA).build_algo()
        algorithm.train()
        algorithm.stop()
        return algorithm.module.network.advantage.weight.detach().numpy().tobytes()

    values = {"rollout_steps": 2, "epochs": 1, "clip_range": 0.001, "entropy_weight": 1}
    values |= {"value_loss_weight": 9, "gae_lambda": 0, "batch_size": 8, "optimizer": "muon"}
    changes = [{}, {}, *({name: value} for name, value in values.items())]
    first, again, *others = map(learned, changes)
    assert first == again
    assert len({first, *others}) == len(others) + 1


@both
def test_every_other_setting_of_rllibs_config_is_refused(algorithm):
    usual = m4mr.algorithm_config(recipe(algorithm), **DATA)
    supported = {*usual.SUPPORTED, *usual.RECIPE_TO_RLLIB.values(), *BOOKKEEPING}
    for name in vars(usual).keys() - supported:
        changed = usual.copy()
        setattr(changed, name, "another value")
        with pytest.raises(m4mr.InputError, match=f"no use for {name.strip('_')}\\."):
            changed.wired()
    with pytest.raises(m4mr.InputError, match="n_step belongs to dqn"):
        usual.copy().with_recipe(n_step=1).build_algo()
    with pytest.raises(m4mr.InputError, match="can't run the algorithm 'dqn'"):
        usual.copy().with_recipe(algorithm="dqn").build_algo()


@both
def test_a_loss_that_is_not_finite_ends_the_run(algorithm):
    running = m4mr.algorithm_config(recipe(algorithm), **DATA).build_algo()
    with torch.no_grad():
        running.module.network.value.bias.fill_(torch.nan)
    with pytest.raises(DivergedError, match="Lower lr"):
        running.train()
    running.stop()


def test_an_error_on_appos_learning_thread_is_raised_and_hangs_nothing():
    class Faulty(RecipeAPPOLearner):
        def compute_loss_for_module(self, **_):
            raise ZeroDivisionError

    config = m4mr.algorithm_config(recipe("appo"), **DATA).learners(learner_class=Faulty)
    running = config.build_algo()
    with pytest.raises(ZeroDivisionError):
        running.train()
    running.stop()


def test_appos_remote_env_runner_acts_with_the_learners_weights():
    running = m4mr.algorithm_config(recipe("appo", env_runners=1), **DATA).build_algo()
    before = get_weights(running.module.network)["advantage.weight"]
    assert running.train()["updates"] > 0
    (remote,) = running.env_runner_group.foreach_env_runner(
        lambda runner: get_weights(runner.module.network), local_env_runner=False
    )
    running.stop()
    assert (remote["advantage.weight"] != before).any()


def test_one_sweep_ranks_all_three_algorithms(tmp_path):
    shared = {name: value for name, value in TINY.items() if name != "rollout_steps"}
    grid = tmp_path / "grid.yaml"
    grid.write_text(
        f"fixed: {shared}\nvary: {{algorithm: [ppo, dqn, appo]}}\n"
        "hold_out: false\nstop_early: false"
    )
    m4mr.run_sweep(grid, out=tmp_path / "sweep", parallel=1, **DATA)
    with (tmp_path / "sweep/trials.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["status"] for row in rows} == {"finished"}
    for row in rows:
        (folder,) = tmp_path.glob(f"sweep/checkpoints/{row['trial']}/step-*")
        assert Checkpoint.read(folder).network.manifest.recipe["algorithm"] == row["algorithm"]
    exported = m4mr.load_policy(tmp_path / "sweep/best/policy.m4mr")
    assert exported.manifest.recipe["algorithm"] == rows[0]["algorithm"]


def test_a_run_ends_if_no_env_runner_returns_a_step():
    config = m4mr.algorithm_config(recipe("ppo", env_runners=1), **DATA)
    config.env_runners(sample_timeout_s=0.1).callbacks(on_sample_end=lambda **_: time.sleep(600))
    running = config.build_algo()
    with pytest.raises(RuntimeError, match="No EnvRunner has returned a step"):
        running.train()
    ray.kill(*running.env_runner_group._worker_manager.actors().values())
    running.stop()
