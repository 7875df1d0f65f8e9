"""A path round each link of a tree, for the switches to take by themselves when the link fails.

Each new detour takes one run of Dijkstra's algorithm, so O(E log E) time for E links.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.trees.grafting import TreeLinks
from rllib_m4mr.envs.problem.topology import Link

# The delay that weighs as much as one hop. It is so large that delay only breaks ties.
DELAY_PER_HOP_MS = 1e4


class Detour(NamedTuple):
    """A path round one link of a tree.

    Attributes:
        tag: The VLAN tag that packets carry on it.
        path: Its nodes, from the link's parent to the link's child.
    """

    tag: int
    path: tuple[str, ...]

    @property
    def links(self) -> list[Link]:
        """Its arcs, in order."""
        return list(pairwise(self.path))


def plan_detours(
    tree: TreeLinks,
    old_detours: Mapping[Link, Detour],
    wiring: Wiring,
    links: LinkMonitor,
    new_tag: Callable[[], int],
) -> dict[Link, Detour]:
    """Find a detour for each link of a tree.

    Args:
        tree: The tree to protect.
        old_detours: Its detours so far. Those that still work and are not drained stay.
        wiring: The links that may be used.
        links: The links' delays and drains.
        new_tag: Gives an unused tag at each call.

    Returns:
        The detour of each link that has a path round it.
    """
    detours = {}
    for link in tree:
        old_detour = old_detours.get(link)
        if old_detour and _is_usable(old_detour, wiring, links):
            detours[link] = old_detour
        elif link in wiring.usable_arcs:
            path = _path_round(link, wiring, links)
            if path:
                detours[link] = Detour(new_tag(), tuple(path))
    return detours


def _is_usable(detour: Detour, wiring: Wiring, links: LinkMonitor) -> bool:
    return wiring.usable_arcs.issuperset(detour.links) and not any(
        map(links.is_drained, detour.links)
    )


def _path_round(link: Link, wiring: Wiring, links: LinkMonitor) -> list[str]:
    """Return the path with the fewest hops, since each hop takes a flow."""

    def length(arc: Link) -> float | None:
        if arc == link or links.is_drained(arc):
            return None
        return 1 + links.figures[arc].routing_delay_ms / DELAY_PER_HOP_MS

    parent, child = link
    return wiring.shortest_path([parent], [child], length)
