from itertools import groupby

import numpy as np
import pytest
import torch

from rllib_m4mr.collectors import load_topology, simulate
from rllib_m4mr.envs import Group
from rllib_m4mr.export import export_policy
from rllib_m4mr.models.tensors import get_weights
from rllib_m4mr.training import Recipe, load_recipe
from rllib_m4mr.training.base.algorithm import DivergedError
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint
from rllib_m4mr.training.checkpointing.pretrained import load_starting_policy, pretrained_weights
from rllib_m4mr.training.dqn.algorithm import MulticastDQN
from rllib_m4mr.training.task import Task
from support.problems import PAPER_GROUP, kite, plain_score

pytestmark = pytest.mark.shared_ray(cpus=3)

TINY = {"channels": 2, "hidden": [16], "batch_size": 16, "envs": 8, "learning_starts": 32}
TINY |= {"remix": 0, "steps": 640, "report_every_steps": 320, "target_update_every": 10}
PAPER_TASK = Task.split(simulate(load_topology("paper"), 16), PAPER_GROUP)


@pytest.fixture(scope="module")
def build():
    built = []

    def algorithm(task=PAPER_TASK, restore_from=None, **settings):
        config = {"recipe": Recipe().changed(TINY).changed(settings), "task": task}
        built.append(MulticastDQN(config | {"restore_from": restore_from}))
        return built[-1]

    yield algorithm
    for each in built:
        each.stop()


def finished(algorithm):
    while not (result := algorithm.train())["done"]:
        pass
    return result


@pytest.mark.parametrize(
    "settings",
    [{}, {"engine": "stock", "n_step": 1}, {"env_runners": 1}, {"bfloat16": True}],
    ids=["arrays", "stock", "remote", "bfloat16"],
)
def test_it_learns_the_best_tree(build, settings):
    group, weights = Group("s", ["r"]), (3, 1, 1)
    task = Task.split([kite()], group)
    # Each of four other seeds had the best tree after a quarter of these steps.
    result = finished(build(task, weights=weights, steps=1280, lr=1e-2, **settings))
    long_way = plain_score(kite(), group, ["sa", "ab", "br"], weights)
    assert long_way > plain_score(kite(), group, ["sb", "br"], weights)
    assert result["validation_score"] == pytest.approx(long_way)
    assert result["validation_regret"] == pytest.approx(0, abs=1e-9)
    assert result["updates"] > 140
    assert result["env_runners"]["num_env_steps_sampled_lifetime"] == result["steps"]


def test_the_update_uses_double_q_the_mask_and_gamma_to_the_n(build):
    algorithm = build(gamma=0.5, n_step=3, target_update_every=1000)
    algorithm.train()
    engine, module = algorithm._engine, algorithm.q_module
    sample = engine.buffer.sample(200)
    rows, observe = sample.transitions, algorithm.env_runner.trees.observer.observe
    assert set(rows.n_step) == {1, 2, 3}
    after, every = observe(rows.after), np.arange(200)
    chosen = np.where(after["action_mask"], module.network.q_values(after), -np.inf).argmax(axis=1)
    onward = module.target_network.q_values(after)[every, chosen]
    target = rows.reward + np.where(rows.terminated, 0, 0.5**rows.n_step * onward)
    expected = np.abs(module.network.q_values(observe(rows.before))[every, rows.action] - target)
    loss, td_errors = algorithm.learner_group._learner.learn(algorithm.env_runner.batch_of(sample))
    np.testing.assert_allclose(td_errors, expected, atol=1e-5)
    huber = np.where(expected < 1, expected**2 / 2, expected - 0.5)
    assert loss == pytest.approx((sample.importance * huber).mean(), rel=1e-4)


@pytest.mark.parametrize("double_q", [True, False])
def test_symlog_targets_add_up_rewards_and_values_before_the_logarithm(build, double_q):
    settings = {"gamma": 0.5, "n_step": 2, "symlog": True, "reward_scale": 200, "lr": 0.02}
    algorithm = build(**settings, double_q=double_q, target_update_every=25)
    algorithm.train()
    online, target = algorithm.q_module.network, algorithm.q_module.target_network
    sample = algorithm._engine.buffer.sample(200)
    rows, observe = sample.transitions, algorithm.env_runner.trees.observer.observe
    after, every = observe(rows.after), np.arange(200)
    choosing = (online if double_q else target).q_values(after)
    chosen = np.where(after["action_mask"], choosing, -np.inf).argmax(axis=1)
    output = target.q_values(after)[every, chosen]
    onward = np.where(output < 0, 1 - np.exp(-output), np.exp(output) - 1)
    total = 200 * rows.reward + np.where(rows.terminated, 0, 0.5**rows.n_step * onward)
    wanted = np.sign(total) * np.log(1 + np.abs(total))
    expected = np.abs(online.q_values(observe(rows.before))[every, rows.action] - wanted)
    _, td_errors = algorithm.learner_group._learner.learn(algorithm.env_runner.batch_of(sample))
    np.testing.assert_allclose(td_errors, expected, atol=1e-4)


