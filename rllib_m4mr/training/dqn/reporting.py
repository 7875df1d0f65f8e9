"""Logs an iteration of the array engine under RLlib's standard names for metrics."""

from statistics import fmean
from typing import Any

from ray.rllib.core import ALL_MODULES, DEFAULT_MODULE_ID
from ray.rllib.utils import metrics as keys

from rllib_m4mr.training.base.algorithm import TOTAL_EPISODES_KEY, TOTAL_STEPS_KEY
from rllib_m4mr.training.base.remote_learners import call_on_learners
from rllib_m4mr.training.dqn.engine import ArrayEngine
from rllib_m4mr.training.schedule import Counters

MODULE_KEY = (keys.LEARNER_RESULTS, DEFAULT_MODULE_ID)
ALL_MODULES_KEY = (keys.LEARNER_RESULTS, ALL_MODULES)


def log_iteration(algorithm: Any, engine: ArrayEngine, before: Counters) -> None:
    """Logs what RLlib's own EnvRunners and learners would have logged in an iteration.

    Args:
        algorithm: The `MulticastDQN` whose `metrics` get the values.
        engine: Its engine. Episodes that are too old to be averaged are dropped from its lists.
        before: The counters as they were when the iteration began.
    """
    _log_lifetime_totals(algorithm)
    _log_episodes(algorithm, engine, before)
    if algorithm.counters.updates > before.updates:
        _log_last_update(algorithm)
    if algorithm.config.wants_episodes:
        _log_callback_metrics(algorithm)


def _log_lifetime_totals(algorithm: Any) -> None:
    counters = algorithm.counters
    samples_trained = counters.updates * algorithm.config.total_train_batch_size
    target_updates = counters.updates // algorithm.recipe.target_update_every
    totals = {
        TOTAL_STEPS_KEY: counters.steps,
        TOTAL_EPISODES_KEY: counters.episodes,
        (*ALL_MODULES_KEY, keys.NUM_ENV_STEPS_TRAINED_LIFETIME): samples_trained,
        (*MODULE_KEY, keys.NUM_MODULE_STEPS_TRAINED_LIFETIME): samples_trained,
        (*MODULE_KEY, keys.NUM_TARGET_UPDATES): target_updates,
    }
    for key, total in totals.items():
        increase = total - algorithm.metrics.peek(key, default=0)
        algorithm.metrics.log_value(key, increase, reduce="lifetime_sum")


def _log_episodes(algorithm: Any, engine: ArrayEngine, before: Counters) -> None:
    """Logs the iteration's steps and episodes, and the latest episodes' returns and lengths."""
    values: dict[str, float] = {
        keys.NUM_ENV_STEPS_SAMPLED: algorithm.counters.steps - before.steps,
        keys.NUM_EPISODES: algorithm.counters.episodes - before.episodes,
    }
    window = algorithm.config.metrics_num_episodes_for_smoothing
    del engine.episode_returns[:-window]
    del engine.episode_lengths[:-window]
    if engine.episode_returns:
        values |= {
            keys.EPISODE_RETURN_MEAN: fmean(engine.episode_returns),
            keys.EPISODE_RETURN_MIN: min(engine.episode_returns),
            keys.EPISODE_RETURN_MAX: max(engine.episode_returns),
            keys.EPISODE_LEN_MEAN: fmean(engine.episode_lengths),
            keys.EPISODE_LEN_MIN: min(engine.episode_lengths),
            keys.EPISODE_LEN_MAX: max(engine.episode_lengths),
        }
    algorithm.metrics.log_dict(values, key=keys.ENV_RUNNER_RESULTS, window=1)


def _log_last_update(algorithm: Any) -> None:
    """Logs the last update's metrics, averaged over the learners."""
    by_learner = call_on_learners(algorithm.learner_group, lambda learner: learner.latest_figures())
    means = {name: fmean(values[name] for values in by_learner) for name in by_learner[0]}
    algorithm.metrics.log_dict(means, key=MODULE_KEY, window=1)


def _log_callback_metrics(algorithm: Any) -> None:
    runners = algorithm.env_runner_group
    by_runner = runners.foreach_env_runner(lambda runner: runner.callback_metrics())
    not_empty = [values for values in by_runner if values]
    algorithm.metrics.aggregate(not_empty, key=keys.ENV_RUNNER_RESULTS)
