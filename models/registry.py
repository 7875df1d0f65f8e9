"""Builds a model from the name that a recipe gives it."""

from collections.abc import Mapping
from typing import Any

from gymnasium import spaces

from rllib_m4mr.envs.plugins import is_plugin, load_plugin
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.models.convolution import ConvQNetwork
from rllib_m4mr.models.dense import DenseQNetwork
from rllib_m4mr.models.forecast import ForecastQNetwork
from rllib_m4mr.models.graph import GraphQNetwork

MODELS: dict[str, type[QNetwork]] = {
    "conv": ConvQNetwork,
    "dense": DenseQNetwork,
    "graph": GraphQNetwork,
    "forecast": ForecastQNetwork,
}

# `Recipe`'s defaults, for an RLModule that is given no recipe, or one from an earlier release.
DEFAULT_SETTINGS = {
    "model": "conv",
    "channels": 8,
    "hidden": [256],
    "rounds": 2,
    "bfloat16": False,
    "scaled": False,
    "dueling": True,
    "supervised_share": 0,
}


def build_model(space: spaces.Dict, settings: Mapping[str, Any]) -> QNetwork:
    """Builds the model that `settings` names, with fresh weights.

    Args:
        space: The environment's observation space.
        settings: A recipe's settings. If `model` is a `module:name`, that module is imported, so
            such settings must come from the user and never from a stored file.

    Returns:
        The untrained model.
    """
    settings = DEFAULT_SETTINGS | dict(settings)
    name = str(settings["model"])
    model_class = load_plugin(name, QNetwork) if is_plugin(name) else MODELS[name]
    return model_class(space, settings)
