"""The learners, which make DQN's gradient steps.

The TD loss is RLlib's. For a transition from s by a to s', with the n-step reward R:

    a'     = the allowed action with the highest Q(s', ·)       double Q-learning
    target = R + γ ** n × Q_target(s', a')                      or R, if the episode terminated
    loss   = mean of importance × Huber(Q(s, a) − target)

R is multiplied by the recipe's `reward_scale`. With `symlog`, the model's outputs stand for
h(Q) = sign(Q) × log(1 + |Q|), and the target is h(R + γ ** n × h⁻¹(Q_target(s', a'))).

A recipe's `supervised_share` mixes a supervised loss into that.
"""

from typing import Any

import numpy as np
import torch
from ray.rllib.algorithms.dqn.default_dqn_rl_module import (
    QF_NEXT_PREDS,
    QF_PREDS,
    QF_TARGET_NEXT_PREDS,
)
from ray.rllib.algorithms.dqn.torch.dqn_torch_learner import DQNTorchLearner
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.columns import Columns
from ray.rllib.utils.metrics import TD_ERROR_KEY

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.tree_env.observations import Observer
from rllib_m4mr.models.rl_module import CONTINUING
from rllib_m4mr.training.base.learner import RecipeLearner
from rllib_m4mr.training.dqn.replay import ReplaySample

# The column of a batch that holds each link's outlook, which is the estimated score of the
# finished tree if that link is added next, less the best link's. A forbidden link has −∞.
GUIDANCE = "guidance"
# In units of score. Links whose outlooks differ by less than this are much alike.
GUIDANCE_TEMPERATURE = 0.01
# A forbidden link's Q value in the supervised loss. With −∞, the loss would hold 0 × ∞.
FORBIDDEN_Q_VALUE = -100


class _LastValueLogger:
    """Stands in during an update for RLlib's MetricsLogger, which would cost a tenth of it."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}

    def log_value(self, key: Any, value: Any, **_: Any) -> None:
        name = key if isinstance(key, str) else key[-1]
        self.values[name] = value

    def log_dict(self, values: dict[str, Any], **_: Any) -> None:
        self.values |= values


class SharingLearner(RecipeLearner, DQNTorchLearner):
    """RLlib's DQN learner with the recipe's optimizer and targets, as the stock engine uses it."""

    def compute_loss_for_module(
        self, *, module_id: str, config: Any, batch: dict[str, Any], fwd_out: dict[str, Any]
    ) -> torch.Tensor:
        """Computes RLlib's TD loss, with the recipe's `reward_scale` and `symlog`."""
        batch = dict(batch)
        batch[Columns.REWARDS] = self._recipe.reward_scale * batch[Columns.REWARDS]
        if self._recipe.symlog:
            # RLlib takes the reward of an episode's last step as that step's whole target.
            batch[Columns.REWARDS] = symlog_targets(batch, fwd_out, config.gamma, config.double_q)
            batch[Columns.TERMINATEDS] = torch.ones_like(batch[Columns.TERMINATEDS])
        return super().compute_loss_for_module(
            module_id=module_id, config=config, batch=batch, fwd_out=fwd_out
        )

    def _compute_off_policyness(self, batch: Any) -> None:
        """Does nothing, since this statistic is for on-policy algorithms."""


class ArrayLearner(SharingLearner):
    """The array engine's learner, whose batches are plain arrays."""

    metrics: Any

    def learn(self, arrays: dict[str, Any]) -> tuple[float, Floats]:
        """Makes one gradient step.

        Args:
            arrays: A batch, as an EnvRunner's `batch_of` makes it.

        Returns:
            The loss, and each transition's absolute TD error.
        """
        batch = {DEFAULT_MODULE_ID: self._to_tensors(arrays)}
        rllib_logger = self.metrics
        self.metrics = _LastValueLogger()
        try:
            _, loss_per_module, _ = self._update(batch)
            loss = loss_per_module[DEFAULT_MODULE_ID]
            self._last_metrics = self.metrics.values | {self.TOTAL_LOSS_KEY: loss}
        finally:
            self.metrics = rllib_logger
        self._weights_seq_no += 1
        td_errors = self._last_metrics.pop(TD_ERROR_KEY)
        (loss_value,) = self.take_losses()
        return loss_value, td_errors.detach().cpu().numpy()

    def compute_loss_for_module(
        self, *, module_id: str, config: Any, batch: dict[str, Any], fwd_out: dict[str, Any]
    ) -> torch.Tensor:
        """Mixes RLlib's TD loss with the supervised loss, by the recipe's `supervised_share`."""
        td_loss = super().compute_loss_for_module(
            module_id=module_id, config=config, batch=batch, fwd_out=fwd_out
        )
        share = self._recipe.supervised_share
        if not share:
            return td_loss
        supervised_loss = self.supervised_loss(batch, fwd_out)
        self.metrics.log_value((module_id, "supervised_loss"), supervised_loss)
        return (1 - share) * td_loss + share * supervised_loss

    def supervised_loss(self, batch: dict[str, Any], fwd_out: dict[str, Any]) -> torch.Tensor:
        """Computes a loss that teaches the model to rank the allowed links as their outlooks do.

        Args:
            batch: The training batch, with the outlooks under `GUIDANCE`.
            fwd_out: The module's outputs on that batch.

        Returns:
            The cross-entropy between the softmax of the outlooks and that of the Q values,
            averaged with the importance weights.
        """
        outlooks = batch[GUIDANCE]
        q_values = fwd_out[QF_PREDS].masked_fill(outlooks == -torch.inf, FORBIDDEN_Q_VALUE)
        target_probabilities = (outlooks / GUIDANCE_TEMPERATURE).softmax(dim=1)
        log_probabilities = (q_values / GUIDANCE_TEMPERATURE).log_softmax(dim=1)
        cross_entropy = -(target_probabilities * log_probabilities).sum(dim=1)
        return (batch["weights"] * cross_entropy).mean()

    def update_target(self) -> None:
        """Moves the target network towards the online one by the share `tau`. 1 is a copy."""
        for online, target in self.module[DEFAULT_MODULE_ID].get_target_network_pairs():
            online_parameters = list(online.parameters())
            target_parameters = list(target.parameters())
            with torch.no_grad():
                if self.config.tau < 1:
                    torch._foreach_lerp_(target_parameters, online_parameters, self.config.tau)
                else:
                    torch._foreach_copy_(target_parameters, online_parameters)
                for source, destination in zip(online.buffers(), target.buffers(), strict=True):
                    destination.copy_(source)

    def latest_figures(self) -> dict[str, float]:
        """Returns the scalar metrics of the last update, under RLlib's names."""
        tensors = {name: torch.as_tensor(value) for name, value in self._last_metrics.items()}
        scalars = {name: value.item() for name, value in tensors.items() if value.numel() == 1}
        scalars["default_optimizer_learning_rate"] = self.get_optimizer().param_groups[0]["lr"]
        return scalars

    def _to_tensors(self, arrays: Any) -> Any:
        if isinstance(arrays, dict):
            return {name: self._to_tensors(values) for name, values in arrays.items()}
        writable = arrays if arrays.flags.writeable else arrays.copy()  # Ray's are read-only.
        return torch.from_numpy(writable).to(self._device)


