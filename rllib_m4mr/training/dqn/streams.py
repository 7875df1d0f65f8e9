"""The environment, EnvRunner, RLModule and Learner that train the forecast model."""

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
from rllib_m4mr.envs.delivery.features import SCALE
from rllib_m4mr.envs.tree_env.observations import Observations
from rllib_m4mr.models.forecast import ForecastQNetwork, forecast_errors, tree_values
from rllib_m4mr.models.rl_module import Batch, MulticastRLModule
from rllib_m4mr.training.dqn.array_runner import ArrayEnvRunner, Stepped
from rllib_m4mr.training.dqn.learner import ArrayLearner
from rllib_m4mr.training.dqn.replay import Sample

FORECAST, USE = "forecast", "use"
# Reviews at one step show much the same ways. Few of them make a more varied buffer.
REVIEWS_EACH_STEP = 2


class ReviewTransitions(NamedTuple):
    """A row for each review: the observation, the choice, its reward and the load that came."""

    history: Floats
    traffic: Floats
    beyond: Floats
    action: Ints
    reward: Floats
    use: Floats


class StreamsEnv(DeliveryEnv):
    def __init__(self, context: dict[str, Any]) -> None:
        traces = context["task"].validation if context.get("held_out") else context["task"].train
        super().__init__(traces, reviews_each_step=REVIEWS_EACH_STEP)


class StreamsEnvRunner(ArrayEnvRunner):
    def batch_of(self, sample: Sample) -> dict[str, Any]:
        reviews, count = sample.transitions, len(sample.slots)
        return {
            Columns.OBS: {name: getattr(reviews, name) for name in ForecastQNetwork.inputs},
            Columns.ACTIONS: reviews.action,
            Columns.REWARDS: reviews.reward,
            Columns.TERMINATEDS: np.ones(count, bool),
            "n_step": np.ones(count, np.float32),
            "weights": sample.importance,
            USE: reviews.use,
        }

    def _begin(self, steps_so_far: int, with_episodes: bool) -> None:
        self._seen: list[Observations] = [{}] * self.num_envs
        super()._begin(steps_so_far, with_episodes)

    def _restart(self, rows: Ints) -> None:
        for row in rows:
            seed = int(self._rng.integers(2**31))
            self._seen[row], _ = self.env.unwrapped.envs[row].reset(seed=seed)

    def _observations(self) -> Observations:
        self._batch = {
            name: np.stack([each[name] for each in self._seen]) for name in self._seen[0]
        }
        return self._batch

    def _observation(self, row: int) -> Observations:
        return self._seen[row]

    def _step(self, actions: Ints) -> Stepped:
        pairs = zip(self.env.unwrapped.envs, actions.tolist(), strict=True)
        seen, *outcome, infos = zip(*(env.step(action) for env, action in pairs), strict=True)
        self._seen, (reward, terminated, truncated) = list(seen), map(np.array, outcome)
        history, traffic, beyond = (self._batch[name] for name in ForecastQNetwork.inputs)
        use = np.array([info[USE] for info in infos])
        reviews = ReviewTransitions(
            history, traffic, beyond, actions, reward.astype(np.float32), use
        )
        return Stepped(reviews, reward, terminated, truncated)


class StreamsRLModule(MulticastRLModule):
    def _forward_train(self, batch: Batch, **_: Any) -> Batch:
        seen = batch[Columns.OBS]
        forecast = self.network.exported(seen["history"])
        values = tree_values(forecast, seen["traffic"], seen["beyond"])
        onward = dict.fromkeys((QF_NEXT_PREDS, QF_TARGET_NEXT_PREDS), torch.zeros_like(values))
        return {QF_PREDS: values, FORECAST: forecast, **onward}


class StreamsLearner(ArrayLearner):
    def supervised_loss(self, batch: Batch, fwd_out: Batch) -> torch.Tensor:
        """The forecast's error on the load that came."""
        scale = batch[Columns.OBS]["history"][..., SCALE]
        # Otherwise the burstiest ways would be all that counts.
        weights = batch["weights"][:, None] * (scale > 0) / (scale + 0.02)
        return (weights * forecast_errors(fwd_out[FORECAST], batch[USE])).sum() / (scale > 0).sum()


CLASSES = StreamsEnv, StreamsEnvRunner, StreamsRLModule, StreamsLearner
