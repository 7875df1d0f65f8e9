"""Checks made before Ray starts, for faults that would otherwise surface deep inside RLlib."""

from dataclasses import replace

import numpy as np
import torch

from rllib_m4mr.collectors.files.assumptions import warn
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.delivery.environment import observation_space
from rllib_m4mr.envs.plugins import describe_error, is_plugin
from rllib_m4mr.envs.tree_env.episodes import Episodes
from rllib_m4mr.envs.tree_env.observations import ACTION_MASK, Observations
from rllib_m4mr.envs.tree_env.rules import Rules
from rllib_m4mr.export.conversion import export_graph
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.models.registry import build_model
from rllib_m4mr.models.tensors import set_weights
from rllib_m4mr.training.checkpointing.pretrained import load_starting_policy, pretrained_weights
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import AnyTask, Task

EXAMPLE_TREES = 3  # The episodes that a user's own model and reward are tried on.
MAX_MESSAGE_LENGTH = 600


def check_runnable(recipe: Recipe, task: AnyTask) -> None:
    """Checks that a recipe can train on a task, by trying out its model, reward and weights.

    Args:
        recipe: What will be trained. Any code of the user's that it names is run.
        task: The data.

    Raises:
        InputError: If the model is too large, the user's code is faulty, or the weights of
            `start_from` don't fit.
    """
    if isinstance(task, Task):
        episodes = _start_example_episodes(recipe, task)
        space = episodes.observer.space()
        if is_plugin(recipe.model):
            _check_user_model(recipe, episodes)
        if is_plugin(recipe.reward):
            _play_to_the_end(episodes)
        _warn_of_unseen_attributes(episodes.rules, task)
    else:
        space = observation_space()

    settings = recipe.model_dump(mode="json")
    if not is_plugin(recipe.model):
        with torch.device("meta"):  # This checks the model's size, and allocates nothing.
            build_model(space, settings)
    if recipe.start_from:
        weights = pretrained_weights(load_starting_policy(recipe.start_from, recipe.for_streams))
        set_weights(build_model(space, settings).exported, weights, recipe.start_from)


def _start_example_episodes(recipe: Recipe, task: Task) -> Episodes:
    rules = replace(task.rules(recipe), mask_actions=True)
    episodes = Episodes(task.train[:1], rules, EXAMPLE_TREES)
    episodes.restart(np.random.default_rng(0))
    return episodes


def _warn_of_unseen_attributes(rules: Rules, task: Task) -> None:
    if rules.objective_fit is None or rules.observation != "matrices":
        return
    seen = {task.train[0].attribute_name(name) for name in rules.link_attributes}
    changing = task.changing_attributes(rules.objective_fit)
    if unseen := sorted(set(changing) - seen):
        warn(
            f"The objective reads {', '.join(unseen)}, which changes between snapshots, and the "
            "model does not see that. Add it to link_attributes."
        )


def _play_to_the_end(episodes: Episodes) -> None:
    """Takes the first allowed action until every tree is finished, which exercises the reward."""
    while not episodes.states.finished().all():
        mask = episodes.observer.observe(episodes.states)[ACTION_MASK]
        episodes.step(mask.argmax(axis=1))


def _check_user_model(recipe: Recipe, episodes: Episodes) -> None:
    """Builds, runs and exports the user's own model."""
    observations = episodes.observer.observe(episodes.states)
    try:
        model = build_model(episodes.observer.space(), recipe.model_dump(mode="json"))
        _check_inputs_and_outputs(recipe.model, model, observations)
        export_graph(model, observations)
    except InputError:
        raise
    except Exception as error:
        message = f"The model {recipe.model} raised {describe_error(error)}"
        raise InputError(message[:MAX_MESSAGE_LENGTH]) from error


def _check_inputs_and_outputs(name: str, model: QNetwork, observations: Observations) -> None:
    for key in model.inputs:
        if key not in observations:
            raise InputError(
                f"{name} has {key!r} among its inputs, and its observation holds "
                f"{', '.join(observations)}. Change `inputs`, or the recipe's `observation`."
            )
    if not list(model.parameters()):
        raise InputError(f"{name} has no parameters to learn. Give it a layer.")
    shape = model.q_values(observations).shape
    expected_shape = observations[ACTION_MASK].shape
    if shape != expected_shape:
        raise InputError(
            f"For {EXAMPLE_TREES} trees {name} gives the shape {shape}. Give a Q value for each "
            f"tree and action: {expected_shape}."
        )
