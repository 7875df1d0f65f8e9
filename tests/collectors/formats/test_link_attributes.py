"""Further link attributes come through every reader and writer."""

import json
import pickle
import warnings

import networkx as nx
import numpy as np
import pytest

import rllib_m4mr as m4mr
from rllib_m4mr.collectors.formats.snapshot_files import as_snapshots
from rllib_m4mr.training.remix import remix_snapshots
from support.logs import read_and_tell
from support.objectives import with_energy

pytestmark = pytest.mark.filterwarnings("error")

LINKS = [("a", "b"), ("b", "c")]
HEADER = "snapshot,u,v,bw_mbps,delay_ms,loss"


def read(tmp_path, text):
    (tmp_path / "day.csv").write_text(text)
    return m4mr.read_snapshots(tmp_path / "day.csv")


def graph_with_energy(kind=nx.Graph):
    graph = kind()
    graph.add_edge("c", "b", bw_mbps=5, delay_ms=1, energy=-0.25, site="east")
    graph.add_edge("a", "b", bw_mbps=5, delay_ms=1, energy=1500, site="west")
    return graph


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER},energy,site\nt0,c,b,5,1,0,-0.25,east\nt0,a,b,5,1,0,1500,west",
        f"Energy (W),{HEADER}\n1.5e3,t0,a,b,5,1,0\n-.25,t0,b,c,5,1,0",
        "u;v;bw_mbps;delay_ms;loss;ENERGY\na;b;5;1,5;0;1 500\nb;c;5;1;0;\N{MINUS SIGN}0,25",
        f'{HEADER},energy\nt0,a,b,5,1.5,0,"1,500.0"\nt0,b,c,5,1,0,-0.25',
        f"{HEADER},energy\nt0,a,b,5,1,0,7\nt0,b,c,5,1,0,-0.25\nt0,b,a,5,1,0,1500\nt0,c,b,5,1,0,",
        f",id,{HEADER},energy\n0,8,t0,a,b,5,1,0,1500\n1,9,t0,b,c,5,1,0,-0.25",
    ],
)
def test_a_column_of_numbers_is_kept_and_converted(tmp_path, m4mr, text):
    warnings.filterwarnings("ignore", ".*left out the columns? '(site|column 1)'")
    (snapshot,) = read(tmp_path, text)
    assert len(snapshot.attributes) == 1
    assert snapshot.link_values("energy", LINKS).tolist() == [1500, -0.25]
    assert m4mr("convert", tmp_path / "day.csv", "--out", tmp_path / "out.csv").code == 0
    rows = (tmp_path / "out.csv").read_text().splitlines()
    assert [row.split(",")[6] for row in rows[1:]] == ["1500.0", "-0.25"]


@pytest.mark.parametrize("cell", ["", "n/a", "inf", "3 kW", '"1,2,3"'])
def test_a_cell_that_is_no_number_is_an_error_only_when_it_is_needed(tmp_path, cell):
    rows = f"t0,a,b,5,1,0,2\nt0,b,c,5,1,0,{cell}\nt1,a,b,5,1,0,3"
    (first, second), told = read_and_tell(read, tmp_path, f"{HEADER},energy\n{rows}")
    assert ("line 3: left out 'energy' there" in told) == bool(cell)
    assert first.link_values("energy", [("b", "a")]) == [2]
    assert second.attribute("energy").tolist() == [3, 0]  # The second link is down.
    with pytest.raises(m4mr.InputError, match="'t0', link b-c: energy is missing"):
        first.attribute("energy")
    m4mr.write_snapshots([first, second], tmp_path / "again.csv")
    again, _ = m4mr.read_snapshots(tmp_path / "again.csv")
    np.testing.assert_array_equal(again.attributes["energy"], [2, np.nan])


def test_files_of_a_folder_may_have_different_columns(tmp_path):
    (tmp_path / "1.csv").write_text(f"{HEADER}\nt0,a,b,5,1,0")
    (tmp_path / "2.csv").write_text(f"{HEADER},energy\nt1,a,b,5,1,0,7")
    (tmp_path / "3.csv").write_text(f"{HEADER},cost\nt2,a,b,5,1,0,9")
    snapshots = m4mr.read_snapshots(tmp_path)
    assert [each.has_attribute("energy") for each in snapshots] == [False, True, False]
    assert (snapshots[1].attribute("energy"), snapshots[2].attribute("cost")) == ([7], [9])


def test_graphs_and_their_pickles(tmp_path):
    graph = graph_with_energy()
    nx.set_edge_attributes(graph, 0, "loss")
    (tmp_path / "0.pkl").write_bytes(pickle.dumps(graph))
    (pickled,) = m4mr.read_snapshots(tmp_path, loss_unit="fraction")
    _, among_others = as_snapshots([nx.path_graph("xya"), graph])
    for snapshot in (m4mr.snapshot_from_graph(graph), pickled, among_others):
        assert list(snapshot.attributes) == ["energy"]
        assert snapshot.link_values("energy", LINKS).tolist() == [1500, -0.25]
        assert snapshot.to_networkx().edges["b", "a"]["energy"] == 1500


def test_a_cost_that_stands_in_for_delay_is_kept_too():
    with pytest.warns(m4mr.InputWarning):
        snapshot = m4mr.snapshot_from_graph(nx.Graph([("a", "b", {"cost": 3})]))
    assert (snapshot.delay_ms, snapshot.attribute("cost")) == ([3], [3])


@pytest.mark.parametrize("form", ["graphml", "gml", "json", "csv", "graph"])
def test_a_topologys_attributes_reach_its_simulated_snapshots(tmp_path, form):
    graph = graph_with_energy()
    path = tmp_path / f"network.{form}"
    nx.write_graphml(graph, tmp_path / "network.graphml")
    nx.write_gml(graph, tmp_path / "network.gml")
    (tmp_path / "network.json").write_text(json.dumps(nx.node_link_data(graph, edges="links")))
    rows = "c,b,5,1,-0.25,east\na,b,5,1,1500,west"
    (tmp_path / "network.csv").write_text(f"u,v,capacity_mbps,delay_ms,energy,site\n{rows}")
    with pytest.warns(m4mr.InputWarning, match="'site'"):
        snapshots = m4mr.simulate(graph if form == "graph" else path, 2)
    m4mr.write_snapshots(snapshots, tmp_path / "out.csv")
    for snapshot in m4mr.read_snapshots(tmp_path / "out.csv"):
        assert list(snapshot.attributes) == ["energy"]
        assert snapshot.link_values("energy", LINKS).tolist() == [1500, -0.25]


def test_a_remixed_link_takes_its_attributes_from_where_it_takes_its_readings():
    snapshots = [each.with_attributes({"lag": each.delay_ms}) for each in with_energy(5)]
    remixes = remix_snapshots(snapshots, 20, np.random.default_rng(0))
    assert len({remix.delay_ms.tobytes() for remix in remixes}) > 5
    for remix in remixes:
        np.testing.assert_array_equal(remix.attribute("lag"), remix.delay_ms)
