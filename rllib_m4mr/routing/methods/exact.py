"""The `exact` method: a tree of the highest score there is.

With a tree's hazard H = Σ −log(1 − link loss), the loss term is exp(−H). That is convex, so it lies
above its tangents, and the best tree is also the best when hazard has the fixed price exp(−H) of
its own. For any fixed price the problem is additive and `steiner` solves it. What is left is a
search over that one number.
"""

import math
from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs import Group, InputError, Snapshot, Tree
from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.kernels.search_request import (
    UNREACHED,
    SearchRequest,
    link_prices,
    search_request_of,
)
from rllib_m4mr.routing.methods.bounds import tree_in_time
from rllib_m4mr.routing.methods.local_search import local_search
from rllib_m4mr.routing.router import Router
from rllib_m4mr.routing.searches.spanning import spanning_tree, worth
from rllib_m4mr.routing.searches.steiner import best_links

# Of 3 ** receivers × nodes × links. It admits 10 receivers on any network of 100 nodes, and holds
# the tables to about 200 MB.
MAX_WORK = 3e10
MIN_RECEIVERS_COUNTED = 6  # With fewer, the paths cost more than the subsets.
MAX_SIZE = MAX_WORK / 3**MIN_RECEIVERS_COUNTED
MAX_RECEIVERS_COUNTED = 100  # Far out of reach, and short of overflow.
MAX_HAZARD = 40.0  # exp(−40) is lost in rounding, so this serves for a loss of 1.
MAX_NODES_FOR_DETOURS = 400
TOLERANCE = 1e-11
MAX_SEARCHES_IN_TIME = 20_000


class TooLargeError(InputError):
    """The request is past what `exact` will try."""


def most_receivers(nodes: int, links: int) -> int:
    most = math.floor(math.log(MAX_WORK / max(1, nodes * links), 3))
    return most if most >= MIN_RECEIVERS_COUNTED else 0


def work_for(snapshot: Snapshot, group: Group) -> float:
    """At most. A core does about 4e8 of it in a second."""
    receivers = min(max(len(group.receivers), MIN_RECEIVERS_COUNTED), MAX_RECEIVERS_COUNTED)
    return 3.0**receivers * len(snapshot.topology.nodes) * int(snapshot.up.sum())


class ExactRouter(Router):
    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        problem = search_request_of(snapshot, group, self.weights)
        links = _links_outward(problem)
        nodes = int((problem.widest > UNREACHED).sum())
        if len(group.receivers) > (most := most_receivers(nodes, len(links))):
            if not most:
                raise TooLargeError(
                    f"The exact method takes networks of up to {MAX_SIZE:,.0f} in nodes × links, "
                    f"such as 4,500 nodes and 9,000 links. This has {nodes:,} and {len(links):,}. "
                    "Use refined or local-search, with more --effort if you like."
                )
            raise TooLargeError(
                f"The exact method takes up to {most} receivers on {nodes} nodes and {len(links)} "
                f"links, not {len(group.receivers)}: its time triples with each. Use local-search."
            )
        return Tree.from_link_indices(snapshot.topology, group, _Search(problem, links).run())

    def instead_of_late(self, snapshot: Snapshot, late: Tree, max_delay_ms: float) -> Tree:
        def best(problem: SearchRequest) -> Ints:
            return _Search(problem, _links_outward(problem)).run()

        searches = min(MAX_SEARCHES_IN_TIME, math.ceil(MAX_WORK / work_for(snapshot, late.group)))
        return tree_in_time(self, snapshot, late, max_delay_ms, best, searches)


class _Solution(NamedTuple):
    """The best tree when a unit of hazard costs `price` × the loss weight."""

    price: float
    hazard: float
    lossless_worth: float


