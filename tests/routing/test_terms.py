"""Rates and delay bounds, against every tree of small networks."""

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rllib_m4mr import Group, InputError, Snapshot, UnreachableError, make_router, measure
from rllib_m4mr.routing import METHODS
from support.problems import kite, plain_score, problems


def every_tree(snapshot, group):
    """Each one's links, its slowest receiver's delay and its narrowest link."""
    graph, seen = snapshot.to_networkx(), set()
    for spanning in itertools.combinations(graph.edges, len(graph) - 1):
        candidate = nx.Graph(spanning)
        if len(candidate) == len(graph) and nx.is_connected(candidate):
            paths = nx.single_source_shortest_path(candidate, group.source)
            links = frozenset(hop for n in group.receivers for hop in nx.utils.pairwise(paths[n]))
            if links not in seen:
                seen.add(links)
                slowest = max(nx.path_weight(graph, paths[n], "delay_ms") for n in group.receivers)
                yield links, slowest, min(graph.edges[link]["bw_mbps"] for link in links)


@settings(max_examples=120)
@given(problems(), st.data())
def test_exact_finds_the_best_tree_on_any_terms_and_refined_finds_one(problem, data):
    snapshot, group, weights = problem
    trees = list(every_tree(snapshot, group))
    bound = data.draw(st.sampled_from(trees))[1]
    rate = data.draw(st.sampled_from(trees))[2] or None
    allowed = [
        links for links, ms, mbps in trees if ms <= bound * (1 + 1e-12) and mbps >= (rate or 0)
    ]
    for method in ("refined", "exact"):
        route = make_router(method, weights=weights).route
        if not allowed:
            with pytest.raises(UnreachableError):
                route(snapshot, group, rate_mbps=rate, max_delay_ms=bound)
            return
        tree = route(snapshot, group, rate_mbps=rate, max_delay_ms=bound)
        assert frozenset(tree.links) in allowed
    best = max(plain_score(snapshot, group, links, weights) for links in allowed)
    assert measure(snapshot, tree, weights).score == pytest.approx(best)


@pytest.mark.slow
def test_under_tight_bounds_the_default_is_all_but_optimal():
    rng, regrets, router = np.random.default_rng(0), [], make_router()
    while len(regrets) < 60:
        graph = nx.connected_watts_strogatz_graph(7, 4, 0.5, seed=int(rng.integers(9999)))
        snapshot = Snapshot.from_readings(
            (u, v, *rng.random(3) * [30, 20, 0.02]) for u, v in graph.edges
        )
        group = Group(0, range(1, rng.integers(3, 7)))
        least = nx.single_source_dijkstra_path_length(
            snapshot.to_networkx(), "0", weight="delay_ms"
        )
        bound = max(least[node] for node in group.receivers) * rng.uniform(1, 1.4)
        if measure(snapshot, router.route(snapshot, group)).worst_delay_ms > bound:
            found = measure(snapshot, router.route(snapshot, group, max_delay_ms=bound))
            assert found.worst_delay_ms <= bound
            best = make_router("exact").route(snapshot, group, max_delay_ms=bound)
            regrets.append(measure(snapshot, best).score - found.score)
    assert -1e-9 <= min(regrets) <= np.mean(regrets) <= 0.001


@pytest.mark.parametrize("method", METHODS)
def test_no_router_is_late_in_silence(method):
    route, group = make_router(method).route, Group("s", ["r", "a"])
    with pytest.raises(UnreachableError, match="least delay possible is 6 ms to 'r'\\.") as refusal:
        route(kite(), group, max_delay_ms=5.9)
    assert refusal.value.receivers == ("r",)
    with pytest.raises(UnreachableError, match=r"no path to 'r' has 7 Mbit/s left.* b-r \(6\)"):
        route(kite(), group, rate_mbps=7)
    assert ("s", "b") not in route(kite(), group, rate_mbps=3).links
    try:
        assert ("s", "b") in route(kite(), group, max_delay_ms=6).links
    except InputError as error:
        assert "tree is late, with 8 ms to 'r'" in str(error)
        assert method not in ("refined", "local-search", "exact")
