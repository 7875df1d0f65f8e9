"""What a `StreamRouter` is shown when it chooses one stream's tree."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from rllib_m4mr.envs import Group, InputError, Stream, Topology, Tree, UnreachableError
from rllib_m4mr.envs.arrays import Bools, Floats, Ints, frozen
from rllib_m4mr.envs.delivery.choices import TreeChoices, observation_space
from rllib_m4mr.envs.delivery.forecasting.features import arc_features
from rllib_m4mr.envs.delivery.forecasting.history import BIN_PROBABILITIES, History
from rllib_m4mr.envs.delivery.ledger import LinkLedger, StreamState
from rllib_m4mr.envs.delivery.search.arcs import arc_names, as_links
from rllib_m4mr.envs.problem.topology import Link

if TYPE_CHECKING:
    import networkx as nx

# The arrays of a review that `to_networkx` puts on each edge.
EDGE_ATTRIBUTES = (
    "capacity_mbps",
    "delay_ms",
    "idle_loss",
    "forecast_mbps",
    "streams_mbps",
    "reserved_mbps",
)
_OBSERVATION_SPACE = observation_space()


@dataclass(eq=False)
class StepContext:
    """What all the reviews of one step share.

    Attributes:
        number: How many steps of load have been observed.
        topology: The network.
        states: The running streams.
        ledger: Their bookings, which change from one review to the next.
        history: Each arc's past use.
        past_load_mbps: The background load of the latest steps, shape (steps, arcs).
        rng: Draws the arcs that fill an agent's observation.
    """

    number: int
    topology: Topology
    states: Sequence[StreamState]
    ledger: LinkLedger
    history: History
    past_load_mbps: Floats
    rng: np.random.Generator
    _shown: dict[Hashable, tuple[Stream, Tree | None]] = field(default_factory=dict, init=False)

    @cached_property
    def arcs(self) -> tuple[Link, ...]:
        """The names of each arc's tail and head."""
        return tuple(arc_names(self.topology))

    @cached_property
    def features(self) -> Floats:
        """What an agent observes of each arc's past."""
        return arc_features(self.history)

    def shown(self, state: StreamState, parent_arc: Ints | None) -> tuple[Stream, Tree | None]:
        """Converts a stream and a tree for it to what a router is shown.

        The stream has no times, and only the receivers that are in reach. Every review may list
        every stream, so the results are kept for the step.
        """
        key = (state, state.stream, None if parent_arc is None else parent_arc.tobytes())
        if key not in self._shown:
            receivers = [self.topology.nodes[node] for node in state.served]
            stream = replace(state.stream, receivers=receivers, start=0, end=None)
            tree = None
            if parent_arc is not None:
                tree = Tree(Group(stream.source, receivers), as_links(self.topology, parent_arc))
            self._shown[key] = (stream, tree)
        return self._shown[key]


