"""Background traffic: a day of gravity-model matrices."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from rllib_m4mr.collectors.simulation.paths import Paths, idle_figures
from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.arrays import Floats

HOURS = 24
BUSIEST_HOUR = 15
DAILY_SWING = 0.45  # The busiest hour carries 1 + this times the mean, the quietest 1 − this.
SATURATED_SHARE = 0.08  # Of link readings at load 1, as in the paper's capture.
CALIBRATION_DAYS = 4
# Standard deviations of log-normal factors.
NODE_SPREAD = 0.3  # Lasting differences between nodes.
HOUR_SPREAD = 0.6  # A node's mass from hour to hour.
BURST_SPREAD = 2.0  # One moment against its hour. In the capture, a few pairs carry most traffic.


class Traffic:
    """What each pair of nodes exchanges, in Mbit/s, as matrices indexed [source, target].

    Demand is the product of what the source sends and the target receives, in proportion to the
    capacity attached to each. It is scaled so that at `load` 1 about 8% of link readings are
    saturated, whatever the network's size, shape and units. `load` multiplies every demand.
    """

    def __init__(self, topology: Topology, *, seed: int = 0, load: float = 1.0) -> None:
        check_load_and_seed(load, seed)
        capacity_mbps, _ = idle_figures(topology)
        self.paths = Paths(topology)
        day, trial, self._bursts = np.random.SeedSequence(seed).spawn(3)
        self._masses = _hourly_masses(topology, np.random.default_rng(day))
        self._scale = 1.0
        self._scale = load * self._saturating_scale(capacity_mbps, np.random.default_rng(trial))

    def hourly(self, hour: int) -> Floats:
        """The mean matrix of an hour of the day."""
        return self._gravity(self._masses[hour % HOURS])

    def moments(self) -> Iterator[Floats]:
        """Without end, one matrix an hour: that hour's mean with fresh bursts."""
        rng = np.random.default_rng(self._bursts)
        return (self._moment(hour, rng) for hour in count())

    def _moment(self, hour: int, rng: np.random.Generator) -> Floats:
        masses = self._masses[hour % HOURS]
        return self._gravity(masses * log_normal(rng, BURST_SPREAD, masses.shape))

    def _gravity(self, masses: Floats) -> Floats:
        sent, received = masses
        return (self._scale * sent)[:, None] * received * self.paths.joined

    def _saturating_scale(self, capacity_mbps: Floats, rng: np.random.Generator) -> float:
        hours = range(CALIBRATION_DAYS * HOURS)
        offered = np.array([self.paths.offered_mbps(self._moment(hour, rng)) for hour in hours])
        usable = capacity_mbps > 0
        if not usable.any():
            return 0.0
        utilisation = offered[:, usable] / capacity_mbps[usable]
        return 1 / float(np.quantile(utilisation, 1 - SATURATED_SHARE))


def traffic_matrices(topology: Topology, *, seed: int = 0, load: float = 1.0) -> Floats:
    """The 24 hourly matrices behind `simulate`, in Mbit/s, indexed [hour, source, target]."""
    traffic = Traffic(topology, seed=seed, load=load)
    return np.array([traffic.hourly(hour) for hour in range(HOURS)])


def check_load_and_seed(load: float, seed: int) -> None:
    if not 0 <= load < math.inf:
        raise InputError(f"The load is {load}. Give a finite number, 0 or more; 1 is usual.")
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number, 0 or more.")


def log_normal(rng: np.random.Generator, spread: float, shape: tuple[int, ...]) -> Floats:
    """Random factors with a mean of 1."""
    return rng.lognormal(-(spread**2) / 2, spread, shape)


def attached_capacity(topology: Topology) -> Floats:
    """Of each node, on an arbitrary scale."""
    capacity_mbps, _ = idle_figures(topology)
    relative = capacity_mbps / (capacity_mbps.max(initial=0) or 1)
    return np.bincount(topology.ends.ravel(), np.repeat(relative, 2), len(topology.nodes)) * 1.0


def _hourly_masses(topology: Topology, rng: np.random.Generator) -> Floats:
    """What each node sends and receives, indexed [hour, 0 or 1, node], on an arbitrary scale."""
    size, attached = len(topology.nodes), attached_capacity(topology)
    masses = attached * log_normal(rng, NODE_SPREAD, (2, size))
    masses = masses * log_normal(rng, HOUR_SPREAD, (HOURS, 2, size))
    masses /= np.maximum(masses.sum(axis=2, keepdims=True), np.finfo(float).tiny)
    level = 1 + DAILY_SWING * np.cos(2 * np.pi * (np.arange(HOURS) - BUSIEST_HOUR) / HOURS)
    masses[:, 0] *= level[:, None]
    return masses
