"""RLlib's DQN Learner, fed with arrays. The loss is RLlib's: double Q, Huber and γ ** n."""

from typing import Any

import numpy as np
import torch
from ray.rllib.algorithms.dqn.default_dqn_rl_module import QF_PREDS
from ray.rllib.algorithms.dqn.torch.dqn_torch_learner import DQNTorchLearner
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.columns import Columns
from ray.rllib.utils.metrics import TD_ERROR_KEY

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.tree_env.observations import Observer
from rllib_m4mr.models.rl_module import CONTINUING
from rllib_m4mr.training.cpu import keep_freed_memory
from rllib_m4mr.training.dqn.replay import Sample

GUIDANCE = "guidance"
# In units of score. Links whose outlooks differ by less than this are much alike.
GUIDANCE_TEMPERATURE = 0.01


class _LastValues:
    """Stands in for the MetricsLogger during an update, which would cost a tenth of its time."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}

    def log_value(self, key: Any, value: Any, **_: Any) -> None:
        self.values[key if isinstance(key, str) else key[-1]] = value

    def log_dict(self, values: dict[str, Any], **_: Any) -> None:
        self.values |= values


class SharingLearner(DQNTorchLearner):
    """Fused Adam, at the rate that the algorithm sets. Several of these average their gradients.

    RLlib would wrap the module in PyTorch's DDP, which hides its target network from DQN.
    """

    def configure_optimizers_for_module(self, module_id: str, config: Any) -> None:
        if config.num_learners:
            keep_freed_memory()
            torch.set_flush_denormal(True)
        parameters = [p for p in self.module[module_id].network.parameters() if p.requires_grad]
        optimizer = torch.optim.Adam(parameters, config.lr, eps=config.adam_epsilon, fused=True)
        self.register_optimizer(module_id=module_id, optimizer=optimizer, params=parameters)

    def set_learning_rate(self, lr: float) -> None:
        for group in self.get_optimizer().param_groups:
            group["lr"] = lr

    def compute_gradients(self, loss_per_module: Any, **kwargs: Any) -> dict[Any, Any]:
        gradients = super().compute_gradients(loss_per_module, **kwargs)
        if (count := self.config.num_learners) <= 1:
            return gradients
        parts = [torch.zeros_like(p) if p.grad is None else p.grad for p in self._params.values()]
        total = torch.cat([part.flatten() for part in parts])
        torch.distributed.all_reduce(total)
        means = (total / count).split([part.numel() for part in parts])
        return {
            key: mean.view_as(p) for (key, p), mean in zip(self._params.items(), means, strict=True)
        }

    def postprocess_gradients(self, gradients_dict: dict[Any, Any]) -> dict[Any, Any]:
        if self.config.grad_clip is None and not self.config.log_gradients:
            return gradients_dict
        return gradients_dict | super().postprocess_gradients(gradients_dict)

    def _make_modules_ddp_if_necessary(self) -> None:
        pass

    def _compute_off_policyness(self, batch: Any) -> None:
        """A statistic of on-policy algorithms."""


class ArrayLearner(SharingLearner):
    metrics: Any

    def learn(self, arrays: dict[str, Any]) -> tuple[float, Floats]:
        """One gradient step. Returns the loss and each transition's TD error."""
        batch = {DEFAULT_MODULE_ID: self._tensors(arrays)}
        logger, self.metrics = self.metrics, _LastValues()
        try:
            _, losses, _ = self._update(batch)
            self._logged = self.metrics.values | {self.TOTAL_LOSS_KEY: losses[DEFAULT_MODULE_ID]}
        finally:
            self.metrics = logger
        self._weights_seq_no += 1
        td_errors = self._logged.pop(TD_ERROR_KEY)
        return losses[DEFAULT_MODULE_ID].item(), td_errors.detach().cpu().numpy()

    def latest_figures(self) -> dict[str, float]:
        """What the last update logged."""
        logged = {name: torch.as_tensor(value) for name, value in self._logged.items()}
        figures = {name: value.item() for name, value in logged.items() if value.numel() == 1}
        return figures | {
            "default_optimizer_learning_rate": self.get_optimizer().param_groups[0]["lr"]
        }

    def update_target(self) -> None:
        for network, target in self.module[DEFAULT_MODULE_ID].get_target_network_pairs():
            with torch.no_grad():
                ours, theirs = list(network.parameters()), list(target.parameters())
                if self.config.tau < 1:
                    torch._foreach_lerp_(theirs, ours, self.config.tau)
                else:
                    torch._foreach_copy_(theirs, ours)
                for mine, other in zip(network.buffers(), target.buffers(), strict=True):
                    other.copy_(mine)

    def compute_loss_for_module(
        self, *, module_id: str, config: Any, batch: dict[str, Any], fwd_out: dict[str, Any]
    ) -> torch.Tensor:
        given = {"module_id": module_id, "config": config, "batch": batch, "fwd_out": fwd_out}
        td_loss = super().compute_loss_for_module(**given)
        if not (share := config.recipe_settings["supervised_share"]):
            return td_loss
        supervised = self.supervised_loss(batch, fwd_out)
        self.metrics.log_value((module_id, "supervised_loss"), supervised)
        return (1 - share) * td_loss + share * supervised

    def supervised_loss(self, batch: dict[str, Any], fwd_out: dict[str, Any]) -> torch.Tensor:
        """Ranks the links on offer as their outlooks do."""
        outlooks = batch[GUIDANCE]
        values = fwd_out[QF_PREDS].masked_fill(outlooks == -torch.inf, -100)
        wanted = (outlooks / GUIDANCE_TEMPERATURE).softmax(dim=1)
        losses = -(wanted * (values / GUIDANCE_TEMPERATURE).log_softmax(dim=1)).sum(dim=1)
        return (batch["weights"] * losses).mean()

    def _tensors(self, arrays: Any) -> Any:
        if isinstance(arrays, dict):
            return {name: self._tensors(values) for name, values in arrays.items()}
        # What came through Ray is read-only.
        return torch.from_numpy(np.require(arrays, requirements="W")).to(self._device)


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
        GUIDANCE: transitions.guidance,
    }
