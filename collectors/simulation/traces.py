"""Traces of a topology under simulated or measured traffic, and streams to play over them."""

from collections.abc import Iterator, Sequence
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rllib_m4mr.collectors.demands.arrays import as_demand_matrices
from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.simulation.demand_series import DemandSeries, TrafficStyle
from rllib_m4mr.collectors.simulation.paths import BackgroundPaths, capacities_and_delays
from rllib_m4mr.collectors.simulation.traffic import attached_capacity, check_load, check_seed
from rllib_m4mr.collectors.topologies.loading import AnyTopology, load_topology
from rllib_m4mr.envs import InputError, Snapshot, Stream, Topology, Trace
from rllib_m4mr.envs.arrays import Bools, Floats
from rllib_m4mr.envs.delivery.random_streams import random_streams

DEFAULT_BURSTINESS = 0.3
DEFAULT_FAILURES = 0.01
# At load 1, `BUSY_SHARE` of the readings are over `BUSY_UTILISATION` of capacity.
BUSY_SHARE = 0.08
BUSY_UTILISATION = 0.9
# The scale that achieves this is found on a trial day of this many steps.
CALIBRATION_STEPS = 96
# The mean time for which a failed link stays down.
REPAIR_STEPS = 12
# About how many link readings `iter_trace_pieces` holds in memory at a time.
READINGS_PER_PIECE = 500_000


class SimulatedStep(NamedTuple):
    """One step of a trace.

    Attributes:
        load_mbps: The background traffic offered to each arc.
        up: Whether each link works.
    """

    load_mbps: Floats
    up: Bools


def simulate_trace(
    topology: AnyTopology,
    count: int,
    *,
    seed: int = 0,
    load: float = 1.0,
    burstiness: float | None = None,
    failures: float | None = None,
    demands: ArrayLike | None = None,
) -> Trace:
    """Simulates the load on each direction of each link over time.

    The traffic has daily cycles, persistence, bursts and lasting shifts. Links fail and are
    repaired, but no failure cuts the network in two.

    Args:
        topology: A `Topology` with capacities and delays, or anything that `load_topology` takes.
        count: How many steps to simulate.
        seed: Fixes the result.
        load: Multiplies the traffic. At 1, about 8% of readings pass 90% of capacity.
        burstiness: From 0, as on a backbone, to 1, as in a data centre. The default is 0.3.
        failures: The chance that some link fails at a step. The default is 0.01, or 0 with
            `demands`.
        demands: Measured traffic to use in place of the simulated: matrices in Mbit/s, indexed
            [moment, source, target]. They are taken in turn, repeated if need be, and multiplied
            by `load`.

    Returns:
        The trace, with its steps labelled 0, 1 and so on.

    Raises:
        InputError: If the topology has no capacities or delays, a number is out of range, the
            demands don't match the topology, or both `burstiness` and `demands` are given.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> trace = m4mr.simulate_trace("paper", 40)
        >>> trace.load_mbps.shape  # 40 steps, and both directions of 23 links.
        (40, 46)
    """
    topology = load_topology(topology)
    steps = iter_steps(topology, count, seed, load, burstiness, failures, demands)
    return _build_trace(topology, list(steps))


def simulate_streams(
    trace: Trace, *, seed: int = 0, at_once: int | None = None, start: int | None = None
) -> list[Stream]:
    """Draws streams that come and go over a trace.

    Each has 2 to 5 receivers, takes 2, 4 or 8% of the median capacity, and lasts 24 steps on
    average. When one ends, another begins.

    Args:
        trace: The trace that they are to run on.
        seed: Fixes the result.
        at_once: How many run at each step. The default is one for every two links, but no fewer
            than 2 and no more than 200.
        start: The step at which the first ones begin. The default is after a quarter of the trace,
            or after 100 steps if that is sooner.

    Returns:
        The streams in the order in which they begin, named s0, s1 and so on.

    Raises:
        InputError: If a number is out of range, or no link has any capacity.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> trace = m4mr.simulate_trace("paper", 40)
        >>> streams = m4mr.simulate_streams(trace, at_once=3)
        >>> [stream.name for stream in streams if stream.runs_at(10)]
        ['s0', 's1', 's2']
    """
    check_seed(seed)
    return random_streams(trace, np.random.default_rng(seed), at_once, start)


def iter_steps(
    topology: Topology,
    count: int,
    seed: int,
    load: float,
    burstiness: float | None,
    failures: float | None,
    demands: ArrayLike | None,
) -> Iterator[SimulatedStep]:
    """Returns the steps of `simulate_trace` one at a time, and takes the same arguments.

    Raises:
        InputError: As `simulate_trace` does.
    """
    check_load(load)
    check_seed(seed)
    if count < 1:
        raise InputError(f"The count is {count}. Ask for at least one step.")
    limits.check_trace_size(count, len(topology.links), f"A count of {count:,}")
    for name, share in (("burstiness", burstiness), ("failures", failures)):
        if share is not None and not 0 <= share <= 1:
            raise InputError(f"{name} is {share}. Give a number from 0 to 1.")
    rng = np.random.default_rng(seed)
    if demands is None:
        burstiness = DEFAULT_BURSTINESS if burstiness is None else burstiness
        failures = DEFAULT_FAILURES if failures is None else failures
        style = TrafficStyle.from_burstiness(burstiness)
        return _steps_in_style(topology, count, style, load, failures, rng)
    if burstiness is not None:
        raise InputError("burstiness shapes simulated traffic, which demands replace. Give one.")
    matrices = as_demand_matrices(demands, topology, "The demands")
    return _route_matrices(topology, count, cycle(matrices), load, failures or 0.0, rng)


