"""Streams that come and go at random."""

import numpy as np

from rllib_m4mr.envs.delivery.stream import Stream
from rllib_m4mr.envs.delivery.trace import Trace
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.problem.group import random_group
from rllib_m4mr.envs.problem.snapshot import Snapshot

STREAM_STEPS = 24
RATE_SHARES = (0.02, 0.04, 0.08)  # Of the median capacity.
WAYS_FOR_EACH_STREAM, MAX_STREAMS_AT_ONCE = 4, 200


def random_streams(
    trace: Trace, rng: np.random.Generator, at_once: int | None, start: int | None, steps: int = 0
) -> list[Stream]:
    """`trace` may be only the start of one that has so many `steps`."""
    steps = steps or len(trace)
    arcs = trace.load_mbps.shape[1]
    if at_once is None:
        at_once = int(np.clip(arcs // WAYS_FOR_EACH_STREAM, 2, MAX_STREAMS_AT_ONCE))
    start = min(100, steps // 4) if start is None else start
    if at_once < 1 or not 0 <= start < steps:
        raise InputError(f"Ask for 1 or more streams, that start within the {steps} steps.")
    capacity_mbps = trace.capacity_mbps.max(axis=0)
    if not capacity_mbps.any():
        raise InputError("No link of the trace has any capacity, so no stream can run on it.")
    rates = np.multiply(RATE_SHARES, np.median(capacity_mbps[capacity_mbps > 0]))
    network, streams = Snapshot.bare(trace.topology, trace.up.any(axis=0)), list[Stream]()
    free_at = np.full(at_once, start)
    while (begin := int(free_at.min())) < steps:
        group, rate_mbps = random_group(network, 2, 5, rng), float(f"{rng.choice(rates):.6g}")
        free_at[free_at.argmin()] = end = begin + int(rng.geometric(1 / STREAM_STEPS))
        name = f"s{len(streams)}"
        streams.append(Stream(name, group.source, group.receivers, rate_mbps, begin, end))
    return streams
