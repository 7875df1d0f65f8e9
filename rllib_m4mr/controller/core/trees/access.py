"""The one answer to whether a link may be used. The router, the grafting and the API all ask here.

An arc that works but is not `OPEN` is *closed*. No stream is given a closed arc, with two
exceptions: it may keep one that it has, and it may take a drained one where there is no other path
to a receiver. Those arcs are *shunned*: a tree with fewer of them beats any tree with more.

A new tree needs a new flow in each of its switches. So a stream is *anchored* while it reaches some
receiver only by a switch that can take no flow. Its tree may then grow and shrink, but not move.

A permit takes constant time while no arc is closed, and otherwise a few searches of the network.
"""

from collections.abc import Callable, Collection, Iterable
from enum import Enum, StrEnum, auto
from typing import NamedTuple

from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.trees.grafting import (
    TreeLinks,
    children,
    graft,
    orient_from,
    prune,
    same_paths,
)
from rllib_m4mr.envs.problem.topology import Link

# Only trying shows that a switch has room again. The wait doubles while it goes on refusing.
MIN_RETRY_S = 2.0
MAX_RETRY_S = 8.0


class LinkStatus(StrEnum):
    """Whether an arc takes new streams, or why it doesn't. The API shows the values."""

    OPEN = "open"
    DRAINED = "drained"
    FULL = "table full"  # The switch that it leads to has refused a flow.
    UNATTENDED = "switch away"  # A switch at one end still forwards, but has no connection.
    DOWN = "down"


class Resource(Enum):
    """What a switch can run out of."""

    FLOWS = auto()
    GROUPS = auto()
    METERS = auto()


class Permit(NamedTuple):
    """The working arcs that one stream may not use, or should leave.

    Attributes:
        barred: The arcs that it may not use.
        shunned: The arcs that it may use only for want of others.
        unchangeable: The arcs that it may keep under its present tag, and not under a new one.
        anchored: Whether its tree may only grow and shrink.
    """

    barred: frozenset[Link] = frozenset()
    shunned: frozenset[Link] = frozenset()
    unchangeable: frozenset[Link] = frozenset()
    anchored: bool = False

    def allows(self, old_tree: TreeLinks, new_tree: TreeLinks, receivers: Collection[str]) -> bool:
        """Return whether the stream may move from one tree to another."""
        if not self.barred.isdisjoint(new_tree):
            return False
        if not (same_paths(old_tree, new_tree) or self.unchangeable.isdisjoint(new_tree)):
            return False
        shuns_more = self.count_shunned(new_tree) > self.count_shunned(old_tree)
        reaches_more = not children(new_tree).intersection(receivers) <= children(old_tree)
        return reaches_more or not shuns_more

    def count_shunned(self, tree: TreeLinks) -> int:
        """Return how many of a tree's arcs are shunned."""
        return len(self.shunned.intersection(tree))


class _Shortage(NamedTuple):
    retry_at: float
    wait_s: float


