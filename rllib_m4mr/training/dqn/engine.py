"""The DQN loop, on arrays. It reads from top to bottom, starting at `ArrayEngine.run_round`.

1. Act: take an ε-greedy step in every environment.
2. Store the transitions in the replay buffer.
3. Replay: draw a batch from the buffer, by priority.
4. Learn: make a gradient step on the batch's TD errors.
5. Every `target_update_every` updates, refresh the target network.
6. Make the TD errors the batch's new priorities.

Steps 3 to 6 are one *update*, and a *round* has `updates_per_round` of them. With remote
EnvRunners, they act for `REMOTE_ROUNDS` rounds while this process learns from their last rollouts.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import ray
from ray.rllib.core import DEFAULT_MODULE_ID

from rllib_m4mr.envs.arrays import Arrays, Floats
from rllib_m4mr.models.tensors import get_weights, set_weights
from rllib_m4mr.training.base.remote_learners import call_each_learner
from rllib_m4mr.training.dqn.array_runner import ArrayEnvRunner, Rollout
from rllib_m4mr.training.dqn.learner import ArrayLearner
from rllib_m4mr.training.dqn.replay import ReplayBuffer
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.schedule import Counters

# A call to a remote EnvRunner carries the weights, so it must do enough work to be worth them.
REMOTE_ROUNDS = 16


class UpdateResult(NamedTuple):
    """What one learner returns from an update.

    Attributes:
        loss: The loss on its batch.
        td_errors: The absolute TD error of each transition in that batch.
        weights: The model's new weights, if this learner was to send them.
    """

    loss: float
    td_errors: Floats
    weights: Arrays | None


class ArrayEngine:
    """Runs DQN on RLlib's EnvRunners and learners, passing arrays and not episode objects.

    It makes `updates_per_round` updates for every `envs` steps, whichever EnvRunners take them.

    Args:
        recipe: The run's settings.
        runners: RLlib's `EnvRunnerGroup`.
        learners: RLlib's `LearnerGroup`.
        steps_so_far: Joins the recipe's seed, so that a resumed run draws other samples.
        sample_timeout_s: How long to wait for remote EnvRunners in a round.

    Attributes:
        buffer: The replay buffer.
        episode_returns: The return of each episode that has ended. Logging trims the list.
        episode_lengths: The steps of each of those episodes.
    """

    def __init__(
        self,
        recipe: Recipe,
        runners: Any,
        learners: Any,
        steps_so_far: int,
        sample_timeout_s: float,
    ) -> None:
        self._recipe = recipe
        self._runners = runners
        self._learners = learners
        self._sample_timeout_s = sample_timeout_s
        self._local_runner: ArrayEnvRunner = runners.local_env_runner
        if learners.is_local:  # They share one model, so that no weights are copied between them.
            self._local_runner.module.network = learners._learner.module[DEFAULT_MODULE_ID].network
        rng = np.random.default_rng([recipe.seed, steps_so_far])
        self.buffer = ReplayBuffer(
            recipe.buffer_size, recipe.priority_alpha, recipe.priority_beta, rng
        )
        self._updates_due = 0
        self.episode_returns: list[float] = []
        self.episode_lengths: list[int] = []

    def run_round(self, counters: Counters, epsilon: float, lr: float) -> list[float]:
        """Acts, stores the transitions and learns.

        Args:
            counters: The run's counters, which this advances.
            epsilon: The chance of an exploring action.
            lr: The learning rate.

        Returns:
            The loss of each update, in order. If one is not finite, it is the last.
        """
        losses = []
        if self._runners.num_healthy_remote_workers():
            self._request_rollouts(epsilon, counters.steps)
            losses = self._learn(counters, lr)
            if rollouts := self._receive_rollouts():
                for rollout in rollouts:
                    self._store(rollout, counters)
                return losses
            # Every remote EnvRunner is dead or silent, so this process acts.

        # 1. Act.
        rollout = self._local_runner.collect(1, epsilon, counters.steps)
        self._store(rollout, counters)
        return losses + self._learn(counters, lr)

    def _store(self, rollout: Rollout, counters: Counters) -> None:
        # 2. Store.
        self.buffer.add(rollout.transitions)
        counters.steps += rollout.steps
        counters.episodes += len(rollout.returns)
        self.episode_returns += rollout.returns
        self.episode_lengths += rollout.lengths
        rounds = rollout.steps // self._recipe.envs
        self._updates_due += rounds * self._recipe.updates_per_round

    def _learn(self, counters: Counters, lr: float) -> list[float]:
        """Makes the updates that are due, and returns their losses."""
        recipe = self._recipe
        update_count = self._updates_due
        self._updates_due = 0
        min_transitions = max(1, min(recipe.learning_starts, recipe.buffer_size))
        if len(self.buffer) < min_transitions:
            return []

        losses = []
        for number in range(1, update_count + 1):
            # 3. Replay. Each learner gets a batch of its own.
            samples = [self.buffer.sample(recipe.batch_size) for _ in range(recipe.learners or 1)]
            batches = [self._local_runner.batch_of(sample) for sample in samples]

            # 4 and 5. Learn, and refresh the target network.
            refresh_target = (counters.updates + 1) % recipe.target_update_every == 0
            wants_weights = number == update_count and self._learners.is_remote
            updates = [
                partial(
                    _update_learner,
                    batch=batch,
                    lr=lr,
                    refresh_target=refresh_target,
                    send_weights=wants_weights and rank == 0,  # All have the same weights.
                )
                for rank, batch in enumerate(batches)
            ]
            results: list[UpdateResult] = call_each_learner(self._learners, updates)
            loss = sum(result.loss for result in results) / len(results)
            losses.append(loss)
            if not math.isfinite(loss):
                break

            # 6. Reprioritize.
            for sample, result in zip(samples, results, strict=True):
                self.buffer.reprioritize(sample.slots, result.td_errors)
            counters.updates += 1
            if new_weights := results[0].weights:
                set_weights(self._local_runner.module.network, new_weights, "the learner")
        return losses

    def _request_rollouts(self, epsilon: float, steps_so_far: int) -> None:
        """Sends the weights to the remote EnvRunners and sets them acting, without waiting."""
        weights_ref = ray.put(get_weights(self._local_runner.module.network))
        collect = partial(
            _collect_remotely, weights_ref=weights_ref, epsilon=epsilon, steps_so_far=steps_so_far
        )
        self._runners.foreach_env_runner_async(collect, tag="collect")

    def _receive_rollouts(self) -> list[Rollout]:
        replies = self._runners.fetch_ready_async_reqs(
            tags="collect", timeout_seconds=self._sample_timeout_s
        )
        return [rollout for _, rollout in replies]


def _update_learner(
    learner: ArrayLearner, batch: Any, lr: float, refresh_target: bool, send_weights: bool
) -> UpdateResult:
    """One learner's part of an update. It runs in that learner's process."""
    learner.set_learning_rate(lr)
    loss, td_errors = learner.learn(batch)
    if refresh_target:
        learner.update_target()
    weights = None
    if send_weights:
        weights = get_weights(learner.module[DEFAULT_MODULE_ID].network)
    return UpdateResult(loss, td_errors, weights)


def _collect_remotely(
    runner: ArrayEnvRunner, weights_ref: Any, epsilon: float, steps_so_far: int
) -> Rollout:
    """Acts with the latest weights. It runs in a remote EnvRunner's process."""
    set_weights(runner.module.network, ray.get(weights_ref), "the learner")
    return runner.collect(REMOTE_ROUNDS, epsilon, steps_so_far)
