"""The methods that route streams: `priced`, `learned`, and any router for single snapshots."""

from collections.abc import Callable, Sequence

import numpy as np

from rllib_m4mr.envs import Group, Snapshot, Topology, Tree, measure
from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.delivery.dispatch import Dispatcher
from rllib_m4mr.envs.delivery.forecasting.features import arc_features
from rllib_m4mr.envs.delivery.forecasting.history import LATEST, NEW_ARC, History
from rllib_m4mr.envs.delivery.ledger import StreamState
from rllib_m4mr.envs.delivery.link_state import snapshot_under_load
from rllib_m4mr.envs.delivery.search.arcs import arc_names, as_links, as_parent_arc
from rllib_m4mr.envs.delivery.trace import Conditions
from rllib_m4mr.routing import Router

# Under a router for snapshots, a stream moves if its score would rise by more than this.
REROUTE_GAIN = 0.1

# Takes features, shape (arcs, 64), and returns a forecast of use, shape (arcs, bins).
ForecastFunction = Callable[[Floats], Floats]


class PricedDispatcher(Dispatcher):
    """Routes streams by prices from a forecast of load. Each step, call `route`, then `observe`.

    Args:
        topology: The network.
        forecaster: A model's forecast, which makes this the method `learned`. Without one it is
            `priced`, and uses the classical forecast.

    Attributes:
        history: The load observed so far.
        fallbacks: How often a priced tree stood in for another router's. Here it stays 0.
    """

    def __init__(self, topology: Topology, forecaster: ForecastFunction | None = None) -> None:
        super().__init__(topology)
        self.history = History(len(self.arcs.tail))
        self.fallbacks = 0
        self._forecaster = forecaster
        self._cached_forecast: Floats | None = None

    def route(
        self, states: Sequence[StreamState], conditions: Conditions, idle_loss: Floats | None = None
    ) -> None:
        """Gives every running stream its tree for the coming step.

        Args:
            states: The running streams. Each one's `tree` and `refusal` are set in place.
            conditions: Each arc's capacity and delay, and whether it is up.
            idle_loss: The share of packets that each arc drops whatever its load.
        """
        if states:
            self.assign_trees(states, conditions, self.forecast(), idle_loss)

    def observe(self, load_mbps: Floats, capacity_mbps: Floats, read: Bools) -> None:
        """Records the load that came in a step.

        Args:
            load_mbps: Each arc's background load, without the streams.
            capacity_mbps: Each arc's capacity.
            read: Whether each arc has a reading.
        """
        self.history.add(load_mbps, capacity_mbps, read)
        self._cached_forecast = None

    def forecast(self) -> Floats:
        """Returns the forecast of each arc's background use, shape (arcs, bins)."""
        if self._cached_forecast is None:
            self._cached_forecast = self._compute_forecast()
        return self._cached_forecast

    def change_topology(self, topology: Topology) -> None:
        """Moves to another network, and keeps what is known of the links that are in both."""
        old_row_of = {arc: row for row, arc in enumerate(arc_names(self.topology))}
        old_rows = np.array([old_row_of.get(arc, NEW_ARC) for arc in arc_names(topology)], int)
        self._use_topology(topology)
        self._reindex_arcs(old_rows)

    def explain_move(self, state: StreamState) -> str:
        """Says what a stream gained by its latest move, for the controller's log."""
        before, after = (f"{cost / len(state.receivers):.2%}" for cost in state.last_move_costs)
        if before == after or state.stream.reserved:
            return "Fewer links, less delay or more room"
        return f"Expected loss {before} to {after}"

    def _reindex_arcs(self, old_rows: Ints) -> None:
        self.history = self.history.reindexed(old_rows)
        self._cached_forecast = None

    def _compute_forecast(self) -> Floats:
        if self._forecaster is None:
            return self.history.forecast()
        # Nothing keeps a model's bins in order, or above 0.
        uses = self._forecaster(arc_features(self.history))
        return np.sort(np.maximum(uses, 0, dtype=np.float64), axis=1)


class SnapshotDispatcher(PricedDispatcher):
    """Routes streams with a router for single snapshots, by the controller's rule.

    The router sees the last step's snapshot without the stream, and the stream moves if that gains
    more than `REROUTE_GAIN` in score, or if the router has an objective of its own. The router
    knows nothing of reservations or delay bounds. Where its tree would break one, a stream without
    a tree gets the priced tree, and that counts in `fallbacks`.

    Args:
        topology: The network.
        router: What proposes the trees.
    """

    def __init__(self, topology: Topology, router: Router) -> None:
        super().__init__(topology)
        self._router = router

    def place(self, state: StreamState) -> bool:
        """Books the router's tree, or the priced one if the router's would break a guarantee."""
        if not len(state.served):
            return False
        tree = self._propose_tree(state, self._snapshot())
        if tree is not None:
            self.ledger.book(state, tree)
            return True
        placed = super().place(state)
        if placed:
            self.fallbacks += 1
        return placed

    def review(self, state: StreamState, move_is_free: bool) -> None:
        """Moves the stream for a gain in score. A stream that was just placed is left alone."""
        if move_is_free:
            return
        tree = self.ledger.release(state)
        snapshot = self._snapshot()
        proposed = self._propose_tree(state, snapshot)
        if proposed is not None and (proposed != tree).any():
            gain = self._score(state, snapshot, proposed) - self._score(state, snapshot, tree)
            if gain > REROUTE_GAIN or self._router.has_own_objective:
                tree = proposed
        self.ledger.book(state, tree)

    def _served_group(self, state: StreamState) -> Group:
        return Group(state.stream.source, [self.topology.nodes[node] for node in state.served])

    def _score(self, state: StreamState, snapshot: Snapshot, parent_arc: Ints) -> float:
        tree = Tree(self._served_group(state), as_links(self.topology, parent_arc))
        return measure(snapshot, tree, self._router.weights).score

    def _propose_tree(self, state: StreamState, snapshot: Snapshot) -> Ints | None:
        """Returns the router's tree, or None if it would break a reservation or a delay bound."""
        links = self._router.route(snapshot, self._served_group(state)).links
        tree = as_parent_arc(self.topology, state.stream.source, links)
        return tree if self.ledger.can_book(state, tree) else None

    def _snapshot(self) -> Snapshot:
        """Returns the link state under the last step's load and the streams booked now."""
        ledger = self.ledger
        capacity_mbps = ledger.forecast.capacity_mbps
        background_mbps = self.history.uses[:, LATEST] * capacity_mbps
        offered_mbps = background_mbps + np.maximum(ledger.sent_mbps, 0)
        up = ledger.forecast.idle_cost[0::2] < np.inf
        return snapshot_under_load(
            self.topology, capacity_mbps, ledger.delay_ms, offered_mbps, up, label="replay"
        )
