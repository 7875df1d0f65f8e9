"""The environment, EnvRunner, RLModule and Learner that train the forecast model."""

from collections.abc import Sequence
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
from rllib_m4mr.models.forecast import forecast_errors, tree_values
from rllib_m4mr.models.rl_module import Batch, MulticastRLModule
from rllib_m4mr.training.dqn.learner import ArrayLearner
from rllib_m4mr.training.dqn.replay import Sample
from rllib_m4mr.training.dqn.runner import ArrayEnvRunner, Rollout

FORECAST, USE = "forecast", "use"
# Reviews at one step show much the same ways. Few of them make a more varied buffer.
REVIEWS_EACH_STEP = 2


class Reviews(NamedTuple):
    """A row for each review: the observation, the choice, its reward and the load that came."""

    history: Floats
    traffic: Floats
    beyond: Floats
    action: Ints
    reward: Floats
    use: Floats


class StreamsEnv(DeliveryEnv):
    def __init__(self, context: dict[str, Any]) -> None:
        super().__init__(context["task"].train, reviews_each_step=REVIEWS_EACH_STEP)


class StreamsEnvRunner(ArrayEnvRunner):
    observer = None

    def collect(self, rounds: int, epsilon: float, steps_so_far: int) -> Rollout:
        envs: Sequence[Any] = self.env.unwrapped.envs
        if self._rng is None:
            self._rng = self._seeded(steps_so_far)
            self._seen = [env.reset(seed=int(self._rng.integers(2**31)))[0] for env in envs]
            self._totals = np.zeros((len(envs), 2))
        rows, returns, lengths = [], [], []
        for _ in range(rounds):
            batch = {name: np.stack([each[name] for each in self._seen]) for name in self._seen[0]}
            for at, action in enumerate(self._act(batch, epsilon).tolist()):
                seen = self._seen[at]
                self._seen[at], reward, _, ended, info = envs[at].step(action)
                choice = action, np.float32(reward), info[USE]
                rows.append((seen["history"], seen["traffic"], seen["beyond"], *choice))
                self._totals[at] += reward, 1
                if ended:
                    returns.append(float(self._totals[at, 0]))
                    lengths.append(int(self._totals[at, 1]))
                    self._totals[at], self._seen[at] = 0, envs[at].reset()[0]
        reviews = Reviews._make(map(np.array, zip(*rows, strict=True)))
        return Rollout(reviews, len(rows), returns, lengths)


class StreamsRLModule(MulticastRLModule):
    def _forward_train(self, batch: Batch, **_: Any) -> Batch:
        seen = batch[Columns.OBS]
        forecast = self.network.exported(seen["history"])
        values = tree_values(forecast, seen["traffic"], seen["beyond"])
        onward = dict.fromkeys((QF_NEXT_PREDS, QF_TARGET_NEXT_PREDS), torch.zeros_like(values))
        return {QF_PREDS: values, FORECAST: forecast, **onward}


class StreamsLearner(ArrayLearner):
    """RLlib's DQN loss with γ = 0, mixed with the forecast's error on the load that came."""

    def compute_loss_for_module(
        self, *, module_id: str, config: Any, batch: Batch, fwd_out: Batch
    ) -> torch.Tensor:
        given = {"module_id": module_id, "config": config, "batch": batch, "fwd_out": fwd_out}
        td_loss, seen = super().compute_loss_for_module(**given), batch[Columns.OBS]
        shown = seen["history"][..., SCALE] > 0
        # Otherwise the burstiest ways would be all that counts.
        weights = batch["weights"][:, None] * shown / (seen["history"][..., SCALE] + 0.02)
        error = (weights * forecast_errors(fwd_out[FORECAST], batch[USE])).sum() / shown.sum()
        share = self.module[module_id].model_config["supervised_share"]
        return (1 - share) * td_loss + share * error

    def batch_of(self, sample: Sample, observer: None) -> dict[str, Any]:  # type: ignore[override]
        reviews, count = sample.transitions, len(sample.slots)
        return {
            Columns.OBS: {
                name: getattr(reviews, name) for name in ("history", "traffic", "beyond")
            },
            Columns.ACTIONS: reviews.action,
            Columns.REWARDS: reviews.reward,
            Columns.TERMINATEDS: np.ones(count, bool),
            "n_step": np.ones(count, np.float32),
            "weights": sample.importance,
            USE: reviews.use,
        }
