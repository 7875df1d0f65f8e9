"""What a forecasting network sees of each way. Policy files depend on it, so it never changes."""

import numpy as np

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.delivery.history import BIN_PROBABILITIES, STEPS_KEPT, History

# A row starts with the level, the scale and the classical forecast as asinh((use − level) ÷ scale).
LEVEL, SCALE, BANDS = 0, 1, slice(2, 2 + len(BIN_PROBABILITIES))
FEATURES = 64
MIN_SCALE = 0.002


def arc_features(history: History) -> Floats:
    """Nearly all are relative to the way's own level and scale, so one network fits any way."""
    level, uses, forecast = history.level[:, None], history.uses, history.forecast()
    scale = (np.abs(forecast - level) @ BIN_PROBABILITIES)[:, None] + MIN_SCALE
    lately, misses = uses[:, :24], np.abs(history.errors[:, :16])
    summaries = (uses.mean(1), uses.max(1), uses.min(1), lately.max(1), lately.min(1))
    past = np.hstack([forecast, uses[:, :12], history.averages, np.transpose(summaries)])
    sizes = (misses[:, :4].mean(1), misses.mean(1), history.level, 1 - history.level)
    relative = np.hstack([past - level, history.window_errors, np.transpose(sizes)])
    surprise = np.arcsinh(history.errors[:, :1] / scale)
    by_window = history.window_errors.sum(axis=0) + 1e-6
    network = [
        *np.minimum(4 * np.log(by_window / by_window.min()), 4),
        2 * surprise.mean(),
        np.abs(surprise).mean(),
        np.log(scale.mean()) / 2 + 1.5,
        np.arcsinh((forecast[:, -1:] - level) / scale).mean(),
    ]
    columns = [
        level,
        scale,
        np.arcsinh(relative / scale),
        np.log(scale) / 2 + 1.5,
        np.log(np.clip(history.steps, 1, STEPS_KEPT))[:, None] / 3 - 1,
        surprise[np.arange(len(level)) ^ 1],
        np.arcsinh(level[np.arange(len(level)) ^ 1]),
        np.tile(network, (len(level), 1)),
    ]
    return np.hstack(columns, dtype=np.float32)


def classical_forecast(features: Floats) -> Floats:
    """`History.forecast`, read back from the features."""
    spread = features[:, SCALE, None] * np.sinh(features[:, BANDS], dtype=np.float64)
    return features[:, LEVEL, None] + spread


def example_features() -> Floats:
    """Of a few ways with made-up pasts, to try a network on."""
    history, rng = History(8), np.random.default_rng(0)
    for _ in range(20):
        history.add(rng.random(8), np.ones(8), np.ones(8, bool))
    return arc_features(history)