class _Search:
    def __init__(self, problem: SearchRequest, links: Ints) -> None:
        self.problem = problem
        self.hazards = -np.log(np.maximum(problem.delivery, math.exp(-MAX_HAZARD)))
        self.best = local_search(problem)
        self.best_worth = worth(problem, self.best)
        self.tolerance = TOLERANCE * max(1.0, abs(self.best_worth))
        # Leave out each link that no tree as good as this one could hold.
        ceilings = problem.widest[problem.is_receiver]
        narrowing = np.maximum(ceilings.min() - problem.gain, 0)
        hope = ceilings.sum() + problem.loss_weight - narrowing - link_prices(problem)
        self.links = links[hope[links] >= self.best_worth - self.tolerance]

    def run(self) -> Ints:
        dearest = self._solve(1.0)
        cheapest_price = math.exp(-self.hazards[self.links].sum())
        if self.problem.loss_weight == 0 or cheapest_price == 1:
            return self.best
        intervals = [(self._solve(cheapest_price), dearest)]
        while intervals:
            low, high = intervals.pop()
            if (price := self._price_to_try(low, high)) is not None:
                middle = self._solve(price)
                if self._priced(middle, price) > self._priced(low, price) + self.tolerance:
                    intervals += [(low, middle), (middle, high)]
        return self.best

    def _price_to_try(self, low: _Solution, high: _Solution) -> float | None:
        """Where the two trees tie, unless no tree between them can beat the best so far."""
        if low.hazard - high.hazard <= TOLERANCE or high.price <= low.price:
            return None
        # The additive optimum is convex in the price, so its chord bounds it from above.
        weight, at_low = self.problem.loss_weight, self._priced(low, low.price)
        slope = (self._priced(high, high.price) - at_low) / (high.price - low.price)
        peak = min(max(math.exp(min(slope / weight, 0)), low.price), high.price)
        tangent = weight * peak * (1 - math.log(peak)) if peak else 0.0
        if at_low + slope * (peak - low.price) + tangent <= self.best_worth + self.tolerance:
            return None
        tie = (low.lossless_worth - high.lossless_worth) / (weight * (low.hazard - high.hazard))
        return min(max(tie, low.price), high.price)

    def _priced(self, solution: _Solution, price: float) -> float:
        return solution.lossless_worth - self.problem.loss_weight * price * solution.hazard

    def _solve(self, price: float) -> _Solution:
        problem = self.problem
        prices = problem.cost + problem.loss_weight * price * self.hazards
        chosen = best_links(problem, _without_detoured(problem, self.links, prices), prices)
        merit = np.full(len(prices), -np.inf)
        merit[chosen] = problem.gain[chosen]
        tree = spanning_tree(problem, merit, prices)
        value, hazard = worth(problem, tree), float(self.hazards[tree[tree >= 0]].sum())
        if value > self.best_worth:
            self.best, self.best_worth = tree, value
        return _Solution(price, hazard, value - problem.loss_weight * math.exp(-hazard))


def _without_detoured(problem: SearchRequest, links: Ints, prices: Floats) -> Ints:
    """In a dense network, most links have a detour that is as wide and no dearer."""
    nodes = len(problem.is_receiver)
    if len(links) <= 3 * nodes or nodes > MAX_NODES_FOR_DETOURS:
        return links
    distance, kept = np.full((nodes, nodes), np.inf), np.zeros(len(prices), dtype=bool)
    np.fill_diagonal(distance, 0)
    for link in links[np.lexsort((prices[links], -problem.gain[links]))]:
        u, v = problem.ends[link]
        if prices[link] < distance[u, v]:
            kept[link] = True
            across = distance[:, u, None] + prices[link] + distance[v]
            distance = np.minimum(distance, np.minimum(across, across.T))
    return links[kept[links]]


def _links_outward(problem: SearchRequest) -> Ints:
    """The working links that the source can reach, breadth first."""
    first, neighbours = problem.first.tolist(), problem.neighbours.tolist()
    queue, seen, slots = [problem.source], {problem.source}, []
    for node in queue:
        for slot in range(first[node], first[node + 1]):
            slots.append(slot)
            if neighbours[slot] not in seen:
                seen.add(neighbours[slot])
                queue.append(neighbours[slot])
    return np.array(list(dict.fromkeys(problem.links[slots].tolist())))
