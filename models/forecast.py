"""The model for streams: it forecasts each arc's use, and values a tree by what it would lose.

In `envs/delivery/forecasting/`, `features.py` describes the columns of its inputs, and `history.py`
the bins of a forecast.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, ClassVar

import torch
from gymnasium import spaces
from torch import nn

from rllib_m4mr.envs.delivery.environment import REWARD_SCALE
from rllib_m4mr.envs.delivery.forecasting.features import (
    FORECAST_BINS,
    HISTORY_FEATURES,
    LEVEL,
    OTHERS_USE,
    OTHERS_WANTED,
    OWN_USE,
    SCALE,
)
from rllib_m4mr.envs.delivery.forecasting.history import BIN_PROBABILITIES
from rllib_m4mr.models.base import QNetwork

MAX_CORRECTION = 4.0  # So that a past unlike any in training can't give an absurd forecast.
_PROBABILITIES = torch.tensor(BIN_PROBABILITIES, dtype=torch.float32)
_QUANTILES = _PROBABILITIES.cumsum(0) - _PROBABILITIES / 2  # Of the middle of each bin.


class Forecaster(QNetwork):
    """A multilayer perceptron that corrects the classical forecast, one arc at a time.

    Untrained, it changes nothing. This is the only part that a policy file holds.

    Args:
        settings: The recipe's settings. `hidden` lists the widths of the hidden layers.
    """

    # The axis runs over arcs. Policy files store it under this name.
    inputs: ClassVar = {"history": ("ways",)}

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__()
        widths = [HISTORY_FEATURES, *settings["hidden"]]
        self.layers = nn.Sequential()
        for in_width, out_width in pairwise(widths):
            self.layers.extend([nn.Linear(in_width, out_width), nn.SiLU()])
        self.correction = nn.Linear(widths[-1], len(BIN_PROBABILITIES))
        nn.init.zeros_(self.correction.weight)
        nn.init.zeros_(self.correction.bias)

    def forward(self, history: torch.Tensor) -> torch.Tensor:
        """Forecasts each arc's next use.

        Args:
            history: The arcs' features, shape (..., 64).

        Returns:
            The use in each bin, shape (..., 12). It is not yet sorted, and may be negative.
        """
        squashed = torch.tanh(self.correction(self.layers(history)) / MAX_CORRECTION)
        # The bins are given as asinh((use − level) ÷ scale), and are corrected in that form.
        spread = torch.sinh(history[..., FORECAST_BINS] + MAX_CORRECTION * squashed)
        level = history[..., LEVEL : LEVEL + 1]
        scale = history[..., SCALE : SCALE + 1]
        return level + scale * spread


class ForecastQNetwork(QNetwork):
    """The Q-network of `DeliveryEnv`: a tree's Q value is the reward that the forecast expects.

    That is a sum over arcs, so routing can search all trees, and not only the three offered.

    Args:
        space: The observation space. It is always the same, and is not used.
        settings: The recipe's settings, for the `Forecaster`.
    """

    inputs: ClassVar = dict.fromkeys(("history", "traffic", "beyond"), ("reviews",))

    def __init__(self, space: spaces.Dict, settings: Mapping[str, Any]) -> None:
        super().__init__()
        self.forecaster = Forecaster(settings)

    @property
    def exported(self) -> QNetwork:
        """The forecaster, which has all the weights."""
        return self.forecaster

    def forward(
        self, history: torch.Tensor, traffic: torch.Tensor, beyond: torch.Tensor
    ) -> torch.Tensor:
        """Returns the Q values, shape (reviews, trees), for a batch of observations."""
        return tree_values(self.forecaster(history), traffic, beyond)


def tree_values(
    forecast: torch.Tensor, traffic: torch.Tensor, beyond: torch.Tensor
) -> torch.Tensor:
    """Computes the reward that each candidate tree can expect under a forecast.

    This is the loss that `forecasting/prices.py` prices, in a form that has gradients.

    Args:
        forecast: Background use, shape (reviews, arcs, bins).
        traffic: The streams' traffic, shape (reviews, arcs, 3).
        beyond: How many receivers each tree has beyond each arc, shape (reviews, trees, arcs).

    Returns:
        The expected rewards, shape (reviews, trees).
    """
    others_use = traffic[..., OTHERS_USE]
    loss_without = _expected_loss(forecast, others_use)
    loss_with = _expected_loss(forecast, others_use + traffic[..., OWN_USE])
    fixed_cost = (loss_with - loss_without) * traffic[..., OTHERS_WANTED]
    in_tree = beyond > 0
    others_loss = in_tree * fixed_cost[:, None]
    own_loss = beyond * loss_with[:, None]
    return -REWARD_SCALE * (others_loss + own_loss).sum(dim=-1)


def forecast_errors(forecast: torch.Tensor, use: torch.Tensor) -> torch.Tensor:
    """Computes the quantile (pinball) loss of a forecast.

    Errors near full use count for more, and so do those of the upper quantiles.

    Args:
        forecast: The use in each bin, shape (..., bins).
        use: The use that came, shape (...).

    Returns:
        An error for each value of `use`.
    """
    probabilities = _PROBABILITIES.to(use.device)
    quantiles = _QUANTILES.to(use.device)
    miss = _stretched(use)[..., None] - _stretched(forecast)
    pinball = torch.maximum(quantiles * miss, (quantiles - 1) * miss)
    bin_weights = probabilities / (1 - quantiles).sqrt()
    return pinball @ bin_weights


def _expected_loss(forecast: torch.Tensor, streams_use: torch.Tensor) -> torch.Tensor:
    """Returns the share that each arc can expect to drop, with `streams_use` added to it."""
    total_use = forecast + streams_use[..., None]
    dropped = 1 - 1 / total_use.clamp(min=1)
    return dropped @ _PROBABILITIES.to(forecast.device)


def _stretched(use: torch.Tensor) -> torch.Tensor:
    """Rescales use by a curve whose slope rises from 0.3 when idle to 1.3 when full, then falls."""
    up_to_full = use.clamp(0, 1) ** 2 / 2 + 0.3 * use.clamp(max=1)
    return up_to_full + 1.3 * use.clamp(min=1).log()
