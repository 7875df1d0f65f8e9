"""Asks the router about each tree in turn, and decides whether its answer is worth a move.

One request is out at a time, so each sees the traffic that the answer before it moved. Trees that
`StreamDispatcher` decides are only scored.
"""

from collections.abc import Callable

from rllib_m4mr.controller.config import RoutingConfig
from rllib_m4mr.controller.core.groups.directory import GroupDirectory
from rllib_m4mr.controller.core.messages import FindTree, Outbox, TreeFound
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.trees.access import LinkAccess
from rllib_m4mr.controller.core.trees.grafting import orient_from
from rllib_m4mr.controller.core.trees.planner import TreePlanner
from rllib_m4mr.controller.core.trees.reroutes import RerouteReason
from rllib_m4mr.controller.core.trees.streams import Grant, RoutedStream
from rllib_m4mr.envs import Group
from rllib_m4mr.envs.problem.topology import Link

# Urgent reviews, of the trees that have a `reroute_reason`, don't count towards this.
MAX_REVIEWS_PER_ROUND = 16
# A gain must be seen this many rounds running. One reading can be a burst, or a lagging counter.
MIN_GAINS_IN_A_ROW = 3


class ReviewScheduler:
    """Has the router review the streams' trees, one at a time.

    Args:
        settings: The config's `routing` section.
        groups: The streams.
        planner: Makes the moves.
        links: The links' state.
        access: Says which links may be used.
        outbox: Where to put the requests.
        is_score_only: Says whether a stream's tree is decided elsewhere, and only scored here.
    """

    def __init__(
        self,
        settings: RoutingConfig,
        groups: GroupDirectory,
        planner: TreePlanner,
        links: LinkMonitor,
        access: LinkAccess,
        outbox: Outbox,
        is_score_only: Callable[[RoutedStream], bool],
    ) -> None:
        self.settings = settings
        self._groups = groups
        self._planner = planner
        self._links = links
        self._access = access
        self._outbox = outbox
        self._is_score_only = is_score_only
        self._awaiting_answer = False
        self._round_began_at = 0.0
        self._reviews_left = 0

    def begin_round(self, now: float) -> None:
        """Make every tree due for a review again."""
        self._round_began_at = now
        self._reviews_left = MAX_REVIEWS_PER_ROUND

    def awaits_review(self, stream: RoutedStream) -> bool:
        """Return whether the router has yet to see a tree that was made without it."""
        if stream.reroute_reason is None:
            return False
        return bool(stream.asked.terms and stream.receivers) or self._planner.has_usable_tree(
            stream
        )

    def ask_router(self, now: float) -> None:
        """Request a review of the next tree that is due, unless a request is already out."""
        if self._awaiting_answer:
            return
        due = sorted(filter(self._is_due, self._groups), key=self._review_order)
        stream = next(filter(self._can_be_reviewed, due), None)
        if stream is None:
            return
        if not self._is_urgent(stream):
            self._reviews_left -= 1
        self._awaiting_answer = True
        stream.reviewed_at = now
        request = FindTree(
            origin=stream.origin,
            snapshot=self._links.snapshot_without(
                stream.tree_links, stream.rate.peak_mbps, self._arcs_open_to(stream)
            ),
            group=_served_group(stream),
            links=stream.tree_links,
            score_only=self._is_score_only(stream),
        )
        self._outbox.append(request)

    def on_tree_found(self, answer: TreeFound, now: float) -> None:
        """Take in the router's answer. One that is out of date is dropped, and asked for again."""
        self._awaiting_answer = False
        request = answer.request
        stream = self._groups.find_stream(request.origin)
        if stream is None or not self._is_up_to_date(request, stream):
            return
        stream.metrics = answer.before
        if not (request.score_only or self._is_score_only(stream)):
            self._consider_move(stream, answer, now)

    def _arcs_open_to(self, stream: RoutedStream) -> set[Link]:
        """A snapshot has no directions, so a link counts if it is open both ways or in the tree."""
        closed = {arc for u, v in self._access.closed for arc in ((u, v), (v, u))}
        own = {arc for u, v in stream.tree_links for arc in ((u, v), (v, u))}
        return self._access.wiring.link_ports.keys() - (closed - own)

    def _is_urgent(self, stream: RoutedStream) -> bool:
        return stream.reroute_reason is not None and not self._is_score_only(stream)

    def _can_be_reviewed(self, stream: RoutedStream) -> bool:
        is_stale = self._groups.upkeep.is_stale(stream)
        return (
            not is_stale and self._planner.has_usable_tree(stream) and bool(stream.served_receivers)
        )

    def _is_due(self, stream: RoutedStream) -> bool:
        if self._is_urgent(stream):
            return True
        return self._reviews_left > 0 and stream.reviewed_at < self._round_began_at

    def _review_order(self, stream: RoutedStream) -> tuple[bool, bool, float]:
        """Urgent streams come first, then those with a gain to confirm, then the longest unseen."""
        return not self._is_urgent(stream), stream.gains_in_a_row == 0, stream.reviewed_at

    def _is_up_to_date(self, request: FindTree, stream: RoutedStream) -> bool:
        """Return whether the tree, the receivers and the open links are as they were when asked."""
        if stream.tree_links != request.links or not self._can_be_reviewed(stream):
            return False
        links_then = {frozenset((u, v)) for u, v, *_ in request.snapshot.readings()}
        links_now = {frozenset(arc) for arc in self._arcs_open_to(stream)}
        return _served_group(stream) == request.group and links_then == links_now

    def _consider_move(self, stream: RoutedStream, answer: TreeFound, now: float) -> None:
        """Move a stream that has a `reroute_reason` at once, and others only for a lasting gain."""
        reason = stream.reroute_reason
        stream.reroute_reason = None
        tree = orient_from(stream.origin.node, answer.links)
        before = answer.before
        after = answer.after
        if (
            not (before and after)
            or tree == stream.tree_links
            or self._planner.pinned_tree_of(stream)
            or not self._planner.may_take(stream, tree)
        ):
            stream.gains_in_a_row = 0
            return
        if answer.by_own_objective or after.score - before.score > self.settings.reroute_gain:
            stream.gains_in_a_row += 1
        else:
            stream.gains_in_a_row = 0
        is_held = now - stream.moved_at < self.settings.hold_s
        if reason or (stream.gains_in_a_row >= MIN_GAINS_IN_A_ROW and not is_held):
            detail = f"Score {before.score:.2f} to {after.score:.2f}"
            if answer.by_own_objective:
                detail = "The policy prefers it"
            self._planner.move(
                stream, Grant(tree), now, reason or RerouteReason.BETTER_TREE, detail
            )
            stream.metrics = after
            self._groups.upkeep.mark_stale(stream)


def _served_group(stream: RoutedStream) -> Group:
    return Group(stream.origin.node, stream.served_receivers)
