"""RLlib's learners for PPO and APPO, with the recipe's optimizer. The losses are RLlib's own."""

from typing import Any

import torch
from ray.rllib.algorithms.appo.torch.appo_torch_learner import APPOTorchLearner
from ray.rllib.algorithms.ppo.torch.ppo_torch_learner import PPOTorchLearner
from ray.rllib.connectors.connector_v2 import ConnectorV2
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.columns import Columns
from ray.rllib.core.learner.learner import Learner

from rllib_m4mr.training.base.learner import RecipeLearner


class NormalizeRewards(ConnectorV2):
    """Divides a training batch's rewards by their root mean square.

    The critic shares its layers with the actor, and APPO does not normalise its advantages. So
    without this, the balance of the losses would depend on the units of the reward.
    """

    def __call__(self, *, batch: dict[str, Any], **_: Any) -> dict[str, Any]:
        """Returns the batch with its rewards scaled. Reported returns are left as they are."""
        columns = batch[DEFAULT_MODULE_ID]
        rewards = columns[Columns.REWARDS]
        root_mean_square = rewards.square().mean().sqrt()
        if root_mean_square > 0:
            columns[Columns.REWARDS] = rewards / root_mean_square
        return batch


class RecipePPOLearner(RecipeLearner, PPOTorchLearner):
    """PPO's learner."""


class RecipeAPPOLearner(RecipeLearner, APPOTorchLearner):
    """APPO's learner, which learns on a thread of its own from a queue of batches."""

    def build(self) -> None:
        """Builds the learner, and has its thread survive an error.

        RLlib's thread would die of it, and the algorithm would wait for that thread for ever.
        """
        self._failure: Exception | None = None
        super().build()

        def update_or_record_failure(**arguments: Any) -> None:
            torch.set_flush_denormal(True)  # Each thread has its own mode.
            try:
                Learner.update(**arguments)
            except Exception as error:
                self._failure = error

        self._learner_thread._update_method = update_or_record_failure

    def take_losses(self) -> list[float]:
        """Returns the loss of each update since the last call, or raises the thread's error."""
        if self._failure:
            raise self._failure
        return super().take_losses()

    def wait_until_idle(self) -> None:
        """Returns once the thread has learned from every batch in its queue."""
        self._learner_thread_in_queue.join()
