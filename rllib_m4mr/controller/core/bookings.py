"""What is reserved on each arc. Bandwidth counts for as long as packets can flow.

That covers a stream's granted tree, any tree that its switches have yet to confirm leaving, streams
that have just been deleted, and those that an earlier controller left running.
"""

import math
from collections import defaultdict
from collections.abc import Callable

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.core.groups.directory import GroupDirectory
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.trees.grafting import same_paths
from rllib_m4mr.controller.core.trees.streams import Grant, RoutedStream
from rllib_m4mr.envs.delivery.ledger import ROUNDING_MARGIN
from rllib_m4mr.envs.problem.topology import Link


def booked_mbps(
    groups: GroupDirectory,
    links: LinkMonitor,
    counts: Callable[[RoutedStream], bool] | None = None,
) -> dict[Link, float]:
    """Add up the reservations on each arc. An arc with none reads as 0.

    Args:
        groups: The streams.
        links: The capacities. A leftover stream whose rate is unknown books all of a cable.
        counts: Says which streams to count, besides the leftover ones. By default all.
    """
    booked: dict[Link, float] = defaultdict(float)
    for place, mbps in groups.leftovers.booked_by_port().items():
        arc, capacity_mbps = links.cable_at(place)
        booked[arc] += min(mbps, capacity_mbps)
    for stream in filter(counts, (*groups, *groups.upkeep.closing)):
        for arc, mbps in stream.booked_mbps.items():
            booked[arc] += mbps
    return booked


def booked_by_port(groups: GroupDirectory, *, only_known: bool = False) -> dict[SwitchPort, float]:
    """Add up the reservations on each cable, by its sending port. One with none reads as 0.

    Args:
        groups: The streams.
        only_known: Whether to leave out a cable's leftover streams if one's rate is unknown.
            Otherwise they count as infinite.
    """
    booked: dict[SwitchPort, float] = defaultdict(float)
    for place, mbps in groups.leftovers.booked_by_port().items():
        if mbps < math.inf or not only_known:
            booked[place] = mbps
    for stream in (*groups, *groups.upkeep.closing):
        if stream.granted.terms or stream.installation.live_by_port:
            for place, mbps in stream.booked_by_port.items():
                booked[place] += mbps
    return booked


class Bookings:
    """Checks grants against the reservations, as they stand when it is made.

    Args:
        groups: The streams.
        links: The capacities.
    """

    def __init__(self, groups: GroupDirectory, links: LinkMonitor) -> None:
        self._links = links
        self._booked_mbps = booked_mbps(groups, links)

    def lacking_arcs(self, stream: RoutedStream, grant: Grant) -> tuple[Link, ...]:
        """Return the arcs that would be overbooked if a stream took up a grant now."""
        return tuple(
            arc
            for arc, mbps in _extra_mbps(stream, grant).items()
            if self._booked_mbps[arc] + mbps
            > self._links.figures[arc].capacity_mbps * (1 + ROUNDING_MARGIN)
        )

    def add(self, stream: RoutedStream, grant: Grant) -> None:
        """Count a grant that a stream is about to take up. What it leaves stays booked."""
        for arc, mbps in _extra_mbps(stream, grant).items():
            self._booked_mbps[arc] += mbps


def _extra_mbps(stream: RoutedStream, grant: Grant) -> dict[Link, float]:
    own_mbps = stream.booked_mbps
    rate_mbps = grant.reserved_mbps
    if rate_mbps and same_paths(stream.tree_links, grant.links):
        # A new branch carries whatever the first switch's meter still lets through.
        rate_mbps = max([rate_mbps, *stream.installation.live_mbps.values()])
    extra_mbps = {arc: rate_mbps - own_mbps.get(arc, 0.0) for arc in grant.links}
    return {arc: mbps for arc, mbps in extra_mbps.items() if mbps > 0}
