"""The priced search, against every tree of small networks."""

from itertools import product

import numpy as np

from rllib_m4mr.envs import Topology
from rllib_m4mr.envs.delivery.search.arcs import arcs_of
from rllib_m4mr.envs.delivery.search.tree_costs import ArcCosts
from rllib_m4mr.envs.delivery.search.tree_search import cheapest_tree
from rllib_m4mr.envs.problem.tree import OUTSIDE, ROOT


def cost_of(arcs, costs, receivers, parent_arc):
    used, total = set(), 0.0
    for node in receivers:
        path = []
        while node and len(path) < len(parent_arc):
            path.append(parent_arc[node])
            node = arcs.tail[path[-1]]
        if node or costs.delay_ms[path].sum() > costs.max_delay_ms:
            return np.inf
        total += costs.per_receiver_cost[path].sum()
        used.update(path)
    return total + costs.fixed_cost[list(used)].sum()


def test_it_is_nearly_always_optimal_and_finds_a_tree_in_time_whenever_there_is_one():
    rng, gaps = np.random.default_rng(0), []
    for turn in range(120):
        extra = [pair for pair in rng.integers(6, size=(4, 2)).tolist() if pair[0] != pair[1]]
        arcs = arcs_of(Topology.from_links([*((n, n + 1) for n in range(5)), *extra]))
        fixed_cost, per_receiver_cost = rng.lognormal(0, 1, (2, len(arcs.tail))) * [
            [1],
            [rng.random()],
        ]
        bound = np.inf if turn % 2 else float(rng.integers(5, 16))
        costs = ArcCosts(
            fixed_cost, per_receiver_cost, rng.integers(1, 8, len(fixed_cost)) * 1.0, bound
        )
        receivers = 1 + rng.permutation(5)[: rng.integers(1, 5)]
        into = [np.flatnonzero(arcs.head == node) for node in range(1, 6)]
        best = min(cost_of(arcs, costs, receivers, (ROOT, *choice)) for choice in product(*into))
        tree, cost, _ = cheapest_tree(arcs, costs, 0, receivers, np.array([ROOT] + [OUTSIDE] * 5))
        assert (cost == np.inf) == (best == np.inf)
        if best < np.inf:
            np.testing.assert_allclose(cost, cost_of(arcs, costs, receivers, tree))
            gaps.append(cost / best - 1)
    assert 70 < len(gaps) < 120
    assert min(gaps) > -1e-9 and np.mean(gaps) < 0.003
