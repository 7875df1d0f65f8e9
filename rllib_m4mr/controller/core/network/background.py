"""What each direction carries besides the streams."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from rllib_m4mr.collectors.recording.measurement import StreamRate
from rllib_m4mr.envs.problem.topology import Link


class Load(NamedTuple):
    """All that a direction carries, give or take `doubt_mbps`."""

    mbps: float
    doubt_mbps: float
    capacity_mbps: float
    congested: bool


def background_after(
    before: Mapping[Link, float],
    loads: Mapping[Link, Load],
    streams: Sequence[tuple[Sequence[Link], StreamRate]],
) -> dict[Link, float]:
    """It changes only by what the streams' own counters can't explain.

    Those lag the ports', so a stream that starts or leaps would look like background, and flee
    itself. Where a direction is congested, haste matters more, and the best guess is taken.
    """
    likely = _carried(loads, ((tree, rate.steady_mbps) for tree, rate in streams))
    least = _carried(loads, ((tree, rate.range_mbps[0]) for tree, rate in streams))
    most = _carried(loads, ((tree, rate.range_mbps[1]) for tree, rate in streams))
    after = {}
    for arc, load in loads.items():
        mbps = load.mbps - likely[arc]
        if arc in before and not load.congested:
            low, high = load.mbps - most[arc], load.mbps - least[arc]
            mbps = min(max(before[arc], low - load.doubt_mbps), high + load.doubt_mbps)
        after[arc] = max(0.0, mbps)
    return after


def _carried(
    loads: Mapping[Link, Load], streams: Iterable[tuple[Sequence[Link], float]]
) -> dict[Link, float]:
    """Beyond an overloaded direction, less of a stream is left."""
    carried = dict.fromkeys(loads, 0.0)
    for tree, rate_mbps in streams:
        arriving: dict[str, float] = {}
        for arc in tree:
            arriving[arc[1]] = sent = arriving.get(arc[0], rate_mbps)
            if load := loads.get(arc):
                carried[arc] += sent
                if load.mbps > load.capacity_mbps:
                    arriving[arc[1]] *= load.capacity_mbps / load.mbps
    return carried
