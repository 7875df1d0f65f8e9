"""The columns of what a forecasting model sees. Policy files depend on them, so they never change.

An arc's *level* is its expected next use, and its *scale* is how far the classical forecast
strays from that on average. Nearly every feature is relative to those two, so that one model fits
any arc. Below, r(x) is asinh(x ÷ scale), and an *error* is a reading less the level before it.

`history` has a row of 64 features for each arc:

| Columns | Name | Value |
|---|---|---|
| 0 | `LEVEL` | The level |
| 1 | `SCALE` | The scale |
| 2–13 | `FORECAST_BINS` | r(use − level), for each bin of the classical forecast |
| 14–25 | `RECENT_USES` | r(use − level), for the last 12 readings, newest first |
| 26–32 | `WINDOW_AVERAGES` | r(average − level), for each moving average |
| 33–35 | `MEAN_USE`, `HIGHEST_USE`, `LOWEST_USE` | r(use − level), over all readings kept |
| 36–37 | `HIGHEST_RECENT_USE`, `LOWEST_RECENT_USE` | The same, over the last 24 |
| 38–44 | `WINDOW_ERRORS` | r(mean absolute error), for each moving average |
| 45–46 | `SHORT_TERM_ERROR`, `LONG_TERM_ERROR` | r(mean absolute error), of the last 4 and 16 |
| 47 | `RELATIVE_LEVEL` | r(level) |
| 48 | `HEADROOM` | r(1 − level) |
| 49 | `LOG_SCALE` | ln(scale) ÷ 2 + 1.5 |
| 50 | `LOG_STEPS` | ln(number of readings kept) ÷ 3 − 1 |
| 51 | `REVERSE_SURPRISE` | The opposite arc's *surprise*, which is r(latest error) |
| 52 | `REVERSE_LEVEL` | asinh(the opposite arc's level) |
| 53–59 | `NETWORK_WINDOW_ERRORS` | 4 ln(each window's total error ÷ the least), at most 4 |
| 60 | `NETWORK_SURPRISE` | Twice the mean surprise |
| 61 | `NETWORK_SURPRISE_SIZE` | The mean absolute surprise |
| 62 | `NETWORK_LOG_SCALE` | ln(mean scale) ÷ 2 + 1.5 |
| 63 | `NETWORK_TOP_BIN` | The mean of r(the forecast's highest use − level) |

The `NETWORK_` columns are taken over all arcs, and are the same in every row.

`traffic`, which only the environment shows, has a row of 3 for each arc:

| Column | Name | Value |
|---|---|---|
| 0 | `OTHERS_USE` | The other streams' rate, as a share of the arc's capacity |
| 1 | `OWN_USE` | This stream's rate, as a share of the arc's capacity |
| 2 | `OTHERS_WANTED` | What the others' receivers beyond the arc want ÷ this stream's rate |
"""

import numpy as np

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.delivery.forecasting.history import (
    BIN_PROBABILITIES,
    LATEST,
    STEPS_KEPT,
    TOP_BIN,
    History,
)

# The columns of `history`.
LEVEL = 0
SCALE = 1
FORECAST_BINS = slice(2, 14)
RECENT_USES = slice(14, 26)
WINDOW_AVERAGES = slice(26, 33)
MEAN_USE = 33
HIGHEST_USE = 34
LOWEST_USE = 35
HIGHEST_RECENT_USE = 36
LOWEST_RECENT_USE = 37
WINDOW_ERRORS = slice(38, 45)
SHORT_TERM_ERROR = 45
LONG_TERM_ERROR = 46
RELATIVE_LEVEL = 47
HEADROOM = 48
LOG_SCALE = 49
LOG_STEPS = 50
REVERSE_SURPRISE = 51
REVERSE_LEVEL = 52
NETWORK_WINDOW_ERRORS = slice(53, 60)
NETWORK_SURPRISE = 60
NETWORK_SURPRISE_SIZE = 61
NETWORK_LOG_SCALE = 62
NETWORK_TOP_BIN = 63
HISTORY_FEATURES = 64

# The columns of `traffic`.
OTHERS_USE = 0
OWN_USE = 1
OTHERS_WANTED = 2
TRAFFIC_FEATURES = 3

# The columns that have the level subtracted, and those that then go through r(x).
_CENTRED_COLUMNS = slice(FORECAST_BINS.start, LOWEST_RECENT_USE + 1)
_SCALED_COLUMNS = slice(FORECAST_BINS.start, HEADROOM + 1)

