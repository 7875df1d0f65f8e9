"""Faults that would otherwise surface deep inside RLlib."""

import torch

from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.delivery.environment import observation_space
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.tree_env.observations import OBSERVERS
from rllib_m4mr.models.networks import build_network
from rllib_m4mr.models.tensors import set_weights
from rllib_m4mr.training.keeping.pretrained import pretrained_weights
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import AnyTask, Task


def check_runnable(recipe: Recipe, task: AnyTask) -> None:
    if recipe.gpus and not torch.cuda.is_available():
        raise InputError("The recipe asks for a GPU, and PyTorch finds none. Set gpus to 0.")
    if isinstance(task, Task):
        space = OBSERVERS[recipe.observation](SnapshotBank(task.train[:1])).space()
    else:
        space = observation_space()
    with torch.device("meta"):
        build_network(space, recipe.model_dump())
    if recipe.start_from:
        network = build_network(space, recipe.model_dump())
        weights = pretrained_weights(recipe.start_from, recipe.for_streams)
        set_weights(network.exported, weights, recipe.start_from)
