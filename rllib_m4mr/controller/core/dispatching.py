"""Asks the router for all the streams' trees at once, by their rates and each arc's load.

The router plans where the streams should end up. Getting there takes steps, since a stream's
bandwidth is free only once the switches have confirmed that it has left. So a plan that doesn't fit
yet is put off, and asked for again when the others have made room.
"""

from collections import deque

from rllib_m4mr.controller.config import RoutingConfig
from rllib_m4mr.controller.core.bookings import Bookings, booked_mbps
from rllib_m4mr.controller.core.groups.directory import GroupDirectory
from rllib_m4mr.controller.core.messages import (
    Outbox,
    PlanTrees,
    StreamDemand,
    StreamTerms,
    TreePlan,
    TreesPlanned,
)
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.trees.access import LinkAccess
from rllib_m4mr.controller.core.trees.cabling import CableMove
from rllib_m4mr.controller.core.trees.grafting import children, orient_from, prune
from rllib_m4mr.controller.core.trees.planner import TreePlanner
from rllib_m4mr.controller.core.trees.reroutes import RerouteReason
from rllib_m4mr.controller.core.trees.streams import Grant, RoutedStream
from rllib_m4mr.envs.problem.topology import Link, natural_key

# Long enough for the counters to show a move. The router's price on moves does the rest.
DEFAULT_HOLD_ROUNDS = 2
MAX_UNSENT_ROUNDS = 64
# A move for one of these reasons is reported without the router's account of what it gains.
SELF_EXPLANATORY_REASONS = (
    RerouteReason.LINK_FAILED,
    RerouteReason.DRAINED,
    RerouteReason.ADMITTED,
)
GRIDLOCK_REFUSAL = "Making room for it would overbook a link while other streams trade places."


