import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

from rllib_m4mr.collectors import read_snapshots, simulate
from rllib_m4mr.envs import Group, InputError, Snapshot, Topology, measure, random_group
from rllib_m4mr.routing import METHODS, make_router
from rllib_m4mr.routing.methods.exact import TooLargeError
from support.problems import PAPER_GROUP, kite, plain_score, problems


def brute_force(snapshot, group, weights):
    """The best score of any union of one path to each receiver that is a tree."""
    graph = nx.Graph(reading[:2] for reading in snapshot.readings())
    best = -np.inf
    for spanning in itertools.combinations(graph.edges, len(graph) - 1):
        candidate = nx.Graph(spanning)
        if len(candidate) == len(graph) and nx.is_connected(candidate):
            paths = nx.single_source_shortest_path(candidate, group.source)
            links = {hop for node in group.receivers for hop in nx.utils.pairwise(paths[node])}
            best = max(best, plain_score(snapshot, group, links, weights))
    return best


def score(method, snapshot, group, weights=(1, 1, 1)):
    tree = make_router(method, weights=weights).route(snapshot, group)
    return measure(snapshot, tree, weights).score


def snapshot_of(graph, rng):
    topology = Topology.from_links(graph.edges)
    return Snapshot(topology, *rng.random((3, len(topology.links))) * [[100], [20], [0.01]])


@pytest.mark.slow
def test_exact_equals_every_known_optimum(reference_data):
    rows = (reference_data / "paper-optimum.csv").read_text().splitlines()[1:]
    snapshots = read_snapshots(reference_data / "paper-capture")
    found = [score("exact", snapshot, PAPER_GROUP) for snapshot in snapshots]
    assert len(found) == 120
    assert found == pytest.approx([float(row.split(",")[1]) for row in rows], abs=1e-8)


@pytest.fixture(params=["local-search", "a poor tree"])
def first_guess(request, monkeypatch):
    """Local search is so often optimal that it would hide a fault in the exact search."""
    from rllib_m4mr.routing.methods import exact

    def poor(problem):
        return exact.spanning_tree(problem, -problem.gain, -problem.cost)

    if request.param == "a poor tree":
        monkeypatch.setattr(exact, "local_search", poor)


