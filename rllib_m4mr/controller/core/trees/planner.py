"""Keeps each stream on a tree that works and reaches its receivers.

The router runs in another process and takes time to answer. Meanwhile the planner mends a tree at
once: it *prunes* the links that have failed or serve nobody, and *grafts* each missing receiver on
by a short path. It also holds the *pins*, which are trees that an operator chose.
"""

import logging
import secrets
from collections import Counter, deque
from collections.abc import Callable, Iterable

from rllib_m4mr.controller.core.flows import MAX_TAG
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.network.wiring import Wiring, WiringChange
from rllib_m4mr.controller.core.trees.detours import plan_detours
from rllib_m4mr.controller.core.trees.grafting import (
    TreeLinks,
    children,
    graft,
    orient_from,
    prune,
    same_paths,
)
from rllib_m4mr.controller.core.trees.reroutes import Reroute, RerouteReason
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.problem.topology import Link

log = logging.getLogger(__name__)

MAX_REROUTES_KEPT = 200


class TreePlanner:
    """Repairs, pins and protects trees, and makes every change of tree.

    Args:
        links: The links' state, which grafts are routed by.
        protect: Whether to give each link of a tree a detour.

    Attributes:
        streams_of: Gives the streams to an address. `GroupDirectory` sets it.
        pins: The links of the tree that an operator chose, by address.
        reroutes: The latest re-routes, oldest first.
        reroute_counts: The number of re-routes so far, by reason.
    """

    def __init__(self, links: LinkMonitor, protect: bool) -> None:
        self.protect = protect
        self.streams_of: Callable[[str], Iterable[RoutedStream]] = lambda _: ()
        self.pins: dict[str, TreeLinks] = {}
        self.reroutes: deque[Reroute] = deque(maxlen=MAX_REROUTES_KEPT)
        self.reroute_counts: Counter[str] = Counter()
        self._links = links
        self._wiring = Wiring()
        # It starts at random, since leftovers on a switch that has yet to connect may use any tag.
        self._last_tag = secrets.randbelow(MAX_TAG)

    def rewire(self, wiring: Wiring, change: WiringChange) -> None:
        """Follow a change of wiring, and unpin the groups whose pinned tree has lost a link."""
        self._wiring = wiring
        for address, pin in list(self.pins.items()):
            if not change.failed_arcs.isdisjoint(pin):
                log.warning("Group %s is no longer pinned: a link of its tree failed.", address)
                del self.pins[address]

    def new_tag(self, address: str) -> int:
        """Return the next VLAN tag that no stream to this address is using."""
        taken = {tag for stream in self.streams_of(address) for tag in stream.tags}
        for _ in range(MAX_TAG):
            self._last_tag = self._last_tag % MAX_TAG + 1
            if self._last_tag not in taken:
                break
        return self._last_tag

    def pin(self, address: str, links: TreeLinks, streams: list[RoutedStream]) -> None:
        """Pin a group to a tree. Its streams that start on that tree take it at their next repair.

        Args:
            address: The group's address.
            links: The tree's links, in any order and direction.
            streams: The group's streams.

        Raises:
            InputError: If the group has terms, or the links are not a working tree that has one of
                its sources and every receiver that can be reached.
        """
        if any(stream.terms for stream in streams):
            raise InputError(
                f"Group {address} has terms that a pinned tree might break. Drop them first."
            )
        for u, v in links:
            if (u, v) not in self._wiring.usable_arcs:
                raise InputError(f"There is no working link {u}-{v}. Leave it out of the tree.")
        nodes = {node for link in links for node in link}
        streams_on_tree = [stream for stream in streams if stream.origin.node in nodes]
        if not streams_on_tree:
            raise InputError(f"No source of group {address} is on these links. Start from one.")
        if len(orient_from(streams_on_tree[0].origin.node, links)) != len(links):
            raise InputError("The links are no tree: one repeats, closes a loop or stands apart.")
        for stream in streams_on_tree:
            reachable = stream.receivers & self._wiring.reachable_from(stream.origin.node)
            if missing := sorted(reachable - nodes):
                raise InputError(f"The tree does not reach {', '.join(missing)}. Add links.")
        self.pins[address] = links

    def pinned_tree_of(self, stream: RoutedStream) -> TreeLinks:
        """Return the tree that a stream is pinned to, or nothing if it has no usable pin."""
        pin = self.pins.get(stream.origin.address, ())
        if not self._wiring.usable_arcs.issuperset(pin):
            return ()
        return orient_from(stream.origin.node, pin)

    def has_usable_tree(self, stream: RoutedStream) -> bool:
        """Return whether a stream has a tree of usable links, which a router can be asked about."""
        return bool(stream.tree_links) and self._wiring.usable_arcs.issuperset(stream.tree_links)

    def repair(self, stream: RoutedStream, now: float) -> None:
        """Update the tree of a stream that has no terms, without waiting for the router.

        It cuts off what has failed, is drained or serves nobody, and grafts on the receivers that
        are missing. The router is then asked for a proper tree, unless the stream has just
        moved to its pinned tree.
        """
        old_tree = stream.tree_links
        usable = self._wiring.usable_arcs
        pinned_tree = self.pinned_tree_of(stream)
        left_drain = False
        if pinned_tree:
            tree = self._prune_and_graft(stream, pinned_tree)
        else:
            usable_links = [link for link in old_tree if link in usable]
            tree = self._prune_and_graft(stream, orient_from(stream.origin.node, usable_links))
            undrained_tree = self._avoid_drains(stream, tree)
            if undrained_tree is not None:
                tree = undrained_tree
                left_drain = True
        if self._wiring.absent and stream.carries_traffic and same_paths(old_tree, tree):
            tree = self._keep_branches_of_absent_switches(stream, tree)
        if tree == old_tree:
            return

        broken_link = next((link for link in old_tree if link not in usable), None)
        if broken_link:
            reason, detail = self._explain_break(broken_link)
            self.move(stream, tree, now, reason, detail)
            stream.reroute_reason = RerouteReason.AFTER_REPAIR
        elif left_drain:
            self.move(stream, tree, now, RerouteReason.DRAINED, "An operator drained a link")
            stream.reroute_reason = RerouteReason.AFTER_REPAIR
        elif pinned_tree and not same_paths(old_tree, tree):
            self.move(stream, tree, now, RerouteReason.PINNED, "An operator chose the tree")
        else:
            self.move(stream, tree, now)
            stream.request_reroute(RerouteReason.RECEIVERS_CHANGED)

    def trim(self, stream: RoutedStream, now: float) -> bool:
        """Prune the tree of a stream that has terms. Only the router may add to such a tree.

        Returns:
            Whether the tree can be laid out. A broken one can't, and waits for the router.
        """
        is_broken = not self._wiring.usable_arcs.issuperset(stream.tree_links)
        if is_broken:
            stream.reroute_reason = RerouteReason.LINK_FAILED
        else:
            tree = prune(stream.tree_links, stream.receivers)
            if tree != stream.tree_links:
                self.move(stream, tree, now)
        if not stream.receivers:
            stream.tree_links = ()
            stream.granted_terms = stream.terms
            stream.refusal = None
            return True
        return not is_broken

    def update_detours(self, stream: RoutedStream) -> None:
        """Give each link of a stream's tree a detour if `protect` is on, and else none."""
        if not self.protect:
            stream.detours = {}
            return
        stream.detours = plan_detours(
            stream.tree_links,
            stream.detours,
            self._wiring,
            self._links,
            new_tag=lambda: self.new_tag(stream.origin.address),
        )

    def move(
        self,
        stream: RoutedStream,
        tree: TreeLinks,
        now: float,
        reason: RerouteReason | None = None,
        detail: str = "",
    ) -> None:
        """Give a stream another tree. Its flows follow when it is next laid out.

        Args:
            stream: The stream to move.
            tree: Its new tree.
            now: The time, in seconds.
            reason: Why it moves. Without one, the change doesn't count as a re-route.
            detail: More about the reason, for the log and the API.
        """
        address = stream.origin.address
        old_tree = stream.tree_links
        if not same_paths(old_tree, tree):
            stream.retag(self.new_tag(address))
        self._links.record_move(old_tree, tree, stream.rate.mean_mbps)
        stream.tree_links = tree
        stream.accepted_drains = set()
        stream.metrics = None
        stream.gains_in_a_row = 0
        if reason:
            stream.moved_at = now
            reroute = Reroute(now, address, stream.origin.node, reason, detail, old_tree, tree)
            self.reroutes.append(reroute)
            self.reroute_counts[reason] += 1
            links = ", ".join(f"{parent}>{child}" for parent, child in tree)
            log.info("Group %s takes the tree %s (%s. %s)", address, links or "-", reason, detail)

    def _prune_and_graft(self, stream: RoutedStream, partial_tree: TreeLinks) -> TreeLinks:
        """Prune a partial tree, and graft on the stream's missing receivers."""
        own_arcs = set(stream.tree_links)
        rate_mbps = stream.rate.peak_mbps
        return graft(
            stream.origin.node,
            prune(partial_tree, stream.receivers),
            stream.receivers,
            self._wiring,
            length=lambda arc: self._links.graft_cost_ms(arc, own_arcs, rate_mbps),
        )

    def _avoid_drains(self, stream: RoutedStream, tree: TreeLinks) -> TreeLinks | None:
        """Return a tree with fewer drained links than this one, or None if none is found."""
        drained_links = set(filter(self._links.is_drained, tree))
        # Undoing the router's choice would only have it asked again, and choose the same.
        if drained_links <= stream.accepted_drains:
            return None
        undrained_part = orient_from(stream.origin.node, set(tree) - drained_links)
        new_tree = self._prune_and_graft(stream, undrained_part)
        still_drained = set(filter(self._links.is_drained, new_tree))
        return new_tree if len(still_drained) < len(drained_links) else None

    def _keep_branches_of_absent_switches(self, stream: RoutedStream, tree: TreeLinks) -> TreeLinks:
        """Return `tree` with the branches put back that were cut only for a disconnected switch.

        A switch without its controller goes on forwarding, so it is still worth sending to.
        """
        root = stream.origin.node
        working_links = [link for link in stream.tree_links if link in self._wiring.link_ports]
        working_tree = prune(orient_from(root, working_links), stream.receivers)
        dropped_links = [link for link in working_tree if link not in tree]
        if children(dropped_links).isdisjoint(children(tree)):
            return orient_from(root, [*tree, *dropped_links])
        return tree

    def _explain_break(self, link: Link) -> tuple[RerouteReason, str]:
        """Return why a link is unusable, as a re-route's reason and detail."""
        for node in link:
            if node not in self._wiring.connected:
                return RerouteReason.SWITCH_LOST, f"Switch {node} is gone"
        u, v = link
        return RerouteReason.LINK_FAILED, f"Link {u}-{v} went down"