def test_bfloat16_trains_but_validation_is_in_the_exported_policys_precision(build):
    algorithm, seen = build(bfloat16=True), []
    algorithm.q_module.network.dense.register_forward_hook(
        lambda _, __, output: seen.append(output.dtype)
    )
    finished(algorithm)
    assert [dtype for dtype, _ in groupby(seen)] == 2 * [torch.bfloat16, torch.float32]


def test_one_seed_gives_one_result(build):
    heads = []
    for seed in (1, 1, 2):
        finished(algorithm := build(seed=seed))
        heads.append(get_weights(algorithm.q_module.network)["advantage.weight"])
    assert (heads[0] == heads[1]).all()
    assert (heads[0] != heads[2]).any()


def test_a_restored_run_goes_on_with_its_counters_schedules_and_optimiser(build, tmp_path):
    first = build()
    before = first.train()
    first.save_checkpoint(str(tmp_path))
    for pickled in tmp_path.rglob("*.pkl"):
        pickled.write_text("never read")
    second = build(restore_from=tmp_path)
    saved, restored = Checkpoint.read(tmp_path), second.plain_checkpoint()
    np.testing.assert_equal(restored.training_arrays, saved.training_arrays)
    np.testing.assert_equal(restored.network.weights, saved.network.weights)
    after = second.train()
    assert (before["steps"], after["steps"], after["done"]) == (320, 640, True)
    assert after["epsilon"] < before["epsilon"]
    assert after["learning_rate"] < before["learning_rate"]
    assert second.plain_checkpoint().training_arrays["adam.0.step"] == after["updates"]
    assert after["updates"] > before["updates"] > 0


def test_rllib_reads_the_checkpoint_too(build, tmp_path):
    first = build()
    first.train()
    first.save_checkpoint(str(tmp_path))
    second = MulticastDQN.from_checkpoint(str(tmp_path))
    np.testing.assert_equal(
        get_weights(second.q_module.network), get_weights(first.q_module.network)
    )
    assert second.train()["steps"] == 640
    second.stop()


def test_updates_per_round_multiplies_the_replay_ratio(build):
    once, thrice = (build(updates_per_round=count).train() for count in (1, 3))
    # Of 40 rounds of 8 steps, the first three come before learning starts.
    assert (once["steps"], once["updates"]) == (320, 37)
    assert (thrice["steps"], thrice["updates"]) == (320, 111)


def test_a_budget_in_passes_counts_episodes(build):
    result = finished(build(passes=2, envs=1, mask_actions=False, max_episode_steps=9))
    assert result["validation_regret"] > 0.01
    assert result["episodes"] == 2 * len(PAPER_TASK.train)


def test_training_leaves_the_callers_arithmetic_and_threads_as_they_were(build):
    torch.set_num_threads(2)
    build().train()
    assert np.finfo(float).tiny / 2 > 0
    assert torch.get_num_threads() == 2


def test_divergence_is_an_error(build):
    algorithm = build()
    with torch.no_grad():
        algorithm.q_module.network.value.bias.fill_(1e38)
        algorithm.q_module.target_network.value.bias.fill_(-3e38)
    with pytest.raises(DivergedError, match="Lower lr"):
        algorithm.train()


def test_the_graph_model_learns_from_nothing(build):
    graph = {"model": "graph", "reward": "outlook", "channels": 8, "n_step": 1, "steps": 3200}
    algorithm = build(Task.split(PAPER_TASK.train, None), **graph, lr=3e-3, report_every_steps=3200)
    result = algorithm.train()
    assert result["validation_regret"] < 0.01
    assert algorithm.best.manifest.topology is None


def test_fine_tuning_begins_with_the_packaged_policy_and_keeps_it_unless_beaten(build, tmp_path):
    recipe = load_recipe("fine-tune").changed({"lr": 10, "learning_starts": 64, "remix": 0})
    algorithm = build(**recipe.changed({"steps": 320}).model_dump())
    result = algorithm.train()
    assert result["best_validation_regret"] < 0.005
    assert result["best_validation_regret"] < result["validation_regret"]
    algorithm.best.write(tmp_path)
    export_policy(tmp_path, tmp_path / "policy.m4mr")
    exported = pretrained_weights(load_starting_policy(str(tmp_path / "policy.m4mr")))
    np.testing.assert_equal(exported, pretrained_weights(load_starting_policy("packaged")))