class LinkAccess:
    """Combines the wiring, the drains and the switches' refusals into each arc's status.

    Args:
        links: Holds the drains. Call `update` after changing them.

    Attributes:
        wiring: The present wiring.
        closed: The status of each arc that works and is not open.
        version: Rises whenever an arc's status may have changed.
    """

    def __init__(self, links: LinkMonitor) -> None:
        self.wiring = Wiring()
        self.closed: dict[Link, LinkStatus] = {}
        self.version = 0
        self._links = links
        self._shortages: dict[tuple[str, Resource], _Shortage] = {}
        self._past_shortages: dict[tuple[str, Resource], _Shortage] = {}

    def status(self, arc: Link) -> LinkStatus:
        """Return whether an arc takes new streams, or why it doesn't."""
        if not self.works(arc):
            return LinkStatus.DOWN
        return self.closed.get(arc, LinkStatus.OPEN)

    def works(self, arc: Link) -> bool:
        """Return whether an arc carries packets, as far as is known."""
        return arc in self.wiring.link_ports

    def is_open(self, arc: Link) -> bool:
        """Return whether any stream may use an arc."""
        return self.status(arc) is LinkStatus.OPEN

    def lacks(self, node: str, resource: Resource) -> bool:
        """Return whether a switch has lately run out of something."""
        return (node, resource) in self._shortages

    def rewire(self, wiring: Wiring) -> None:
        """Follow a change of wiring."""
        self.wiring = wiring
        self.update()

    def on_shortage(self, node: str, resource: Resource, now: float) -> None:
        """Record that a switch has refused something for lack of room."""
        key = (node, resource)
        if key in self._shortages:
            return
        wait_s = MIN_RETRY_S
        past = self._past_shortages.pop(key, None)
        if past and now < past.retry_at + MAX_RETRY_S:
            wait_s = min(MAX_RETRY_S, 2 * past.wait_s)
        self._shortages[key] = _Shortage(now + wait_s, wait_s)
        self.update()

    def expire_shortages(self, now: float) -> set[str]:
        """Forget the shortages that are due for another try, and return their switches.

        Those that have lasted are tried together. Otherwise a tree that needs two of the switches
        would get its try only when their waits happened to end at once, perhaps minutes later.
        """
        shortages = self._shortages
        expired = [key for key, shortage in shortages.items() if shortage.retry_at <= now]
        lasting = [key for key, shortage in shortages.items() if shortage.wait_s == MAX_RETRY_S]
        if any(key in lasting for key in expired):
            expired += [key for key in lasting if key not in expired]
        for key in expired:
            self._past_shortages[key] = self._shortages.pop(key)
        if expired:
            self.update()
        return {node for node, _ in expired}

    def update(self) -> None:
        """Work out the closed arcs again. Of several causes, the one that binds most counts."""
        self.version += 1
        full = [node for node, resource in self._shortages if resource is Resource.FLOWS]
        near_drains = self._arcs_at(node for drain in self._links.drains for node in drain)
        self.closed = {
            **dict.fromkeys(filter(self._links.is_drained, near_drains), LinkStatus.DRAINED),
            **{(u, v): LinkStatus.FULL for u, v in self._arcs_at(full) if v in full},
            **dict.fromkeys(self._arcs_at(self.wiring.absent), LinkStatus.UNATTENDED),
        }

    def permit(
        self,
        root: str,
        tree: TreeLinks,
        receivers: Collection[str],
        shed_links: TreeLinks = (),
        refusing_nodes: Collection[str] = (),
    ) -> Permit:
        """Say which working arcs one stream may use.

        Args:
            root: Its source's node.
            tree: Its present tree.
            receivers: The nodes that want it.
            shed_links: Links that it has just left, under its present tag.
            refusing_nodes: The switches of its tree that have refused its flows.
        """
        if not self.closed:
            return Permit()
        own = self.closed.keys() & tree
        drained = {arc for arc in own if self._links.is_drained(arc)}
        unchangeable = {arc for arc in own if self.closed[arc] is not LinkStatus.DRAINED}
        shunned = drained | self._last_resorts(root, receivers)
        barred = self.closed.keys() - own - shunned
        anchored = bool(unchangeable) and self._is_anchored(root, tree, receivers, refusing_nodes)
        if anchored:
            placed = {*tree, *shed_links}
            fixed_nodes = children(placed)
            barred |= {arc for arc in self._arcs_at(fixed_nodes) if arc[1] in fixed_nodes} - placed
        elif not all(map(self.works, tree)):
            barred |= unchangeable  # The repair will be a new tree.
        elif drained or any(self._is_failing(arc, refusing_nodes) for arc in unchangeable):
            shunned |= unchangeable
        return Permit(frozenset(barred), frozenset(shunned), frozenset(unchangeable), anchored)

    def reachable(self, root: str, is_usable: Callable[[Link], bool]) -> set[str]:
        """Return the nodes that working arcs which pass a test lead to, by breadth-first search."""
        reached = {root}
        queue = [root] if root in self.wiring.ports else []
        for node in queue:
            for neighbour in self.wiring.ports[node].links:
                if neighbour not in reached and is_usable((node, neighbour)):
                    reached.add(neighbour)
                    queue.append(neighbour)
        return reached

    def surviving_part(self, root: str, tree: TreeLinks, permit: Permit) -> TreeLinks:
        """Return what is left of a tree without the arcs that are down or barred."""
        return orient_from(
            root, [arc for arc in tree if self.works(arc) and arc not in permit.barred]
        )

    def _is_failing(self, arc: Link, refusing_nodes: Collection[str]) -> bool:
        _, child = arc
        return self.closed[arc] is LinkStatus.UNATTENDED or child in refusing_nodes

    def _is_anchored(
        self, root: str, tree: TreeLinks, receivers: Collection[str], refusing: Collection[str]
    ) -> bool:
        carrying = [arc for arc in tree if self.works(arc) and arc[1] not in refusing]
        served = children(prune(orient_from(root, carrying), receivers)).intersection(receivers)

        def suits_new_tree(arc: Link) -> bool:
            return self.is_open(arc) or (arc in tree and self.closed[arc] is LinkStatus.DRAINED)

        return not served <= self.reachable(root, suits_new_tree)

    def _last_resorts(self, root: str, receivers: Collection[str]) -> set[Link]:
        """Return a few drained arcs that lead to the receivers which no open path reaches."""
        if not self._links.drains or root not in self.wiring.connected:
            return set()
        cut_off = set(receivers) - self.reachable(root, self.is_open)
        lengths = {LinkStatus.OPEN: 1.0, LinkStatus.DRAINED: float(len(self.wiring.ports))}
        paths = graft(root, (), cut_off, self.wiring, lambda arc: lengths.get(self.status(arc)))
        return self.closed.keys() & paths

    def _arcs_at(self, nodes: Iterable[str]) -> list[Link]:
        """Return both arcs of every working link of these switches."""
        ports = self.wiring.ports
        links = ((u, v) for u in nodes if u in ports for v in ports[u].links)
        return [arc for u, v in links for arc in ((u, v), (v, u))]
