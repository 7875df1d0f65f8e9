"""Snapshots of a topology under simulated traffic."""

from collections.abc import Iterator
from itertools import cycle, islice

import numpy as np
from numpy.typing import ArrayLike

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.formats.demands import checked_matrices
from rllib_m4mr.collectors.simulation.paths import Paths, idle_figures
from rllib_m4mr.collectors.simulation.traffic import Traffic, check_load_and_seed, log_normal
from rllib_m4mr.collectors.topologies.loading import AnyTopology, load_topology
from rllib_m4mr.envs import InputError, Snapshot, Topology
from rllib_m4mr.envs.arrays import Floats

# Fitted to the paper's capture. Each is the mean and the spread of a log-normal draw. Times are
# multiples of the network's mean link delay, so that a network of any scale behaves alike.
PROBE_OVERHEAD = 0.14, 0.45
FULL_QUEUE = 40.0, 0.8
LOSS_WHEN_SATURATED = 1e-4, 2.0


def simulate(
    topology: AnyTopology,
    count: int,
    *,
    seed: int = 0,
    load: float = 1.0,
    demands: ArrayLike | None = None,
) -> list[Snapshot]:
    """`count` snapshots labelled t0, t1, ..., an hour apart, each with bursts of its own.

    At `load` 1 about 8% of link readings are saturated; 0 is an idle network. With one seed, a
    longer run starts with the snapshots of a shorter one.

    Measured `demands` replace the simulated traffic. They are matrices in Mbit/s, indexed
    [moment, source, target], taken in turn and multiplied by `load`.
    """
    return list(each_snapshot(load_topology(topology), count, seed, load, demands))


def each_snapshot(
    topology: Topology, count: int, seed: int, load: float, demands: ArrayLike | None
) -> Iterator[Snapshot]:
    if count < 1:
        raise InputError(f"The count is {count}. Ask for at least one snapshot.")
    limits.check_readings(count, len(topology.links), f"A count of {count:,}")
    if demands is None:
        traffic = Traffic(topology, seed=seed, load=load)
        paths, moments = traffic.paths, traffic.moments()
    else:
        check_load_and_seed(load, seed)
        matrices = checked_matrices(demands, topology, "The demands")
        paths, moments = Paths(topology), cycle(load * matrices)
    rng = np.random.default_rng(seed)
    return (
        under_load(topology, paths.offered_mbps(matrix), rng, f"t{hour}")
        for hour, matrix in enumerate(islice(moments, count))
    )


def under_load(
    topology: Topology, offered_mbps: Floats, rng: np.random.Generator, label: str = ""
) -> Snapshot:
    """The link model: what a controller would measure with this much traffic on each link."""
    capacity_mbps, idle_ms = idle_figures(topology)
    shape = capacity_mbps.shape
    utilisation = np.divide(offered_mbps, capacity_mbps, np.zeros(shape), where=capacity_mbps > 0)
    # Traffic comes in bursts, so a link can overflow for a moment below saturation. That loses a
    # few packets; a probe meets the full queue only if the overflow lasts.
    calm = rng.random(shape)
    overflowed, queued = calm < utilisation, calm < utilisation**4
    waiting = _draw(rng, PROBE_OVERHEAD, shape) + queued * _draw(rng, FULL_QUEUE, shape)
    drop_odds = overflowed * utilisation * _draw(rng, LOSS_WHEN_SATURATED, shape)
    unit_ms = idle_ms.mean() if idle_ms.any() else 1.0
    return Snapshot(
        topology,
        np.maximum(capacity_mbps - offered_mbps, 0),
        idle_ms + unit_ms * waiting,
        drop_odds / (1 + drop_odds),
        label=label,
    )


def _draw(rng: np.random.Generator, fit: tuple[float, float], shape: tuple[int, ...]) -> Floats:
    mean, spread = fit
    return mean * log_normal(rng, spread, shape)
