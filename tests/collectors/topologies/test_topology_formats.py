import json

import networkx as nx
import pytest

from rllib_m4mr.collectors import InputWarning, load_topology
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.topologies.loading import load_topology_report
from rllib_m4mr.envs import InputError

pytestmark = pytest.mark.filterwarnings("error::rllib_m4mr.collectors.InputWarning")

GRAPH = nx.MultiGraph()
for u, v, bw, delay in [("a", "é", 60, 5), ("é", "a", 40, 2), ("é", "c", 10, 3), ("c", "c", 1, 1)]:
    GRAPH.add_edge(u, v, bw_kbps=1000 * bw, delay=f"{delay}ms")
TOTEM_LINK = '<link id="{0}{1}"><from node="{0}"/><to node="{1}"/>{2}<delay>{3}</delay></link>'
SAME_NETWORK = {
    "net.graphml": "\n".join(nx.generate_graphml(GRAPH)),
    "graphml.XML": "\n".join(nx.generate_graphml(GRAPH)),
    "net.gml": "\n".join(nx.generate_gml(GRAPH)).replace("multigraph 1", ""),
    "links.json": json.dumps(nx.node_link_data(GRAPH, edges="links")),
    "directed.json": json.dumps(nx.node_link_data(GRAPH.to_directed(), edges="edges")),
    "d3.json": '{"nodes": [{"name": "c"}, {"name": "é"}, {"name": "a"}], "links": ['
    '{"source": 2, "target": 1, "capacity": "0.1 Gbps", "latency_us": 2000},'
    '{"source": 0, "target": 1, "capacity": "10M", "latency_us": 3000}]}',
    "net.csv": "Source;Target;Speed (Gbit/s);Latency\n"
    "a;é;0,06;5 ms\na;é;0,04;2 ms\né;a;0,1;2 ms\né;c;0,01;3 ms\nc;c;1;1 ms\n",
    "totem.xml": '<domain><info><units><unit type="bandwidth" value="kbps"/>'
    '<unit type="delay" value="s"/></units></info><topology><nodes>'
    '<node id="a"/><node id="é"/><node id="c"/></nodes><links>'
    + TOTEM_LINK.format("a", "é", "<bw>100000</bw>", 0.002)
    + TOTEM_LINK.format("é", "a", "<bw>100000</bw>", 0.002)
    + TOTEM_LINK.format("é", "c", "", 0.003)
    + '</links></topology><igp><links><link id="éc"><static><mrbw>10000</mrbw></static></link>'
    "</links></igp></domain>",
}


