"""NetworkX graphs in and out, and routers in other processes."""

import pickle

import gymnasium
import networkx as nx
import pytest

import rllib_m4mr as m4mr
from rllib_m4mr.routing import METHODS
from support.problems import kite

pytestmark = pytest.mark.filterwarnings("ignore::rllib_m4mr.InputWarning")
GROUP = m4mr.Group((0, 0), [(0, 3), (2, 0)])


def grid(**attributes):
    graph = nx.grid_2d_graph(3, 4)
    for name, value in attributes.items():
        nx.set_edge_attributes(graph, value, name)
    return graph


@pytest.mark.filterwarnings("error")
def test_a_bare_graph_gives_the_fewest_links_under_its_own_labels():
    tree = m4mr.make_router().route(grid(), GROUP)
    found = pickle.loads(pickle.dumps(tree)).to_networkx()
    assert set(found) == {(0, 0), (0, 1), (0, 2), (0, 3), (1, 0), (2, 0)}
    assert nx.is_arborescence(found)
    assert m4mr.measure(grid(), tree).delay_ms == 5
    assert tree.to_networkx(grid(colour="red")).edges[(0, 0), (1, 0)] == {"colour": "red"}


def test_attributes_are_found_or_chosen_and_guesses_are_told():
    graph = grid(weight=3, rate="2 Gbps", lag=4)
    with pytest.warns(m4mr.InputWarning) as heard:
        assert m4mr.snapshot_from_graph(graph).readings()[0][2:] == (1, 3, 0)
    assert "'rate', 'lag'" in str(heard[0].message)
    assert "took 'weight' for delay_ms" in str(heard[1].message)
    columns = {"bw": "rate", "delay": "lag"}
    snapshot = m4mr.snapshot_from_graph(graph, columns=columns, delay_unit="s")
    assert snapshot.to_networkx().edges[(0, 0), (0, 1)] == {
        "bw_mbps": 2000,
        "delay_ms": 4000,
        "loss": 0,
    }
    assert set(m4mr.load_topology(graph, columns=columns).capacity_mbps) == {2000}
    assert set(m4mr.snapshot_from_graph(grid(capacity=80, utilization=0.25)).bw_mbps) == {60}


def test_graphs_and_names_go_wherever_topologies_and_snapshots_do(tmp_path):
    graph = grid(bw=10, delay=2)
    assert m4mr.simulate("paper", 1)[0].topology == m4mr.simulate_trace("paper", 2).topology
    assert (2, 0) in m4mr.make_router("spt").route(m4mr.simulate(graph, 1)[0], GROUP).to_networkx()
    assert m4mr.evaluate([graph, graph], group=GROUP, methods="mph").summary["mph"].regret == 0
    m4mr.write_snapshots([graph], tmp_path / "s.csv")
    assert len(m4mr.read_snapshots(tmp_path / "s.csv")[0].up) == 17
    assert gymnasium.make(m4mr.ENV_ID, snapshots=graph, group=GROUP).action_space.n == 17


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (nx.Graph([(1, "1")]), "same as text"),
        (nx.MultiGraph([(1, 2), (1, 2)]), "parallel"),
        (nx.Graph([(1, 2, {"delay": 1}), (2, 3, {})]), "link 2-3: delay is empty"),
        (nx.empty_graph(3), "no link"),
        ("paper", "no snapshot"),
    ],
)
def test_what_is_no_snapshot_is_explained(given, cause):
    with pytest.raises(m4mr.InputError, match=cause):
        m4mr.make_router("spt").route(given, m4mr.Group(1, [2]))


@pytest.mark.parametrize("method", METHODS)
def test_every_router_can_be_pickled(method):
    router, group = m4mr.make_router(method, weights=(1, 5, 0)), m4mr.Group("s", ["r", "x"])
    assert pickle.loads(pickle.dumps(router)).route(kite(), group) == router.route(kite(), group)
