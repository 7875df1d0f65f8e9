"""Asks for all the streams' trees at once, by their rates and each direction's load."""

from collections import deque

from rllib_m4mr.controller.config import Routing
from rllib_m4mr.controller.core.groups.directory import Groups
from rllib_m4mr.controller.core.messages import Demand, Outbox, Plan, PlanTrees, TreesPlanned
from rllib_m4mr.controller.core.network.links import Links
from rllib_m4mr.controller.core.trees.grafting import rooted
from rllib_m4mr.controller.core.trees.planner import Planner
from rllib_m4mr.controller.core.trees.streams import Stream
from rllib_m4mr.envs.problem.topology import Link

# Long enough for the counters to show a move. The router's price on moves does the rest.
HOLD_ROUNDS = 2
MOST_UNSENT_ROUNDS = 64


class Dispatching:
    """`active` says that the method is one for streams. One question is out at a time."""

    def __init__(
        self, settings: Routing, groups: Groups, planner: Planner, links: Links, outbox: Outbox
    ) -> None:
        self.active = False
        self._groups, self._planner, self._links, self._outbox = groups, planner, links, outbox
        named = "hold_s" in settings.model_fields_set
        self._hold_s = settings.hold_s if named else HOLD_ROUNDS * links.interval_s
        self._unsent: deque[dict[Link, float]] = deque(maxlen=MOST_UNSENT_ROUNDS)
        self._asking = False
        self._moves_counted = 0

    def decides(self, stream: Stream) -> bool:
        return self.active

    def begin_round(self, background_mbps: dict[Link, float]) -> None:
        if self.active:
            self._unsent.append(background_mbps)

    def ask(self, now: float) -> None:
        if self._asking or not self.active:
            return
        streams = [stream for stream in self._groups if self._planner.can_judge(stream)]
        if not self._unsent and not any(stream.doubt for stream in streams):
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
        self._asking, request = False, answer.request
        same_links = request.topology == self._links.topology and bool(
            (request.conditions.up == self._links.conditions().up).all()
        )
        plans = answer.plans or [Plan(demand.links) for demand in request.demands]
        for demand, plan in zip(request.demands, plans, strict=True):
            stream = self._groups.streams.get(demand.origin.address, {}).get(demand.origin)
            # An answer that is out of date is dropped, and the question put again.
            if same_links and stream and (stream.shape, stream.served) == demand[1:3]:
                self._follow(stream, plan, now)

    def _demand(self, stream: Stream, now: float) -> Demand:
        held = not self._unsent or now - stream.moved_at < self._hold_s
        pinned = bool(self._planner.pinned(stream))
        figures = stream.rate.steady_mbps, bool(stream.doubt), held, pinned
        return Demand(stream.origin, stream.shape, stream.served, *figures)

    def _follow(self, stream: Stream, plan: Plan, now: float) -> None:
        doubt, stream.doubt, address = stream.doubt, None, stream.origin.address
        shape = rooted(stream.origin.node, plan.links)
        if shape and shape != stream.shape and not self._planner.pinned(stream):
            siblings = self._groups.of(address)
            self._planner.move(stream, shape, siblings, now, doubt or "better tree", plan.detail)
            self._groups.stale.add(address)
