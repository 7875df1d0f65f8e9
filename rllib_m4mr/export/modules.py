"""Converts a PyTorch module that was trained elsewhere, on our environment, to a policy."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium
import numpy as np
import torch

from rllib_m4mr.environments import fixed_size_parts
from rllib_m4mr.envs import InputError, Weights
from rllib_m4mr.envs.plugins import describe_error
from rllib_m4mr.envs.tree_env.episodes import Episodes
from rllib_m4mr.envs.tree_env.observations import ACTION_MASK, Observations
from rllib_m4mr.export.conversion import CHECKED_TREES, ExportMismatchError, convert_model
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.routing.manifest import Manifest, objective_fields
from rllib_m4mr.routing.policy import Policy
from rllib_m4mr.routing.starts import example_starts

MAX_MESSAGE_LENGTH = 600
# The parts of an observation whose leading axis is not the batch's trees.
GRAPH_AXES = {"nodes": "nodes", "links": "links", "ends": "links", "members": "members"}


def convert_module(module: torch.nn.Module, env: Any, trained_by: str) -> Policy:
    """Converts a module to a policy, and checks that the two score actions alike.

    Args:
        module: It takes a batch of `env`'s observations, and returns a score for each action.
        env: The environment that it was trained on.
        trained_by: How it was trained, for the manifest.

    Returns:
        The policy, ready to run or to write.

    Raises:
        InputError: As `export_module` describes.
    """
    if not isinstance(module, torch.nn.Module):
        raise InputError(
            f"The module is a {type(module).__name__}. Give a torch.nn.Module that scores actions."
        )
    episodes = getattr(getattr(env, "unwrapped", None), "episodes", None)
    if not isinstance(episodes, Episodes):
        raise InputError("env is not the tree environment. Make one with gymnasium.make(ENV_ID).")
    manifest = _describe(episodes, trained_by)
    name = type(module).__name__
    is_flat = _is_flat(env, episodes)
    observer, starts = example_starts(manifest, CHECKED_TREES)
    try:
        with _evaluating_on_cpu(module) as model:
            if not isinstance(model, QNetwork):
                model = _ObservationAdapter(model, episodes, is_flat).eval()
            _check_scores(name, model, observer.observe(starts))
            return convert_model(model, manifest, name)
    except InputError:
        raise
    except ExportMismatchError as error:
        raise InputError(f"{error} Let `forward` use PyTorch's operations alone.") from None
    except Exception as error:
        message = f"Can't export {name}: {describe_error(error)}"
        raise InputError(message[:MAX_MESSAGE_LENGTH]) from error


@contextmanager
def _evaluating_on_cpu(module: torch.nn.Module) -> Iterator[torch.nn.Module]:
    """Lends the module, and then puts it back. One that caches its outputs can't be copied."""
    modes = {part: part.training for part in module.modules()}
    device = next((weights.device for weights in module.parameters()), "cpu")
    try:
        yield module.cpu().eval()
    finally:
        module.to(device)
        for part, was_training in modes.items():
            part.training = was_training


class _ObservationAdapter(QNetwork):
    """Takes the arrays that a policy is given, and hands them on as the environment would."""

    def __init__(self, module: torch.nn.Module, episodes: Episodes, flat: bool) -> None:
        super().__init__()
        space = episodes.observer.space()
        names = fixed_size_parts(space) if flat else list(space)
        self.inputs = {name: (GRAPH_AXES.get(name, "trees"),) for name in names}  # type: ignore[misc]
        self.module = module
        self._flat = flat
        self._saw_masks = episodes.rules.mask_actions

    def forward(self, *parts: torch.Tensor) -> torch.Tensor:
        observations = dict(zip(self.inputs, parts, strict=True))
        if not self._saw_masks:
            observations[ACTION_MASK] = torch.ones_like(observations[ACTION_MASK])
        if self._flat:
            rows = [part.flatten(1).float() for part in observations.values()]
            scores = self.module(torch.cat(rows, dim=1))
        else:
            scores = self.module(observations)
        if not isinstance(scores, torch.Tensor):
            raise InputError(
                f"{type(self.module).__name__} returns a {type(scores).__name__}. Wrap it in a "
                "module that returns only the scores, as a tensor."
            )
        # A module may give a forbidden action −∞, and a policy's outputs must be finite.
        return scores.float().clamp(min=torch.finfo(torch.float32).min)


def _is_flat(env: Any, episodes: Episodes) -> bool:
    """Whether `env` flattens its observations. It must not change them in any other way."""
    space = episodes.observer.space()
    flat_space = gymnasium.spaces.flatten_space(
        gymnasium.spaces.Dict({name: space[name] for name in fixed_size_parts(space)})
    )
    seen_space = getattr(env, "single_observation_space", None) or env.observation_space
    if seen_space not in (space, flat_space):
        raise InputError(
            "A wrapper changes env's observations, and a policy file can't hold it. Do that work "
            "inside the module."
        )
    return seen_space == flat_space


def _describe(episodes: Episodes, trained_by: str) -> Manifest:
    rules = episodes.rules
    topology = None if episodes.observer.fits_any_topology else episodes.bank.topology
    return Manifest(
        observation=rules.observation,
        nodes=list(topology.nodes) if topology else None,
        links=list(topology.links) if topology else None,
        source=rules.group.source if rules.group else None,
        receivers=list(rules.group.receivers) if rules.group else None,
        weights=Weights.parse(rules.weights),
        recipe={},
        trained_by=trained_by,
        **objective_fields(rules),
    )


def _check_scores(name: str, model: QNetwork, observations: Observations) -> None:
    scores = model.q_values(observations)
    expected_shape = observations[ACTION_MASK].shape
    if scores.shape != expected_shape:
        raise InputError(
            f"For {CHECKED_TREES} trees {name} gives the shape {scores.shape}. Give a score for "
            f"each tree and action: {expected_shape}."
        )
    if not np.isfinite(scores).all():
        raise InputError(f"{name} gives scores that are not finite. Export an earlier version.")
