"""What every algorithm's learner shares: the recipe's optimizer, and averaged gradients."""

from typing import Any

import torch
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.learner.torch.torch_learner import TorchLearner

from rllib_m4mr.training.base.muon import MuonWithAdam
from rllib_m4mr.training.cpu import keep_freed_memory

ADAM_EPSILON = 1e-8  # PyTorch's. Of RLlib's configs, only DQN's has a setting for it.


class RecipeLearner(TorchLearner):
    """Gives a learner of RLlib's the recipe's optimizer. List it first among the bases.

    RLlib would share gradients among learners by wrapping the module in PyTorch's
    DistributedDataParallel (DDP), but that hides the target network. This averages them itself.
    """

    def configure_optimizers_for_module(self, module_id: str, config: Any) -> None:
        """Registers the recipe's optimizer, for the online network alone."""
        if config.num_learners:  # A remote learner has a process of its own to set up.
            keep_freed_memory()
            torch.set_flush_denormal(True)
        model = self.module[module_id].network
        parameters = [parameter for parameter in model.parameters() if parameter.requires_grad]
        self._recipe = config.recipe
        self._new_losses: list[float] = []
        matrices = model.hidden_matrices() if self._recipe.optimizer == "muon" else []
        adam_epsilon = getattr(config, "adam_epsilon", ADAM_EPSILON)
        optimizer = MuonWithAdam(
            parameters, matrices, config.lr, adam_epsilon, self._recipe.weight_decay
        )
        self.register_optimizer(module_id=module_id, optimizer=optimizer, params=parameters)

    def take_losses(self) -> list[float]:
        """Returns the loss of each update since the last call."""
        count = len(self._new_losses)  # APPO's learning thread may be adding more.
        losses = self._new_losses[:count]
        del self._new_losses[:count]
        return losses

    def set_learning_rate(self, lr: float) -> None:
        """Sets the learning rate. The algorithm keeps the schedule."""
        for group in self.get_optimizer().param_groups:
            group["lr"] = lr

    def compute_gradients(self, loss_per_module: Any, **kwargs: Any) -> dict[Any, Any]:
        """Computes the gradients, and averages them over all learners in one all-reduce."""
        self._new_losses.append(loss_per_module[DEFAULT_MODULE_ID].item())
        gradients = super().compute_gradients(loss_per_module, **kwargs)
        learner_count = self.config.num_learners
        if learner_count <= 1:
            return gradients
        local_gradients = [
            torch.zeros_like(parameter) if parameter.grad is None else parameter.grad
            for parameter in self._params.values()
        ]
        total = torch.cat([gradient.flatten() for gradient in local_gradients])
        torch.distributed.all_reduce(total)
        means = (total / learner_count).split([gradient.numel() for gradient in local_gradients])
        return {
            key: mean.view_as(parameter)
            for (key, parameter), mean in zip(self._params.items(), means, strict=True)
        }

    def postprocess_gradients(self, gradients_dict: dict[Any, Any]) -> dict[Any, Any]:
        """Clips and logs the gradients as RLlib does, but skips that pass if neither is wanted."""
        if self.config.grad_clip is None and not self.config.log_gradients:
            return gradients_dict
        return gradients_dict | super().postprocess_gradients(gradients_dict)

    def _make_modules_ddp_if_necessary(self) -> None:
        """Does nothing, since `compute_gradients` takes DDP's place."""
