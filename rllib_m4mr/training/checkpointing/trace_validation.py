"""How well a network forecasts, and routes, traces that it does not train on."""

from collections.abc import Sequence
from statistics import fmean

import numpy as np
import torch

from rllib_m4mr.collectors import simulate_streams
from rllib_m4mr.delivery.methods import Forecaster, StreamRouter
from rllib_m4mr.delivery.playback import play
from rllib_m4mr.envs import Trace
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.delivery.features import arc_features, classical_forecast
from rllib_m4mr.envs.delivery.history import History
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.models.forecast import forecast_errors

WARM_UP_STEPS = 8
MAX_REPLAYED, MAX_STREAMS = 4, 30
MAX_READINGS = 100_000  # Of a trace.


class TraceValidator:
    """The score is the share of the classical forecast's error that the network takes off.

    Loss itself is too noisy to choose by. It is reported as regret: in points of percent, how much
    more than `priced` the network loses on random streams.
    """

    regret_against = "priced"

    def __init__(self, traces: Sequence[Trace]) -> None:
        self._readings = [_readings(trace) for trace in traces]
        self._classical = self._errors(classical_forecast)
        self._replays = [
            (trace, simulate_streams(trace, at_once=min(MAX_STREAMS, 2 + trace.up.shape[1] // 2)))
            for trace in traces[:MAX_REPLAYED]
        ]
        self._priced_loss = self._loss(None)

    def figures(self, network: QNetwork) -> dict[str, float]:
        def forecast(features: Floats) -> Floats:
            return network.exported.q_values({"history": features})

        shares = (self._errors(forecast) + 1e-9) / (self._classical + 1e-9)
        regret = 100 * (self._loss(forecast) - self._priced_loss)
        return {"score": 1 - float(shares.mean()), "regret": regret}

    def _errors(self, forecast: Forecaster) -> Floats:
        errors = (
            forecast_errors(torch.tensor(forecast(features)).float().clamp(min=0), uses)
            for features, uses in self._readings
        )
        return np.array([float(each.mean()) for each in errors])

    def _loss(self, forecast: Forecaster | None) -> float:
        return fmean(
            play(trace, streams, StreamRouter(trace.topology, forecast), "").loss
            for trace, streams in self._replays
        )


def _readings(trace: Trace) -> tuple[Floats, torch.Tensor]:
    """The features before each reading, and its use."""
    history, features, uses = History(trace.load_mbps.shape[1]), [], []
    stride = -(-trace.load_mbps.size // MAX_READINGS)
    for step in range(len(trace)):
        capacity_mbps, _, up = trace.conditions(step)
        wanted = step >= WARM_UP_STEPS and step % stride == 0
        if wanted:
            features.append(arc_features(history)[up])
        history.add(trace.load_mbps[step], capacity_mbps, up)
        if wanted:
            uses.append(history.uses[up, 0])
    return np.concatenate(features), torch.tensor(np.concatenate(uses), dtype=torch.float32)
