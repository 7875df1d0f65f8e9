import math

import numpy as np
import pytest

from rllib_m4mr.collectors import load_topology, simulate
from rllib_m4mr.envs import InputError
from rllib_m4mr.sweep.plan import load_plan
from rllib_m4mr.training import Recipe, load_recipe
from rllib_m4mr.training.remix import remix_snapshots
from rllib_m4mr.training.task import Task
from support.problems import PAPER_GROUP


def written(tmp_path, text):
    (tmp_path / "mine.yaml").write_text(text)
    return tmp_path / "mine.yaml"


def test_the_default_sweep_is_the_papers_dqn_learning_from_rewards():
    plan = load_plan("default")
    recipe = plan.recipe
    assert (recipe.model, recipe.dueling, recipe.double_q) == ("conv", True, True)
    assert (recipe.supervised_share, recipe.start_from) == (0, None)
    assert recipe.priority_alpha > 0
    assert len({settings["n_step"] for settings in plan.settings}) > 1


def test_the_grid_of_parts_changes_one_setting_of_the_default_recipe_at_a_time():
    plan = load_plan("parts")
    default = load_recipe("default").model_dump(mode="json")
    assert all(values[0] == default[key] for key, values in plan.grid.vary.items())
    assert len(plan.settings) == 3 * (1 + len(plan.grid.vary))


def test_a_file_with_no_base_is_the_plain_dqn_that_it_has_always_been(tmp_path):
    recipe = load_recipe(written(tmp_path, "seed: 0"))
    assert (recipe.optimizer, recipe.lr, recipe.gamma, recipe.symlog) == ("adam", 2e-3, 1, False)


@pytest.mark.parametrize(
    "changes",
    [{"model": "graph"}, {"model": "mine:Net"}, {"model": "forecast", "gamma": 0}],
    ids=str,
)
def test_the_default_recipe_takes_any_model_but_a_setting_given_with_it_is_checked(changes):
    assert load_recipe("default").changed(changes).model == changes["model"]
    with pytest.raises(InputError, match="scaled needs the conv model"):
        load_recipe("default").changed(changes | {"scaled": True})


def test_remix_noise_has_the_stated_spread_and_leaves_loss_alone():
    (snapshot,) = simulate("paper", 1, load=0.1)
    remixes = remix_snapshots([snapshot], 1000, np.random.default_rng(0), noise=0.2)
    for name in ("bw_mbps", "delay_ms"):
        logs = np.log([getattr(remix, name) / getattr(snapshot, name) for remix in remixes])
        assert logs.std(axis=1, ddof=1).mean() == pytest.approx(0.2, abs=0.015)
        assert logs.mean() == pytest.approx(0, abs=0.01)
    assert all((remix.loss == snapshot.loss).all() for remix in remixes)


def test_the_papers_epsilon():
    expected = 0.01 + 0.99 * math.exp(-1000 / 700)
    assert load_recipe("paper").epsilon_at(1000 / 4000) == pytest.approx(expected)


def test_a_file_builds_on_its_base_and_replaces_the_budget(tmp_path):
    recipe = load_recipe(written(tmp_path, "base: paper\nlr: 1e-4\nminutes: 2"))
    assert (recipe.lr, recipe.batch_size, recipe.minutes, recipe.passes) == (1e-4, 8, 2, None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("batchsize: 8", "Did you mean 'batch_size'"),
        ("base: papr", "Did you mean 'paper'"),
        ("steps: 5\nminutes: 1", "exactly one"),
        ("engine: stock\nn_step: 3", "n_step 1"),
        ("weights: [0, 0, 0]", "not all 0"),
        ("lr: -1", "lr is -1"),
    ],
)
def test_a_bad_recipe(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"mine\.yaml.*{cause}"):
        load_recipe(written(tmp_path, text))


def test_no_held_out_reading_reaches_training_even_through_remixes():
    snapshots = simulate(load_topology("paper"), 40)
    task = Task.split(snapshots, PAPER_GROUP, hold_out_test=True)
    assert (len(task.train), len(task.validation), task.test) == (28, 4, snapshots[32:])

    def delays(some):
        return {delay for snapshot in some for delay in snapshot.delay_ms.tolist()}

    trained_on = delays(task.training_pool(Recipe()))
    validated_on = delays(snapshot for snapshot, _ in task.validation_requests(Recipe()))
    assert (trained_on, validated_on) == (delays(task.train), delays(task.validation))
    assert not trained_on & validated_on


def test_with_few_snapshots_validation_is_marked_as_seen():
    assert Task.split(simulate(load_topology("paper"), 3), PAPER_GROUP).validates_on_training


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"algorithm": "ppo", "n_step": 1}, "n_step belongs to dqn, and the algorithm is ppo"),
        ({"algorithm": "appo", "gae_lambda": 0.5}, "gae_lambda belongs to ppo"),
        ({"clip_range": 0.2}, "clip_range belongs to ppo and appo, and the algorithm is dqn"),
        ({"algorithm": "appo", "batch_size": 100}, "multiple of rollout_steps"),
        ({"algorithm": "appo", "learners": 2}, "at most 1 learner"),
    ],
)
def test_a_setting_that_does_not_suit_the_algorithm_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        load_recipe().changed(settings)


def test_another_algorithm_keeps_the_shared_settings_and_drops_the_rest():
    dqn = load_recipe()
    ppo = dqn.changed({"Algorithm": "ppo"}).model_dump()
    assert (ppo["algorithm"], ppo["hidden"], ppo["scaled"]) == ("ppo", dqn.hidden, True)
    assert "symlog" not in ppo and "clip_range" not in dqn.model_dump()
