"""A way round each link of a tree, for the switches to take by themselves when it fails."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.trees.grafting import TreeLinks
from rllib_m4mr.envs.problem.topology import Link


class Detour(NamedTuple):
    """`path` runs from the link's parent to its child."""

    tag: int
    path: tuple[str, ...]

    @property
    def links(self) -> list[Link]:
        return list(pairwise(self.path))


def detours_for(
    shape: TreeLinks,
    present: Mapping[Link, Detour],
    wiring: Wiring,
    links: LinkMonitor,
    new_tag: Callable[[], int],
) -> dict[Link, Detour]:
    """Those `present` that still work stay. A link with no way round it gets none."""
    detours = {}
    for link in shape:
        old = present.get(link)
        if (
            old
            and wiring.usable.issuperset(old.links)
            and not any(map(links.is_drained, old.links))
        ):
            detours[link] = old
        elif link in wiring.usable and (path := _way_round(link, wiring, links)):
            detours[link] = Detour(new_tag(), tuple(path))
    return detours


def _way_round(link: Link, wiring: Wiring, links: LinkMonitor) -> list[str]:
    """With the fewest links, since each takes a flow."""

    def length(other: Link) -> float | None:
        ruled_out = other == link or links.is_drained(other)
        return None if ruled_out else 1 + links.figures[other].routing_delay_ms / 1e4

    return wiring.shortest_path([link[0]], [link[1]], length)