@settings(max_examples=150)
@given(problem=problems())
def test_exact_equals_brute_force(first_guess, problem):
    assert score("exact", *problem) == pytest.approx(brute_force(*problem), abs=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_exact_with_heavy_loss_on_every_link(first_guess, seed):
    rng = np.random.default_rng(seed)
    topology = Topology.from_links(nx.wheel_graph(5).edges)
    snapshot = Snapshot(topology, *rng.random((3, 8)) * [[1], [1], [0.8]])
    problem = (snapshot, random_group(snapshot, 1, 4, rng), rng.random(3) * [1, 1, 4])
    assert score("exact", *problem) == pytest.approx(brute_force(*problem), abs=1e-9)


@settings(max_examples=150)
@given(problems(most_nodes=10))
@pytest.mark.slow
def test_every_router_gives_a_pruned_tree_no_better_than_exact(problem):
    snapshot, group, weights = problem
    working = nx.Graph(reading[:2] for reading in snapshot.readings())
    scores = {}
    for method in METHODS:
        links = make_router(method, weights=weights).route(snapshot, group).links
        tree = nx.DiGraph(list(links))
        assert nx.is_arborescence(tree) and tree.in_degree(group.source) == 0
        assert all(working.has_edge(*link) for link in links)
        leaves = {node for node, children in tree.out_degree if not children}
        assert leaves <= set(group.receivers) <= set(tree)
        scores[method] = plain_score(snapshot, group, links, weights)
    assert max(scores.values()) <= scores["exact"] + 1e-9


@given(problems())
def test_widest_is_best_by_bandwidth_and_spt_by_hops(problem):
    snapshot, group, _ = problem
    by_bandwidth = (snapshot, group, (1, 0, 0))
    assert score("widest", *by_bandwidth) == pytest.approx(score("exact", *by_bandwidth))
    graph = nx.Graph(reading[:2] for reading in snapshot.readings())
    tree = nx.Graph(list(make_router("spt").route(snapshot, group).links))
    hops = nx.shortest_path_length(tree, group.source)
    assert hops.items() <= nx.shortest_path_length(graph, group.source).items()


@pytest.mark.parametrize("method", ["mph", "local-search", "exact"])
@pytest.mark.parametrize(("weights", "path"), [((1, 0, 0), "sabr"), ((0, 1, 0), "sbr")])
def test_weights_choose_the_path(method, weights, path):
    tree = make_router(method, weights=weights).route(kite(), Group("s", ["r"]))
    assert tree.links == tuple(itertools.pairwise(path))


@pytest.mark.parametrize("method", ["local-search", "exact", "refined"])
@pytest.mark.parametrize("factor", [1e-20, 1e20])
def test_only_the_proportions_of_the_weights_matter(method, factor):
    rng = np.random.default_rng(0)
    for _ in range(10):
        snapshot = snapshot_of(nx.cycle_graph(12), rng)
        request = (snapshot, random_group(snapshot, 2, 3, rng))
        scaled = make_router(method, weights=np.array([1, 5, 1]) * factor)
        assert scaled.route(*request) == make_router(method, weights=(1, 5, 1)).route(*request)


def test_local_search_is_near_the_optimum_on_fifty_nodes():
    links = Topology.from_links(nx.connected_watts_strogatz_graph(50, 4, 0.3, seed=0).edges)
    rng = np.random.default_rng(0)
    capacity_mbps, delay_ms = rng.uniform(5, 30, (2, len(links.links)))
    topology = Topology(links.nodes, links.links, capacity_mbps=capacity_mbps, delay_ms=delay_ms)
    requests = [(each, random_group(each, 7, 7, rng)) for each in simulate(topology, 30)]
    regrets = [score("exact", *each) - score("local-search", *each) for each in requests]
    assert min(regrets) > -1e-9
    assert np.mean(regrets) < 3e-4


@pytest.mark.parametrize("method", METHODS)
def test_a_snapshot_in_pieces(method):
    snapshot = Snapshot.from_readings([(*link, 1, 1, 0) for link in ("ab", "bc", "xy")])
    router = make_router(method)
    assert router.route(snapshot, Group("a", ["c"])).links == (("a", "b"), ("b", "c"))
    for receiver, cause in (("y", "no working path"), ("z", "not a node"), ("a", "both the")):
        with pytest.raises(InputError, match=cause):
            router.route(snapshot, Group("a", ["b", receiver]))


@pytest.mark.parametrize("seed", range(10))
def test_dropping_links_that_have_a_detour_changes_no_optimum(first_guess, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    snapshot = snapshot_of(nx.complete_graph(12), rng)
    problem = (snapshot, random_group(snapshot, 4, 4, rng), (1, 9, 20))
    with_dropping = score("exact", *problem)
    monkeypatch.setattr("rllib_m4mr.routing.methods.exact.MAX_NODES_FOR_DETOURS", 0)
    assert with_dropping == pytest.approx(score("exact", *problem), abs=1e-9)


def test_exact_states_its_limit_on_the_densest_hundred_nodes():
    snapshot = snapshot_of(nx.complete_graph(100), np.random.default_rng(0))
    source, *others = snapshot.topology.nodes
    with pytest.raises(TooLargeError, match="up to 10 receivers on 100 nodes"):
        score("exact", snapshot, Group(source, others[:11]))


def test_effort_acts_or_is_refused_and_a_large_request_has_one_answer():
    snapshot = snapshot_of(
        nx.connected_watts_strogatz_graph(600, 4, 0.3, seed=0), np.random.default_rng(0)
    )
    group, weights = Group(0, range(5, 600, 6)), (0, 1, 0)
    slight, usual, again = (
        make_router(weights=weights, effort=effort).route(snapshot, group)
        for effort in (0.01, 1, None)
    )
    assert usual == again
    graph = snapshot.to_networkx()
    rival = nx.approximation.steiner_tree(graph, ["0", *group.receivers], "delay_ms", "mehlhorn")
    delays = [measure(snapshot, tree).delay_ms for tree in (usual, slight)]
    assert delays[0] < min(delays[1], rival.size("delay_ms"))
    with pytest.raises(InputError, match="no use for an effort"):
        make_router("spt", effort=2)


def test_exact_says_what_would_work_on_a_vast_network():
    snapshot = snapshot_of(nx.circular_ladder_graph(3000), np.random.default_rng(0))
    with pytest.raises(TooLargeError, match=r"4,500 nodes.*Use refined"):
        make_router("exact").route(snapshot, Group(0, [9]))
