"""Estimates each arc's background traffic: what it carries besides the streams.

The background is the port's load less the streams' rates. But the streams' counters lag the ports',
so a stream that starts or speeds up would look like background, and be re-routed to avoid its own
traffic. The estimate therefore changes only by what the streams' counters can't explain. It takes
time linear in the number of arcs and the total size of the trees.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from rllib_m4mr.collectors.recording.measurement import StreamRate
from rllib_m4mr.envs.problem.topology import Link


class ArcLoad(NamedTuple):
    """All the traffic on one arc.

    Attributes:
        mbps: The load, with the streams included.
        uncertainty_mbps: How far off that may be, either way.
        capacity_mbps: The arc's capacity.
        congested: Whether it is nearly full.
    """

    mbps: float
    uncertainty_mbps: float
    capacity_mbps: float
    congested: bool


def estimate_background(
    previous_mbps: Mapping[Link, float],
    loads: Mapping[Link, ArcLoad],
    streams: Sequence[tuple[Sequence[Link], StreamRate]],
) -> dict[Link, float]:
    """Update the estimate of each arc's background traffic.

    An arc keeps its previous estimate as far as the new readings allow. On a congested arc a quick
    reaction matters more, so it takes the best guess from the new readings alone.

    Args:
        previous_mbps: The last round's estimates.
        loads: This round's readings.
        streams: Each stream's tree, with parents before children, and its rate.

    Returns:
        The background of each arc in `loads`, in Mbit/s.
    """
    likely_rates = []
    min_rates = []
    max_rates = []
    for tree, rate in streams:
        min_mbps, max_mbps = rate.range_mbps
        likely_rates.append((tree, rate.steady_mbps))
        min_rates.append((tree, min_mbps))
        max_rates.append((tree, max_mbps))
    likely_traffic = _stream_traffic_mbps(loads, likely_rates)
    min_traffic = _stream_traffic_mbps(loads, min_rates)
    max_traffic = _stream_traffic_mbps(loads, max_rates)

    background_mbps = {}
    for arc, load in loads.items():
        if arc in previous_mbps and not load.congested:
            lower_bound = load.mbps - max_traffic[arc] - load.uncertainty_mbps
            upper_bound = load.mbps - min_traffic[arc] + load.uncertainty_mbps
            estimate = min(max(previous_mbps[arc], lower_bound), upper_bound)
        else:
            estimate = load.mbps - likely_traffic[arc]
        background_mbps[arc] = max(0.0, estimate)
    return background_mbps


def _stream_traffic_mbps(
    loads: Mapping[Link, ArcLoad], streams: Iterable[tuple[Sequence[Link], float]]
) -> dict[Link, float]:
    """Add up the streams on each arc. Beyond an overloaded arc, less of a stream is left."""
    traffic_mbps = dict.fromkeys(loads, 0.0)
    for tree, rate_mbps in streams:
        arriving_mbps: dict[str, float] = {}
        for arc in tree:
            parent, child = arc
            sent_mbps = arriving_mbps.get(parent, rate_mbps)
            arriving_mbps[child] = sent_mbps
            if load := loads.get(arc):
                traffic_mbps[arc] += sent_mbps
                if load.mbps > load.capacity_mbps:
                    arriving_mbps[child] *= load.capacity_mbps / load.mbps
    return traffic_mbps
