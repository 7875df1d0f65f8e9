"""Measures how well a model forecasts, and routes, traces that it does not train on."""

import math
from collections.abc import Sequence
from statistics import fmean

import numpy as np
import torch

from rllib_m4mr.collectors import simulate_streams
from rllib_m4mr.delivery.methods import ForecastFunction, PricedDispatcher
from rllib_m4mr.delivery.playback import play
from rllib_m4mr.envs import Trace
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.delivery.forecasting.features import arc_features, classical_forecast
from rllib_m4mr.envs.delivery.forecasting.history import History
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.models.forecast import forecast_errors

WARM_UP_STEPS = 8  # A trace's first steps only fill the history, and are not forecast.
MAX_REPLAYED_TRACES = 4
MAX_STREAMS_AT_ONCE = 30
MAX_READINGS_PER_TRACE = 100_000  # Of a longer trace, only every nth step is forecast.
ERROR_FLOOR = 1e-9  # Keeps the ratio of two errors defined where both are 0.


class TraceValidator:
    """Scores a forecast model by the share of the classical forecast's error that it removes.

    Lost traffic itself is too noisy to choose a checkpoint by. It is reported as regret: how many
    percentage points more than the method `priced` the model loses on random streams.

    Args:
        traces: The validation traces.

    Attributes:
        regret_against: The method that regret is measured against.
    """

    regret_against = "priced"

    def __init__(self, traces: Sequence[Trace]) -> None:
        self._examples = [_forecast_examples(trace) for trace in traces]
        self._classical_errors = self._mean_errors(classical_forecast)
        self._replays = []
        for trace in traces[:MAX_REPLAYED_TRACES]:
            link_count = trace.up.shape[1]
            at_once = min(MAX_STREAMS_AT_ONCE, 2 + link_count // 2)
            self._replays.append((trace, simulate_streams(trace, at_once=at_once)))
        self._priced_loss = self._replay_loss(None)

    def evaluate(self, model: QNetwork) -> dict[str, float]:
        """Forecasts the validation traces, and replays streams on the first few.

        Args:
            model: The forecast model, in evaluation mode.

        Returns:
            Its `score`, which is 0 for the classical forecast and at most 1, and its `regret`.
        """

        def forecast(features: Floats) -> Floats:
            return model.exported.q_values({"history": features})

        errors = self._mean_errors(forecast)
        relative_errors = (errors + ERROR_FLOOR) / (self._classical_errors + ERROR_FLOOR)
        regret = 100 * (self._replay_loss(forecast) - self._priced_loss)
        return {"score": 1 - float(relative_errors.mean()), "regret": regret}

    def _mean_errors(self, forecast: ForecastFunction) -> Floats:
        """The forecast's mean error on each trace."""
        means = []
        for features, uses in self._examples:
            predicted = torch.tensor(forecast(features)).float().clamp(min=0)
            means.append(float(forecast_errors(predicted, uses).mean()))
        return np.array(means)

    def _replay_loss(self, forecast: ForecastFunction | None) -> float:
        """The mean share of traffic lost in the replays. With no forecast, that of `priced`."""
        return fmean(
            play(trace, streams, PricedDispatcher(trace.topology, forecast), "").loss
            for trace, streams in self._replays
        )


def _forecast_examples(trace: Trace) -> tuple[Floats, torch.Tensor]:
    """For each working arc at each step: its features beforehand, and the use that then came."""
    arc_count = trace.load_mbps.shape[1]
    history = History(arc_count)
    stride = math.ceil(trace.load_mbps.size / MAX_READINGS_PER_TRACE)
    features = []
    uses = []
    for step in range(len(trace)):
        capacity_mbps, _, up = trace.conditions(step)
        is_example = step >= WARM_UP_STEPS and step % stride == 0
        if is_example:
            features.append(arc_features(history)[up])
        history.add(trace.load_mbps[step], capacity_mbps, up)
        if is_example:
            latest_use = history.uses[up, 0]
            uses.append(latest_use)
    return np.concatenate(features), torch.tensor(np.concatenate(uses), dtype=torch.float32)
