"""Our algorithm as someone who knows RLlib would use it."""

import math
from collections import Counter

import gymnasium
import numpy as np
import psutil
import pytest
import ray
import torch
from ray import tune
from ray.rllib.algorithms.dqn import DQNConfig
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.callbacks.callbacks import RLlibCallback
from ray.rllib.connectors.env_to_module import FlattenObservations
from ray.rllib.core.rl_module import RLModuleSpec

import rllib_m4mr as m4mr
from rllib_m4mr.models.tensors import get_weights
from rllib_m4mr.training.base.rllib_settings import BOOKKEEPING
from support.problems import kite, plain_score

pytestmark = pytest.mark.shared_ray(cpus=3)

RECIPE_TO_RLLIB = m4mr.MulticastDQNConfig.RECIPE_TO_RLLIB
SUPPORTED = {*m4mr.MulticastDQNConfig.SUPPORTED, *RECIPE_TO_RLLIB.values()}
TINY = {"channels": 2, "hidden": [8], "batch_size": 8, "envs": 4, "learning_starts": 16, "remix": 0}
TINY |= {"steps": 192, "report_every_steps": 96, "target_update_every": 2, "lr": 0.02}
DATA = {"snapshots": [kite()], "group": m4mr.Group("s", ["r", "x"])}
# A value for each of RLlib's settings that changes what is learned.
LEARNING = {
    "lr": 0.001,
    "gamma": 0.5,
    "n_step": 2,
    "tau": 0.1,
    "grad_clip": 0.001,
    "double_q": False,
    "dueling": False,
    "seed": 1,
    "td_error_loss_fn": "mse",
    "_train_batch_size_per_learner": 12,
    "num_steps_sampled_before_learning_starts": 40,
    "num_envs_per_env_runner": 2,
    "adam_epsilon": 0.01,
}


def config(**settings):
    return m4mr.dqn_config(m4mr.Recipe().changed(TINY | settings), **DATA)


def learned(configured):
    algorithm = configured.build_algo()
    algorithm.train()
    algorithm.stop()
    return algorithm.q_module.network.advantage.weight.detach().numpy().tobytes()


def test_each_setting_that_concerns_learning_changes_what_is_learned():
    assert set(RECIPE_TO_RLLIB.values()) - LEARNING.keys() == {
        "num_env_runners",
        "num_learners",
        "num_gpus_per_learner",
    }
    changes = [{}, {}, *({name: value} for name, value in LEARNING.items())]
    changes += [
        {"replay_buffer_config": {key: value}}
        for key, value in (("capacity", 20), ("alpha", 0.1), ("beta", 1))
    ]
    changes += [{"grad_clip": 0.001, "grad_clip_by": "value"}]
    changes += [{"symlog": True}, {"reward_scale": 9}, {"weight_decay": 0.5}, {"scaled": True}]
    changes += [{"recipe": {"optimizer": "muon"}}, {"recipe": {"model": "dense"}}]
    first, again, *others = (learned(config().update_from_dict(each)) for each in changes)
    assert first == again
    assert len({first, *others}) == len(others) + 1


def test_every_other_setting_of_dqn_config_is_listed_as_supported_or_is_refused():
    usual, refused = config(), 0
    for name in vars(DQNConfig()).keys() - SUPPORTED - BOOKKEEPING:
        changed = usual.copy()
        setattr(changed, name, "another value")
        with pytest.raises(m4mr.InputError, match=f"no use for {name.strip('_')}\\."):
            changed.wired()
        refused += 1
    assert refused > 150


@pytest.mark.parametrize(
    ("change", "instead"),
    [
        ({"epsilon": [(0, 1.0), (10000, 0.05)]}, "epsilon_start"),
        ({"target_network_update_freq": 500}, "target_update_every"),
        ({"training_intensity": 4}, "updates_per_round"),
        ({"lr": [[0, 0.1], [100, 0.01]]}, "lr_end_share"),
        ({"noisy": True}, "model"),
        ({"chanels": 3}, "Did you mean 'channels'"),
    ],
)
def test_a_refusal_names_the_setting_that_acts(change, instead):
    with pytest.raises(m4mr.InputError, match=instead):
        config().update_from_dict(change).build_algo()


@pytest.mark.parametrize("total", [16, 32])
def test_train_batch_size_acts_even_at_rllibs_default(total):
    by_method = config().training(train_batch_size=total)
    by_tune = m4mr.MulticastDQNConfig.of(config().to_dict() | {"train_batch_size": total})
    for changed in (by_method, by_tune):
        assert changed.wired().train_batch_size_per_learner == changed.recipe.batch_size == total
    assert by_method.copy().learners(num_learners=2).recipe.batch_size == total // 2
    assert by_method.training(train_batch_size_per_learner=4).recipe.batch_size == 4


