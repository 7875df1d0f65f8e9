"""Runs a user's `StreamRouter`, and checks its trees. Replay and the controller share this."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rllib_m4mr.delivery.methods import PricedDispatcher
from rllib_m4mr.delivery.review import StepContext, StreamReview
from rllib_m4mr.delivery.stream_router import StreamRouter
from rllib_m4mr.envs import Group, InputError, Topology, Tree
from rllib_m4mr.envs.arrays import Bools, Floats, Ints, frozen
from rllib_m4mr.envs.delivery.forecasting.history import NEW_ARC, STEPS_KEPT
from rllib_m4mr.envs.delivery.ledger import StreamState
from rllib_m4mr.envs.delivery.search.arcs import as_parent_arc
from rllib_m4mr.envs.delivery.trace import DRAINED_LOSS, Conditions
from rllib_m4mr.envs.plugins import describe_error
from rllib_m4mr.envs.problem.topology import Link, is_graph


class UserDispatcher(PricedDispatcher):
    """Gives each stream the tree that a user's router chooses, with no rule for moving of its own.

    Admission stays as it is for `priced`. Whenever that places or moves a stream, the router is
    then asked about it. So each tree is either the router's choice, or counts in `fallbacks`.

    `route` raises `InputError` if the router raises, or returns something that is no working tree.

    Args:
        topology: The network.
        router: What chooses the trees.
        name: What messages call the router.

    Attributes:
        turned_down: The streams whose chosen tree would have broken a guarantee at the latest step,
            each with what it would have broken. Those kept their trees, or got priced ones.
    """

    def __init__(self, topology: Topology, router: StreamRouter, name: str) -> None:
        super().__init__(topology)
        self.name = name
        self.turned_down: dict[StreamState, str] = {}
        self._router = router
        self._steps_seen = 0
        self._past_load_mbps = frozen(np.zeros((0, len(self.arcs.tail))))
        self._rng = np.random.default_rng(0)
        self._states: Sequence[StreamState] = ()
        self._context: StepContext | None = None
        self._decided: dict[StreamState, Ints] = {}

    def route(
        self, states: Sequence[StreamState], conditions: Conditions, idle_loss: Floats | None = None
    ) -> None:
        """Has the router choose every running stream's tree for the coming step."""
        self.turned_down = {}
        self._states = states
        self._context = None
        self._decided = {}
        super().route(states, conditions, idle_loss)

    def observe(self, load_mbps: Floats, capacity_mbps: Floats, read: Bools) -> None:
        """Records the load that came in a step, and keeps it in Mbit/s for the router."""
        super().observe(load_mbps, capacity_mbps, read)
        past_mbps = self._past_load_mbps
        previous_mbps = past_mbps[-1] if len(past_mbps) else 0.0
        latest_mbps = np.where(read, load_mbps, previous_mbps)
        self._past_load_mbps = frozen(np.vstack([past_mbps, latest_mbps])[-STEPS_KEPT:])
        self._steps_seen += 1

    def place(self, state: StreamState) -> bool:
        """Books the router's tree. The router is not asked if no tree can be had."""
        if not len(state.served):
            return False
        priced, cost, _ = self.ledger.find_tree(state, self.ledger.costs(state))
        if cost == np.inf:
            return False
        self._book_choice(state, None, priced)
        return True

    def review(self, state: StreamState, move_is_free: bool) -> None:
        """Moves a stream to the router's tree, unless the router has just placed it."""
        if self._decided.get(state) is state.tree:
            return
        current = self.ledger.release(state)
        priced, _, _ = self.ledger.find_tree(state, self.ledger.costs(state), current)
        # A move is free from a stopgap or from admission's tree. The router is not shown those,
        # or one that keeps its trees would keep ours.
        self._book_choice(state, None if move_is_free else current, priced)

    def explain_move(self, state: StreamState) -> str:
        """Says who chose a stream's tree, for the controller's log."""
        if state in self.turned_down:
            return f"Chosen by priced, since the tree of {self.name} {self.turned_down[state]}"
        return f"Chosen by {self.name}"

    def _reindex_arcs(self, old_rows: Ints) -> None:
        super()._reindex_arcs(old_rows)
        known = old_rows != NEW_ARC
        past_mbps = np.zeros((len(self._past_load_mbps), len(old_rows)))
        past_mbps[:, known] = self._past_load_mbps[:, old_rows[known]]
        self._past_load_mbps = frozen(past_mbps)

    def _book_choice(self, state: StreamState, present: Ints | None, priced: Ints) -> None:
        """Asks the router, and books its tree, or else the present one, or else the priced one."""
        usable = self._usable_arcs(state, priced)
        if present is not None and not usable[present[present >= 0]].all():
            present = None
        tree = self._ask_router(StreamReview(self._step_context(), state, present, usable))
        objection = self._objection(state, tree, usable)
        if objection:
            self.turned_down[state] = objection
            self.fallbacks += 1
            tree = priced if present is None else present
        else:
            self.turned_down.pop(state, None)
        self.ledger.book(state, tree)
        self._decided[state] = tree

    def _step_context(self) -> StepContext:
        if self._context is None:
            self._context = StepContext(
                self._steps_seen,
                self.topology,
                self._states,
                self.ledger,
                self.history,
                self._past_load_mbps,
                self._rng,
            )
        return self._context

    def _usable_arcs(self, state: StreamState, priced: Ints) -> Bools:
        forecast = self.ledger.forecast
        usable = (forecast.idle_cost < np.inf) & (forecast.idle_loss < DRAINED_LOSS)
        if state.surcharge is not None:
            usable &= state.surcharge == 0
        if state.stream.reserved:
            usable &= ~self.ledger.overbooked(state.stream.rate_mbps)
        # The priced tree has a drained arc only where there is no way round it.
        usable[priced[priced >= 0]] = True
        return usable

    def _objection(self, state: StreamState, tree: Ints, usable: Bools) -> str | None:
        """Says which guarantee a working tree would break, if any."""
        arcs = tree[tree >= 0]
        if state.surcharge is not None and np.isinf(state.surcharge[arcs]).any():
            is_drained = (self.ledger.forecast.idle_loss[arcs] >= DRAINED_LOSS).any()
            culprit = "a drained link" if is_drained else "a switch that can't take flows"
            return f"would have used {culprit}"
        if not self.ledger.tree_works(state, tree):
            return "would have broken the delay bound"
        if not self.ledger.can_book(state, tree):
            return "would have overbooked a link"
        if not usable[arcs].all():
            return "would have used a drained link"
        return None

    def _ask_router(self, review: StreamReview) -> Ints:
        """Returns the router's tree, pruned, once it is known to be a tree of working links."""
        stream = review.stream
        place = f"{self.name} failed at step {review.step}, on stream {stream.name!r}"
        try:
            answer = self._router.choose_tree(review)
            links = _links_of(answer)  # A generator runs the user's code only now.
        except (Exception, SystemExit) as error:
            raise InputError(f"{place}: choose_tree raised {describe_error(error)}") from error
        if links is None:
            raise InputError(
                f"{place}: choose_tree gave {answer!r:.80}. Return a Tree, or pairs of node names."
            )
        try:
            tree = Tree(Group(stream.source, stream.receivers), links).pruned()
            self._check_links_work(tree)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        return as_parent_arc(self.topology, stream.source, tree.links)

    def _check_links_work(self, tree: Tree) -> None:
        links_up = self.ledger.forecast.idle_cost[::2] < np.inf
        for u, v in tree.links:
            link = self.topology.link_index.get((u, v))
            if link is None or not links_up[link]:
                fault = "does not exist" if link is None else "is down"
                raise InputError(
                    f"The tree uses link {u}-{v}, which {fault}. Keep to the review's usable arcs."
                )


def _links_of(answer: Any) -> list[Link] | None:
    """Returns the pairs in a tree, a NetworkX graph or an iterable, or None for anything else."""
    if isinstance(answer, Tree):
        return list(answer.links)
    if is_graph(answer):
        answer = answer.edges()
    if not isinstance(answer, Iterable):
        return None
    # Joining the receivers' paths lists a shared link more than once.
    links = {}
    for link in answer:
        if not isinstance(link, tuple | list | np.ndarray) or len(link) != 2:
            return None
        u, v = map(str, link)
        links[frozenset((u, v))] = (u, v)
    return list(links.values())
