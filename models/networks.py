"""Q-networks by the name that a recipe gives them."""

from collections.abc import Mapping
from typing import Any

from gymnasium import spaces

from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.models.convolution import ConvQNetwork
from rllib_m4mr.models.forecast import ForecastQNetwork
from rllib_m4mr.models.graph import GraphQNetwork

NETWORKS: dict[str, type[QNetwork]] = {
    "conv": ConvQNetwork,
    "graph": GraphQNetwork,
    "forecast": ForecastQNetwork,
}


def build_network(space: spaces.Dict, settings: Mapping[str, Any]) -> QNetwork:
    return NETWORKS[settings["model"]](space, settings)
