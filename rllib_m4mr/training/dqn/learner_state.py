"""A learner's networks and optimiser as plain arrays, and back."""

from typing import Any

from ray.rllib.core import DEFAULT_MODULE_ID

from rllib_m4mr.envs.arrays import Arrays
from rllib_m4mr.models.tensors import adam_state_of, set_adam_state, set_weights, weights_of
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint

TARGET = "target."


def training_arrays(learner: Any) -> Arrays:
    """What resuming needs besides the network."""
    target = learner.module[DEFAULT_MODULE_ID].target_network
    return weights_of(target, TARGET) | adam_state_of(learner.get_optimizer())


def restore(learner: Any, saved: Checkpoint, origin: str) -> None:
    module = learner.module[DEFAULT_MODULE_ID]
    set_weights(module.network, saved.network.weights, origin)
    set_weights(module.target_network, saved.training_arrays, origin, TARGET)
    set_adam_state(learner.get_optimizer(), saved.training_arrays)


def start_from(learner: Any, weights: Arrays, origin: str) -> None:
    module = learner.module[DEFAULT_MODULE_ID]
    for network in (module.network, module.target_network):
        set_weights(network.exported, weights, origin)


def set_schedule(learner: Any, lr: float, epsilon: float) -> int:
    """For the stock engine, whose EnvRunners get ε with the weights. Returns the updates so far."""
    learner.set_learning_rate(lr)
    learner.module[DEFAULT_MODULE_ID].epsilon.fill_(epsilon)
    return learner._weights_seq_no
