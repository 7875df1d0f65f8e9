"""A path round each link of a tree, for the switches to take by themselves when the link fails.

Where a link has a second cable, that is its detour. Any other takes one run of Dijkstra's
algorithm, so O(E log E) time for E links.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.network.wiring import Cable
from rllib_m4mr.controller.core.trees.access import LinkAccess, LinkStatus, Resource
from rllib_m4mr.envs.problem.topology import Link

# The delay that weighs as much as one hop. It is so large that delay only breaks ties.
DELAY_PER_HOP_MS = 1e4


class Detour(NamedTuple):
    """A path round one link of a tree.

    Attributes:
        tag: The VLAN tag that packets carry on it.
        path: Its nodes, from the link's parent to the link's child.
        cables: The cable that it takes on each of its arcs.
    """

    tag: int
    path: tuple[str, ...]
    cables: tuple[Cable, ...]

    @property
    def links(self) -> list[Link]:
        """Its arcs, in order."""
        return list(pairwise(self.path))


class DetourPlanner:
    """Finds detours. The path round a link is the same for every stream, so it is found once.

    Args:
        access: Says which links may be used.
        links: The links' delays.
    """

    def __init__(self, access: LinkAccess, links: LinkMonitor) -> None:
        self._access = access
        self._links = links
        self._paths: dict[Link, tuple[str, ...]] = {}
        self._access_version = access.version

    def plan(
        self,
        tree: Mapping[Link, Cable],
        old_detours: Mapping[Link, Detour],
        new_tag: Callable[[], int | None],
    ) -> dict[Link, Detour]:
        """Find a detour for each link of a tree.

        Args:
            tree: The links of the tree to protect, each with the cable that it takes.
            old_detours: Its detours so far. Those that still work and are not drained stay.
            new_tag: Gives an unused tag at each call, or None if there is none.

        Returns:
            The detour of each link that has a path round it, a tag, and room in its switch.
        """
        detours = {}
        for link, cable in tree.items():
            parent, _ = link
            old_detour = old_detours.get(link)
            if old_detour and self._may_keep(link, cable, old_detour):
                detours[link] = old_detour
            elif not self._access.lacks(parent, Resource.GROUPS):
                path, cables = self._route(link, cable)
                tag = new_tag() if path else None
                if tag:
                    detours[link] = Detour(tag, path, cables)
        return detours

    def _route(self, link: Link, cable: Cable) -> tuple[tuple[str, ...], tuple[Cable, ...]]:
        """Return the nodes and the cables of the way round a link's cable."""
        if spare := self._spare_cable(link, cable):
            return link, (spare,)
        path = self._path_round(link)
        return path, tuple(self._access.wiring.cables(arc)[0] for arc in pairwise(path))

    def _spare_cable(self, link: Link, cable: Cable) -> Cable | None:
        others = [other for other in self._access.wiring.cables(link) if other != cable]
        return others[-1] if others and self._access.is_open(link) else None

    def _may_keep(self, link: Link, cable: Cable, detour: Detour) -> bool:
        access = self._access
        hops = zip(detour.links, detour.cables, strict=True)
        if not all(hop_cable in access.wiring.cables(arc) for arc, hop_cable in hops):
            return False
        if detour.path == link:
            return detour.cables != (cable,)
        if self._spare_cable(link, cable):
            return False
        if any(map(self._links.is_drained, detour.links)):
            return False
        is_attended = all(access.status(arc) is not LinkStatus.UNATTENDED for arc in detour.links)
        return is_attended or not self._path_round(link)

    def _path_round(self, link: Link) -> tuple[str, ...]:
        """Return the path with the fewest hops, since each hop takes a flow."""

        def length(arc: Link) -> float | None:
            if arc == link or not self._access.is_open(arc):
                return None
            return 1 + self._links.figures[arc].routing_delay_ms / DELAY_PER_HOP_MS

        if self._access_version != self._access.version:
            self._access_version = self._access.version
            self._paths = {}
        if link not in self._paths:
            parent, child = link
            self._paths[link] = tuple(self._access.wiring.shortest_path([parent], [child], length))
        return self._paths[link]
