"""Functions that read or change a learner's state. They run in that learner's process."""

from typing import Any

from ray.rllib.core import DEFAULT_MODULE_ID

from rllib_m4mr.envs.arrays import Arrays
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.models.tensors import get_adam_state, get_weights, set_adam_state, set_weights
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint

TARGET_PREFIX = "target."


def get_training_arrays(learner: Any) -> Arrays:
    """Returns what resuming needs besides the model: any target network, and the optimizer."""
    arrays = get_adam_state(learner.get_optimizer())
    if target := _target_network(learner):
        arrays |= get_weights(target, TARGET_PREFIX)
    return arrays


def restore(learner: Any, saved: Checkpoint, origin: str) -> None:
    """Loads a checkpoint's model, the optimizer's state and any target network.

    Args:
        learner: The learner to change.
        saved: The checkpoint.
        origin: Where it came from, for the error message.

    Raises:
        InputError: If the weights don't fit the learner's model.
    """
    set_weights(learner.module[DEFAULT_MODULE_ID].network, saved.network.weights, origin)
    if target := _target_network(learner):
        set_weights(target, saved.training_arrays, origin, TARGET_PREFIX)
    set_adam_state(learner.get_optimizer(), saved.training_arrays)


def load_pretrained(learner: Any, weights: Arrays, origin: str) -> None:
    """Loads a policy's weights into the model and any target network.

    Args:
        learner: The learner to change.
        weights: The weights of the model's exported part.
        origin: Where they came from, for the error message.

    Raises:
        InputError: If the weights don't fit the learner's model.
    """
    set_weights(learner.module[DEFAULT_MODULE_ID].network.exported, weights, origin)
    if target := _target_network(learner):
        set_weights(target.exported, weights, origin)


def _target_network(learner: Any) -> QNetwork | None:
    """DQN and APPO have one, and PPO has none."""
    return getattr(learner.module[DEFAULT_MODULE_ID], "target_network", None)
