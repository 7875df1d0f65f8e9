import networkx as nx
import numpy as np
import pytest

from rllib_m4mr.collectors import load_topology, read_snapshots, simulate, traffic_matrices
from rllib_m4mr.collectors.simulation.paths import BackgroundPaths
from rllib_m4mr.envs import InputError, Topology

PAPER = load_topology("paper")
# Each statistic of the capture, and how far the simulator may be from it.
CAPTURE = {
    "saturated": (0.081, 0.02),
    "slow": (0.078, 0.025),
    "lossless": (0.844, 0.05),
    "median_bw_mbps": (19.0, 2.0),
    "median_delay_ms": (15.85, 1.0),
}


def stacked(snapshots):
    return np.array([(s.bw_mbps, s.delay_ms, s.loss) for s in snapshots]).swapaxes(0, 1)


def statistics(snapshots):
    bw_mbps, delay_ms, loss = stacked(snapshots)
    return {
        "saturated": np.mean(bw_mbps < 0.5),
        "slow": np.mean(delay_ms > 100),
        "lossless": np.mean(loss == 0),
        "median_bw_mbps": np.median(bw_mbps),
        "median_delay_ms": np.median(delay_ms),
    }


def topology_of(graph, capacity_mbps=None, delay_ms=None):
    rng = np.random.default_rng(0)
    links = graph.number_of_edges()
    return Topology(
        list(graph),
        list(graph.edges),
        capacity_mbps=rng.uniform(10, 100, links) if capacity_mbps is None else capacity_mbps,
        delay_ms=rng.uniform(1, 20, links) if delay_ms is None else delay_ms,
    )


def test_the_targets_are_those_of_the_real_capture(reference_data):
    found = statistics(read_snapshots(reference_data / "paper-capture"))
    assert found == pytest.approx({key: value for key, (value, _) in CAPTURE.items()}, rel=0.01)


def test_simulated_snapshots_resemble_the_capture():
    found = statistics([s for seed in range(5) for s in simulate(PAPER, 120, seed=seed)])
    assert found == {key: pytest.approx(value, abs=off) for key, (value, off) in CAPTURE.items()}


def test_a_tail_is_new_but_like_the_head():
    snapshots = simulate(PAPER, 960)
    assert len({snapshot.bw_mbps.tobytes() for snapshot in snapshots}) == 960
    head = statistics(snapshots[:480])
    tail = statistics(snapshots[480:])
    assert tail == {key: pytest.approx(head[key], abs=off) for key, (_, off) in CAPTURE.items()}


def test_the_seed_fixes_the_result_whatever_the_count():
    short = stacked(simulate(PAPER, 3, seed=1))
    assert np.array_equal(short, stacked(simulate(PAPER, 30, seed=1)[:3]))
    assert not np.array_equal(short, stacked(simulate(PAPER, 3, seed=2)))


def test_load_runs_from_idle_to_saturated():
    (idle,) = simulate(PAPER, 1, load=0)
    assert np.array_equal(idle.bw_mbps, PAPER.capacity_mbps)
    assert not idle.loss.any()
    light, heavy = (statistics(simulate(PAPER, 48, load=load)) for load in (0.1, 30))
    assert light["saturated"] < 0.02
    assert min(heavy["saturated"], heavy["slow"], 1 - heavy["lossless"]) > 0.4


def test_units_make_no_difference():
    scaled = Topology(
        PAPER.nodes,
        PAPER.links,
        capacity_mbps=PAPER.capacity_mbps * 4096,
        delay_ms=PAPER.delay_ms / 512,
    )
    factors = np.array([4096, 1 / 512, 1])[:, None, None]
    assert np.allclose(stacked(simulate(scaled, 24)), stacked(simulate(PAPER, 24)) * factors)


@pytest.mark.parametrize(
    "graph",
    [
        nx.path_graph(2),
        nx.star_graph(20),
        nx.disjoint_union_all([nx.cycle_graph(5), nx.empty_graph(2), nx.path_graph(3)]),
        nx.barabasi_albert_graph(750, 2, seed=0),
    ],
    ids=["one link", "star", "in pieces", "750 nodes"],
)
def test_any_shape_gets_a_similar_load(graph):
    topology = topology_of(graph)
    count = 48 if len(graph) > 100 else 480
    bw_mbps, delay_ms, _ = stacked(simulate(topology, count))
    assert 0.03 < np.mean(bw_mbps == 0) < 0.16
    assert np.all(bw_mbps <= topology.capacity_mbps)
    assert np.all(delay_ms >= topology.delay_ms)


@pytest.mark.parametrize("capacity_mbps", [[0, 0, 0], [0, 5, 5], [1e-3, 1e9, 1]])
def test_odd_capacities_and_zero_delays_work(capacity_mbps):
    bw_mbps, _, _ = stacked(simulate(topology_of(nx.path_graph(4), capacity_mbps, [0] * 3), 24))
    assert np.all((bw_mbps >= 0) & (bw_mbps <= capacity_mbps))


def test_traffic_adds_up_along_the_paths_that_networkx_finds():
    topology = topology_of(nx.disjoint_union(nx.petersen_graph(), nx.grid_2d_graph(3, 3)))
    graph = nx.Graph()
    for link, (u, v) in enumerate(topology.ends.tolist()):
        graph.add_edge(u, v, link=link, weight=1e6 + topology.delay_ms[link])
    matrices = traffic_matrices(topology)
    assert matrices.shape == (24, 19, 19)
    assert not matrices[:, :10, 10:].any()
    assert not matrices.diagonal(axis1=1, axis2=2).any()
    expected = np.zeros(len(topology.links))
    for source, paths in nx.all_pairs_dijkstra_path(graph):
        for target, path in paths.items():
            for edge in nx.utils.pairwise(path):
                expected[graph.edges[edge]["link"]] += matrices[7, source, target]
    assert np.allclose(BackgroundPaths(topology).link_loads(matrices[7]), expected)


@pytest.mark.parametrize("bad", [{"count": 0}, {"load": -1}, {"load": np.nan}, {"seed": -1}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(InputError, match=f"The {next(iter(bad))} is"):
        simulate(PAPER, **{"count": 1} | bad)


def test_a_bare_shape_cannot_be_simulated():
    with pytest.raises(InputError, match="no capacities"):
        simulate(Topology.from_links([("a", "b")]), 1)
