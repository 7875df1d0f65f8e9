"""Traces of a topology under simulated or measured traffic, and streams to play over them."""

from collections.abc import Iterable, Iterator
from itertools import cycle, islice

import numpy as np
from numpy.typing import ArrayLike

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.formats.demands import checked_matrices
from rllib_m4mr.collectors.simulation.demand_series import DemandSeries, Style
from rllib_m4mr.collectors.simulation.paths import Paths, idle_figures
from rllib_m4mr.collectors.simulation.traffic import attached_capacity, check_load_and_seed
from rllib_m4mr.collectors.topologies.loading import AnyTopology, load_topology
from rllib_m4mr.envs import InputError, Snapshot, Stream, Topology, Trace
from rllib_m4mr.envs.arrays import Bools, Floats
from rllib_m4mr.envs.delivery.random_streams import random_streams

USUAL_BURSTINESS, USUAL_FAILURES = 0.3, 0.01
# At load 1, this share of readings is over this share of capacity.
BUSY_SHARE, BUSY_USE = 0.08, 0.9
CALIBRATION_STEPS = 96
REPAIR_STEPS = 12
PIECE_LINKS = 500_000

Step = tuple[Floats, Bools]  # The load of each way, and whether each link is up.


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
    """`count` steps with daily cycles, persistence, bursts, shifts and failures.

    At `load` 1 about 8% of readings pass 90% of capacity. `burstiness` runs from 0, a backbone,
    to 1, a data centre; by default 0.3. `failures` is the chance that some link fails at a step; by
    default 0.01. Measured `demands`, in Mbit/s and indexed [moment, source, target], replace the
    simulated traffic. They are taken in turn and multiplied by `load`, by default with no failures.
    """
    topology = load_topology(topology)
    return _whole(topology, each_step(topology, count, seed, load, burstiness, failures, demands))


def each_step(
    topology: Topology,
    count: int,
    seed: int,
    load: float,
    burstiness: float | None,
    failures: float | None,
    demands: ArrayLike | None,
) -> Iterator[Step]:
    check_load_and_seed(load, seed)
    if count < 1:
        raise InputError(f"The count is {count}. Ask for at least one step.")
    limits.check_trace(count, len(topology.links), f"A count of {count:,}")
    for name, share in (("burstiness", burstiness), ("failures", failures)):
        if share is not None and not 0 <= share <= 1:
            raise InputError(f"{name} is {share}. Give a number from 0 to 1.")
    rng = np.random.default_rng(seed)
    if demands is None:
        style = Style.of(USUAL_BURSTINESS if burstiness is None else burstiness)
        failures = USUAL_FAILURES if failures is None else failures
        return _styled(topology, count, style, load, failures, rng)
    if burstiness is not None:
        raise InputError("burstiness shapes simulated traffic, which demands replace. Give one.")
    matrices = checked_matrices(demands, topology, "The demands")
    return _played(topology, count, cycle(matrices), load, failures or 0.0, rng)


def styled_trace(
    topology: Topology,
    count: int,
    style: Style,
    load: float,
    failures: float,
    rng: np.random.Generator,
) -> Trace:
    return _whole(topology, _styled(topology, count, style, load, failures, rng))


def in_pieces(topology: Topology, steps: Iterator[Step]) -> Iterator[Trace]:
    """One trace, with little of it in memory at a time."""
    done = 0
    while piece := list(islice(steps, 1 + PIECE_LINKS // len(topology.links))):
        yield _whole(topology, piece, done)
        done += len(piece)


def _whole(topology: Topology, steps: Iterable[Step], first: int = 0) -> Trace:
    (load_mbps, up), figures = zip(*steps, strict=True), idle_figures(topology)
    times = list(map(str, range(first, first + len(up))))
    return Trace(
        topology,
        figures[0].repeat(2),
        figures[1].repeat(2),
        np.array(load_mbps),
        up=up,
        times=times,
    )


def _styled(
    topology: Topology,
    count: int,
    style: Style,
    load: float,
    failures: float,
    rng: np.random.Generator,
) -> Iterator[Step]:
    shape, trial, traffic, faults = rng.spawn(4)
    capacity_mbps, paths = idle_figures(topology)[0].repeat(2), Paths(topology)
    series = DemandSeries(attached_capacity(topology), style, shape)
    day = series.matrices(trial, max(1, round(style.day / CALIBRATION_STEPS)))
    offered = np.array([paths.offered_by_arc(each) for each in islice(day, CALIBRATION_STEPS)])
    uses = offered[:, capacity_mbps > 0] / capacity_mbps[capacity_mbps > 0]
    busy = float(np.quantile(uses, 1 - BUSY_SHARE)) if uses.size else 0.0
    scale = load * BUSY_USE / busy if busy else 0.0
    return _played(topology, count, series.matrices(traffic), scale, failures, faults)


def _played(
    topology: Topology,
    count: int,
    matrices: Iterator[Floats],
    scale: float,
    failures: float,
    rng: np.random.Generator,
) -> Iterator[Step]:
    up, paths = np.ones(len(topology.links), bool), Paths(topology)
    for step, matrix in enumerate(islice(matrices, count)):
        if step:
            before, up = up, _after_a_step(topology, up, failures, rng)
            if (up != before).any():
                paths = Paths(topology, up)
        yield scale * paths.offered_by_arc(matrix), up


def _after_a_step(
    topology: Topology, up: Bools, failures: float, rng: np.random.Generator
) -> Bools:
    """No failure cuts the network in two: every router would lose the same by it."""
    up = up | (rng.random(len(up)) < 1 / REPAIR_STEPS)
    if rng.random() < failures:
        without, link = up.copy(), rng.integers(len(up))
        without[link] = False
        u, v = Snapshot.bare(topology, without).components[topology.ends[link]]
        return without if u == v else up
    return up


def simulate_streams(
    trace: Trace, *, seed: int = 0, at_once: int | None = None, start: int | None = None
) -> list[Stream]:
    """`at_once` streams at every step from `start`, by default one for every four ways.

    Each has 2 to 5 receivers, takes 2, 4 or 8% of the median capacity and lasts 24 steps on
    average. By default they start after a quarter of the trace, or 100 steps if that is sooner.
    """
    check_load_and_seed(1, seed)
    return random_streams(trace, np.random.default_rng(seed), at_once, start)
