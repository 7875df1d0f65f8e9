"""A Q-network as RLlib's DQN expects it, with action masking."""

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
from rllib_m4mr.models.networks import build_network

Batch = dict[str, Any]

# Optional in a training batch: the rows that its next observations belong to. Steps that ended an
# episode need none.
CONTINUING = "continuing"


class MulticastRLModule(TorchRLModule, QNetAPI, TargetNetworkAPI, InferenceOnlyAPI):
    """`model_config` holds a recipe's settings; those that it lacks are the default recipe's.

    Under RLlib's own DQN it explores by that config's `epsilon`.
    """

    def setup(self) -> None:
        self.network = build_network(self.observation_space, self.model_config)
        # A buffer, so that it travels to the EnvRunners with the weights.
        self.register_buffer("epsilon", torch.tensor(1.0))
        self._epsilon_schedule = None
        if (schedule := self.model_config.get("epsilon")) is not None:
            self._epsilon_schedule = Scheduler(schedule, framework="torch")

    def no_sync(self) -> AbstractContextManager[None]:
        """RLlib expects this of a module when there are several learners."""
        return nullcontext()

    def train(self, mode: bool = True) -> "MulticastRLModule":
        """RLlib calls this before every update, and PyTorch would visit every layer each time."""
        return self if mode == self.training else super().train(mode)

    def make_target_networks(self) -> None:
        self.target_network = copy.deepcopy(self.network).requires_grad_(False)

    def get_target_network_pairs(self) -> list[tuple[QNetwork, QNetwork]]:
        return [(self.network, self.target_network)]

    def get_non_inference_attributes(self) -> list[str]:
        return ["target_network"]

    def compute_q_values(self, batch: Batch) -> Batch:
        return {QF_PREDS: _masked(self.network, batch[Columns.OBS])}

    def forward_target(self, batch: Batch) -> Batch:
        return {QF_PREDS: _masked(self.target_network, batch[Columns.OBS])}

    def _forward_inference(self, batch: Batch, **_: Any) -> Batch:
        return {Columns.ACTIONS: self.compute_q_values(batch)[QF_PREDS].argmax(dim=1)}

    def _forward_exploration(self, batch: Batch, t: int | None = None, **_: Any) -> Batch:
        if self._epsilon_schedule and t is not None:
            self._epsilon_schedule.update(t)
            self.epsilon.fill_(float(self._epsilon_schedule.get_current_value()))
        greedy = self._forward_inference(batch)[Columns.ACTIONS]
        mask = batch[Columns.OBS][ACTION_MASK]
        allowed_at_random = (torch.rand(mask.shape, device=mask.device) + mask).argmax(dim=1)
        explores = torch.rand(greedy.shape, device=mask.device) < self.epsilon
        return {Columns.ACTIONS: torch.where(explores, allowed_at_random, greedy)}

    def _forward_train(self, batch: Batch, **_: Any) -> Batch:
        outputs = {QF_PREDS: self.network.of(batch[Columns.OBS])}
        after, rows = batch[Columns.NEXT_OBS], batch.get(CONTINUING, slice(None))
        shape = (len(batch[Columns.ACTIONS]), after[ACTION_MASK].shape[1])
        networks = {QF_NEXT_PREDS: self.network, QF_TARGET_NEXT_PREDS: self.target_network}
        with torch.no_grad():
            for key, network in networks.items():
                outputs[key] = outputs[QF_PREDS].new_zeros(shape)
                if len(after[ACTION_MASK]):
                    outputs[key][rows] = _masked(network, after)
        return outputs


def _masked(network: QNetwork, observations: Batch) -> torch.Tensor:
    return network.of(observations).masked_fill(observations[ACTION_MASK] == 0, -torch.inf)
