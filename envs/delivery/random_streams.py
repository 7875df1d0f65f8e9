"""Streams that come and go at random."""

import numpy as np

from rllib_m4mr.envs.delivery.stream import Stream
from rllib_m4mr.envs.delivery.trace import Trace
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.problem.group import random_group
from rllib_m4mr.envs.problem.snapshot import Snapshot

MEAN_LIFETIME_STEPS = 24
MIN_RECEIVERS = 2
MAX_RECEIVERS = 5
RATE_SHARES = (0.02, 0.04, 0.08)  # Of the median capacity.

# These give the defaults: how many streams run at once, and the step at which the first start.
ARCS_PER_STREAM = 4
MIN_STREAMS_AT_ONCE = 2
MAX_STREAMS_AT_ONCE = 200
MAX_WARM_UP_STEPS = 100


def random_streams(
    trace: Trace, rng: np.random.Generator, at_once: int | None, start: int | None, steps: int = 0
) -> list[Stream]:
    """Draws unreserved streams with geometric lifetimes. As each one ends, another starts.

    Args:
        trace: Gives the network and its capacities.
        rng: The source of randomness.
        at_once: How many streams run at any time. None gives one for every four arcs, from 2 to
            200.
        start: The step at which the first ones start. None leaves a quarter of the steps, and at
            most 100, for routers to observe the load.
        steps: The length of the whole trace, if `trace` is only its beginning.

    Returns:
        The streams in order of their start, named `s0`, `s1` and so on.

    Raises:
        InputError: If `at_once` or `start` is out of range, or no link has any capacity.
    """
    steps = steps or len(trace)
    if at_once is None:
        _, arc_count = trace.load_mbps.shape
        at_once = min(max(arc_count // ARCS_PER_STREAM, MIN_STREAMS_AT_ONCE), MAX_STREAMS_AT_ONCE)
    if start is None:
        start = min(MAX_WARM_UP_STEPS, steps // 4)
    if at_once < 1 or not 0 <= start < steps:
        raise InputError(f"Ask for 1 or more streams, that start within the {steps} steps.")
    capacity_mbps = trace.capacity_mbps.max(axis=0)
    if not capacity_mbps.any():
        raise InputError("No link of the trace has any capacity, so no stream can run on it.")
    rates_mbps = np.multiply(RATE_SHARES, np.median(capacity_mbps[capacity_mbps > 0]))
    links_ever_up = Snapshot.bare(trace.topology, trace.up.any(axis=0))

    streams: list[Stream] = []
    # Each slot runs one stream after another. This is the step at which it is next free.
    slot_free_at = np.full(at_once, start)
    while slot_free_at.min() < steps:
        slot = slot_free_at.argmin()
        group = random_group(links_ever_up, MIN_RECEIVERS, MAX_RECEIVERS, rng)
        rate_mbps = float(f"{rng.choice(rates_mbps):.6g}")
        begin = int(slot_free_at[slot])
        end = begin + int(rng.geometric(1 / MEAN_LIFETIME_STEPS))
        slot_free_at[slot] = end
        name = f"s{len(streams)}"
        streams.append(Stream(name, group.source, group.receivers, rate_mbps, begin, end))
    return streams
