"""Asks the router for all the streams' trees at once, by their rates and each arc's load."""

import logging
from collections import deque

from rllib_m4mr.controller.config import RoutingConfig
from rllib_m4mr.controller.core.groups.directory import GroupDirectory
from rllib_m4mr.controller.core.messages import (
    Outbox,
    PlanTrees,
    StreamDemand,
    TreePlan,
    TreesPlanned,
)
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.trees.grafting import orient_from
from rllib_m4mr.controller.core.trees.planner import TreePlanner
from rllib_m4mr.controller.core.trees.reroutes import RerouteReason
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.envs.delivery.trace import DRAINED_LOSS
from rllib_m4mr.envs.problem.topology import Link, natural_key

log = logging.getLogger(__name__)

# Long enough for the counters to show a move. The router's price on moves does the rest.
DEFAULT_HOLD_ROUNDS = 2
MAX_UNSENT_ROUNDS = 64
# How long a new reservation waits for the streams that free its capacity to be on their new trees.
MAX_VACATING_S = 2.0
# A move for one of these reasons is reported without the router's account of what it gains.
SELF_EXPLANATORY_REASONS = (
    RerouteReason.LINK_FAILED,
    RerouteReason.DRAINED,
    RerouteReason.ADMITTED,
)


class StreamDispatcher:
    """Has the router plan the streams together, and carries out its plans.

    One request is out at a time.

    Args:
        settings: The config's `routing` section.
        groups: The streams.
        planner: Makes the moves.
        links: The links' state.
        outbox: Where to put the requests.

    Attributes:
        decides_all: Whether it decides every stream's tree, as it does under a method for streams.
            Otherwise it decides only for the streams that have terms.
        holds_by_default: Whether a stream that has just moved is held, if the config sets no
            `hold_s`. Under a user's `StreamRouter` it is not, since that decides when to move.
    """

    def __init__(
        self,
        settings: RoutingConfig,
        groups: GroupDirectory,
        planner: TreePlanner,
        links: LinkMonitor,
        outbox: Outbox,
    ) -> None:
        self.decides_all = False
        self.holds_by_default = True
        self._groups = groups
        self._planner = planner
        self._links = links
        self._outbox = outbox
        self._settings = settings
        self._unsent_rounds: deque[dict[Link, float]] = deque(maxlen=MAX_UNSENT_ROUNDS)
        self._awaiting_answer = False
        self._moves_reported = 0
        self._vacating: list[RoutedStream] = []  # Those that are moving to free capacity.

    def decides(self, stream: RoutedStream) -> bool:
        """Return whether this, and not `ReviewScheduler`, chooses a stream's tree."""
        return self.decides_all or stream.terms is not None

    def begin_round(self, background_mbps: dict[Link, float]) -> None:
        """Keep a round's background load on each arc, for the next request."""
        self._unsent_rounds.append(background_mbps)

    def ask_router(self, now: float) -> None:
        """Request new plans if a round has passed, or if a stream has a `reroute_reason`.

        It waits while a request is out, and while streams are freeing capacity for another.
        """
        self._vacating = [
            stream
            for stream in self._vacating
            if not stream.installed and now - stream.moved_at < MAX_VACATING_S
        ]
        if self._awaiting_answer or self._vacating:
            return
        streams = [stream for stream in self._groups if self._can_be_planned(stream)]
        own_streams = [stream for stream in streams if self.decides(stream)]
        round_is_due = self._unsent_rounds and (self.decides_all or own_streams)
        if not (round_is_due or any(stream.reroute_reason for stream in own_streams)):
            return
        total_moves = self._planner.reroute_counts[RerouteReason.BETTER_TREE]
        request = PlanTrees(
            topology=self._links.topology,
            conditions=self._links.conditions(),
            loss=self._links.steady_loss(),
            background_mbps=tuple(self._unsent_rounds),
            demands=tuple(self._demand(stream, now) for stream in streams),
            moves=total_moves - self._moves_reported,
        )
        self._outbox.append(request)
        self._awaiting_answer = True
        if self._unsent_rounds:
            self._moves_reported = total_moves
            self._unsent_rounds.clear()

    def on_trees_planned(self, answer: TreesPlanned, now: float) -> None:
        """Carry out the router's plans. Those that are out of date are dropped, and asked again."""
        self._awaiting_answer = False
        request = answer.request
        if not self._links_are_unchanged(request):
            return
        plans = []
        for position, demand in enumerate(request.demands):
            stream = self._groups.find_stream(demand.origin)
            if stream and self.decides(stream) and _is_unchanged(stream, demand):
                if answer.plans:
                    plans.append((stream, answer.plans[position]))
                else:  # The router failed, so the tree stays.
                    stream.reroute_reason = None
            elif demand.terms and demand.terms.reserved:
                return  # The others' spare capacity was reckoned on this one's plan.
        self._apply_plans(plans, now)

    @property
    def _hold_s(self) -> float:
        if "hold_s" in self._settings.model_fields_set:
            return self._settings.hold_s
        return DEFAULT_HOLD_ROUNDS * self._links.interval_s if self.holds_by_default else 0.0

    def _can_be_planned(self, stream: RoutedStream) -> bool:
        if stream.terms is None:
            return self._planner.has_usable_tree(stream)
        return stream.started and bool(stream.receivers) and stream.origin.node in self._links.nodes

    def _demand(self, stream: RoutedStream, now: float) -> StreamDemand:
        return StreamDemand(
            origin=stream.origin,
            links=stream.tree_links,
            receivers=_receivers_to_plan(stream),
            terms=stream.terms,
            granted_terms=stream.granted_terms,
            rate_mbps=stream.rate.steady_mbps,
            provisional=stream.reroute_reason is not None,
            held=not self._unsent_rounds or now - stream.moved_at < self._hold_s,
            pinned=bool(self._planner.pinned_tree_of(stream)) or not self.decides(stream),
        )

    def _links_are_unchanged(self, request: PlanTrees) -> bool:
        if request.topology != self._links.topology:
            return False
        same_failures = request.conditions.up == self._links.conditions().up
        same_drains = (request.loss == DRAINED_LOSS) == (self._links.steady_loss() == DRAINED_LOSS)
        return bool(same_failures.all() and same_drains.all())

    def _apply_plans(self, plans: list[tuple[RoutedStream, TreePlan]], now: float) -> None:
        """Streams that gain a reservation move last, once the others have freed the capacity."""
        newcomers = []
        others = []
        for stream, plan in plans:
            if stream.lacks_reservation and not plan.refusal:
                newcomers.append((stream, plan))
            else:
                others.append((stream, plan))
        for stream, plan in others:
            moved = self._apply_plan(stream, plan, now, frees_capacity=bool(newcomers))
            if moved and newcomers and stream.wants_reservation:
                self._vacating.append(stream)
        for stream, plan in newcomers:
            if self._vacating:
                stream.request_reroute(RerouteReason.ADMITTED)
            else:
                self._apply_plan(stream, plan, now, frees_capacity=False)

    def _apply_plan(
        self, stream: RoutedStream, plan: TreePlan, now: float, *, frees_capacity: bool
    ) -> bool:
        """Carry out one stream's plan, and return whether the stream moved."""
        pending_reason = stream.reroute_reason
        stream.reroute_reason = None
        tree = orient_from(stream.origin.node, plan.links)
        if stream.terms:
            self._record_admission(stream, plan, has_tree=bool(tree))
        elif not tree or self._planner.pinned_tree_of(stream):
            return False
        if tree == stream.tree_links:
            return False

        if not tree:
            reason = RerouteReason.DISPLACED
        elif not stream.tree_links:
            reason = RerouteReason.ADMITTED
        elif pending_reason:
            reason = pending_reason
        elif frees_capacity:
            reason = RerouteReason.MAKING_ROOM
        else:
            reason = RerouteReason.BETTER_TREE
        detail = "" if reason in SELF_EXPLANATORY_REASONS else plan.detail
        self._planner.move(stream, tree, now, reason, plan.refusal or detail)
        stream.accepted_drains = set(filter(self._links.is_drained, tree))
        self._groups.stale.add(stream.origin.address)
        return True

    def _record_admission(self, stream: RoutedStream, plan: TreePlan, *, has_tree: bool) -> None:
        """Record which terms the router granted a stream, and what it refused."""
        address = stream.origin.address
        if plan.refusal and plan.refusal != stream.refusal:
            log.warning("Group %s: %s", address, plan.refusal)
        if plan.granted:
            granted = stream.terms
        elif has_tree:
            granted = stream.granted_terms
        else:
            granted = None
        if granted != stream.granted_terms or plan.refusal != stream.refusal:
            self._groups.stale.add(address)
        stream.granted_terms = granted
        stream.refusal = plan.refusal
        stream.blocking_arcs = plan.blocking_arcs


def _receivers_to_plan(stream: RoutedStream) -> tuple[str, ...]:
    """Only the router grafts a stream with terms, so it is told of its unserved receivers too."""
    if stream.terms:
        return tuple(sorted(stream.receivers, key=natural_key))
    return stream.served_receivers


def _is_unchanged(stream: RoutedStream, demand: StreamDemand) -> bool:
    """Return whether a stream's tree, receivers and terms are still those of its demand."""
    return (
        stream.tree_links == demand.links
        and _receivers_to_plan(stream) == demand.receivers
        and stream.terms == demand.terms
        and stream.granted_terms == demand.granted_terms
    )
