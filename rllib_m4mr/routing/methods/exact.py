"""The `exact` method: a tree of the highest score there is.

Call H = Σ −log(1 − link loss) a tree's *hazard*. The score's loss term is exp(−H). That is convex,
so it lies above its tangents, and the best tree is also the best when hazard has the fixed price
exp(−H) of its own. For any fixed price the problem is additive, and the dynamic programme in
`searches.steiner` solves it. What is left is a branch and bound over that one number.

Each run of the programme takes about 3^receivers × nodes × links steps, and two runs are usually
enough.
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
from rllib_m4mr.routing.methods.delay_bound import tree_within_delay
from rllib_m4mr.routing.methods.local_search import local_search
from rllib_m4mr.routing.router import Router
from rllib_m4mr.routing.searches.spanning import spanning_tree, worth
from rllib_m4mr.routing.searches.steiner import best_links

# The limit on 3 ** receivers × nodes × links. It admits 10 receivers on any network of 100 nodes,
# and holds the tables to about 200 MB.
MAX_WORK = 3e10
MIN_RECEIVERS_COUNTED = 6  # With fewer, the paths cost more than the subsets.
MAX_RECEIVERS_COUNTED = 100  # Far out of reach, and short of overflow.
MAX_NODES_TIMES_LINKS = MAX_WORK / 3**MIN_RECEIVERS_COUNTED
MAX_SEARCHES_FOR_DELAY_BOUND = 20_000

MAX_HAZARD = 40.0  # exp(−40) is lost in rounding, so this serves for a loss of 1.
TOLERANCE = 1e-11  # Smaller differences in value or hazard are taken for rounding.

# Links that have a detour are dropped only in networks that are both dense and small.
MAX_LINKS_PER_NODE_IF_SPARSE = 3
MAX_NODES_FOR_DETOURS = 400


class TooLargeError(InputError):
    """The request is larger than `exact` will try."""


def most_receivers(nodes: int, links: int) -> int:
    """Returns how many receivers `exact` handles on a network of this size, which may be 0."""
    limit = math.floor(math.log(MAX_WORK / max(1, nodes * links), 3))
    return limit if limit >= MIN_RECEIVERS_COUNTED else 0


def work_for(snapshot: Snapshot, group: Group) -> float:
    """Returns an upper bound on a request's work, of which a core does about 4e8 a second."""
    receivers = min(max(len(group.receivers), MIN_RECEIVERS_COUNTED), MAX_RECEIVERS_COUNTED)
    return 3.0**receivers * len(snapshot.topology.nodes) * int(snapshot.up.sum())


class ExactRouter(Router):
    """Finds a tree of the highest score, in a time that triples with each receiver."""

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        """Returns an optimal tree, or raises `TooLargeError` at once."""
        request = search_request_of(snapshot, group, self.weights)
        links = _links_outward(request)
        node_count = int((request.max_width > UNREACHED).sum())
        _check_size(node_count, len(links), len(group.receivers))
        parent_link = _HazardPriceSearch(request, links).run()
        return Tree.from_link_indices(snapshot.topology, group, parent_link)

    def instead_of_late(self, snapshot: Snapshot, late: Tree, max_delay_ms: float) -> Tree:
        """Returns the best tree within the bound, or raises `InputError` if proof is too slow."""
        affordable = math.ceil(MAX_WORK / work_for(snapshot, late.group))
        max_searches = min(MAX_SEARCHES_FOR_DELAY_BOUND, affordable)
        return tree_within_delay(self, snapshot, late, max_delay_ms, _optimal_tree, max_searches)


def _check_size(nodes: int, links: int, receivers: int) -> None:
    limit = most_receivers(nodes, links)
    if receivers <= limit:
        return
    if limit == 0:
        raise TooLargeError(
            f"The exact method takes networks of up to {MAX_NODES_TIMES_LINKS:,.0f} in nodes × "
            f"links, such as 4,500 nodes and 9,000 links. This has {nodes:,} and {links:,}. "
            "Use refined or local-search, with more --effort if you like."
        )
    raise TooLargeError(
        f"The exact method takes up to {limit} receivers on {nodes} nodes and {links} "
        f"links, not {receivers}: its time triples with each. Use local-search."
    )


def _optimal_tree(request: SearchRequest) -> Ints:
    return _HazardPriceSearch(request, _links_outward(request)).run()


class _PricedSolution(NamedTuple):
    """The best tree when a unit of hazard costs `price` × the loss weight.

    Attributes:
        price: The price that it was found at, from 0 to 1.
        hazard: The tree's hazard.
        lossless_value: The tree's value without the loss term.
    """

    price: float
    hazard: float
    lossless_value: float


