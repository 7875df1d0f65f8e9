"""The network for streams: it forecasts each way's use, and values a tree by what it would lose."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, ClassVar

import torch
from gymnasium import spaces
from torch import nn

from rllib_m4mr.envs.delivery.environment import REWARD_UNITS
from rllib_m4mr.envs.delivery.features import BANDS, FEATURES, LEVEL, SCALE
from rllib_m4mr.envs.delivery.history import BIN_PROBABILITIES
from rllib_m4mr.models.base import QNetwork

MAX_CORRECTION = 4.0  # So that a past unlike any in training can't give an absurd forecast.
_ODDS = torch.tensor(BIN_PROBABILITIES, dtype=torch.float32)
_QUANTILES = _ODDS.cumsum(0) - _ODDS / 2


class Forecaster(QNetwork):
    """Corrects the classical forecast, and starts as it. This part alone is exported."""

    inputs: ClassVar = {"history": ("ways",)}

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__()
        widths = [FEATURES, *settings["hidden"]]
        self.layers = nn.Sequential()
        for wider, narrower in pairwise(widths):
            self.layers.extend([nn.Linear(wider, narrower), nn.SiLU()])
        self.correction = nn.Linear(widths[-1], len(BIN_PROBABILITIES))
        nn.init.zeros_(self.correction.weight)
        nn.init.zeros_(self.correction.bias)

    def forward(self, history: torch.Tensor) -> torch.Tensor:
        change = torch.tanh(self.correction(self.layers(history)) / MAX_CORRECTION)
        spread = torch.sinh(history[..., BANDS] + MAX_CORRECTION * change)
        return history[..., LEVEL : LEVEL + 1] + history[..., SCALE : SCALE + 1] * spread


class ForecastQNetwork(QNetwork):
    """Q adds up over ways, so routing can search all trees, and not only those offered."""

    inputs: ClassVar = dict.fromkeys(("history", "traffic", "beyond"), ("reviews",))

    def __init__(self, space: spaces.Dict, settings: Mapping[str, Any]) -> None:
        super().__init__()
        self.forecaster = Forecaster(settings)

    @property
    def exported(self) -> QNetwork:
        return self.forecaster

    def forward(
        self, history: torch.Tensor, traffic: torch.Tensor, beyond: torch.Tensor
    ) -> torch.Tensor:
        return tree_values(self.forecaster(history), traffic, beyond)


def tree_values(
    forecast: torch.Tensor, traffic: torch.Tensor, beyond: torch.Tensor
) -> torch.Tensor:
    """The reward that each tree can expect under this forecast."""
    taken, added, wanted = traffic.unbind(dim=-1)
    without, with_it = (
        (1 - 1 / (forecast + use[..., None]).clamp(min=1)) @ _ODDS.to(forecast.device)
        for use in (taken, taken + added)
    )
    others = (beyond > 0) * ((with_it - without) * wanted)[:, None]
    return -REWARD_UNITS * (others + beyond * with_it[:, None]).sum(dim=-1)


def forecast_errors(forecast: torch.Tensor, use: torch.Tensor) -> torch.Tensor:
    """The quantile loss, stretched near full use and weighted towards the upper quantiles."""
    odds, quantiles = _ODDS.to(use.device), _QUANTILES.to(use.device)
    miss = _stretched(use)[..., None] - _stretched(forecast)
    return torch.maximum(quantiles * miss, (quantiles - 1) * miss) @ (odds / (1 - quantiles).sqrt())


def _stretched(use: torch.Tensor) -> torch.Tensor:
    below = use.clamp(0, 1) ** 2 / 2 + 0.3 * use.clamp(max=1)
    return below + 1.3 * use.clamp(min=1).log()