# How many of the newest steps some columns cover.
_RECENT_USE_STEPS = RECENT_USES.stop - RECENT_USES.start
_RECENT_RANGE_STEPS = 24
_SHORT_TERM_STEPS = 4
_LONG_TERM_STEPS = 16

MIN_SCALE = 0.002  # Added to every scale, so that a steady arc's is not 0.


def arc_features(history: History) -> Floats:
    """Computes the `history` input of a forecasting model.

    Args:
        history: The past use of every arc, in which arcs 2i and 2i + 1 are opposite.

    Returns:
        Shape (arcs, 64), as float32. The module's docstring describes the columns.
    """
    level = history.level
    forecast = history.forecast()
    scale = np.abs(forecast - level[:, None]) @ BIN_PROBABILITIES + MIN_SCALE
    surprise = np.arcsinh(history.errors[:, LATEST] / scale)
    reverse = np.arange(len(level)) ^ 1

    features = np.empty((len(level), HISTORY_FEATURES))
    features[:, LEVEL] = level
    features[:, SCALE] = scale
    _fill_scaled_columns(features, history, forecast, scale)
    features[:, LOG_SCALE] = np.log(scale) / 2 + 1.5
    features[:, LOG_STEPS] = np.log(np.clip(history.steps, 1, STEPS_KEPT)) / 3 - 1
    features[:, REVERSE_SURPRISE] = surprise[reverse]
    features[:, REVERSE_LEVEL] = np.arcsinh(level[reverse])

    total_errors = history.window_errors.sum(axis=0) + 1e-6
    error_ratios = total_errors / total_errors.min()
    features[:, NETWORK_WINDOW_ERRORS] = np.minimum(4 * np.log(error_ratios), 4)
    features[:, NETWORK_SURPRISE] = 2 * surprise.mean()
    features[:, NETWORK_SURPRISE_SIZE] = np.abs(surprise).mean()
    features[:, NETWORK_LOG_SCALE] = np.log(scale.mean()) / 2 + 1.5
    features[:, NETWORK_TOP_BIN] = np.arcsinh((forecast[:, TOP_BIN] - level) / scale).mean()
    return features.astype(np.float32)


def _fill_scaled_columns(
    features: Floats, history: History, forecast: Floats, scale: Floats
) -> None:
    """Fills the columns that are given as r(x)."""
    uses = history.uses
    features[:, FORECAST_BINS] = forecast
    features[:, RECENT_USES] = uses[:, :_RECENT_USE_STEPS]
    features[:, WINDOW_AVERAGES] = history.averages
    features[:, MEAN_USE] = uses.mean(axis=1)
    features[:, HIGHEST_USE] = uses.max(axis=1)
    features[:, LOWEST_USE] = uses.min(axis=1)
    features[:, HIGHEST_RECENT_USE] = uses[:, :_RECENT_RANGE_STEPS].max(axis=1)
    features[:, LOWEST_RECENT_USE] = uses[:, :_RECENT_RANGE_STEPS].min(axis=1)
    features[:, _CENTRED_COLUMNS] -= history.level[:, None]

    error_sizes = np.abs(history.errors[:, :_LONG_TERM_STEPS])
    features[:, WINDOW_ERRORS] = history.window_errors
    features[:, SHORT_TERM_ERROR] = error_sizes[:, :_SHORT_TERM_STEPS].mean(axis=1)
    features[:, LONG_TERM_ERROR] = error_sizes.mean(axis=1)
    features[:, RELATIVE_LEVEL] = history.level
    features[:, HEADROOM] = 1 - history.level
    features[:, _SCALED_COLUMNS] = np.arcsinh(features[:, _SCALED_COLUMNS] / scale[:, None])


def classical_forecast(features: Floats) -> Floats:
    """Recovers `History.forecast` from the features.

    Args:
        features: The result of `arc_features`.

    Returns:
        The forecast, shape (arcs, bins).
    """
    spread = features[:, SCALE, None] * np.sinh(features[:, FORECAST_BINS], dtype=np.float64)
    return features[:, LEVEL, None] + spread


def example_features() -> Floats:
    """Returns the features of a few arcs with made-up pasts, to try a model on."""
    arcs = 8
    history = History(arcs)
    rng = np.random.default_rng(0)
    for _ in range(20):
        history.add(rng.random(arcs), capacity_mbps=np.ones(arcs), read=np.ones(arcs, bool))
    return arc_features(history)
