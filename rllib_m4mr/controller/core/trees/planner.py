"""Keeps each stream on a tree that works and reaches its receivers.

The router runs in another process and takes time to answer. Meanwhile the planner mends a tree at
once: it *prunes* the links that have failed or serve nobody, and *grafts* each missing receiver on
by a short path. It also holds the *pins*, which are trees that an operator chose.
"""

import logging
from collections import Counter, deque
from collections.abc import Mapping

from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.network.wiring import Cable, WiringChange
from rllib_m4mr.controller.core.trees.access import LinkAccess, LinkStatus, Permit, Resource
from rllib_m4mr.controller.core.trees.cabling import CableChooser, CableMove
from rllib_m4mr.controller.core.trees.grafting import (
    TreeLinks,
    children,
    graft,
    orient_from,
    prune,
    same_paths,
)
from rllib_m4mr.controller.core.trees.reroutes import Reroute, RerouteReason
from rllib_m4mr.controller.core.trees.streams import Grant, RoutedStream
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.problem.topology import Link, natural_key

log = logging.getLogger(__name__)

MAX_REROUTES_KEPT = 200
# The milliseconds of detour that a graft takes to avoid a shunned link: more than any path has.
SHUNNED_COST_MS = 1e7
NO_TAG_REFUSAL = "No VLAN tag is free for its tree."


