"""Demand that changes from step to step as measured traffic does."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from rllib_m4mr.envs.arrays import Floats

Rng = np.random.Generator


@dataclass(frozen=True)
class Style:
    """Spreads are standard deviations of a logarithm. Times are in steps."""

    day: float = 288
    daily_swing: float = 0.3
    pair_spread: float = 0.8  # Lasting differences between pairs.
    drift_spread: float = 0.35  # What a pair keeps for `drift_steps`.
    drift_steps: float = 30
    noise_spread: float = 0.1  # What is new at every step.
    node_noise_spread: float = 0.02
    bursts: float = 0.004  # Begun for each node and step.
    burst_size: float = 0.5  # Against a node's mean traffic.
    burst_steps: float = 3
    shift_steps: float = 1500  # Between lasting changes in a node's traffic.

    @classmethod
    def of(cls, burstiness: float) -> "Style":
        """From a smooth backbone at 0 to a data centre at 1."""

        def between(smooth: float, bursty: float) -> float:
            return smooth + burstiness * (bursty - smooth)

        return cls(
            daily_swing=between(0.35, 0.05),
            drift_spread=between(0.35, 0.1),
            noise_spread=between(0.05, 0.6),
            node_noise_spread=between(0.01, 0.2),
            bursts=0.002 * 20**burstiness,
            burst_steps=between(4, 1),
        )

    @classmethod
    def drawn(cls, rng: Rng) -> "Style":
        """Far more varied than `of`, for training."""
        calm = 0.02 if rng.random() < 0.1 else 1.0  # As in a lab, where only the bursts change.
        return cls(
            day=log_uniform(rng, 48, 3000),
            daily_swing=calm * rng.uniform(0, 0.6) * (rng.random() < 0.7),
            pair_spread=rng.uniform(0.2, 1.5),
            drift_spread=calm * log_uniform(rng, 0.02, 0.9),
            drift_steps=log_uniform(rng, 1.5, 150),
            noise_spread=calm * log_uniform(rng, 0.02, 1.2),
            node_noise_spread=calm * log_uniform(rng, 0.003, 0.3),
            bursts=log_uniform(rng, 0.0005, 0.1),
            burst_size=log_uniform(rng, 0.05, 1.5),
            burst_steps=log_uniform(rng, 1, 30),
            shift_steps=log_uniform(rng, 200, 10_000),
        )


class DemandSeries:
    """Gravity-model matrices on an arbitrary scale, indexed [source, target]."""

    def __init__(self, attached: Floats, style: Style, rng: Rng) -> None:
        size, self._style = len(attached), style
        masses = attached * rng.lognormal(0, 0.4, (2, size))
        self._noisiness = rng.lognormal(0, 0.35, (size, size))
        mean = masses[0][:, None] * masses[1] * rng.lognormal(0, style.pair_spread, (size, size))
        np.fill_diagonal(mean, 0)
        self._mean = mean * size / (mean.sum() or 1)
        # Time zones.
        self._phases = rng.random() + rng.normal(0, 0.05, size)
        burst_odds = rng.lognormal(0, 1.5, size * size) * np.sqrt(self._mean.ravel())
        self._burst_odds = np.cumsum(burst_odds) / (burst_odds.sum() or 1)

    def matrices(self, rng: Rng, stride: int = 1) -> Iterator[Floats]:
        """Without end. With a `stride`, the day passes so many times faster."""
        style, size = self._style, len(self._mean)
        kept = np.exp(-stride / style.drift_steps)
        drift, shifts = rng.standard_normal((size, size)), np.ones((2, size))
        bursts = np.zeros((size, size))
        for step in count(0, stride):
            drift = kept * drift + np.sqrt(1 - kept**2) * rng.standard_normal(drift.shape)
            shifted = rng.random(shifts.shape) < stride / style.shift_steps
            shifts[shifted] = rng.lognormal(0, 0.4, shifted.sum())
            sent, received = shifts * rng.lognormal(0, style.node_noise_spread, shifts.shape)
            sent *= 1 + style.daily_swing * np.cos(2 * np.pi * (step / style.day + self._phases))
            noise = style.noise_spread * rng.standard_normal(drift.shape)
            factor = np.exp(self._noisiness * (style.drift_spread * drift + noise))
            running = np.flatnonzero(bursts)
            bursts.flat[running[rng.random(len(running)) < 1 / style.burst_steps]] = 0
            begun = np.searchsorted(self._burst_odds, rng.random(rng.poisson(style.bursts * size)))
            sizes = style.burst_size * rng.lognormal(-0.5, 1, len(begun))
            bursts.flat[np.minimum(begun, bursts.size - 1)] = sizes
            yield self._mean * factor * sent[:, None] * received + bursts


def log_uniform(rng: Rng, least: float, most: float) -> float:
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))
