"""Faults that would otherwise surface deep inside RLlib."""

import numpy as np
import torch

from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.delivery.environment import observation_space
from rllib_m4mr.envs.plugins import described, is_plugin
from rllib_m4mr.envs.tree_env.episodes import Episodes, Rules
from rllib_m4mr.envs.tree_env.observations import ACTION_MASK, Observations
from rllib_m4mr.export.conversion import graph_of
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.models.networks import build_network
from rllib_m4mr.models.tensors import set_weights
from rllib_m4mr.training.checkpointing.pretrained import pretrained_weights
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import AnyTask, Task

TRIAL_TREES = 3


def check_runnable(recipe: Recipe, task: AnyTask) -> None:
    if recipe.gpus and not torch.cuda.is_available():
        raise InputError("The recipe asks for a GPU, and PyTorch finds none. Set gpus to 0.")
    space, settings = observation_space(), recipe.model_dump(mode="json")
    if isinstance(task, Task):
        rules = Rules(group=task.group, reward=recipe.reward, observation=recipe.observation)  # type: ignore[arg-type]
        episodes = Episodes(task.train[:1], rules, TRIAL_TREES)
        episodes.restart(np.random.default_rng(0))
        space = episodes.observer.space()
        if is_plugin(recipe.model):
            _check_network(recipe, episodes)
        while is_plugin(recipe.reward) and not episodes.states.finished().all():
            episodes.step(episodes.observer.observe(episodes.states)[ACTION_MASK].argmax(axis=1))
    if not is_plugin(recipe.model):
        with torch.device("meta"):
            build_network(space, settings)
    if recipe.start_from:
        weights = pretrained_weights(recipe.start_from, recipe.for_streams)
        set_weights(build_network(space, settings).exported, weights, recipe.start_from)


def _check_network(recipe: Recipe, episodes: Episodes) -> None:
    name, seen = recipe.model, episodes.observer.observe(episodes.states)
    try:
        network = build_network(episodes.observer.space(), recipe.model_dump(mode="json"))
        _check_values(name, network, seen)
        graph_of(network, seen)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The network {name} raised {described(error)}"[:600]) from error


def _check_values(name: str, network: QNetwork, seen: Observations) -> None:
    if unknown := [key for key in network.inputs if key not in seen]:
        raise InputError(
            f"{name} has {unknown[0]!r} among its inputs, and its observation holds "
            f"{', '.join(seen)}. Change `inputs`, or the recipe's `observation`."
        )
    if not list(network.parameters()):
        raise InputError(f"{name} has no parameters to learn. Give it a layer.")
    if (shape := network.q_values(seen).shape) != seen[ACTION_MASK].shape:
        raise InputError(
            f"For {TRIAL_TREES} trees {name} gives the shape {shape}. Give a Q value for each tree "
            f"and action: {seen[ACTION_MASK].shape}."
        )
