"""One round of DQN on arrays: act, store, replay."""

import math
from functools import partial
from typing import Any

import numpy as np
import ray
from ray.rllib.core import DEFAULT_MODULE_ID

from rllib_m4mr.models.tensors import set_weights, weights_of
from rllib_m4mr.training.dqn.learner import ArrayLearner
from rllib_m4mr.training.dqn.replay import ReplayBuffer
from rllib_m4mr.training.dqn.runner import ArrayEnvRunner, Rollout
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.schedule import Counters

# A call to a remote EnvRunner carries the weights, so it must do enough work to be worth them.
REMOTE_ROUNDS = 16


class ArrayEngine:
    """Makes `updates_per_round` updates for every `envs` steps, whichever EnvRunners take them."""

    def __init__(self, recipe: Recipe, runners: Any, learner: ArrayLearner, seed: int) -> None:
        self._recipe, self._runners, self._learner = recipe, runners, learner
        self._local: ArrayEnvRunner = runners.local_env_runner
        # Shared, so that no weights are copied between acting and learning.
        self._local.module.network = learner.module[DEFAULT_MODULE_ID].network
        self._observer = self._local.observer
        rng = np.random.default_rng([recipe.seed, seed])
        self.buffer = ReplayBuffer(
            recipe.buffer_size, recipe.priority_alpha, recipe.priority_beta, rng
        )
        self._updates_due = 0
        self.returns: list[float] = []
        self.lengths: list[int] = []
        self.losses: list[float] = []

    def run_round(self, counters: Counters, epsilon: float) -> None:
        if self._runners.num_healthy_remote_workers():
            rollouts = self._collect_while_learning(counters, epsilon)
        else:
            rollouts = [self._local.collect(1, epsilon, counters.steps)]
        for rollout in rollouts:
            self.buffer.add(rollout.transitions)
            counters.steps += rollout.steps
            counters.episodes += len(rollout.returns)
            self.returns += rollout.returns
            self.lengths += rollout.lengths
            self._updates_due += rollout.steps // self._recipe.envs * self._recipe.updates_per_round
        if not self._runners.num_healthy_remote_workers():
            self._learn(counters)

    def _collect_while_learning(self, counters: Counters, epsilon: float) -> list[Rollout]:
        weights = ray.put(weights_of(self._local.module.network))
        self._runners.foreach_env_runner_async(
            partial(_collect_remotely, weights=weights, epsilon=epsilon, steps=counters.steps),
            tag="collect",
        )
        self._learn(counters)
        ready = self._runners.fetch_ready_async_reqs(tags="collect", timeout_seconds=None)
        return [rollout for _, rollout in ready]

    def _learn(self, counters: Counters) -> None:
        recipe, due, self._updates_due = self._recipe, self._updates_due, 0
        if len(self.buffer) < max(1, min(recipe.learning_starts, recipe.buffer_size)):
            return
        for _ in range(due):
            sample = self.buffer.sample(recipe.batch_size)
            loss, td_errors = self._learner.learn(sample, self._observer)
            self.losses.append(loss)
            if not math.isfinite(loss):
                return
            self.buffer.reprioritize(sample.slots, td_errors)
            counters.updates += 1
            if counters.updates % recipe.target_update_every == 0:
                self._learner.copy_to_target()


def _collect_remotely(runner: ArrayEnvRunner, weights: Any, epsilon: float, steps: int) -> Rollout:
    set_weights(runner.module.network, ray.get(weights), "the learner")
    return runner.collect(REMOTE_ROUNDS, epsilon, steps)
