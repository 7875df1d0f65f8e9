"""Which streams are booked on which arcs at one step, and what one more would cost there.

A tree here is an array that holds the arc into each node, or `ROOT`, or `OUTSIDE`.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.delivery.forecasting.history import BIN_PROBABILITIES
from rllib_m4mr.envs.delivery.forecasting.prices import LinkForecast, price_arcs, reservation_costs
from rllib_m4mr.envs.delivery.packing import can_pack
from rllib_m4mr.envs.delivery.search.tree_costs import ArcCosts, receivers_beyond, tree_cost
from rllib_m4mr.envs.delivery.search.tree_search import cheapest_tree
from rllib_m4mr.envs.delivery.stream import Stream
from rllib_m4mr.envs.kernels.adjacency import Adjacency
from rllib_m4mr.envs.problem.topology import Topology
from rllib_m4mr.envs.problem.tree import OUTSIDE, ROOT

# The share by which reservations may exceed a capacity, to allow for rounding in their sum.
ROUNDING_MARGIN = 1e-12


@dataclass(eq=False)
class StreamState:
    """A running stream and its tree, with nodes given by index. It compares by identity.

    Attributes:
        stream: The receivers and terms in force.
        source: The sending node.
        receivers: The receiving nodes.
        served: Those of the receivers that working links reach.
        tree: The tree, or None while the stream is not carried.
        admitted: Whether it has ever been carried.
        provisional: Whether the tree is a stopgap, which yields to any better one.
        held: Whether the tree stays unless it breaks, or a reservation needs its capacity.
        pinned: Whether the tree stays even when a reservation would like it moved.
        pending_request: Other terms or receivers, which the stream takes on if it can.
        tolerates_lateness: Whether, once admitted, it stays on the quickest paths when no tree is
            within its delay bound any more.
        surcharge: What it also pays for each arc, if anything. Infinity bars an arc.
        is_recovering: Whether its pending request is for receivers that a failure has cut off.
        last_move_costs: The cost of its tree before and after its last move.
        refusal: Why it is not carried, or not on the terms that it asked for.
        blocking_arcs: The arcs whose lack of spare capacity is the cause of that.
    """

    stream: Stream
    source: int
    receivers: Ints
    served: Ints
    tree: Ints | None = None
    admitted: bool = False
    provisional: bool = False
    held: bool = False
    pinned: bool = False
    pending_request: Stream | None = None
    tolerates_lateness: bool = False
    last_move_costs: tuple[float, float] = (0.0, 0.0)
    refusal: str | None = None
    blocking_arcs: list[int] = field(default_factory=list)
    surcharge: Floats | None = None
    is_recovering: bool = False

    @classmethod
    def from_stream(cls, stream: Stream, topology: Topology) -> "StreamState":
        """Returns the state of a stream that has just started on `topology`, with no tree yet."""
        source = topology.node_index[stream.source]
        receivers = np.array([topology.node_index[node] for node in stream.receivers])
        return cls(stream, source, receivers, served=receivers)

    @property
    def wanted_mbps(self) -> float:
        """The traffic that should arrive: the stream's rate for each of its receivers."""
        return self.stream.rate_mbps * len(self.receivers)


