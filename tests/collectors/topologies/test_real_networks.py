"""Other people's networks load with the right counts, simulate and route."""

import json

import networkx as nx
import numpy as np
import pytest

from rllib_m4mr.collectors import load_topology, read_demands, read_snapshots, simulate
from rllib_m4mr.collectors.topologies.hub import topohub_files
from rllib_m4mr.envs import Group, InputError, random_group
from rllib_m4mr.routing import make_router

pytestmark = pytest.mark.filterwarnings("ignore:.*(Left out|Dropped):rllib_m4mr.InputWarning")


def check_routes(snapshot, group):
    tree = nx.Graph(list(make_router("local-search").route(snapshot, group).links))
    assert nx.is_tree(tree)
    assert {group.source, *group.receivers} <= set(tree)
    assert all(link in snapshot.topology.link_index for link in tree.edges)


def check_simulates_and_routes(topology):
    (snapshot,) = simulate(topology, 1)
    check_routes(snapshot, random_group(snapshot, 3, 3, np.random.default_rng(0)))


def test_every_zoo_and_sndlib_network_in_topohub():
    names = [name for name in topohub_files() if name.startswith(("topozoo/", "sndlib/"))]
    assert len(names) >= 229
    for name in names:
        topology = load_topology(f"topohub:{name}")
        stats = json.loads(topohub_files()[name].read_bytes())["graph"]["stats"]
        assert (len(topology.nodes), len(topology.links)) == (stats["nodes"], stats["links"]), name
        check_simulates_and_routes(topology)


@pytest.mark.parametrize(
    ("name", "nodes", "links"),
    [
        ("Abilene.graphml", 11, 14),
        ("Airtel.gml", 16, 26),
        ("Geant2012.gml", 40, 61),
        ("Interoute.graphml", 110, 146),
        ("Kdl.graphml", 754, 895),
        ("Ntt.graphml", 47, 63),
        ("paper-topology.xml", 14, 23),
        ("sndlib-abilene.xml", 12, 15),
        ("totem-geant.xml", 23, 37),
    ],
)
def test_the_reference_files(reference_data, name, nodes, links):
    topology = load_topology(reference_data / "topologies" / name)
    assert (len(topology.nodes), len(topology.links)) == (nodes, links)
    check_simulates_and_routes(topology)


def test_delays_from_coordinates_agree_with_topohubs_distances(reference_data):
    from_file = load_topology(reference_data / "topologies" / "Abilene.graphml")
    from_topohub = load_topology("topohub:topozoo/Abilene")
    assert from_file == from_topohub
    assert from_file.delay_ms == pytest.approx(from_topohub.delay_ms, rel=0.005)


def test_sndlibs_measured_demands(reference_data):
    topology = load_topology(reference_data / "topologies" / "sndlib-abilene.xml")
    demands = read_demands(reference_data / "demands", topology)
    index = topology.node_index
    assert demands.shape == (4, 12, 12)
    assert demands[0, index["WASHng"], index["STTLng"]] == 29.760203


def test_another_ryu_projects_file_routes_once_its_units_are_given(reference_data):
    file = reference_data / "drsir-net-info.csv"
    with pytest.raises(InputError, match="--bw-unit"):
        read_snapshots(file)
    (snapshot,) = read_snapshots(file, bw_unit="kbps", delay_unit="ms", loss_unit="percent")
    assert snapshot.readings()[0] == ("1", "3", 99.999827664, 27.542472, 0)
    check_routes(snapshot, Group("1", ["4", "13", "23"]))
