"""One round of DQN on arrays: act, store, replay."""

import math
from functools import partial
from typing import Any

import numpy as np
import ray
from ray.rllib.core import DEFAULT_MODULE_ID

from rllib_m4mr.envs.arrays import Arrays, Floats
from rllib_m4mr.models.tensors import set_weights, weights_of
from rllib_m4mr.training.dqn.array_runner import ArrayEnvRunner, Rollout
from rllib_m4mr.training.dqn.learner import ArrayLearner
from rllib_m4mr.training.dqn.remote_learners import on_learners
from rllib_m4mr.training.dqn.replay import ReplayBuffer
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.schedule import Counters

# A call to a remote EnvRunner carries the weights, so it must do enough work to be worth them.
REMOTE_ROUNDS = 16


class ArrayEngine:
    """Makes `updates_per_round` updates for every `envs` steps, whichever EnvRunners take them.

    In an update, each learner gets a batch of its own.
    """

    def __init__(
        self, recipe: Recipe, runners: Any, learners: Any, seed: int, wait_s: float
    ) -> None:
        self._recipe, self._runners, self._learners, self._wait_s = (
            recipe,
            runners,
            learners,
            wait_s,
        )
        self._local: ArrayEnvRunner = runners.local_env_runner
        if learners.is_local:  # Shared, so that no weights are copied between acting and learning.
            self._local.module.network = learners._learner.module[DEFAULT_MODULE_ID].network
        rng = np.random.default_rng([recipe.seed, seed])
        self.buffer = ReplayBuffer(
            recipe.buffer_size, recipe.priority_alpha, recipe.priority_beta, rng
        )
        self._updates_due, self.lr = 0, recipe.lr
        self.returns: list[float] = []
        self.lengths: list[int] = []
        self.losses: list[float] = []

    def run_round(self, counters: Counters, epsilon: float) -> None:
        rollouts = []
        if self._runners.num_healthy_remote_workers():
            rollouts = self._collect_while_learning(counters, epsilon)
        # With every remote EnvRunner dead or silent, this process samples.
        for rollout in rollouts or [self._local.collect(1, epsilon, counters.steps)]:
            self.buffer.add(rollout.transitions)
            counters.steps += rollout.steps
            counters.episodes += len(rollout.returns)
            self.returns += rollout.returns
            self.lengths += rollout.lengths
            self._updates_due += rollout.steps // self._recipe.envs * self._recipe.updates_per_round
        if not rollouts:
            self._learn(counters)

    def _collect_while_learning(self, counters: Counters, epsilon: float) -> list[Rollout]:
        weights = ray.put(weights_of(self._local.module.network))
        self._runners.foreach_env_runner_async(
            partial(_collect_remotely, weights=weights, epsilon=epsilon, steps=counters.steps),
            tag="collect",
        )
        self._learn(counters)
        ready = self._runners.fetch_ready_async_reqs(tags="collect", timeout_seconds=self._wait_s)
        return [rollout for _, rollout in ready]

    def _learn(self, counters: Counters) -> None:
        recipe, due, self._updates_due = self._recipe, self._updates_due, 0
        if len(self.buffer) < max(1, min(recipe.learning_starts, recipe.buffer_size)):
            return
        for left in reversed(range(due)):
            samples = [self.buffer.sample(recipe.batch_size) for _ in range(recipe.learners or 1)]
            update = partial(
                _update,
                batches=[self._local.batch_of(sample) for sample in samples],
                lr=self.lr,
                then_target=(counters.updates + 1) % recipe.target_update_every == 0,
                send_weights=not left and self._learners.is_remote,
            )
            losses, td_errors, weights = zip(*on_learners(self._learners, update), strict=True)
            self.losses.append(sum(losses) / len(losses))
            if not math.isfinite(self.losses[-1]):
                return
            for sample, errors in zip(samples, td_errors, strict=True):
                self.buffer.reprioritize(sample.slots, errors)
            counters.updates += 1
            if weights[0]:
                set_weights(self._local.module.network, weights[0], "the learner")


def _update(
    learner: ArrayLearner, batches: list[Any], lr: float, then_target: bool, send_weights: bool
) -> tuple[float, Floats, Arrays | None]:
    index = learner._learner_index if len(batches) > 1 else 0
    learner.set_learning_rate(lr)
    loss, td_errors = learner.learn(batches[index])
    if then_target:
        learner.update_target()
    network = learner.module[DEFAULT_MODULE_ID].network
    return loss, td_errors, weights_of(network) if send_weights and not index else None


def _collect_remotely(runner: ArrayEnvRunner, weights: Any, epsilon: float, steps: int) -> Rollout:
    set_weights(runner.module.network, ray.get(weights), "the learner")
    return runner.collect(REMOTE_ROUNDS, epsilon, steps)
