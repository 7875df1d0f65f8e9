"""Gives every running stream its tree for one step. Replay and the controller share this.

The method is one round of best responses. Each stream in turn, from the highest rate down, is
taken off the network and offered the cheapest tree at the prices that the others leave. It moves
only if that saves enough, and the saving required rises while streams have been moving often.
Apart from admission, a step takes at most two tree searches for each stream.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.delivery.admission import admit, shed
from rllib_m4mr.envs.delivery.forecasting.prices import LINK_COST, make_link_forecast
from rllib_m4mr.envs.delivery.ledger import LinkLedger, StreamState
from rllib_m4mr.envs.delivery.refusals import explain_refusal, find_lateness
from rllib_m4mr.envs.delivery.search.arcs import arcs_of
from rllib_m4mr.envs.delivery.search.tree_costs import quickest_tree
from rllib_m4mr.envs.delivery.stream import Stream
from rllib_m4mr.envs.delivery.trace import Conditions
from rllib_m4mr.envs.problem.snapshot import Snapshot
from rllib_m4mr.envs.problem.topology import Topology

# A move must save half a link's cost, plus a twentieth of the tree's, plus the price of a move.
MIN_SAVING = LINK_COST / 2
MIN_SAVING_SHARE = 0.05

# Moves beyond the target build up a debt, and the price of a move grows exponentially with that.
TARGET_MOVE_RATE = 0.07  # Moves for each stream and step.
MOVE_PRICE_GROWTH = 3.0
MAX_MOVE_DEBT = 4.0

# A stream that is late anyway may take this share longer than the least delay possible.
LATE_DELAY_SLACK = 0.2


class Dispatcher:
    """Chooses the trees of all the streams on a network, step by step.

    Args:
        topology: The network.

    Attributes:
        arcs: The network's arcs.
        move_debt: The recent moves for each stream beyond `TARGET_MOVE_RATE`, added up over steps.
        committed_mbps: What is reserved on each arc besides the streams' own rates, if anything.
        cables_mbps: For the arcs that are several cables, the capacity of each.
        ledger: The bookings of the latest step. It exists once a step has begun.
    """

    def __init__(self, topology: Topology) -> None:
        self.move_debt = 0.0
        self.committed_mbps: Floats | None = None
        self.cables_mbps: dict[int, tuple[float, ...]] = {}
        self._use_topology(topology)

    def _use_topology(self, topology: Topology) -> None:
        self.topology = topology
        self.arcs = arcs_of(topology)
        # Which arcs were up at the latest step, and the connected components that they gave.
        self._up = np.zeros(0, bool)
        self._components = np.zeros(0, int)

    def assign_trees(
        self,
        states: Sequence[StreamState],
        conditions: Conditions,
        forecast_uses: Floats,
        idle_loss: Floats | None = None,
    ) -> None:
        """Runs one step: finds trees for the streams that lack one, and reviews the others'.

        Args:
            states: The running streams. Each one's `tree` and `refusal` are set in place.
            conditions: Each arc's capacity and delay, and whether it is up.
            forecast_uses: The forecast of background use, shape (arcs, bins).
            idle_loss: The share of packets that each arc drops whatever its load.
        """
        old_trees = {state: state.tree for state in states}
        self.begin_step(states, conditions, forecast_uses, idle_loss)
        late_notices = self._relax_delay_bounds(old_trees)

        by_rate = sorted(states, key=lambda state: -state.stream.rate_mbps)
        # Receivers that a failure has cut off come before newcomers, and other requests after.
        denials = self._grant_requests([state for state in by_rate if state.is_recovering])
        self._admit([state for state in by_rate if state.tree is None and state.stream.reserved])
        for state in by_rate:
            if state.tree is None and not state.stream.reserved:
                self._place_or_refuse(state)
        denials |= self._grant_requests([state for state in by_rate if not state.is_recovering])
        self._review_all(by_rate, old_trees)

        for state in states:
            if state.tree is None:
                continue
            state.admitted = True
            if state in denials:
                state.refusal, state.blocking_arcs = denials[state]
            else:
                state.refusal = late_notices.get(state)
                state.blocking_arcs = []

    def count_moves(self, moves: int, streams: int) -> None:
        """Updates the price of a move. Call it once a step.

        Args:
            moves: How many streams changed their tree in the step.
            streams: How many were running.
        """
        debt = self.move_debt + moves / max(1, streams) - TARGET_MOVE_RATE
        self.move_debt = min(MAX_MOVE_DEBT, max(0.0, debt))

    def begin_step(
        self,
        states: Sequence[StreamState],
        conditions: Conditions,
        forecast_uses: Floats,
        idle_loss: Floats | None = None,
    ) -> None:
        """Starts a new ledger with the trees that still work and fit, and takes the others away.

        Args:
            states: The running streams. Each one's `served` and `tree` are set in place.
            conditions: Each arc's capacity and delay, and whether it is up.
            forecast_uses: The forecast of background use, shape (arcs, bins).
            idle_loss: The share of packets that each arc drops whatever its load.
        """
        forecast = make_link_forecast(conditions, forecast_uses, idle_loss)
        self.ledger = LinkLedger(self.arcs, forecast, conditions.delay_ms, self.cables_mbps)
        self._mean_wanted_mbps = fmean(state.wanted_mbps for state in states) if states else 1.0
        if not np.array_equal(self._up, conditions.up):
            self._up = conditions.up
            links_up = conditions.up[::2]
            self._components = Snapshot.bare(self.topology, links_up).components

        for state in states:
            self._update_served(state)
            tree = state.tree
            state.tree = None
            if tree is not None and len(state.served) and self.ledger.tree_works(state, tree):
                self.ledger.book(state, tree)
        # A capacity may have fallen below what is reserved.
        for arc in np.flatnonzero(self.ledger.overbooked()).tolist():
            shed(self.ledger, arc)
        if self.committed_mbps is not None:
            self.ledger.commit(self.committed_mbps)

    def place(self, state: StreamState) -> bool:
        """Books a stream on its cheapest tree, without moving any other.

        Args:
            state: A stream that has no tree.

        Returns:
            Whether there was a tree for it.
        """
        if not len(state.served):
            return False
        tree, cost, _ = self.ledger.find_tree(state, self.ledger.costs(state))
        found = cost < np.inf
        if found:
            self.ledger.book(state, tree)
        return found

    def review(self, state: StreamState, move_is_free: bool) -> None:
        """Moves a stream to a cheaper tree, if that saves enough.

        Args:
            state: A booked stream.
            move_is_free: Whether any saving is enough, because the stream is moving anyway.
        """
        ledger = self.ledger
        current = ledger.release(state)
        cheapest, cost, current_cost = ledger.find_tree(state, ledger.costs(state), current)
        required_saving = 0.0 if move_is_free else self._required_saving(state, current_cost)
        if current_cost - cost > required_saving:
            state.last_move_costs = (current_cost, cost)
            ledger.book(state, cheapest)
        else:
            ledger.book(state, current)

    def _required_saving(self, state: StreamState, current_cost: float) -> float:
        # The price is shared out over the stream's traffic, so large streams move more readily.
        debt_factor = math.expm1(MOVE_PRICE_GROWTH * self.move_debt)
        move_price = MIN_SAVING * debt_factor * self._mean_wanted_mbps
        return MIN_SAVING + MIN_SAVING_SHARE * current_cost + move_price / state.wanted_mbps

    def _review_all(
        self, states: list[StreamState], old_trees: Mapping[StreamState, Ints | None]
    ) -> None:
        """Reviews the streams that still have their old trees, and then those with new ones."""
        unchanged = [state for state in states if state.tree is old_trees[state]]
        changed = [state for state in states if state.tree is not old_trees[state]]
        for state in unchanged:
            may_move = not state.pinned and (state.provisional or not state.held)
            if state.tree is not None and may_move:
                self.review(state, move_is_free=state.provisional)
        # The others have now answered the new trees, and changing those again is no further move.
        if len(states) > 1:
            for state in changed:
                if state.tree is not None:
                    self.review(state, move_is_free=True)

    def _place_or_refuse(self, state: StreamState) -> None:
        if not self.place(state):
            self._refuse(state)

    def _refuse(self, state: StreamState) -> None:
        state.refusal, state.blocking_arcs = explain_refusal(self.topology, self.ledger, state)

    def _admit(self, waiting: list[StreamState]) -> None:
        """Books or refuses reserved streams. Any that they displace join the queue."""
        displaced_by: dict[StreamState, StreamState] = {}
        while waiting:
            # The highest priority goes first, and among equals, those admitted before.
            waiting.sort(key=lambda state: (-state.stream.priority, not state.admitted))
            state = waiting.pop(0)
            displaced = self._try_to_admit(state)
            if displaced is None:
                self._refuse(state)
                if state in displaced_by:
                    name = displaced_by[state].stream.name
                    state.refusal = f"Displaced by {name}, of higher priority. {state.refusal}"
            else:
                displaced_by |= dict.fromkeys(displaced, state)
                waiting += displaced

    def _try_to_admit(self, state: StreamState) -> list[StreamState] | None:
        """Books a reserved stream and returns those that it displaced, or None if it can't."""
        # A newcomer is admitted whole or not at all. After that it serves whom it can.
        reaches_all = len(state.served) == len(state.receivers)
        may_serve_the_rest = state.admitted and len(state.served) > 0
        if not reaches_all and not may_serve_the_rest:
            return None
        if self.place(state):
            return []
        return admit(self.ledger, state)

    def _grant_requests(
        self, states: list[StreamState]
    ) -> dict[StreamState, tuple[str, list[int]]]:
        """Lets carried streams take on their pending requests, the highest priority first.

        Returns:
            The reason and the blocking arcs for each stream whose request is denied. Those streams
            stay as they were.
        """
        requests = {
            state: state.pending_request
            for state in states
            if state.pending_request is not None and state.tree is not None
        }
        denials = {}
        for state in sorted(requests, key=lambda state: -requests[state].priority):
            if state.tree is None:
                continue  # An earlier request displaced it.
            if self.try_request(state, requests[state]):
                state.pending_request = None
            else:
                denials[state] = (f"It keeps what it had. {state.refusal}", state.blocking_arcs)
        return denials

    def try_request(self, state: StreamState, request: Stream) -> bool:
        """Rebooks a stream on other terms or receivers, or else leaves it as it was.

        Args:
            state: A stream of this step, with a tree or without.
            request: What it should become.

        Returns:
            Whether it could. If not, the stream's `refusal` says why.
        """
        old_tree = None if state.tree is None else self.ledger.release(state)
        old_stream = state.stream
        old_receivers = state.receivers
        old_served = state.served

        state.stream = request
        state.receivers = StreamState.from_stream(request, self.topology).receivers
        self._update_served(state)
        if old_tree is not None and self.ledger.can_book(state, old_tree):
            self.ledger.book(state, old_tree)
        elif request.reserved:
            self._admit([state])
        else:
            self._place_or_refuse(state)
        if state.tree is not None:
            return True

        state.stream = old_stream
        state.receivers = old_receivers
        state.served = old_served
        if old_tree is not None:
            self.ledger.book(state, old_tree)
        return False

    def _relax_delay_bounds(
        self, old_trees: Mapping[StreamState, Ints | None]
    ) -> dict[StreamState, str]:
        """Raises the bounds that can no longer be met, for admitted streams that tolerate it.

        Returns:
            A notice for each such stream that it is late.
        """
        notices = {}
        for state, old_tree in old_trees.items():
            if not (state.admitted and state.tolerates_lateness):
                continue
            if state.tree is None:
                state.stream, notice = self._within_reach(state, state.stream)
                if notice and old_tree is not None and self.ledger.can_book(state, old_tree):
                    self.ledger.book(state, old_tree)
            elif state.is_recovering and state.pending_request:
                state.pending_request, notice = self._within_reach(state, state.pending_request)
            else:
                continue
            if notice:
                notices[state] = notice
        return notices

    def _within_reach(self, state: StreamState, stream: Stream) -> tuple[Stream, str | None]:
        """Returns a stream with a delay bound that can be met, and a notice if that is higher."""
        trial = StreamState.from_stream(stream, self.topology)
        trial.surcharge = state.surcharge
        self._update_served(trial)
        lateness = find_lateness(self.topology, self.ledger, trial)
        if lateness is None:
            return stream, None
        relaxed_bound_ms = (1 + LATE_DELAY_SLACK) * lateness.least_bound_ms
        return replace(stream, max_delay_ms=relaxed_bound_ms), f"It is late. {lateness.message}"

    def _update_served(self, state: StreamState) -> None:
        if state.surcharge is None:
            connected = self._components[state.receivers] == self._components[state.source]
        else:
            _, arrival_ms = quickest_tree(self.arcs, self.ledger.idle_costs(state), state.source)
            connected = arrival_ms[state.receivers] < np.inf
        state.served = state.receivers[connected]
