"""The environment, EnvRunner, RLModule and learner that train the forecast model.

A step is a *review*, in which one stream chooses among a few trees. Only the immediate reward
counts (γ is 0), so there are no next states and no use for a target network.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from ray.rllib.algorithms.dqn.default_dqn_rl_module import (
    QF_NEXT_PREDS,
    QF_PREDS,
    QF_TARGET_NEXT_PREDS,
)
from ray.rllib.core.columns import Columns

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.delivery.environment import DeliveryEnv
from rllib_m4mr.envs.delivery.forecasting.features import SCALE
from rllib_m4mr.envs.tree_env.observations import Observations
from rllib_m4mr.models.forecast import ForecastQNetwork, forecast_errors, tree_values
from rllib_m4mr.models.rl_module import Batch, MulticastRLModule
from rllib_m4mr.training.dqn.array_runner import ArrayEnvRunner, VectorStep
from rllib_m4mr.training.dqn.learner import ArrayLearner
from rllib_m4mr.training.dqn.replay import ReplaySample

# The keys of the module's forecast in its outputs, and of the use that came in a batch.
FORECAST = "forecast"
USE = "use"
# Reviews at one step of a trace show much the same arcs. Few of them make a more varied buffer.
REVIEWS_PER_STEP = 2
# Added to an arc's scale before dividing by it, which limits the weight of a very steady arc.
SCALE_OFFSET = 0.02


class ReviewTransitions(NamedTuple):
    """Transitions of `DeliveryEnv`, with a row for each review.

    Attributes:
        history: From the observation: the features of each arc's past.
        traffic: From the observation: the streams' traffic on each arc.
        beyond: From the observation: the receivers that each tree has beyond each arc.
        action: The tree that was chosen.
        reward: That choice's reward.
        use: The background load that then came on each arc, as a share of its capacity.
    """

    history: Floats
    traffic: Floats
    beyond: Floats
    action: Ints
    reward: Floats
    use: Floats


class StreamsEnv(DeliveryEnv):
    """The environment for streams, as RLlib builds it.

    Args:
        context: RLlib's `env_config`, with the `task`. If `held_out` is set, episodes are played
            on the validation traces.
    """

    def __init__(self, context: dict[str, Any]) -> None:
        task = context["task"]
        traces = task.validation if context.get("held_out") else task.train
        super().__init__(traces, reviews_each_step=REVIEWS_PER_STEP)


class StreamsEnvRunner(ArrayEnvRunner):
    """The array engine's EnvRunner for streams. It steps its environments one after another."""

    def batch_of(self, sample: ReplaySample) -> dict[str, Any]:
        """Makes a training batch in which each review counts as a whole episode."""
        reviews = sample.transitions
        count = len(sample.slots)
        return {
            Columns.OBS: {name: getattr(reviews, name) for name in ForecastQNetwork.inputs},
            Columns.ACTIONS: reviews.action,
            Columns.REWARDS: reviews.reward,
            Columns.TERMINATEDS: np.ones(count, bool),
            "n_step": np.ones(count, np.float32),
            "weights": sample.importance,
            USE: reviews.use,
        }

    def _start(self, steps_so_far: int, keep_episodes: bool) -> None:
        self._env_observations: list[Observations] = [{}] * self.num_envs
        self._reset_infos: list[dict[str, Any]] = [{}] * self.num_envs
        super()._start(steps_so_far, keep_episodes)

    def _reset_envs(self, rows: Ints) -> None:
        for row in rows:
            seed = int(self._rng.integers(2**31))
            env = self.env.unwrapped.envs[row]
            self._env_observations[row], self._reset_infos[row] = env.reset(seed=seed)

    def _reset_info(self, row: int) -> dict[str, Any]:
        return self._reset_infos[row]

    def _observe_all(self) -> Observations:
        # Kept for `_step_envs`, which stores it in the transitions.
        self._stacked_observations = {
            name: np.stack([observation[name] for observation in self._env_observations])
            for name in self._env_observations[0]
        }
        return self._stacked_observations

    def _observe_one(self, row: int) -> Observations:
        return self._env_observations[row]

    def _step_envs(self, actions: Ints) -> VectorStep:
        envs = self.env.unwrapped.envs
        results = [env.step(action) for env, action in zip(envs, actions.tolist(), strict=True)]
        observations, rewards, terminated, truncated, infos = zip(*results, strict=True)
        self._env_observations = list(observations)
        reward = np.array(rewards)
        reviews = ReviewTransitions(
            history=self._stacked_observations["history"],
            traffic=self._stacked_observations["traffic"],
            beyond=self._stacked_observations["beyond"],
            action=actions,
            reward=reward.astype(np.float32),
            use=np.array([info[USE] for info in infos]),
        )
        return VectorStep(
            reviews, reward, np.array(terminated), np.array(truncated), infos.__getitem__
        )


class StreamsRLModule(MulticastRLModule):
    """The RLModule for streams. In training it also outputs its forecast, for the learner."""

    def _forward_train(self, batch: Batch, **_: Any) -> Batch:
        observations = batch[Columns.OBS]
        forecast = self.network.exported(observations["history"])
        q_values = tree_values(forecast, observations["traffic"], observations["beyond"])
        next_q_values = torch.zeros_like(q_values)
        return {
            QF_PREDS: q_values,
            FORECAST: forecast,
            QF_NEXT_PREDS: next_q_values,
            QF_TARGET_NEXT_PREDS: next_q_values,
        }


class StreamsLearner(ArrayLearner):
    """The learner for streams, whose supervised loss is the forecast's error."""

    def supervised_loss(self, batch: Batch, fwd_out: Batch) -> torch.Tensor:
        """Computes the forecast's mean error on the load that came, relative to arcs' scales."""
        scale = batch[Columns.OBS]["history"][..., SCALE]
        is_arc = scale > 0  # A small network's observation is padded with zeros.
        # Without the division, the burstiest arcs would be all that counts.
        weights = batch["weights"][:, None] * is_arc / (scale + SCALE_OFFSET)
        errors = forecast_errors(fwd_out[FORECAST], batch[USE])
        return (weights * errors).sum() / is_arc.sum()