class StreamReview:
    """One stream that needs a tree for the coming step, and all that is known of the network.

    `StreamRouter.choose_tree` is given one. Use it only during that call. Its arrays are read-only,
    and have an entry for each of `arcs`. The stream's own traffic is in none of them.

    Attributes:
        step: How many steps of load have been seen. In the controller, a step is a round.
        stream: The stream's name, source, receivers, rate and terms. Receivers that no working path
            reaches are left out. `start` and `end` are always 0 and None.
        tree: The stream's present tree. It is None if the stream is new, or its tree has broken or
            was changed by something other than the router.
        topology: The nodes and links. In the controller, it can change between steps.
        arcs: Both directions of every link, as (from, to) pairs of node names.
        usable: Whether this stream may use each arc. It may not if the arc is down or drained, or
            has no room for the stream's reservation.
        capacity_mbps: Each arc's capacity.
        delay_ms: Each arc's delay.
        idle_loss: The share of packets that each arc drops whatever its load. It is 0 in a replay.
        past_load_mbps: The background load of up to 256 past steps, shape (steps, arcs), oldest
            first. It has no rows at step 0. An arc that was not read repeats its last reading.
        forecast_mbps: The background load that `priced` expects in the coming step.
        streams_mbps: The total rate of the other streams on each arc.
        reserved_mbps: The part of that which is reserved.
    """

    def __init__(
        self, context: StepContext, state: StreamState, present: Ints | None, usable: Bools
    ) -> None:
        self._context = context
        self._state = state
        self._present = present
        ledger = context.ledger
        forecast = ledger.forecast
        self.step = context.number
        self.stream, self.tree = context.shown(state, present)
        self.topology = context.topology
        self.arcs = context.arcs
        self.usable = frozen(usable, bool)
        self.capacity_mbps = frozen(forecast.capacity_mbps)
        self.delay_ms = frozen(ledger.delay_ms)
        self.idle_loss = frozen(forecast.idle_loss)
        self.past_load_mbps = context.past_load_mbps
        self.forecast_mbps = frozen(forecast.uses @ BIN_PROBABILITIES * forecast.capacity_mbps)
        # Taking streams off an arc can leave a total just below 0, which no search would accept.
        self.streams_mbps = frozen(np.maximum(ledger.sent_mbps, 0))
        self.reserved_mbps = frozen(np.maximum(ledger.reserved_mbps, 0))

    @cached_property
    def others(self) -> tuple[tuple[Stream, Tree | None], ...]:
        """Each other running stream, with its tree or None, as earlier reviews have left it."""
        return tuple(
            self._context.shown(state, state.tree)
            for state in self._context.states
            if state is not self._state and len(state.served)
        )

    @cached_property
    def candidates(self) -> tuple[Tree, ...]:
        """The trees of the three actions of `M4MR/Delivery-v0`.

        They are the present tree, the cheapest at the prices of `priced`, and the one with the
        fewest links. If there is no present tree, the first is the cheapest too.
        """
        return tuple(self._as_tree(tree) for tree in self._choices.trees)

    def observation(self, flat: bool = False) -> Any:
        """Builds what `M4MR/Delivery-v0` would show an agent. Its action indexes `candidates`.

        Args:
            flat: Whether to flatten it into one vector, as the environment's `flat` does.

        Returns:
            A dict of `history`, `traffic`, `beyond` and `action_mask`, or that vector.
        """
        observation, _ = self._choices.observe(self._context.features, self._context.rng)
        return spaces.flatten(_OBSERVATION_SPACE, observation) if flat else observation

    def cheapest_tree(self, cost: ArrayLike, per_receiver_cost: ArrayLike = 0.0) -> Tree:
        """Runs the search of `priced`, which is a heuristic, on your own costs.

        It keeps to the `usable` arcs and the stream's delay bound. The present tree wins ties.

        Args:
            cost: What a tree pays once for each arc that it uses: one number, or one for each arc.
                Infinity forbids an arc.
            per_receiver_cost: What it also pays on an arc for every receiver beyond that arc.

        Returns:
            The cheapest tree found.

        Raises:
            InputError: If a usable arc's cost is negative or NaN, or the shape is wrong.
            UnreachableError: If the forbidden arcs leave no tree.
        """
        fixed = self._checked_costs("cost", cost)
        per_receiver = self._checked_costs("per_receiver_cost", per_receiver_cost)
        forbidden = np.isinf(fixed) | np.isinf(per_receiver)
        ledger = self._context.ledger
        costs = ledger.custom_costs(
            self._state, np.where(forbidden, np.inf, fixed), np.where(forbidden, 0.0, per_receiver)
        )
        tree, total_cost, _ = ledger.find_tree(self._state, costs, self._present)
        if total_cost == np.inf:
            raise UnreachableError(
                f"The arcs of finite cost make no tree for stream {self.stream.name!r}. "
                "Give some of the others a high cost instead."
            )
        return self._as_tree(tree)

    def to_networkx(self) -> "nx.DiGraph":
        """Converts the usable arcs to a NetworkX graph.

        Returns:
            A directed graph of all the nodes. Each edge has its `capacity_mbps`, `delay_ms`,
                `idle_loss`, `forecast_mbps`, `streams_mbps`, `reserved_mbps` and `past_load_mbps`.
        """
        import networkx as nx

        columns = {name: getattr(self, name).tolist() for name in EDGE_ATTRIBUTES}
        columns["past_load_mbps"] = self.past_load_mbps.T
        graph = nx.empty_graph(self.topology.nodes, nx.DiGraph)
        for arc in np.flatnonzero(self.usable).tolist():
            attributes = {name: values[arc] for name, values in columns.items()}
            graph.add_edge(*self.arcs[arc], **attributes)
        return graph

    @cached_property
    def _choices(self) -> TreeChoices:
        return TreeChoices(self._context.ledger, self._state, self._present, self.usable)

    def _as_tree(self, parent_arc: Ints) -> Tree:
        group = Group(self.stream.source, self.stream.receivers)
        return Tree(group, as_links(self.topology, parent_arc))

    def _checked_costs(self, name: str, values: ArrayLike) -> Floats:
        """Returns a cost for each arc, which is infinite where the arc is not usable."""
        try:
            costs = np.broadcast_to(np.asarray(values, np.float64), self.usable.shape)
        except (TypeError, ValueError):
            raise InputError(
                f"{name} must be one number, or one for each of the {len(self.arcs)} arcs."
            ) from None
        costs = np.where(self.usable, costs, np.inf)
        is_valid = costs >= 0
        if not is_valid.all():
            arc = int(is_valid.argmin())
            u, v = self.arcs[arc]
            raise InputError(f"{name} is {costs[arc]:g} from {u} to {v}. It must be 0 or more.")
        return costs
