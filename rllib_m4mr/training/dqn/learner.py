"""RLlib's DQN Learner, fed with arrays. The loss is RLlib's: double Q, Huber and γ ** n."""

from typing import Any

import numpy as np
import torch
from ray.rllib.algorithms.dqn.torch.dqn_torch_learner import DQNTorchLearner
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.columns import Columns
from ray.rllib.utils.metrics import TD_ERROR_KEY

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.tree_env.observations import Observer
from rllib_m4mr.models.rl_module import CONTINUING
from rllib_m4mr.training.dqn.replay import Sample


class _LastValues:
    """Stands in for the MetricsLogger during an update, which needs only the TD errors back."""

    def __init__(self) -> None:
        self.values: dict[Any, Any] = {}

    def log_value(self, key: Any, value: Any, **_: Any) -> None:
        self.values[key] = value

    def log_dict(self, values: dict[str, Any], **_: Any) -> None:
        self.values |= values


class ArrayLearner(DQNTorchLearner):
    metrics: Any

    def configure_optimizers_for_module(self, module_id: str, config: Any) -> None:
        parameters = list(self.module[module_id].network.parameters())
        self.register_optimizer(
            module_id=module_id,
            optimizer=torch.optim.Adam(parameters, fused=True),
            params=parameters,
            lr_or_lr_schedule=config.lr,
        )

    def learn(self, sample: Sample, observer: Observer) -> tuple[float, Floats]:
        """One gradient step. Returns the loss and each transition's TD error."""
        batch = {DEFAULT_MODULE_ID: self._tensors(self.batch_of(sample, observer))}
        logger, self.metrics = self.metrics, _LastValues()
        try:
            _, losses, _ = self._update(batch)
            td_errors = self.metrics.values[DEFAULT_MODULE_ID, TD_ERROR_KEY]
        finally:
            self.metrics = logger
        self._weights_seq_no += 1
        return losses[DEFAULT_MODULE_ID].item(), td_errors.detach().cpu().numpy()

    def batch_of(self, sample: Sample, observer: Observer) -> dict[str, Any]:
        return training_batch(sample, observer)

    def copy_to_target(self) -> None:
        for network, target in self.module[DEFAULT_MODULE_ID].get_target_network_pairs():
            with torch.no_grad():
                torch._foreach_copy_(list(target.parameters()), list(network.parameters()))

    def postprocess_gradients(self, gradients_dict: dict[Any, Any]) -> dict[Any, Any]:
        """Nothing is clipped, so RLlib's pass over the gradients for their norm is skipped."""
        return gradients_dict

    def _compute_off_policyness(self, batch: Any) -> None:
        """A statistic of on-policy algorithms."""

    def _tensors(self, arrays: Any) -> Any:
        if isinstance(arrays, dict):
            return {name: self._tensors(values) for name, values in arrays.items()}
        return torch.from_numpy(arrays).to(self._device)


def training_batch(sample: Sample, observer: Observer) -> dict[str, Any]:
    """The columns that RLlib's DQN loss reads, with observations rebuilt from compact states."""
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
    }