class TreePlanner:
    """Repairs and pins trees, and makes every change to what a stream is granted.

    Args:
        links: The links' state, which grafts are routed by.
        access: Says which links may be used.
        cabling: Chooses among parallel cables.

    Attributes:
        pins: The links of the tree that an operator chose, by address.
        reroutes: The latest re-routes, oldest first.
        reroute_counts: The number of re-routes so far, by reason.
    """

    def __init__(self, links: LinkMonitor, access: LinkAccess, cabling: CableChooser) -> None:
        self.cabling = cabling
        self.pins: dict[str, TreeLinks] = {}
        self.reroutes: deque[Reroute] = deque(maxlen=MAX_REROUTES_KEPT)
        self.reroute_counts: Counter[str] = Counter()
        self._links = links
        self._access = access

    def rewire(self, change: WiringChange) -> None:
        """Unpin the groups whose pinned tree has lost a link."""
        for address, pin in list(self.pins.items()):
            if not change.failed_arcs.isdisjoint(pin):
                log.warning("Group %s is no longer pinned: a link of its tree failed.", address)
                del self.pins[address]

    def permit(self, stream: RoutedStream) -> Permit:
        """Say which working arcs a stream may use."""
        if not self._access.closed:
            return Permit()
        installation = stream.installation
        return self._access.permit(
            stream.origin.node,
            stream.tree_links,
            stream.receivers,
            installation.shed_links,
            installation.refusing_nodes(),
        )

    def may_take(self, stream: RoutedStream, tree: TreeLinks) -> bool:
        """Return whether a stream may move to a tree that the router has proposed."""
        if not all(map(self._access.works, tree)):
            return False
        permit = self.permit(stream)
        old_tree = self._access.surviving_part(stream.origin.node, stream.tree_links, permit)
        return permit.allows(old_tree, tree, stream.receivers)

    def check_pin(self, address: str, links: TreeLinks, streams: list[RoutedStream]) -> None:
        """Check that a group can be pinned to a tree, which the streams that start on it will take.

        Args:
            address: The group's address.
            links: The tree's links, in any order and direction.
            streams: The group's streams.

        Raises:
            InputError: If the group has terms, or the links are not a working tree that has one of
                its sources and every receiver that can be reached.
        """
        if any(stream.asked.terms for stream in streams):
            raise InputError(
                f"Group {address} has terms that a pinned tree might break. Drop them first."
            )
        for u, v in links:
            if (u, v) not in self._access.wiring.usable_arcs:
                raise InputError(f"There is no working link {u}-{v}. Leave it out of the tree.")
        nodes = {node for link in links for node in link}
        streams_on_tree = [stream for stream in streams if stream.origin.node in nodes]
        if not streams_on_tree:
            raise InputError(f"No source of group {address} is on these links. Start from one.")
        if len(orient_from(streams_on_tree[0].origin.node, links)) != len(links):
            raise InputError("The links are no tree: one repeats, closes a loop or stands apart.")
        for stream in streams_on_tree:
            reachable = stream.receivers & self._access.wiring.reachable_from(stream.origin.node)
            if missing := sorted(reachable - nodes):
                raise InputError(f"The tree does not reach {', '.join(missing)}. Add links.")

    def pinned_tree_of(self, stream: RoutedStream) -> TreeLinks:
        """Return the tree that a stream is pinned to, or nothing if it has no usable pin."""
        pin = self.pins.get(stream.origin.address, ())
        if not self._access.wiring.usable_arcs.issuperset(pin):
            return ()
        return orient_from(stream.origin.node, pin)

    def has_usable_tree(self, stream: RoutedStream) -> bool:
        """Return whether a stream has a tree that works, and a switch that can be told to move."""
        is_attended = stream.origin.node in self._access.wiring.connected
        return is_attended and bool(stream.tree_links) and not self.is_broken(stream)

    def is_broken(self, stream: RoutedStream) -> bool:
        """Return whether a link of a stream's tree is down."""
        return not all(map(self._access.works, stream.tree_links))

    def may_change_cable(self, stream: RoutedStream) -> bool:
        """Return whether all of a stream's switches can take the new tag that this needs."""
        return not self.permit(stream).unchangeable

    def change_cable(self, move: CableMove, now: float, reason: RerouteReason) -> None:
        """Move a stream to another cable of the same link."""
        stream, (u, v), cable = move
        if stream.installation.prepare_for(stream.tree_links, changes_cable=True):
            self._set_cables(stream, {**stream.cables, (u, v): cable})
            self._record_move(stream, stream.granted, now, reason, f"Another cable of {u}-{v}")

    def leave_failed_cables(self, stream: RoutedStream, now: float) -> None:
        """Move a stream off each cable that has failed in a link that still works.

        A reservation that fits on no other cable loses that link, and the router is asked again.
        """
        failed_arcs = self._arcs_on_failed_cables(stream)
        if not failed_arcs:
            return
        u, v = failed_arcs[0]
        detail = f"A cable of link {u}-{v} went down"
        grant = stream.granted
        may_move = self.may_change_cable(stream)
        lacking = set(failed_arcs).intersection(
            self.cabling.lacking_arcs(stream, grant, may_move=may_move)
        )
        if lacking:
            rest = orient_from(stream.origin.node, set(grant.links) - lacking)
            grant = grant._replace(links=prune(rest, stream.receivers))
            stream.reroute_reason = RerouteReason.LINK_FAILED
        self.move(stream, grant, now, RerouteReason.LINK_FAILED, detail)

    def roll_back_if_blocked(self, stream: RoutedStream, now: float) -> None:
        """Put a stream back on the tree that carries it, if a switch can't take its new one.

        A pinned tree waits instead, since no other would do.
        """
        installation = stream.installation
        fallback = installation.fallback
        if fallback is None or not fallback.links or self.pinned_tree_of(stream):
            return
        for node in sorted(installation.blocking_nodes()):
            if node not in self._access.wiring.connected:
                reason, detail = RerouteReason.SWITCH_LOST, f"Switch {node} is gone"
            elif self._access.lacks(node, Resource.FLOWS):
                reason, detail = RerouteReason.TABLE_FULL, f"Switch {node} refused a flow"
            else:
                continue
            installation.roll_back()
            stream.cables = dict(fallback.cables)
            self._record_move(stream, Grant(fallback.links, fallback.terms), now, reason, detail)
            stream.reroute_reason = reason
            return

    def leave_dead_ends(self, stream: RoutedStream, now: float) -> None:
        """Cut a tree back before a full switch, if another path leads to a receiver beyond it.

        That part carries nothing, and while the tree has it no other tree counts as better.
        """
        if not self._access.closed or self.pinned_tree_of(stream):
            return
        root = stream.origin.node
        for node in sorted(stream.installation.dead_end_nodes()):
            rest = orient_from(root, [link for link in stream.tree_links if node not in link])
            beyond = set(stream.served_receivers) - children(rest) - {node}
            is_full = self._access.lacks(node, Resource.FLOWS)
            if is_full and beyond & self._access.reachable(root, self._access.is_open):
                grant = stream.granted._replace(links=prune(rest, stream.receivers))
                detail = f"Switch {node} refused a flow"
                self.move(stream, grant, now, RerouteReason.TABLE_FULL, detail)
                stream.request_reroute(RerouteReason.TABLE_FULL)

    def repair(self, stream: RoutedStream, now: float) -> None:
        """Update the tree of a stream that has no terms, without waiting for the router.

        It cuts off what has failed, is closed or serves nobody, and grafts on the receivers that
        are missing. The router is then asked for a proper tree, unless the stream has just
        moved to its pinned tree.
        """
        old_tree = stream.tree_links
        stream.granted = Grant(old_tree)
        permit = self.permit(stream)
        pinned_tree = () if permit.anchored else self.pinned_tree_of(stream)
        if pinned_tree:
            tree = self._prune_and_graft(stream, pinned_tree, permit)
        else:
            surviving = self._access.surviving_part(stream.origin.node, old_tree, permit)
            tree = self._leave_shunned(
                stream, self._prune_and_graft(stream, surviving, permit), permit
            )
        if tree == old_tree:
            return

        left_links = [link for link in old_tree if link not in tree]
        lost_link = next((link for link in left_links if not self._access.works(link)), None)
        if lost_link is None and not pinned_tree and not same_paths(old_tree, tree):
            lost_link = next((link for link in left_links if link in permit.shunned), None)
        if lost_link:
            self.move(stream, Grant(tree), now, *self.explain_loss(lost_link))
            stream.reroute_reason = RerouteReason.AFTER_REPAIR
        elif pinned_tree and not same_paths(old_tree, tree):
            self.move(stream, Grant(tree), now, RerouteReason.PINNED, "An operator chose the tree")
        else:
            self.move(stream, Grant(tree), now)
            stream.request_reroute(RerouteReason.RECEIVERS_CHANGED)

    def trim(self, stream: RoutedStream, now: float) -> None:
        """Prune the tree of a stream that has terms. Only the router may add to such a tree.

        A broken tree stays as it is for the router, unless there is no receiver left to route to.
        """
        if not stream.receivers:  # With no link to book, there is nothing to refuse.
            self.move(stream, Grant((), stream.asked.terms), now)
            stream.reroute_reason = None
            return
        asked, granted = stream.asked.terms, stream.granted.terms
        if asked and granted and asked.reserved and asked.rate_mbps < stream.granted.reserved_mbps:
            # A lower rate always fits, and the meter must be lowered before the tree may grow.
            lowered = granted._replace(rate_mbps=asked.rate_mbps)
            stream.granted = stream.granted._replace(terms=lowered)
        root = stream.origin.node
        if stream.receivers.isdisjoint(self._access.reachable(root, self._access.works)):
            nodes = ", ".join(sorted(stream.receivers, key=natural_key))
            refusal = f"No working path reaches {nodes}."
            self.move(stream, stream.refused(refusal), now, RerouteReason.DISPLACED, refusal)
            stream.reroute_reason = None
        elif self.is_broken(stream):
            stream.reroute_reason = RerouteReason.LINK_FAILED
        else:
            tree = prune(stream.tree_links, stream.receivers)
            self.move(stream, stream.granted._replace(links=tree), now)

    def cut_back(self, stream: RoutedStream, now: float) -> None:
        """Take from a stream with terms the part of its tree that a failure has cut off."""
        root = stream.origin.node
        surviving = self._access.surviving_part(root, stream.tree_links, Permit())
        grant = stream.granted._replace(links=prune(surviving, stream.receivers))
        self.move(stream, grant, now)

    def move(
        self,
        stream: RoutedStream,
        grant: Grant,
        now: float,
        reason: RerouteReason | None = None,
        detail: str = "",
    ) -> None:
        """Give a stream another grant. Its flows follow when it is next laid out.

        If its tree needs a tag and none is free, it keeps the grant that it has, with a refusal.

        Args:
            stream: The stream to move.
            grant: Its new tree and terms.
            now: The time, in seconds.
            reason: Why it moves. Without one, the change doesn't count as a re-route.
            detail: More about the reason, for the log and the API.
        """
        may_move = self.may_change_cable(stream)
        cables = self.cabling.choose(stream, grant, may_move=may_move)
        laid_out = stream.installation.latest.cables
        # If a switch can't take a new tag, a failed cable is replaced under the old one.
        changes_cable = may_move and any(
            laid_out.get(arc, cable) != cable for arc, cable in cables.items()
        )
        moves = cables != stream.cables
        if moves and not stream.installation.prepare_for(grant.links, changes_cable=changes_cable):
            grant = stream.granted._replace(refusal=NO_TAG_REFUSAL, blocking_arcs=())
            moves = False
        if grant.refusal and grant.refusal != stream.granted.refusal:
            log.warning("Group %s: %s", stream.origin.address, grant.refusal)
        if moves:
            self._set_cables(stream, cables)
            self._record_move(stream, grant, now, reason, detail)
        else:
            stream.granted = grant

    def _set_cables(self, stream: RoutedStream, cables: Mapping[Link, Cable]) -> None:
        self.cabling.record(stream, cables)
        stream.cables = dict(cables)

    def _arcs_on_failed_cables(self, stream: RoutedStream) -> list[Link]:
        wiring = self._access.wiring
        return [
            arc
            for arc, cable in stream.cables.items()
            if self._access.works(arc) and cable not in wiring.cables(arc)
        ]

    def _record_move(
        self,
        stream: RoutedStream,
        grant: Grant,
        now: float,
        reason: RerouteReason | None,
        detail: str,
    ) -> None:
        address = stream.origin.address
        old_tree = stream.tree_links
        tree = grant.links
        self._links.record_move(old_tree, tree, stream.rate.mean_mbps)
        stream.granted = grant
        stream.metrics = None
        stream.gains_in_a_row = 0
        if reason:
            stream.moved_at = now
            reroute = Reroute(now, address, stream.origin.node, reason, detail, old_tree, tree)
            self.reroutes.append(reroute)
            self.reroute_counts[reason] += 1
            links = ", ".join(f"{parent}>{child}" for parent, child in tree)
            log.info("Group %s takes the tree %s (%s. %s)", address, links or "-", reason, detail)

    def _prune_and_graft(
        self, stream: RoutedStream, partial_tree: TreeLinks, permit: Permit
    ) -> TreeLinks:
        """Prune a partial tree, and graft on the stream's missing receivers."""
        own_arcs = set(stream.tree_links)
        rate_mbps = stream.rate.peak_mbps

        def length(arc: Link) -> float | None:
            if arc in permit.barred:
                return None
            surcharge_ms = SHUNNED_COST_MS if arc in permit.shunned else 0.0
            return surcharge_ms + self._links.graft_cost_ms(arc, own_arcs, rate_mbps)

        receivers = stream.receivers
        pruned = prune(partial_tree, receivers)
        return graft(stream.origin.node, pruned, receivers, self._access.wiring, length)

    def _leave_shunned(self, stream: RoutedStream, tree: TreeLinks, permit: Permit) -> TreeLinks:
        """Return a tree with fewer shunned links than this one, or else this one."""
        if permit.anchored or not permit.count_shunned(tree):
            return tree
        rest = orient_from(stream.origin.node, set(tree) - permit.shunned)
        new_tree = self._prune_and_graft(stream, rest, permit)
        loses_none = children(tree) & stream.receivers <= children(new_tree)
        shuns_fewer = permit.count_shunned(new_tree) < permit.count_shunned(tree)
        if loses_none and shuns_fewer and permit.allows(tree, new_tree, stream.receivers):
            return new_tree
        return tree

    def explain_loss(self, link: Link) -> tuple[RerouteReason, str]:
        """Return why a stream left a link, as a re-route's reason and detail."""
        for node in link:
            if node not in self._access.wiring.connected:
                return RerouteReason.SWITCH_LOST, f"Switch {node} is gone"
        u, v = link
        status = self._access.status(link)
        if status is LinkStatus.DRAINED:
            return RerouteReason.DRAINED, "An operator drained a link"
        if status is LinkStatus.FULL:
            return RerouteReason.TABLE_FULL, f"Switch {v} refused a flow"
        return RerouteReason.LINK_FAILED, f"Link {u}-{v} went down"