class LinkLedger:
    """The streams booked on each arc at one step, and the prices that follow from them.

    Release a stream before asking what it would cost. Otherwise it competes with itself.

    Args:
        arcs: The network's arcs.
        forecast: The coming step.
        delay_ms: Each arc's delay.
        cables_mbps: For the arcs that are several cables, the capacity of each. A reserved stream
            has to fit on one.

    Attributes:
        booked_arcs: The arcs of each booked stream's tree.
        sent_mbps: For each arc, the total rate of the streams on it.
        wanted_mbps: For each arc, what those streams' receivers beyond it want, in total.
        reserved_mbps: For each arc, the total rate of the reserved streams on it.
        reservable_mbps: For each arc, the most that `reserved_mbps` may be.
    """

    def __init__(
        self,
        arcs: Adjacency,
        forecast: LinkForecast,
        delay_ms: Floats,
        cables_mbps: Mapping[int, tuple[float, ...]] | None = None,
    ) -> None:
        self.arcs = arcs
        self.forecast = forecast
        self.delay_ms = delay_ms
        self.booked_arcs: dict[StreamState, Ints] = {}
        arc_count = len(arcs.tail)
        self.sent_mbps = np.zeros(arc_count)
        self.wanted_mbps = np.zeros(arc_count)
        self.reserved_mbps = np.zeros(arc_count)
        self.reservable_mbps = forecast.capacity_mbps * (1 + ROUNDING_MARGIN)
        self._cables_mbps = {
            arc: tuple(mbps * (1 + ROUNDING_MARGIN) for mbps in capacities)
            for arc, capacities in (cables_mbps or {}).items()
        }
        self._cabled_streams: dict[int, set[StreamState]] = {a: set() for a in self._cables_mbps}

    def book(self, state: StreamState, tree: Ints) -> None:
        """Gives `tree` to a stream that is not booked, whether or not there is capacity for it."""
        state.tree = tree
        self.booked_arcs[state] = tree[tree >= 0]
        self._add_traffic(state, tree, state.stream.rate_mbps)

    def release(self, state: StreamState) -> Ints:
        """Takes a booked stream off its tree, and returns that tree."""
        tree = state.tree
        assert tree is not None
        state.tree = None
        self._add_traffic(state, tree, -state.stream.rate_mbps)
        del self.booked_arcs[state]
        return tree

    def commit(self, rates_mbps: Floats) -> None:
        """Sets a rate aside on each arc, as far as it is spare, for streams that can't be moved."""
        spare_mbps = np.maximum(self.forecast.capacity_mbps - self.reserved_mbps, 0)
        self.reserved_mbps += np.minimum(rates_mbps, spare_mbps)

    def overbooked(self, extra_mbps: float = 0) -> Bools:
        """Returns whether each arc's reservations exceed its capacity, with `extra_mbps` added."""
        overbooked = self.reserved_mbps + extra_mbps > self.reservable_mbps
        for arc, states in self._cabled_streams.items():
            if not overbooked[arc]:
                overbooked[arc] = not self._fit_on_cables(arc, states, extra_mbps)
        return overbooked

    def overbooked_without(self, arc: int, leaving: Collection[StreamState]) -> bool:
        """Returns whether an arc would still be overbooked if some of its reserved streams left."""
        freed_mbps = sum(state.stream.rate_mbps for state in leaving)
        if self.reserved_mbps[arc] - freed_mbps > self.reservable_mbps[arc]:
            return True
        states = self._cabled_streams.get(arc)
        return states is not None and not self._fit_on_cables(arc, states.difference(leaving), 0)

    def costs(self, state: StreamState, overbooking_cost: Floats | float = np.inf) -> ArcCosts:
        """Prices every arc for a stream that is not booked.

        Args:
            state: The stream.
            overbooking_cost: What a reserved stream also pays for an arc that it would overbook,
                as one number or one for each arc. By default it can't use such an arc.
        """
        rate_mbps = float(state.stream.rate_mbps)
        fixed_cost, per_receiver_cost = price_arcs(
            self.forecast, BIN_PROBABILITIES, self.sent_mbps, self.wanted_mbps, rate_mbps
        )
        if state.stream.reserved:
            capacity_mbps = self.forecast.capacity_mbps
            fixed_cost += reservation_costs(capacity_mbps, self.reserved_mbps, rate_mbps)
            fixed_cost += np.where(self.overbooked(rate_mbps), overbooking_cost, 0)
        return self.custom_costs(state, fixed_cost, per_receiver_cost)

    def idle_costs(self, state: StreamState) -> ArcCosts:
        """Prices every arc for a stream as if the network carried nothing else."""
        return self.custom_costs(state, self.forecast.idle_cost, self.forecast.idle_loss)

    def custom_costs(
        self, state: StreamState, fixed_cost: Floats, per_receiver_cost: Floats
    ) -> ArcCosts:
        """Combines any prices with the arcs' delays and a stream's delay bound, for a search.

        Args:
            state: The stream.
            fixed_cost: What a tree pays once for each arc. Infinity forbids the arc.
            per_receiver_cost: What it pays on each arc for every receiver beyond.
        """
        bound_ms = state.stream.max_delay_ms
        max_delay_ms = np.inf if bound_ms is None else float(bound_ms)
        if state.surcharge is not None:
            fixed_cost = fixed_cost + state.surcharge
        return ArcCosts(fixed_cost, per_receiver_cost, self.delay_ms, max_delay_ms)

    def find_tree(
        self, state: StreamState, costs: ArcCosts, current: Ints | None = None
    ) -> tuple[Ints, float, float]:
        """Searches for a stream's cheapest tree. It books nothing.

        Args:
            state: The stream.
            costs: The prices and the delay bound.
            current: A tree to improve on, if there is one.

        Returns:
            The best tree found, its cost, and the cost of `current`. A cost is infinite where
            there is no valid tree.
        """
        if current is None:
            node_count = len(self.arcs.first) - 1
            current = np.full(node_count, OUTSIDE)
            current[state.source] = ROOT
        return cheapest_tree(self.arcs, costs, state.source, state.served, current)

    def tree_works(self, state: StreamState, tree: Ints) -> bool:
        """Returns whether `tree` is on working arcs, and reaches the served receivers in time."""
        return tree_cost(self.arcs, self.idle_costs(state), state.served, tree) < np.inf

    def can_book(self, state: StreamState, tree: Ints) -> bool:
        """Returns whether `tree` works for a stream that is not booked, and overbooks no arc."""
        return tree_cost(self.arcs, self.costs(state), state.served, tree) < np.inf

    def _fit_on_cables(self, arc: int, states: Collection[StreamState], extra_mbps: float) -> bool:
        rates_mbps = sorted([extra_mbps, *(state.stream.rate_mbps for state in states)])
        return can_pack(tuple(rates_mbps), self._cables_mbps[arc])

    def _add_traffic(self, state: StreamState, tree: Ints, rate_mbps: float) -> None:
        """Adds a rate to the totals of a stream's arcs. A negative rate takes it off."""
        arcs = self.booked_arcs[state]
        receiver_counts = receivers_beyond(self.arcs, state.served, tree)[tree >= 0]
        self.sent_mbps[arcs] += rate_mbps
        self.wanted_mbps[arcs] += rate_mbps * receiver_counts
        if state.stream.reserved:
            self.reserved_mbps[arcs] += rate_mbps
            for arc in self._cabled_streams.keys() & arcs.tolist() if self._cabled_streams else ():
                if rate_mbps > 0:
                    self._cabled_streams[arc].add(state)
                else:
                    self._cabled_streams[arc].discard(state)