class _HazardPriceSearch:
    """The branch and bound over the price of hazard. Local search gives the first tree to beat."""

    def __init__(self, request: SearchRequest, links: Ints) -> None:
        self._request = request
        self._hazards = -np.log(np.maximum(request.delivery, math.exp(-MAX_HAZARD)))
        self._best_tree = local_search(request)
        self._best_value = worth(request, self._best_tree)
        self._tolerance = TOLERANCE * max(1.0, abs(self._best_value))
        # Leave out each link that no tree as good as this one could hold.
        max_widths = request.max_width[request.is_receiver]
        width_lost = np.maximum(max_widths.min() - request.gain, 0)
        value_bound = max_widths.sum() + request.loss_weight - width_lost - link_prices(request)
        self._links = links[value_bound[links] >= self._best_value - self._tolerance]

    def run(self) -> Ints:
        """Returns an optimal tree, as `parent_link`."""
        at_highest_price = self._solve(1.0)
        lowest_price = math.exp(-self._hazards[self._links].sum())
        if self._request.loss_weight == 0 or lowest_price == 1:
            return self._best_tree
        intervals = [(self._solve(lowest_price), at_highest_price)]
        while intervals:
            low, high = intervals.pop()
            price = self._price_to_try(low, high)
            if price is None:
                continue
            middle = self._solve(price)
            if self._value_at(middle, price) > self._value_at(low, price) + self._tolerance:
                intervals += [(low, middle), (middle, high)]
        return self._best_tree

    def _price_to_try(self, low: _PricedSolution, high: _PricedSolution) -> float | None:
        """Returns the price at which two trees tie, or None if none between can beat the best."""
        if low.hazard - high.hazard <= TOLERANCE or high.price <= low.price:
            return None
        if self._value_bound(low, high) <= self._best_value + self._tolerance:
            return None
        value_gap = low.lossless_value - high.lossless_value
        tie_price = value_gap / (self._request.loss_weight * (low.hazard - high.hazard))
        return min(max(tie_price, low.price), high.price)

    def _value_bound(self, low: _PricedSolution, high: _PricedSolution) -> float:
        """Returns the most that a tree can be worth if its own price lies between these two."""
        # The additive optimum is convex in the price, so its chord bounds it from above.
        loss_weight = self._request.loss_weight
        at_low = self._value_at(low, low.price)
        slope = (self._value_at(high, high.price) - at_low) / (high.price - low.price)
        # The tangent to exp(−H) at price p is p · (1 − log p) − p · H. The chord has the second
        # term, and the bound is the peak of the chord plus the first.
        peak_price = math.exp(min(slope / loss_weight, 0))
        peak_price = min(max(peak_price, low.price), high.price)
        intercept = loss_weight * peak_price * (1 - math.log(peak_price)) if peak_price else 0.0
        return at_low + slope * (peak_price - low.price) + intercept

    def _value_at(self, solution: _PricedSolution, price: float) -> float:
        """Returns a tree's value in the additive problem in which hazard has this price."""
        return solution.lossless_value - self._request.loss_weight * price * solution.hazard

    def _solve(self, price: float) -> _PricedSolution:
        """Solves the additive problem at one price, and keeps its tree if it is the best so far."""
        request = self._request
        prices = request.cost + request.loss_weight * price * self._hazards
        chosen = best_links(request, _links_without_detour(request, self._links, prices), prices)
        merit = np.full(len(prices), -np.inf)
        merit[chosen] = request.gain[chosen]
        tree = spanning_tree(request, merit, prices)
        value = worth(request, tree)
        if value > self._best_value:
            self._best_tree = tree
            self._best_value = value
        hazard = float(self._hazards[tree[tree >= 0]].sum())
        return _PricedSolution(price, hazard, value - request.loss_weight * math.exp(-hazard))


def _links_without_detour(request: SearchRequest, links: Ints, prices: Floats) -> Ints:
    """Drops the links that have a detour as wide and no dearer, as most in a dense network do."""
    node_count = len(request.is_receiver)
    is_sparse = len(links) <= MAX_LINKS_PER_NODE_IF_SPARSE * node_count
    if is_sparse or node_count > MAX_NODES_FOR_DETOURS:
        return links
    # The least price between each pair of nodes, over the links kept so far.
    distance = np.full((node_count, node_count), np.inf)
    np.fill_diagonal(distance, 0)
    is_kept = np.zeros(len(prices), dtype=bool)
    widest_first = links[np.lexsort((prices[links], -request.gain[links]))]
    for link in widest_first:
        u = request.graph.tail[link]
        v = request.graph.head[link]
        if prices[link] < distance[u, v]:
            is_kept[link] = True
            through_link = distance[:, u, None] + prices[link] + distance[v]
            distance = np.minimum(distance, np.minimum(through_link, through_link.T))
    return links[is_kept[links]]


def _links_outward(request: SearchRequest) -> Ints:
    """Returns the working links that the source can reach, breadth first."""
    first = request.graph.first.tolist()
    neighbours = request.graph.neighbours.tolist()
    queue = [request.source]
    seen = {request.source}
    slots = []
    for node in queue:
        for slot in range(first[node], first[node + 1]):
            slots.append(slot)
            if neighbours[slot] not in seen:
                seen.add(neighbours[slot])
                queue.append(neighbours[slot])
    links_seen_twice = request.graph.edges[slots].tolist()
    return np.array(list(dict.fromkeys(links_seen_twice)))