def trace_in_style(
    topology: Topology,
    count: int,
    style: TrafficStyle,
    load: float,
    failures: float,
    rng: np.random.Generator,
) -> Trace:
    """Simulates a trace in any style of traffic. It does not check its arguments.

    Args:
        topology: The network, with capacities and delays.
        count: How many steps to simulate.
        style: How the traffic varies.
        load: Multiplies the traffic, as in `simulate_trace`.
        failures: The chance that some link fails at a step.
        rng: Spawns the generators of the traffic and the failures.

    Returns:
        The trace.
    """
    steps = _steps_in_style(topology, count, style, load, failures, rng)
    return _build_trace(topology, list(steps))


def iter_trace_pieces(topology: Topology, steps: Iterator[SimulatedStep]) -> Iterator[Trace]:
    """Gathers steps into short traces, so that little of a long one is in memory at a time.

    Args:
        topology: The network that the steps are of.
        steps: The steps, as from `iter_steps`.

    Yields:
        Consecutive pieces of one trace. The labels of their steps run on from piece to piece.
    """
    steps_per_piece = 1 + READINGS_PER_PIECE // len(topology.links)
    first_step = 0
    while piece := list(islice(steps, steps_per_piece)):
        yield _build_trace(topology, piece, first_step)
        first_step += len(piece)


def _build_trace(topology: Topology, steps: Sequence[SimulatedStep], first_step: int = 0) -> Trace:
    capacity_mbps, delay_ms = capacities_and_delays(topology)
    return Trace(
        topology,
        capacity_mbps.repeat(2),  # Both arcs of a link are alike.
        delay_ms.repeat(2),
        np.array([step.load_mbps for step in steps]),
        up=[step.up for step in steps],
        times=[str(first_step + offset) for offset in range(len(steps))],
    )


def _steps_in_style(
    topology: Topology,
    count: int,
    style: TrafficStyle,
    load: float,
    failures: float,
    rng: np.random.Generator,
) -> Iterator[SimulatedStep]:
    """Draws a series of demands, scales it to `load`, and routes it."""
    series_rng, calibration_rng, traffic_rng, failure_rng = rng.spawn(4)
    series = DemandSeries(attached_capacity(topology), style, series_rng)
    stride = max(1, round(style.day_steps / CALIBRATION_STEPS))
    trial_day = islice(series.matrices(calibration_rng, stride), CALIBRATION_STEPS)
    busy_utilisation = _busy_utilisation(topology, trial_day)
    scale = load * BUSY_UTILISATION / busy_utilisation if busy_utilisation else 0.0
    matrices = series.matrices(traffic_rng)
    return _route_matrices(topology, count, matrices, scale, failures, failure_rng)


def _busy_utilisation(topology: Topology, matrices: Iterator[Floats]) -> float:
    """Returns the utilisation that `BUSY_SHARE` of the readings pass under these matrices."""
    link_capacity_mbps, _ = capacities_and_delays(topology)
    capacity_mbps = link_capacity_mbps.repeat(2)
    paths = BackgroundPaths(topology)
    offered = np.array([paths.arc_loads(matrix) for matrix in matrices])
    usable = capacity_mbps > 0
    if not usable.any():
        return 0.0
    utilisation = offered[:, usable] / capacity_mbps[usable]
    return float(np.quantile(utilisation, 1 - BUSY_SHARE))


def _route_matrices(
    topology: Topology,
    count: int,
    matrices: Iterator[Floats],
    scale: float,
    failures: float,
    rng: np.random.Generator,
) -> Iterator[SimulatedStep]:
    """Routes `count` matrices over the links that work, while links fail and are repaired."""
    up = np.ones(len(topology.links), bool)
    paths = BackgroundPaths(topology)
    for step, matrix in enumerate(islice(matrices, count)):
        if step > 0:
            was_up = up
            up = _fail_and_repair(topology, was_up, failures, rng)
            if (up != was_up).any():
                paths = BackgroundPaths(topology, up)
        yield SimulatedStep(scale * paths.arc_loads(matrix), up)


def _fail_and_repair(
    topology: Topology, up: Bools, failures: float, rng: np.random.Generator
) -> Bools:
    """Returns which links work one step later.

    No failure cuts the network in two, since every router would lose the same by it.
    """
    repaired = rng.random(len(up)) < 1 / REPAIR_STEPS
    up = up | repaired
    if rng.random() < failures:
        link = rng.integers(len(up))
        up_after_failure = up.copy()
        up_after_failure[link] = False
        components = Snapshot.bare(topology, up_after_failure).components
        u, v = topology.ends[link]
        if components[u] == components[v]:
            return up_after_failure
    return up
