"""Q-networks by the name that a recipe gives them."""

from collections.abc import Mapping
from typing import Any

from gymnasium import spaces

from rllib_m4mr.envs.plugins import is_plugin, load_plugin
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.models.convolution import ConvQNetwork
from rllib_m4mr.models.forecast import ForecastQNetwork
from rllib_m4mr.models.graph import GraphQNetwork

NETWORKS: dict[str, type[QNetwork]] = {
    "conv": ConvQNetwork,
    "graph": GraphQNetwork,
    "forecast": ForecastQNetwork,
}


# For an RLModule that is given no recipe.
USUAL = {
    "model": "conv",
    "channels": 8,
    "hidden": [256],
    "rounds": 2,
    "bfloat16": False,
    "scaled": False,
}


def build_network(space: spaces.Dict, settings: Mapping[str, Any]) -> QNetwork:
    """A model that is the user's own is imported, so `settings` must be theirs too."""
    settings = USUAL | dict(settings)
    name = str(settings["model"])
    return (load_plugin(name, QNetwork) if is_plugin(name) else NETWORKS[name])(space, settings)
