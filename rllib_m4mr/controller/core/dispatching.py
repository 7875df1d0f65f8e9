"""Asks for the streams' trees all at once, by their rates and each direction's load."""

import logging
from collections import deque

from rllib_m4mr.controller.config import Routing
from rllib_m4mr.controller.core.groups.directory import Groups
from rllib_m4mr.controller.core.messages import Demand, Outbox, PlanTrees, TreePlan, TreesPlanned
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.trees.grafting import rooted
from rllib_m4mr.controller.core.trees.planner import Planner
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.envs.problem.topology import Link, natural_key

log = logging.getLogger(__name__)

# Long enough for the counters to show a move. The router's price on moves does the rest.
HOLD_ROUNDS = 2
MAX_UNSENT_ROUNDS = 64
# How long a newcomer waits for the streams that make room for it to be on their new trees.
MAKING_ROOM_S = 2.0


class Dispatching:
    """It decides for every stream if the method is one for streams, when it is `active`, and
    otherwise for those with terms. One question is out at a time.
    """

    def __init__(
        self,
        settings: Routing,
        groups: Groups,
        planner: Planner,
        links: LinkMonitor,
        outbox: Outbox,
    ) -> None:
        self.active = False
        self._groups, self._planner, self._links, self._outbox = groups, planner, links, outbox
        named = "hold_s" in settings.model_fields_set
        self._hold_s = settings.hold_s if named else HOLD_ROUNDS * links.interval_s
        self._unsent: deque[dict[Link, float]] = deque(maxlen=MAX_UNSENT_ROUNDS)
        self._asking = False
        self._moves_counted = 0
        self._making_room: list[RoutedStream] = []

    def decides(self, stream: RoutedStream) -> bool:
        return self.active or stream.terms is not None

    def begin_round(self, background_mbps: dict[Link, float]) -> None:
        self._unsent.append(background_mbps)

    def ask(self, now: float) -> None:
        self._making_room = [
            each
            for each in self._making_room
            if not each.installed and now - each.moved_at < MAKING_ROOM_S
        ]
        if self._asking or self._making_room:
            return
        streams = [stream for stream in self._groups if self._takes_part(stream)]
        ours = [stream for stream in streams if self.decides(stream)]
        if not (self._unsent and (self.active or ours)) and not any(each.doubt for each in ours):
            return
        links, moves = self._links, self._planner.reroute_counts["better tree"]
        demands = tuple(self._demand(stream, now) for stream in streams)
        state = links.topology, links.conditions(), links.steady_loss(), tuple(self._unsent)
        self._outbox.append(PlanTrees(*state, demands, moves - self._moves_counted))
        if self._unsent:
            self._moves_counted = moves
        self._asking = True
        self._unsent.clear()

    def hear(self, answer: TreesPlanned, now: float) -> None:
        """An answer that is out of date is dropped, and the question put again."""
        self._asking, request = False, answer.request
        same_links = request.topology == self._links.topology
        if not (same_links and (request.conditions.up == self._links.conditions().up).all()):
            return
        plans = []
        for position, demand in enumerate(request.demands):
            stream = self._groups.streams.get(demand.origin.address, {}).get(demand.origin)
            if stream and self.decides(stream) and self._demand(stream, now)[:5] == demand[:5]:
                if answer.plans:
                    plans.append((stream, answer.plans[position]))
                else:
                    stream.doubt = None
            elif demand.terms and demand.terms.reserved:
                return  # The others' room was reckoned on this one's plan.
        # Those that ask for more than they hold come after those that make room for them.
        asking = {stream for stream, plan in plans if not plan.refusal and stream.asks_for_more}
        for stream, plan in plans:
            moved = stream not in asking and self._follow(stream, plan, now, bool(asking))
            if moved and asking and stream.terms and stream.terms.reserved:
                self._making_room.append(stream)
        for stream, plan in plans:
            if stream in asking and self._making_room:
                stream.doubt = stream.doubt or "admitted"
            elif stream in asking:
                self._follow(stream, plan, now, False)

    def _takes_part(self, stream: RoutedStream) -> bool:
        if stream.terms is None:
            return self._planner.can_judge(stream)
        return stream.started and bool(stream.receivers) and stream.origin.node in self._links.nodes

    def _demand(self, stream: RoutedStream, now: float) -> Demand:
        held = not self._unsent or now - stream.moved_at < self._hold_s
        pinned = bool(self._planner.pinned(stream)) or not self.decides(stream)
        receivers = (
            tuple(sorted(stream.receivers, key=natural_key)) if stream.terms else stream.served
        )
        terms = stream.terms, stream.granted
        flags = bool(stream.doubt), held, pinned
        return Demand(
            stream.origin, stream.shape, receivers, *terms, stream.rate.steady_mbps, *flags
        )

    def _follow(self, stream: RoutedStream, plan: TreePlan, now: float, for_room: bool) -> bool:
        """Whether the stream moved."""
        doubt, stream.doubt, address = stream.doubt, None, stream.origin.address
        shape = rooted(stream.origin.node, plan.links)
        if stream.terms:
            if plan.refusal and plan.refusal != stream.refusal:
                log.warning("Group %s: %s", address, plan.refusal)
            granted = stream.terms if plan.granted else stream.granted if shape else None
            if (granted, plan.refusal) != (stream.granted, stream.refusal):
                self._groups.stale.add(address)
            stream.granted, stream.refusal, stream.in_the_way = (
                granted,
                plan.refusal,
                plan.in_the_way,
            )
        elif not shape or self._planner.pinned(stream):
            return False
        if shape == stream.shape:
            return False
        reason = doubt or ("making room" if for_room else "better tree")
        reason = reason if shape and stream.shape else "admitted" if shape else "displaced"
        detail = "" if reason in ("link failed", "drained", "admitted") else plan.detail
        self._planner.move(stream, shape, now, reason, plan.refusal or detail)
        self._groups.stale.add(address)
        return True
