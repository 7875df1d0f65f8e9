"""Traffic matrices that change from step to step as measured traffic does.

The mean matrix follows a gravity model: a pair's demand is in proportion to what its source sends
times what its target receives. Each step multiplies it by a daily cycle, a slow drift (a
first-order autoregressive process), fresh noise and rare lasting shifts, and adds short bursts.
A step takes O(n²) time for n nodes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Self

import numpy as np

from rllib_m4mr.envs.arrays import Floats

# Standard deviations of the logarithms of random factors that are the same in every style.
NODE_MASS_SPREAD = 0.4  # Lasting differences between nodes.
NOISINESS_SPREAD = 0.35  # How much more one pair varies than another.
BURST_PRONENESS_SPREAD = 1.5  # How much more often one pair bursts than another.
SHIFT_SPREAD = 0.4  # A lasting change in a node's traffic.
# The standard deviation of the nodes' time zones, in days.
TIME_ZONE_SPREAD = 0.05


@dataclass(frozen=True)
class TrafficStyle:
    """How traffic varies. A spread is the standard deviation of a factor's logarithm.

    Attributes:
        day_steps: The length of the daily cycle.
        daily_swing: The cycle's amplitude, as a share of the mean.
        pair_spread: The spread of lasting differences between pairs.
        drift_spread: The spread of each pair's slow drift.
        drift_steps: How long that drift persists.
        noise_spread: The spread of each pair's noise, which is new at every step.
        node_noise_spread: The spread of the noise that a node's pairs share.
        burst_rate: The mean number of bursts that begin, for each node and step.
        burst_size: A burst's mean size, as a multiple of a node's mean traffic.
        burst_steps: A burst's mean length.
        shift_steps: The mean time between lasting changes in a node's traffic.
    """

    day_steps: float = 288
    daily_swing: float = 0.3
    pair_spread: float = 0.8
    drift_spread: float = 0.35
    drift_steps: float = 30
    noise_spread: float = 0.1
    node_noise_spread: float = 0.02
    burst_rate: float = 0.004
    burst_size: float = 0.5
    burst_steps: float = 3
    shift_steps: float = 1500

    @classmethod
    def from_burstiness(cls, burstiness: float) -> Self:
        """Returns a style between that of a smooth backbone, at 0, and a data centre's, at 1."""

        def interpolate(smooth: float, bursty: float) -> float:
            return smooth + burstiness * (bursty - smooth)

        return cls(
            daily_swing=interpolate(0.35, 0.05),
            drift_spread=interpolate(0.35, 0.1),
            noise_spread=interpolate(0.05, 0.6),
            node_noise_spread=interpolate(0.01, 0.2),
            burst_rate=0.002 * 20**burstiness,
            burst_steps=interpolate(4, 1),
        )

    @classmethod
    def random(cls, rng: np.random.Generator) -> Self:
        """Draws a style for training, from a far wider range than `from_burstiness` covers."""
        # One style in ten is as calm as a lab, where only the bursts change.
        variability = 0.02 if rng.random() < 0.1 else 1.0
        day_steps = log_uniform(rng, 48, 3000)
        daily_swing = variability * rng.uniform(0, 0.6)
        has_daily_cycle = rng.random() < 0.7
        return cls(
            day_steps=day_steps,
            daily_swing=daily_swing if has_daily_cycle else 0.0,
            pair_spread=rng.uniform(0.2, 1.5),
            drift_spread=variability * log_uniform(rng, 0.02, 0.9),
            drift_steps=log_uniform(rng, 1.5, 150),
            noise_spread=variability * log_uniform(rng, 0.02, 1.2),
            node_noise_spread=variability * log_uniform(rng, 0.003, 0.3),
            burst_rate=log_uniform(rng, 0.0005, 0.1),
            burst_size=log_uniform(rng, 0.05, 1.5),
            burst_steps=log_uniform(rng, 1, 30),
            shift_steps=log_uniform(rng, 200, 10_000),
        )


class DemandSeries:
    """A source of traffic matrices for one network, on an arbitrary scale.

    Args:
        node_capacity: The capacity attached to each node, on any scale.
        style: How the traffic varies.
        rng: Draws what never changes: the mean matrix, the time zones, and which pairs are noisy
            or prone to bursts.
    """

    def __init__(
        self, node_capacity: Floats, style: TrafficStyle, rng: np.random.Generator
    ) -> None:
        nodes = len(node_capacity)
        pairs = (nodes, nodes)
        self._style = style
        sent, received = node_capacity * rng.lognormal(0, NODE_MASS_SPREAD, (2, nodes))
        self._noisiness = rng.lognormal(0, NOISINESS_SPREAD, pairs)
        mean = sent[:, None] * received * rng.lognormal(0, style.pair_spread, pairs)
        np.fill_diagonal(mean, 0)
        self._mean = mean * nodes / (mean.sum() or 1)  # The average node sends 1.
        self._day_phases = rng.random() + rng.normal(0, TIME_ZONE_SPREAD, nodes)
        proneness = rng.lognormal(0, BURST_PRONENESS_SPREAD, nodes * nodes)
        burst_weights = proneness * np.sqrt(self._mean.ravel())
        self._burst_cdf = np.cumsum(burst_weights) / (burst_weights.sum() or 1)

    def matrices(self, rng: np.random.Generator, stride: int = 1) -> Iterator[Floats]:
        """Generates matrices without end.

        Args:
            rng: Draws what changes from step to step.
            stride: How many times faster than usual the day, the drift and the shifts pass.

        Yields:
            Each step's demands, indexed [source, target].
        """
        style = self._style
        nodes = len(self._mean)
        pairs = (nodes, nodes)
        persistence = np.exp(-stride / style.drift_steps)
        drift = rng.standard_normal(pairs)
        shifts = np.ones((2, nodes))  # Factors on what each node sends, and on what it receives.
        bursts = np.zeros(pairs)
        for step in count(0, stride):
            drift = persistence * drift + np.sqrt(1 - persistence**2) * rng.standard_normal(pairs)
            shifted = rng.random(shifts.shape) < stride / style.shift_steps
            shifts[shifted] = rng.lognormal(0, SHIFT_SPREAD, shifted.sum())
            sent, received = shifts * rng.lognormal(0, style.node_noise_spread, shifts.shape)
            local_days = step / style.day_steps + self._day_phases
            sent *= 1 + style.daily_swing * np.cos(2 * np.pi * local_days)
            noise = style.noise_spread * rng.standard_normal(pairs)
            pair_factors = np.exp(self._noisiness * (style.drift_spread * drift + noise))
            self._update_bursts(bursts, rng)
            yield self._mean * pair_factors * sent[:, None] * received + bursts

    def _update_bursts(self, bursts: Floats, rng: np.random.Generator) -> None:
        """Ends some of the running bursts and begins new ones, in place."""
        style = self._style
        running = np.flatnonzero(bursts)
        ended = running[rng.random(len(running)) < 1 / style.burst_steps]
        bursts.flat[ended] = 0
        new_bursts = rng.poisson(style.burst_rate * len(bursts))
        begun = np.searchsorted(self._burst_cdf, rng.random(new_bursts))
        size_factors = rng.lognormal(-0.5, 1, new_bursts)  # Their mean is 1.
        bursts.flat[np.minimum(begun, bursts.size - 1)] = style.burst_size * size_factors


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draws a number from `low` to `high` whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
