"""Asks the router about each tree in turn, and decides whether its answer is worth a move.

One question is out at a time, so each sees the traffic that the answer before it moved. Trees that
`Dispatching` decides are only scored.
"""

from collections.abc import Callable

from rllib_m4mr.controller.config import Routing
from rllib_m4mr.controller.core.groups.directory import Groups
from rllib_m4mr.controller.core.messages import FindTree, Outbox, TreeFound
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.trees.grafting import rooted
from rllib_m4mr.controller.core.trees.planner import Planner
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.envs import Group

REVIEWS_PER_ROUND = 16
# A gain must be seen this many rounds running. One reading can be a burst, or a lagging counter.
CONFIRMATIONS = 3


class ReviewScheduler:
    def __init__(
        self,
        settings: Routing,
        groups: Groups,
        planner: Planner,
        links: LinkMonitor,
        outbox: Outbox,
        score_only: Callable[[RoutedStream], bool],
    ) -> None:
        self._score_only = score_only
        self._settings, self._groups, self._planner = settings, groups, planner
        self._links, self._outbox = links, outbox
        self._asking = False
        self._round_began_at = 0.0
        self._allowance = 0

    def begin_round(self, now: float) -> None:
        self._round_began_at, self._allowance = now, REVIEWS_PER_ROUND

    def awaits(self, stream: RoutedStream) -> bool:
        """Whether the router has yet to see a tree that was made without it."""
        return stream.doubt is not None and (
            bool(stream.terms and stream.receivers) or self._planner.can_judge(stream)
        )

    def ask(self, now: float) -> None:
        if self._asking:
            return
        urgent = {stream: self._is_urgent(stream) for stream in self._groups}
        due = [
            stream
            for stream in urgent
            if urgent[stream] or (self._allowance and stream.reviewed_at < self._round_began_at)
        ]
        due.sort(key=lambda each: (not urgent[each], not each.gains_in_a_row, each.reviewed_at))
        if stream := next(filter(self._planner.can_judge, due), None):
            self._allowance -= not urgent[stream]
            self._asking, stream.reviewed_at = True, now
            snapshot = self._links.seen_by(stream.shape, stream.rate.generous_mbps)
            group, score_only = Group(stream.origin.node, stream.served), self._score_only(stream)
            self._outbox.append(FindTree(stream.origin, snapshot, group, stream.shape, score_only))

    def _is_urgent(self, stream: RoutedStream) -> bool:
        return bool(stream.doubt) and not self._score_only(stream)

    def hear(self, answer: TreeFound, now: float) -> None:
        self._asking = False
        request, address = answer.request, answer.request.origin.address
        stream = self._groups.streams.get(address, {}).get(request.origin)
        if stream is None or stream.shape != request.links or not self._planner.can_judge(stream):
            return
        offered = {frozenset(reading[:2]) for reading in request.snapshot.readings()}
        usable = set(map(frozenset, self._links.offered_to(stream.shape)))
        if Group(stream.origin.node, stream.served) != request.group or offered != usable:
            return  # The question is out of date, and will be put again.
        stream.metrics = answer.before
        if request.score_only or self._score_only(stream):
            return
        doubt, stream.doubt = stream.doubt, None
        shape = rooted(stream.origin.node, answer.links)
        if (
            not (answer.before and answer.after)
            or shape == stream.shape
            or self._planner.pinned(stream)
        ):
            stream.gains_in_a_row = 0
            return
        gain = answer.after.score - answer.before.score
        stream.gains_in_a_row = (
            stream.gains_in_a_row + 1 if gain > self._settings.reroute_gain else 0
        )
        held = now - stream.moved_at < self._settings.hold_s
        if doubt or (stream.gains_in_a_row >= CONFIRMATIONS and not held):
            detail = f"Score {answer.before.score:.2f} to {answer.after.score:.2f}"
            self._planner.move(stream, shape, now, doubt or "better tree", detail)
            stream.metrics = answer.after
            self._groups.stale.add(address)
