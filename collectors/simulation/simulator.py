"""Snapshots of a topology under simulated or measured traffic.

Each traffic matrix is routed over shortest paths. A random link model then turns each link's load
into the bandwidth, delay and loss that a controller would measure.
"""

from collections.abc import Iterator
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rllib_m4mr.collectors.demands.arrays import as_demand_matrices
from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.simulation.paths import BackgroundPaths, capacities_and_delays
from rllib_m4mr.collectors.simulation.traffic import (
    HourlyTraffic,
    check_load,
    check_seed,
    log_normal_factors,
)
from rllib_m4mr.collectors.topologies.loading import AnyTopology, load_topology
from rllib_m4mr.envs import InputError, Snapshot, Topology
from rllib_m4mr.envs.arrays import Floats


class _LogNormal(NamedTuple):
    """A log-normal distribution: its mean, and the standard deviation of its logarithm."""

    mean: float
    spread: float

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return self.mean * log_normal_factors(rng, self.spread, shape)


# These are fitted to the paper's capture. Times are multiples of the network's mean link delay, so
# that networks of every scale behave alike.
PROBE_OVERHEAD = _LogNormal(mean=0.14, spread=0.45)
FULL_QUEUE_DELAY = _LogNormal(mean=40.0, spread=0.8)
LOSS_WHEN_SATURATED = _LogNormal(mean=1e-4, spread=2.0)


def simulate(
    topology: AnyTopology,
    count: int,
    *,
    seed: int = 0,
    load: float = 1.0,
    demands: ArrayLike | None = None,
) -> list[Snapshot]:
    """Simulates traffic on a topology, and returns snapshots of its links.

    The snapshots are an hour apart. The traffic follows a daily cycle, and each snapshot has bursts
    of its own. No link fails.

    Args:
        topology: A `Topology` with capacities and delays, or anything that `load_topology` takes.
        count: How many snapshots to make.
        seed: Fixes the result. With one seed, a longer run starts with the snapshots of a shorter.
        load: Multiplies the traffic. At 1, about 8% of link readings are saturated. At 0, the
            network is idle.
        demands: Measured traffic to use in place of the simulated: matrices in Mbit/s, indexed
            [moment, source, target]. They are taken in turn, repeated if need be, and multiplied
            by `load`.

    Returns:
        The snapshots, labelled t0, t1 and so on.

    Raises:
        InputError: If the topology has no capacities or delays, a number is out of range, or the
            demands don't match the topology.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> snapshots = m4mr.simulate("paper", 3)
        >>> [snapshot.label for snapshot in snapshots]
        ['t0', 't1', 't2']
        >>> snapshots[0].bw_mbps.shape  # One value for each link.
        (23,)
    """
    return list(iter_snapshots(load_topology(topology), count, seed, load, demands))


def iter_snapshots(
    topology: Topology, count: int, seed: int, load: float, demands: ArrayLike | None
) -> Iterator[Snapshot]:
    """Returns the snapshots of `simulate` one at a time, and takes the same arguments.

    Raises:
        InputError: As `simulate` does. The arguments are checked at once, before any iteration.
    """
    if count < 1:
        raise InputError(f"The count is {count}. Ask for at least one snapshot.")
    limits.check_reading_count(count, len(topology.links), f"A count of {count:,}")
    if demands is None:
        traffic = HourlyTraffic(topology, seed=seed, load=load)
        paths = traffic.paths
        matrices = traffic.bursty_matrices()
    else:
        check_load(load)
        check_seed(seed)
        measured = as_demand_matrices(demands, topology, "The demands")
        paths = BackgroundPaths(topology)
        matrices = cycle(load * measured)
    rng = np.random.default_rng(seed)
    return (
        _snapshot_under_load(topology, paths.link_loads(matrix), rng, label=f"t{hour}")
        for hour, matrix in enumerate(islice(matrices, count))
    )


def _snapshot_under_load(
    topology: Topology, offered_mbps: Floats, rng: np.random.Generator, label: str
) -> Snapshot:
    """The link model: draws what a controller would measure with this load on each link."""
    capacity_mbps, idle_delay_ms = capacities_and_delays(topology)
    shape = capacity_mbps.shape
    utilisation = np.divide(offered_mbps, capacity_mbps, np.zeros(shape), where=capacity_mbps > 0)
    # Traffic comes in bursts, so a link can overflow for a moment below saturation. That loses a
    # few packets. A probe meets the full queue only if the overflow lasts.
    threshold = rng.random(shape)
    overflowed = threshold < utilisation
    queue_is_full = threshold < utilisation**4
    probe_overhead = PROBE_OVERHEAD.draw(rng, shape)
    queue_delay = np.where(queue_is_full, FULL_QUEUE_DELAY.draw(rng, shape), 0.0)
    drop_odds = np.where(overflowed, utilisation * LOSS_WHEN_SATURATED.draw(rng, shape), 0.0)
    delay_unit_ms = idle_delay_ms.mean() if idle_delay_ms.any() else 1.0
    bw_mbps = np.maximum(capacity_mbps - offered_mbps, 0)
    delay_ms = idle_delay_ms + delay_unit_ms * (probe_overhead + queue_delay)
    loss = drop_odds / (1 + drop_odds)
    return Snapshot(topology, bw_mbps, delay_ms, loss, label=label)
