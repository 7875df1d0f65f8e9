"""Snapshots of a topology under simulated traffic."""

from itertools import islice

import numpy as np

from rllib_m4mr.collectors.paths import idle_figures
from rllib_m4mr.collectors.traffic import Traffic, log_normal
from rllib_m4mr.envs import InputError, Snapshot, Topology
from rllib_m4mr.envs.arrays import Floats

# Times are multiples of the network's mean link delay, so that any scale behaves alike.
PROBE_OVERHEAD = 0.15
FULL_QUEUE = 40.0
QUEUE_SPREAD = 0.8
PROBE_SPREAD = 0.5
LOSS_SPREAD = 1.0
QUEUE_STARTS = 0.9
LOSS_WHEN_FULL = 0.001


def simulate(topology: Topology, count: int, *, seed: int = 0, load: float = 1.0) -> list[Snapshot]:
    """`count` snapshots labelled t0, t1, ..., an hour apart, each with bursts of its own.

    At `load` 1 about 8% of link readings are saturated; 0 is an idle network. With one seed, a
    longer run starts with the snapshots of a shorter one.
    """
    if count < 1:
        raise InputError(f"The count is {count}. Ask for at least one snapshot.")
    traffic = Traffic(topology, seed=seed, load=load)
    rng = np.random.default_rng(seed)
    return [
        under_load(topology, traffic.paths.offered_mbps(matrix), rng, f"t{hour}")
        for hour, matrix in enumerate(islice(traffic.moments(), count))
    ]


def under_load(
    topology: Topology, offered_mbps: Floats, rng: np.random.Generator, label: str = ""
) -> Snapshot:
    """The link model: what a controller would measure with this much traffic on each link."""
    capacity_mbps, idle_ms = idle_figures(topology)
    shape = capacity_mbps.shape
    utilisation = np.divide(offered_mbps, capacity_mbps, np.zeros(shape), where=capacity_mbps > 0)
    fill = np.clip((utilisation - QUEUE_STARTS) / (1 - QUEUE_STARTS), 0, 1) ** 2
    waiting = PROBE_OVERHEAD * log_normal(rng, PROBE_SPREAD, shape)
    waiting += FULL_QUEUE * fill * log_normal(rng, QUEUE_SPREAD, shape)
    loss = LOSS_WHEN_FULL * fill * log_normal(rng, LOSS_SPREAD, shape)
    unit_ms = idle_ms.mean() if idle_ms.any() else 1.0
    return Snapshot(
        topology,
        np.maximum(capacity_mbps - offered_mbps, 0),
        idle_ms + unit_ms * waiting,
        np.minimum(loss, 1),
        label=label,
    )