@pytest.fixture
def report(tmp_path):
    def report(name, text, encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return load_topology_report(tmp_path / name, Hints())

    return report


def gml(nodes, links):
    parts = [f"node [ id {number} {node} ]" for number, node in enumerate(nodes)]
    parts += [f"edge [ source {u} target {v} {more} ]" for u, v, more in links]
    return f"graph [ {' '.join(parts)} ]"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", SAME_NETWORK)
def test_every_format_merges_parallel_links_and_converts_units(report, name, encoding):
    found = report(name, SAME_NETWORK[name], encoding).topology
    assert found.links == (("a", "é"), ("c", "é"))
    assert (found.capacity_mbps.tolist(), found.delay_ms.tolist()) == ([100, 10], [2, 3])


def test_sndlib_has_modules_coordinates_and_a_declared_encoding(report):
    node = '<node id="{}"><coordinates><x>{}</x><y>{}</y></coordinates></node>'
    link = (
        "<link><source>{}</source><target>{}</target>"
        "<preInstalledModule><capacity>{}</capacity></preInstalledModule><additionalModules>"
        "<addModule><capacity>40</capacity></addModule></additionalModules></link>"
    )
    text = (
        '<?xml version="1.0" encoding="ISO-8859-1"?><network xmlns="http://sndlib.zib.de/network">'
        "<meta><unit>GBITPERSEC</unit></meta>"
        '<networkStructure><nodes coordinatesType="geographical">'
        f"{node.format('Köln', 7, 50)}{node.format('b', 7, 51)}{node.format('c', 187, 89)}</nodes>"
        f"<links>{link.format('Köln', 'b', 10)}{link.format('b', 'c', 0)}</links>"
        "</networkStructure></network>"
    )
    found = report("net.xml", text, "latin-1").topology
    assert found.nodes == ("Köln", "b", "c")
    assert found.capacity_mbps.tolist() == [10_000, 40_000]
    # A degree of a great circle is 111.19 km, and the second link crosses the pole.
    assert found.delay_ms == pytest.approx([111.19 / 200, 40 * 111.19 / 200], rel=1e-4)


def test_labels_name_nodes_and_repeats_stay_apart(report):
    labels = ['label "X"', 'label "X"', 'label "X#0"', 'label "Washington, DC"', ""]
    found = report("net.gml", gml(labels, [(0, 1, ""), (2, 3, "")]))
    assert found.topology.links == (("Washington DC", "X#0"), ("X#0#0", "X#1"))
    assert "4" in found.topology.nodes
    assert any("Kept apart 2 nodes" in note for note in found.notes)


@pytest.mark.parametrize(
    ("attributes", "capacity_mbps"),
    [
        ('LinkSpeed "<10" LinkSpeedUnits "G" LinkSpeedRaw 10000000000.0', 10_000),
        ('LinkSpeed "2.5" LinkSpeedUnits "G"', 2500),
        ('LinkLabel "OC192/STM64"', 9953.28),
        ('LinkLabel "2xSTM-1"', 311.04),
        ('LinkLabel "2,5 Gbit/s"', 2500),
        ('LinkLabel "Fibre [new]" LinkType "T1"', 1.544),
    ],
)
def test_the_zoos_ways_of_giving_a_speed(report, attributes, capacity_mbps):
    found = report("net.gml", gml(["", ""], [(0, 1, attributes)])).topology
    assert found.capacity_mbps.tolist() == [capacity_mbps]


def test_a_figure_with_no_unit_is_an_ambiguity_that_a_keyword_settles(tmp_path):
    (tmp_path / "net.gml").write_text(gml(["", ""], [(0, 1, "bw 5")]))
    with pytest.warns(InputWarning, match="'bw' has no unit.*--bw-unit"):
        assert load_topology(tmp_path / "net.gml").capacity_mbps.tolist() == [5]
    assert load_topology(tmp_path / "net.gml", bw_unit="gbps").capacity_mbps.tolist() == [5000]


def test_gaps_are_filled_alike_whatever_the_files_order(report):
    rows = [f"{node},{node + 1}" for node in range(200)]
    one = report("one.csv", "\n".join(["u,v", *rows]))
    other = report("other.csv", "\n".join(["v,u", *reversed(rows)]))
    assert one.topology.capacity_mbps.tolist() == other.topology.capacity_mbps.tolist()
    assert set(one.topology.capacity_mbps) == set(range(5, 31))
    assert set(one.topology.delay_ms) == set(range(1, 21))
    assert [note.split(":")[0] for note in one.notes] == [
        "Assumed the capacity of 200 links",
        "Assumed the delay of 200 links",
    ]
    with pytest.warns(InputWarning, match="line 3: capacity_mbps is empty"):
        partly = report("net.csv", "u,v,capacity_mbps,length_km\na,b,700,50\nb,c,,0\n").topology
    assert (partly.capacity_mbps.tolist(), partly.delay_ms.tolist()) == ([700, 700], [0.25, 0.01])


def test_the_drawn_capacities_never_change():
    """Published figures and users' policies rest on them."""
    assert load_topology("topohub:topozoo/abilene").capacity_mbps[:4].tolist() == [11, 27, 11, 14]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.gml", gml([""], [(0, 7, "")]), "link number 1 ends at '7'"),
        ("a.gml", gml(["", "id 0"], []), "node number 2 repeats the id '0'"),
        ("a.gml", gml(["", ""], [(0, 1, "delay -3")]), "link 0-1: delay is '-3'"),
        ("a.gml", gml(["", ""], [(0, 1, "")])[:-2], "ends before its brackets close"),
        ("a.gml", gml([""], []), "has no link"),
        ("a.graphml", "<graphml><graph>", "not well-formed XML.*line 1"),
        ("a.graphml", "<graphml><graph/><graph/></graphml>", "holds 2 graphs"),
        ("a.xml", "<html/>", "not GraphML, SNDlib or TOTEM"),
        ("a.json", "[1]", "not node-link JSON"),
        ("a.json", "7", "not node-link JSON"),
        ("a.json", '{"nodes": [1], "links": [3]}', "link number 1 is not an object"),
        ("a.csv", "u,v,capacity_mbps\na,b,inf", "line 2: capacity_mbps is 'inf'"),
        ("a.csv", "snapshot,u,v,bw_mbps\nt,a,b,1", "holds snapshots"),
        ("a.csv", "left,right\n1,2\n2,3", "lacks column 'u'"),
    ],
)
def test_a_bad_file_is_named(report, name, text, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        report(name, text)


def test_an_unknown_topohub_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'sndlib/germany50'"):
        load_topology("topohub:germany50")
