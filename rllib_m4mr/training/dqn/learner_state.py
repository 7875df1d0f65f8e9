"""Functions that read or change a learner's state. They run in that learner's process."""

from typing import Any

from ray.rllib.core import DEFAULT_MODULE_ID

from rllib_m4mr.envs.arrays import Arrays
from rllib_m4mr.models.tensors import get_adam_state, get_weights, set_adam_state, set_weights
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint

TARGET_PREFIX = "target."


def get_training_arrays(learner: Any) -> Arrays:
    """Returns what resuming needs besides the model: the target network and Adam's state."""
    target = learner.module[DEFAULT_MODULE_ID].target_network
    return get_weights(target, TARGET_PREFIX) | get_adam_state(learner.get_optimizer())


def restore(learner: Any, saved: Checkpoint, origin: str) -> None:
    """Loads a checkpoint's model, target network and Adam's state.

    Args:
        learner: The learner to change.
        saved: The checkpoint.
        origin: Where it came from, for the error message.

    Raises:
        InputError: If the weights don't fit the learner's model.
    """
    module = learner.module[DEFAULT_MODULE_ID]
    set_weights(module.network, saved.network.weights, origin)
    set_weights(module.target_network, saved.training_arrays, origin, TARGET_PREFIX)
    set_adam_state(learner.get_optimizer(), saved.training_arrays)


def load_pretrained(learner: Any, weights: Arrays, origin: str) -> None:
    """Loads a policy's weights into both the model and the target network.

    Args:
        learner: The learner to change.
        weights: The weights of the model's exported part.
        origin: Where they came from, for the error message.

    Raises:
        InputError: If the weights don't fit the learner's model.
    """
    module = learner.module[DEFAULT_MODULE_ID]
    for model in (module.network, module.target_network):
        set_weights(model.exported, weights, origin)


def set_schedule(learner: Any, lr: float, epsilon: float) -> int:
    """Sets the learning rate and ε for the stock engine, whose EnvRunners get ε with the weights.

    Args:
        learner: The learner to change.
        lr: The learning rate.
        epsilon: The chance of an exploring action.

    Returns:
        The number of updates that the learner has made.
    """
    learner.set_learning_rate(lr)
    learner.module[DEFAULT_MODULE_ID].epsilon.fill_(epsilon)
    return learner._weights_seq_no