class StreamDispatcher:
    """Has the router plan the streams together, and carries out its plans.

    One request is out at a time.

    Args:
        settings: The config's `routing` section.
        groups: The streams.
        planner: Makes the moves.
        links: The links' state.
        access: Says which links may be used.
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
        access: LinkAccess,
        outbox: Outbox,
    ) -> None:
        self.decides_all = False
        self.holds_by_default = True
        self._groups = groups
        self._planner = planner
        self._links = links
        self._access = access
        self._outbox = outbox
        self.settings = settings
        self._unsent_rounds: deque[dict[Link, float]] = deque(maxlen=MAX_UNSENT_ROUNDS)
        self._awaiting_answer = False
        self._moves_reported = 0
        self._access_version = 0  # As it was at the latest request.
        self._put_off: set[RoutedStream] = set()  # Their plans wait for `_vacating`.
        self._vacating: list[RoutedStream] = []

    def decides(self, stream: RoutedStream) -> bool:
        """Return whether this, and not `ReviewScheduler`, chooses a stream's tree."""
        return self.decides_all or stream.asked.terms is not None

    def begin_round(self, background_mbps: dict[Link, float]) -> None:
        """Keep a round's background load on each arc, for the next request."""
        self._unsent_rounds.append(background_mbps)

    def balance_cables(self, now: float) -> None:
        """Move streams off congested or overbooked parallel cables. Call it once a round."""
        arcs = self._access.wiring.parallel_arcs
        for move in self._planner.cabling.balance(arcs, self._groups, self._may_recable):
            self._change_cable(move, now, RerouteReason.BETTER_TREE)

    def ask_router(self, now: float) -> None:
        """Request new plans if a round has passed, or if a stream has a `reroute_reason`."""
        if not all(stream.is_vacating for stream in self._vacating):
            self._vacating = []
            self._put_off = set()
        if self._awaiting_answer:
            return
        own_streams = [stream for stream in self._groups if self.decides(stream)]
        urgent = (
            stream
            for stream in own_streams
            if stream.reroute_reason and stream not in self._put_off
        )
        round_is_due = self._unsent_rounds and (
            self.decides_all or any(map(self._can_be_planned, own_streams))
        )
        if not (round_is_due or any(map(self._can_be_planned, urgent))):
            return
        streams = filter(self._can_be_planned, self._groups)
        total_moves = self._planner.reroute_counts[RerouteReason.BETTER_TREE]
        request = PlanTrees(
            topology=self._links.topology,
            conditions=self._links.conditions(),
            loss=self._links.steady_loss(),
            background_mbps=tuple(self._unsent_rounds),
            demands=tuple(self._demand(stream, now) for stream in streams),
            moves=total_moves - self._moves_reported,
            committed_mbps=booked_mbps(self._groups, self._links, self._is_immovable),
            cables_mbps={
                arc: tuple(self._links.cables(arc).values())
                for arc in self._access.wiring.parallel_arcs
            },
        )
        self._access_version = self._access.version
        self._outbox.append(request)
        self._awaiting_answer = True
        if self._unsent_rounds:
            self._moves_reported = total_moves
            self._unsent_rounds.clear()

    def on_trees_planned(self, answer: TreesPlanned, now: float) -> None:
        """Carry out the router's plans. Those that are out of date are dropped, and asked again."""
        self._awaiting_answer = False
        request = answer.request
        if self._access_version != self._access.version:
            return
        plans = []
        for position, demand in enumerate(request.demands):
            stream = self._groups.find_stream(demand.origin)
            if stream and self.decides(stream) and self._is_unchanged(stream, demand, now):
                if answer.plans:
                    plans.append((stream, answer.plans[position]))
                else:  # The router failed, so the tree stays.
                    stream.reroute_reason = None
            elif demand.terms and demand.terms.reserved:
                return  # The others' spare capacity was reckoned on this one's plan.
        self._apply_plans(plans, now)

    @property
    def _hold_s(self) -> float:
        if "hold_s" in self.settings.model_fields_set:
            return self.settings.hold_s
        return DEFAULT_HOLD_ROUNDS * self._links.interval_s if self.holds_by_default else 0.0

    def _can_be_planned(self, stream: RoutedStream) -> bool:
        if stream.asked.terms is None:
            is_stale = self._groups.upkeep.is_stale(stream)
            return not is_stale and self._planner.has_usable_tree(stream)
        root = stream.origin.node
        is_attended = root in self._access.wiring.connected and root in self._links.nodes
        return is_attended and stream.started and bool(stream.receivers)

    def _is_immovable(self, stream: RoutedStream) -> bool:
        """Return whether a stream's source's switch can't be told to move it or to stop it."""
        return stream.origin.node not in self._access.wiring.connected

    def _demand(self, stream: RoutedStream, now: float) -> StreamDemand:
        permit = self._planner.permit(stream)
        links = stream.tree_links
        receivers = stream.served_receivers
        cut_off: tuple[str, ...] = ()
        if stream.asked.terms:
            # Only the router grafts a stream with terms, so it is told of all its receivers.
            surviving = self._access.surviving_part(stream.origin.node, links, permit)
            links = prune(surviving, stream.receivers)
            reached = children(links)
            cut_off = tuple(node for node in receivers if node not in reached)
            receivers = tuple(sorted(stream.receivers, key=natural_key))
        return StreamDemand(
            origin=stream.origin,
            links=links,
            receivers=receivers,
            terms=stream.asked.terms,
            granted_terms=_terms_in_force(stream),
            rate_mbps=stream.rate.steady_mbps,
            provisional=stream.reroute_reason is not None,
            held=not self._unsent_rounds or now - stream.moved_at < self._hold_s,
            pinned=bool(self._planner.pinned_tree_of(stream)) or not self.decides(stream),
            required=tuple(node for node in receivers if node in stream.asked.declared_nodes),
            cut_off=cut_off,
            barred=tuple(sorted(permit.barred)),
            shunned=tuple(sorted(permit.shunned)),
        )

    def _is_unchanged(self, stream: RoutedStream, demand: StreamDemand, now: float) -> bool:
        """Return whether a stream's tree, receivers and terms are still those of its demand."""
        if not self._can_be_planned(stream):
            return False
        present = self._demand(stream, now)
        fields = ("links", "receivers", "terms", "granted_terms")
        return all(getattr(present, name) == getattr(demand, name) for name in fields)

    def _apply_plans(self, plans: list[tuple[RoutedStream, TreePlan]], now: float) -> None:
        """Carry out the plans that fit beside all that the switches may still be sending."""
        bookings = Bookings(self._groups, self._links)
        grants = {stream: _grant_of(stream, plan) for stream, plan in plans}
        wanted_arcs = {
            arc for stream, grant in grants.items() for arc in bookings.lacking_arcs(stream, grant)
        }
        waiting = {}
        for stream, plan in sorted(plans, key=lambda pair: -_priority(pair[0])):
            grant = grants[stream]
            if grant == stream.granted or not self._may_take(stream, grant):
                stream.reroute_reason = None
            elif lacking_arcs := bookings.lacking_arcs(stream, grant):
                waiting[stream] = lacking_arcs
            elif lacking_arcs := self._lacking_cables(stream, grant):
                waiting[stream] = lacking_arcs
                self._make_room_on_cables(stream, grant, lacking_arcs, now)
            else:
                bookings.add(stream, grant)
                makes_room = not wanted_arcs.isdisjoint(stream.tree_links)
                self._take_grant(stream, grant, plan.detail, now, makes_room=makes_room)
        self._put_off_plans(waiting, now)

    def _lacking_cables(self, stream: RoutedStream, grant: Grant) -> tuple[Link, ...]:
        may_move = self._planner.may_change_cable(stream)
        return tuple(self._planner.cabling.lacking_arcs(stream, grant, may_move=may_move))

    def _make_room_on_cables(
        self, stream: RoutedStream, grant: Grant, arcs: tuple[Link, ...], now: float
    ) -> None:
        """The router knows that the rates fit some way. Move others to the cables that allow it."""
        if self._find_vacating():
            return
        for arc in arcs:
            movable = [
                other
                for other in self._groups
                if other is not stream and other.granted.reserved_mbps and self._may_recable(other)
            ]
            for move in self._planner.cabling.make_room(stream, arc, grant.reserved_mbps, movable):
                self._change_cable(move, now, RerouteReason.MAKING_ROOM)

    def _may_recable(self, stream: RoutedStream) -> bool:
        is_settled = stream.installed and stream not in self._groups.upkeep.ending
        planner = self._planner
        return is_settled and planner.has_usable_tree(stream) and planner.may_change_cable(stream)

    def _change_cable(self, move: CableMove, now: float, reason: RerouteReason) -> None:
        self._planner.change_cable(move, now, reason)
        self._groups.upkeep.mark_stale(move.stream)

    def _may_take(self, stream: RoutedStream, grant: Grant) -> bool:
        if not stream.asked.terms and (not grant.links or self._planner.pinned_tree_of(stream)):
            return False
        return self._planner.may_take(stream, grant.links)

    def _put_off_plans(self, waiting: dict[RoutedStream, tuple[Link, ...]], now: float) -> None:
        """Have streams wait for the arcs that they lack, or refuse them if nobody is leaving."""
        self._put_off = set()
        self._vacating = []
        if not waiting:
            return
        if not self._find_vacating():
            for stream in filter(self._planner.is_broken, waiting):
                self._planner.cut_back(stream, now)  # What is beyond the break carries nothing.
                self._groups.upkeep.mark_stale(stream)
        self._vacating = self._find_vacating()
        for stream, lacking_arcs in waiting.items():
            lacks_something = (
                stream.granted.terms != stream.asked.terms or not stream.serves_all_receivers
            )
            if self._vacating:
                self._put_off.add(stream)
                reason = RerouteReason.ADMITTED if lacks_something else RerouteReason.MAKING_ROOM
                stream.request_reroute(reason)
                continue
            stream.reroute_reason = None
            if lacks_something:
                grant = stream.granted._replace(
                    refusal=GRIDLOCK_REFUSAL, blocking_arcs=lacking_arcs
                )
                self._planner.move(stream, grant, now)

    def _find_vacating(self) -> list[RoutedStream]:
        streams = (*self._groups, *self._groups.upkeep.closing)
        vacating = (stream for stream in streams if stream.is_vacating)
        # One whose flow is refused may stay for long, so nobody should wait for it.
        return [stream for stream in vacating if not stream.installation.refusing_nodes()]

    def _take_grant(
        self, stream: RoutedStream, grant: Grant, detail: str, now: float, *, makes_room: bool
    ) -> None:
        if not grant.links:
            reason = RerouteReason.DISPLACED
        elif not stream.tree_links:
            reason = RerouteReason.ADMITTED
        elif stream.reroute_reason:
            reason = stream.reroute_reason
        elif makes_room:
            reason = RerouteReason.MAKING_ROOM
        else:
            reason = RerouteReason.BETTER_TREE
        stream.reroute_reason = None
        if reason in SELF_EXPLANATORY_REASONS:
            detail = ""
        self._planner.move(stream, grant, now, reason, grant.refusal or detail)
        self._groups.upkeep.mark_stale(stream)


def _terms_in_force(stream: RoutedStream) -> StreamTerms | None:
    """Return the terms that a stream is carried on, or None if it counts as a newcomer."""
    if stream.asked.terms is None:
        return None
    if stream.tree_links:
        return stream.granted.terms or StreamTerms()  # It may have had no terms until now.
    return stream.granted.terms if stream.has_local_receivers else None


def _grant_of(stream: RoutedStream, plan: TreePlan) -> Grant:
    """Return what a plan gives a stream."""
    tree = orient_from(stream.origin.node, plan.links)
    if stream.asked.terms is None:
        return Grant(tree)
    if not tree:
        return stream.refused(plan.refusal, plan.blocking_arcs)
    terms = stream.asked.terms if plan.granted else stream.granted.terms
    return Grant(tree, terms, plan.refusal, plan.blocking_arcs)


def _priority(stream: RoutedStream) -> int:
    return stream.asked.terms.priority if stream.asked.terms else 0