def test_with_recipe_brings_what_a_new_objective_or_model_implies():
    assert config().with_recipe(objective="mine:few_links").recipe.reward == "objective"
    assert config().update_from_dict({"objective": "mine:few_links"}).recipe.reward == "objective"
    for other_model, stays_scaled in (("dense", True), ("graph", False)):
        searching = config(scaled=True).with_recipe(model=tune.grid_search(["conv", other_model]))
        assert searching.recipe_settings["scaled"] == stays_scaled


def test_a_setting_has_one_value_under_both_names():
    changed = config().training(gamma=0.5, n_step=3).with_recipe(batch_size=32)
    algorithm = changed.build_algo()
    algorithm.train()
    assert (changed.recipe.gamma, changed.train_batch_size_per_learner) == (0.5, 32)
    assert (algorithm.env_runner._window._gamma, algorithm.best.manifest.recipe["gamma"]) == (
        0.5,
        0.5,
    )
    again = (
        algorithm.config.copy(copy_frozen=False)
        .training(lr=0.5)
        .with_recipe(engine="stock", n_step=1)
    )
    assert again.wired().env_config["recipe"].lr == 0.5
    algorithm.stop()


@pytest.mark.parametrize("settings", [{}, {"engine": "stock"}, {"model": "graph"}], ids=str)
def test_each_callback_fires_and_the_metrics_are_where_rllib_puts_them(settings, tmp_path):
    events = [
        name for name in SUPPORTED if name.startswith("callbacks_on") and "recreated" not in name
    ]
    fired, returns = Counter(), []

    def note(event):
        def method(self, **given):
            fired[event] += 1
            if event == "on_episode_end" and not given["env_runner"].config.in_evaluation:
                chunks = [*given["prev_episode_chunks"], given["episode"]]
                returns.append(sum(chunk.get_return() for chunk in chunks))
                info = given["episode"].get_infos(-1)
                assert info["score"] == pytest.approx(
                    plain_score(kite(), DATA["group"], info["tree"].links)
                )
                assert chunks[0].get_infos(0) == {"snapshot": "kite", "group": DATA["group"]}
                given["metrics_logger"].log_value("my_episodes", 1, reduce="sum")

        return method

    names = [event.removeprefix("callbacks_") for event in events]
    watcher = type("Watcher", (RLlibCallback,), {name: note(name) for name in names})
    configured = config(**settings).callbacks(watcher)
    algorithm = configured.evaluation(evaluation_interval=1, evaluation_duration=3).build_algo()
    result = algorithm.train()
    algorithm.save_checkpoint(str(tmp_path))
    algorithm.load_checkpoint(str(tmp_path))
    algorithm.stop()
    assert set(fired) == set(names)
    sampled, evaluated = result["env_runners"], result["evaluation"]["env_runners"]
    assert (
        sampled["my_episodes"] == sampled["num_episodes"] == result["episodes"] == len(returns) > 5
    )
    assert sampled["episode_return_mean"] == pytest.approx(np.mean(returns), abs=1e-5)
    assert evaluated["num_episodes"] == 3
    assert evaluated["episode_return_min"] == pytest.approx(evaluated["episode_return_max"])
    assert {"total_loss", "qf_mean", "td_error_mean"} <= result["learners"]["default_policy"].keys()


@pytest.mark.parametrize("engine", ["arrays", "stock"])
def test_two_remote_learners_train_and_end_with_equal_weights(engine):
    algorithm = config(engine=engine).learners(num_learners=2).build_algo()
    before = get_weights(algorithm.q_module.network)
    assert algorithm.train()["updates"] > 10
    results = algorithm.learner_group.foreach_learner(
        lambda each: each.module.get_state()["default_policy"]
    )
    first, second = (each.get() for each in results)
    listening = algorithm.learner_group.foreach_learner(
        lambda _: [c.laddr.ip for c in psutil.Process().net_connections() if c.status == "LISTEN"]
    )
    after = algorithm.plain_checkpoint().network.weights
    algorithm.stop()
    np.testing.assert_equal(first, second)
    np.testing.assert_equal(after["value.weight"], first["network.value.weight"])
    assert (after["value.weight"] != before["value.weight"]).any()
    assert {ip.removeprefix("::ffff:") for each in listening for ip in each.get()} == {"127.0.0.1"}


