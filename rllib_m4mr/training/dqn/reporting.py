"""Logs an iteration of the array engine under RLlib's usual names."""

from statistics import fmean
from typing import Any

from ray.rllib.core import ALL_MODULES, DEFAULT_MODULE_ID
from ray.rllib.utils import metrics as keys

from rllib_m4mr.training.dqn.engine import ArrayEngine
from rllib_m4mr.training.dqn.remote_learners import on_learners
from rllib_m4mr.training.schedule import Counters

RUNNERS, LEARNERS = keys.ENV_RUNNER_RESULTS, keys.LEARNER_RESULTS
SAMPLED = (RUNNERS, keys.NUM_ENV_STEPS_SAMPLED_LIFETIME)


def log_iteration(algorithm: Any, engine: ArrayEngine, before: Counters) -> None:
    metrics, counters, recipe = algorithm.metrics, algorithm.counters, algorithm.recipe
    batch, module = algorithm.config.total_train_batch_size, (LEARNERS, DEFAULT_MODULE_ID)
    for key, total in (
        (SAMPLED, counters.steps),
        ((RUNNERS, keys.NUM_EPISODES_LIFETIME), counters.episodes),
        ((LEARNERS, ALL_MODULES, keys.NUM_ENV_STEPS_TRAINED_LIFETIME), counters.updates * batch),
        ((*module, keys.NUM_MODULE_STEPS_TRAINED_LIFETIME), counters.updates * batch),
        ((*module, keys.NUM_TARGET_UPDATES), counters.updates // recipe.target_update_every),
    ):
        metrics.log_value(key, total - metrics.peek(key, default=0), reduce="lifetime_sum")
    figures: dict[str, float] = {
        keys.NUM_ENV_STEPS_SAMPLED: counters.steps - before.steps,
        keys.NUM_EPISODES: counters.episodes - before.episodes,
    }
    for values, names in (
        (
            engine.returns,
            (keys.EPISODE_RETURN_MEAN, keys.EPISODE_RETURN_MIN, keys.EPISODE_RETURN_MAX),
        ),
        (engine.lengths, (keys.EPISODE_LEN_MEAN, keys.EPISODE_LEN_MIN, keys.EPISODE_LEN_MAX)),
    ):
        del values[: -algorithm.config.metrics_num_episodes_for_smoothing]
        if values:
            figures |= dict(zip(names, (fmean(values), min(values), max(values)), strict=True))
    metrics.log_dict(figures, key=RUNNERS, window=1)
    if counters.updates > before.updates:
        latest = on_learners(algorithm.learner_group, lambda learner: learner.latest_figures())
        means = {name: fmean(each[name] for each in latest) for name in latest[0]}
        metrics.log_dict(means, key=module, window=1)
    if algorithm.env_runner.is_watched():
        logged = algorithm.env_runner_group.foreach_env_runner(lambda each: each.callback_metrics())
        metrics.aggregate([each for each in logged if each], key=RUNNERS)
