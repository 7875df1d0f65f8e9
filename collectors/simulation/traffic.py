"""The background traffic behind simulated snapshots: a day of gravity-model matrices.

In a gravity model, each node has a *mass* for sending and one for receiving. A pair's demand is
the source's sending mass times the target's receiving mass. Here the masses follow the capacity
attached to each node, with random factors and a daily cycle. A matrix takes O(n²) time for n nodes.
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from rllib_m4mr.collectors.simulation.paths import BackgroundPaths, capacities_and_delays
from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.arrays import Floats

HOURS_PER_DAY = 24
BUSIEST_HOUR = 15
# The busiest hour carries (1 + this) times the mean, and the quietest (1 − this) times.
DAILY_SWING = 0.45
# The share of link readings that are saturated at load 1, as in the paper's capture.
SATURATED_SHARE = 0.08
# The scale that achieves this is found on a trial of this many days.
CALIBRATION_DAYS = 4
# Standard deviations of the logarithms of random factors.
NODE_SPREAD = 0.3  # Lasting differences between nodes.
HOUR_SPREAD = 0.6  # A node's mass from hour to hour.
BURST_SPREAD = 2.0  # One moment against its hour. In the capture, a few pairs carry most traffic.
# An array of masses has this row for sending, and then one for receiving.
SENDING = 0


class HourlyTraffic:
    """The traffic between each pair of nodes, as matrices in Mbit/s indexed [source, target].

    It is scaled so that at `load` 1 about 8% of link readings are saturated, whatever the network's
    size, shape and units.

    Args:
        topology: The network, with capacities and delays.
        seed: Fixes the traffic.
        load: Multiplies every demand.

    Attributes:
        paths: The paths that the traffic takes.

    Raises:
        InputError: If the topology has no capacities or delays, or a number is out of range.
    """

    def __init__(self, topology: Topology, *, seed: int = 0, load: float = 1.0) -> None:
        check_load(load)
        check_seed(seed)
        capacity_mbps, _ = capacities_and_delays(topology)
        self.paths = BackgroundPaths(topology)
        mass_seed, calibration_seed, burst_seed = np.random.SeedSequence(seed).spawn(3)
        self._burst_seed = burst_seed
        self._masses = _draw_hourly_masses(topology, np.random.default_rng(mass_seed))
        calibration_rng = np.random.default_rng(calibration_seed)
        self._scale = load * self._calibrate_scale(capacity_mbps, calibration_rng)

    def mean_matrix(self, hour: int) -> Floats:
        """Returns the mean matrix of an hour of the day."""
        return self._gravity_matrix(self._masses[hour % HOURS_PER_DAY], self._scale)

    def bursty_matrices(self) -> Iterator[Floats]:
        """Yields a matrix for each hour, without end: that hour's mean, with fresh bursts."""
        rng = np.random.default_rng(self._burst_seed)
        for hour in count():
            yield self._bursty_matrix(hour, self._scale, rng)

    def _bursty_matrix(self, hour: int, scale: float, rng: np.random.Generator) -> Floats:
        masses = self._masses[hour % HOURS_PER_DAY]
        bursts = log_normal_factors(rng, BURST_SPREAD, masses.shape)
        return self._gravity_matrix(masses * bursts, scale)

    def _gravity_matrix(self, masses: Floats, scale: float) -> Floats:
        sent, received = masses
        return (scale * sent)[:, None] * received * self.paths.connected

    def _calibrate_scale(self, capacity_mbps: Floats, rng: np.random.Generator) -> float:
        """Returns the scale at which `SATURATED_SHARE` of the link readings are saturated."""
        hours = range(CALIBRATION_DAYS * HOURS_PER_DAY)
        matrices = (self._bursty_matrix(hour, scale=1.0, rng=rng) for hour in hours)
        offered = np.array([self.paths.link_loads(matrix) for matrix in matrices])
        usable = capacity_mbps > 0
        if not usable.any():
            return 0.0
        utilisation = offered[:, usable] / capacity_mbps[usable]
        return 1 / float(np.quantile(utilisation, 1 - SATURATED_SHARE))


def traffic_matrices(topology: Topology, *, seed: int = 0, load: float = 1.0) -> Floats:
    """Returns the 24 hourly mean matrices behind `simulate`.

    Args:
        topology: The network, with capacities and delays.
        seed: The seed, as given to `simulate`.
        load: Multiplies every demand.

    Returns:
        Demands in Mbit/s, indexed [hour, source, target].
    """
    traffic = HourlyTraffic(topology, seed=seed, load=load)
    return np.array([traffic.mean_matrix(hour) for hour in range(HOURS_PER_DAY)])


def check_load(load: float) -> None:
    """Raises `InputError` unless the load is finite, and 0 or more."""
    if not 0 <= load < math.inf:
        raise InputError(f"The load is {load}. Give a finite number, 0 or more; 1 is usual.")


def check_seed(seed: int) -> None:
    """Raises `InputError` if the seed is negative."""
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number, 0 or more.")


def log_normal_factors(rng: np.random.Generator, spread: float, shape: tuple[int, ...]) -> Floats:
    """Draws factors with a mean of 1, whose logarithms have the standard deviation `spread`."""
    return rng.lognormal(-(spread**2) / 2, spread, shape)


def attached_capacity(topology: Topology) -> Floats:
    """Returns the total capacity of each node's links, as a multiple of the widest link's."""
    capacity_mbps, _ = capacities_and_delays(topology)
    relative_capacity = capacity_mbps / (capacity_mbps.max(initial=0) or 1)
    totals = np.bincount(
        topology.ends.ravel(), weights=relative_capacity.repeat(2), minlength=len(topology.nodes)
    )
    return totals.astype(float)


def _draw_hourly_masses(topology: Topology, rng: np.random.Generator) -> Floats:
    """Returns masses on an arbitrary scale, indexed [hour, sending or receiving, node]."""
    nodes = len(topology.nodes)
    mean_masses = attached_capacity(topology) * log_normal_factors(rng, NODE_SPREAD, (2, nodes))
    masses = mean_masses * log_normal_factors(rng, HOUR_SPREAD, (HOURS_PER_DAY, 2, nodes))
    masses /= np.maximum(masses.sum(axis=2, keepdims=True), np.finfo(float).tiny)
    hours_from_peak = np.arange(HOURS_PER_DAY) - BUSIEST_HOUR
    daily_level = 1 + DAILY_SWING * np.cos(2 * np.pi * hours_from_peak / HOURS_PER_DAY)
    masses[:, SENDING] *= daily_level[:, None]
    return masses
