"""The RLModule that lets RLlib's DQN train a `QNetwork`, with action masking."""

import copy
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from ray.rllib.algorithms.dqn.default_dqn_rl_module import (
    QF_NEXT_PREDS,
    QF_PREDS,
    QF_TARGET_NEXT_PREDS,
)
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.apis import InferenceOnlyAPI, QNetAPI, TargetNetworkAPI
from ray.rllib.core.rl_module.torch import TorchRLModule
from ray.rllib.utils.schedules.scheduler import Scheduler

from rllib_m4mr.envs.tree_env.observations import ACTION_MASK
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.models.registry import build_model

Batch = dict[str, Any]

# An optional column of a training batch: the rows that its next observations belong to. A step
# that ended its episode needs no next observation.
CONTINUING = "continuing"


class MulticastRLModule(TorchRLModule, QNetAPI, TargetNetworkAPI, InferenceOnlyAPI):
    """RLlib's module for a `QNetwork` and its target network. It takes only allowed actions.

    `MulticastDQN` uses it, and it also works in a plain `DQNConfig`, where it explores by that
    config's `epsilon`. Its `model_config` holds a recipe's settings, and any that are missing take
    `Recipe`'s defaults.

    Attributes:
        network: The model that is trained, which DQN calls the online network.
        target_network: A delayed copy that values next states. Only a learner's module has one.
        epsilon: The chance of a random action while exploring, as a scalar tensor.
    """

    def setup(self) -> None:
        """Builds the model that `model_config` names."""
        self.network = build_model(self.observation_space, self.model_config)
        # A buffer, so that it travels to the EnvRunners with the weights.
        self.register_buffer("epsilon", torch.tensor(1.0))
        self._epsilon_schedule = None
        schedule = self.model_config.get("epsilon")
        if schedule is not None:
            self._epsilon_schedule = Scheduler(schedule, framework="torch")

    def no_sync(self) -> AbstractContextManager[None]:
        """Returns a context that does nothing. RLlib expects one if there are several learners."""
        return nullcontext()

    def train(self, mode: bool = True) -> "MulticastRLModule":
        """Sets training or evaluation mode, unless the module is in that mode already.

        RLlib calls this before every update, and PyTorch would visit every layer each time.

        Args:
            mode: True for training, and False for evaluation.

        Returns:
            This module.
        """
        if mode == self.training:
            return self
        return super().train(mode)

    def make_target_networks(self) -> None:
        """Creates the target network, as a copy of the online network that takes no gradients."""
        self.target_network = copy.deepcopy(self.network).requires_grad_(False)

    def get_target_network_pairs(self) -> list[tuple[QNetwork, QNetwork]]:
        """Returns the one pair of online network and target network."""
        return [(self.network, self.target_network)]

    def get_non_inference_attributes(self) -> list[str]:
        """Names what an EnvRunner can do without: the target network."""
        return ["target_network"]

    def compute_q_values(self, batch: Batch) -> Batch:
        """Computes the online network's Q values.

        Args:
            batch: A batch with observations under `obs`.

        Returns:
            Q values of shape (batch, actions) under `qf_preds`. A forbidden action has −∞.
        """
        return {QF_PREDS: _masked_q_values(self.network, batch[Columns.OBS])}

    def forward_target(self, batch: Batch) -> Batch:
        """Computes the target network's Q values.

        Args:
            batch: A batch with observations under `obs`.

        Returns:
            Q values of shape (batch, actions) under `qf_preds`. A forbidden action has −∞.
        """
        return {QF_PREDS: _masked_q_values(self.target_network, batch[Columns.OBS])}

    def _forward_inference(self, batch: Batch, **_: Any) -> Batch:
        """Chooses the greedy actions."""
        return {Columns.ACTIONS: self.compute_q_values(batch)[QF_PREDS].argmax(dim=1)}

    def _forward_exploration(self, batch: Batch, t: int | None = None, **_: Any) -> Batch:
        """Chooses ε-greedy actions. `t` counts the environment steps so far."""
        if self._epsilon_schedule and t is not None:
            self._epsilon_schedule.update(t)
            self.epsilon.fill_(float(self._epsilon_schedule.get_current_value()))
        greedy_actions = self._forward_inference(batch)[Columns.ACTIONS]
        mask = batch[Columns.OBS][ACTION_MASK]
        # Adding the mask lifts every allowed action's draw above every forbidden one's.
        random_actions = (torch.rand(mask.shape, device=mask.device) + mask).argmax(dim=1)
        explores = torch.rand(greedy_actions.shape, device=mask.device) < self.epsilon
        return {Columns.ACTIONS: torch.where(explores, random_actions, greedy_actions)}

    def _forward_train(self, batch: Batch, **_: Any) -> Batch:
        """Computes the Q values that the loss reads. Those of next states get no gradients."""
        q_values = self.network.of(batch[Columns.OBS])
        next_observations = batch[Columns.NEXT_OBS]
        is_forbidden = next_observations[ACTION_MASK] == 0
        continuing_rows = batch.get(CONTINUING, slice(None))

        with torch.inference_mode():
            next_q_values = q_values.new_zeros((2, *q_values.shape))
            if len(is_forbidden):
                models = (self.network, self.target_network)
                unmasked = torch.stack([model.of(next_observations) for model in models])
                next_q_values[:, continuing_rows] = unmasked.masked_fill_(is_forbidden, -torch.inf)
        # A loss can't use a tensor that was made in inference mode, but it can use a copy.
        by_online, by_target = next_q_values.clone()
        return {QF_PREDS: q_values, QF_NEXT_PREDS: by_online, QF_TARGET_NEXT_PREDS: by_target}


def _masked_q_values(model: QNetwork, observations: Batch) -> torch.Tensor:
    return model.of(observations).masked_fill(observations[ACTION_MASK] == 0, -torch.inf)