def symlog_targets(
    batch: dict[str, Any], fwd_out: dict[str, Any], gamma: float, double_q: bool
) -> torch.Tensor:
    """Computes the TD targets for a model whose outputs are the symlog of Q.

    Args:
        batch: The training batch, with its rewards scaled.
        fwd_out: The module's outputs on that batch.
        gamma: The discount factor.
        double_q: Whether the online network chooses the next action.

    Returns:
        The symlog of each transition's n-step return.
    """
    choosing_outputs = fwd_out[QF_NEXT_PREDS if double_q else QF_TARGET_NEXT_PREDS]
    next_actions = choosing_outputs.argmax(dim=1, keepdim=True)
    next_outputs = fwd_out[QF_TARGET_NEXT_PREDS].gather(1, next_actions).squeeze(1)
    next_outputs = next_outputs.masked_fill(batch[Columns.TERMINATEDS].bool(), 0)
    next_values = next_outputs.sign() * next_outputs.abs().expm1()
    returns = batch[Columns.REWARDS] + gamma ** batch["n_step"] * next_values
    return returns.sign() * returns.abs().log1p()


def make_tree_batch(sample: ReplaySample, observer: Observer) -> dict[str, Any]:
    """Turns replayed transitions of growing trees into a training batch.

    Args:
        sample: The transitions, whose states are stored in a compact form.
        observer: Rebuilds the observations from those states.

    Returns:
        The columns that RLlib's DQN loss reads, and `GUIDANCE`. There are next observations only
        for the rows in `CONTINUING`.
    """
    transitions = sample.transitions
    continuing = np.flatnonzero(~transitions.terminated)
    return {
        Columns.OBS: observer.observe(transitions.before),
        Columns.NEXT_OBS: observer.observe(transitions.after.take(continuing)),
        CONTINUING: continuing,
        Columns.ACTIONS: transitions.action,
        Columns.REWARDS: transitions.reward,
        Columns.TERMINATEDS: transitions.terminated,
        "n_step": transitions.n_step.astype(np.float32),
        "weights": sample.importance,
        GUIDANCE: transitions.guidance,
    }