@pytest.mark.parametrize("engine", ["arrays", "stock"])
def test_training_goes_on_when_the_only_env_runner_is_killed(engine, monkeypatch):
    # A busy machine may need longer than the usual wait to start the new EnvRunner's process.
    monkeypatch.setattr("rllib_m4mr.training.base.algorithm.RESTART_WAIT_S", math.inf)
    algorithm = config(engine=engine, env_runners=1, steps=2000).build_algo()
    before = algorithm.train()
    (runner,) = algorithm.env_runner_group._worker_manager.actors().values()
    ray.kill(runner, no_restart=False)
    after = algorithm.train()
    algorithm.stop()
    assert after["steps"] > before["steps"] and after["episodes"] > before["episodes"] > 0


def test_the_stock_engine_gives_up_on_an_env_runner_that_stays_dead(monkeypatch):
    monkeypatch.setattr("rllib_m4mr.training.base.algorithm.RESTART_WAIT_S", 1)
    algorithm = config(engine="stock", env_runners=1).build_algo()
    ray.kill(*algorithm.env_runner_group._worker_manager.actors().values())
    with pytest.raises(RuntimeError, match="Every EnvRunner died"):
        algorithm.train()
    algorithm.stop()


def test_rllibs_own_algorithms_run_on_the_environment():
    problem = {"group": {"source": "12", "receivers": ["2", "4"]}}
    dqn = DQNConfig().environment(m4mr.ENV_ID, env_config=problem)
    dqn.training(num_steps_sampled_before_learning_starts=50, epsilon=[(0, 1.0), (40, 0.1)])
    dqn.reporting(min_sample_timesteps_per_iteration=60)
    ppo = PPOConfig().environment(m4mr.ENV_ID, env_config={"flat": True})
    for configured in (
        dqn.copy().env_runners(env_to_module_connector=lambda *_: FlattenObservations()),
        ppo.env_runners(num_env_runners=0).training(train_batch_size_per_learner=128, num_epochs=1),
        dqn.rl_module(rl_module_spec=RLModuleSpec(m4mr.MulticastRLModule)),
    ):
        algorithm = configured.build_algo()
        assert np.isfinite(algorithm.train()["learners"]["default_policy"]["total_loss"])
        algorithm.stop()
    module, seen = (
        algorithm.get_module(),
        gymnasium.make_vec(m4mr.ENV_ID, 400, **problem).reset(seed=0)[0],
    )
    batch = {"obs": {name: torch.from_numpy(values) for name, values in seen.items()}}
    greedy = module.forward_inference(batch)["actions"]
    early, late = (
        (module.forward_exploration(batch, t=t)["actions"] != greedy).sum() for t in (0, 40)
    )
    assert early > 150 > 60 > late > 0


def test_mlflow_and_rllibs_callbacks_hear_of_a_sweep_and_a_run(tmp_path, monkeypatch):
    for name in ("MLFLOW_DISABLE_TELEMETRY", "MLFLOW_ALLOW_FILE_STORE"):
        monkeypatch.setenv(name, "true")
    from mlflow import MlflowClient
    from ray.air.integrations.mlflow import MLflowLoggerCallback

    class Adding(RLlibCallback):
        def on_train_result(self, *, algorithm, result, **_):
            (tmp_path / f"{algorithm.trial_name}.txt").write_text(algorithm.logdir)
            result["mine"] = 7

    store, grid = (tmp_path / "store").as_uri(), tmp_path / "grid.yaml"
    grid.write_text(f"fixed: {TINY}\nseeds: [0]\nhold_out: false")
    callbacks = [MLflowLoggerCallback(store, experiment_name="sweep"), Adding]
    m4mr.run_sweep(grid, out=tmp_path / "sweep", callbacks=callbacks, **DATA)
    assert (tmp_path / "trial-1.txt").read_text().endswith("trial-1")
    callbacks = [MLflowLoggerCallback(store, experiment_name="run"), Adding, tune.Callback()]
    m4mr.train(m4mr.Recipe().changed(TINY), out=tmp_path / "run", callbacks=callbacks, **DATA)
    client = MlflowClient(store)
    for name in ("sweep", "run"):
        (run,) = client.search_runs([client.get_experiment_by_name(name).experiment_id])
        assert (run.info.status, run.data.metrics["mine"]) == ("FINISHED", 7)
        assert [each.value for each in client.get_metric_history(run.info.run_id, "steps")] == [
            96,
            192,
        ]
