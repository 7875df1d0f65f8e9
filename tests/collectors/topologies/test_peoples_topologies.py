"""Topologies from other programs. Each file in tests/samples/cases stands for a kind."""

import json

import networkx as nx
import pytest

from rllib_m4mr import InputError, load_topology
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.topologies.loading import load_topology_report
from support.topology_files import ANY, CASES, SNDLIB, figures

pytestmark = pytest.mark.filterwarnings("ignore::rllib_m4mr.InputWarning")

PATH = {"a-b": (ANY, 6), "b-c": (ANY, 2)}


@pytest.mark.parametrize(
    ("case", "count", "some", "note"),
    [
        ("no-header.csv", 5, {"sw3-sw4": (400, 2), "sw1-sw2": (80, 1)}, "u, v, capacity, delay"),
        ("sw3 sw4\nsw1 sw2\nsw2 sw3\n", 3, {}, "no header"),
        ("a,b\nb,c\n", 2, {}, "no header"),
        ("# roads\n1\t2\t7\n2\t3\t9\n3\t1\t4\n", 3, {"1-2": (ANY, 7)}, "u, v, delay"),
        ("My lab\nx,y,5ms,1Gbps\ny,z,2ms,10Mbps\nz,x,1ms,1Mbps\n", 3, {"x-y": (1000, 5)}, "line 2"),
        ("u;v;delay_ms\na;b;6,0\nb;c;2,0\n", 2, PATH, ""),
        ("a b 6,0\nb c 2,0\n", 2, PATH, "no header"),
        ("Links,,,\na,b,6,\nb,c,2,\n", 2, PATH, "from line 2"),
        (",a,b,c,\na,0,6,0,\nb,6,0,2,\nc,0,2,0,\n", 2, PATH, ""),
        ("a , b , 6\nb , c , 2\n", 2, PATH, ""),
        (",a,b,c\na,0,6,1200\nb,6,0,2\nc,1200,2,0\n", 3, {"a-c": (ANY, 1200)}, ""),
        ("node1,node2\nOslo,Rome\n", 1, {"Oslo-Rome": (ANY, ANY)}, ""),
        ("a,b,capacity_mbps\na,b,70\n", 1, {"a-b": (70, ANY)}, ""),
        ("a b {'delay_ms': 6}\nb c {'delay_ms': 2}\n", 2, PATH, ""),
        ("matrix.csv", 4, {"A-B": (ANY, 6), "C-D": (ANY, 5)}, "for delays"),
        *(
            (f",a,b,c\na,0,6,{mark}\nb,6,0,2\nc,{mark},2,0\n", 2, PATH, "for delays")
            for mark in ("0", "", "-1", "inf", "999", "1e9", "-", "1000")
        ),
        ("   a b c\na  0 6 0\nb  6 0 2\nc  0 2 0\n", 2, PATH, ""),
        ("a,b,c\n0,6,0\n6,0,2\n0,2,0\n", 2, PATH, ""),
        (",0,1,2\n0,0,1,0\n1,1,0,1\n2,0,1,0\n", 2, {"1-2": (ANY, ANY)}, "Assumed the delay"),
        ("0 6 0\n6 0 2\n0 2 0\n", 2, {"0-1": (ANY, 6)}, ""),
        ("aligned-with-blank.txt", 2, {"b-c": (400, 3)}, "Assumed the capacity of 1 link"),
        ("u v delay_ms note\na b 6 slow\nb c 2\n", 2, PATH, ""),
        ("bits-per-second.xml", 1, {"p-q": (2500, ANY)}, ""),
        ("repetita.graph", 99, {"r0-r1": (400, 0.9)}, ""),
        ("adjacency.json", 1, {"1-2": (40, ANY)}, ""),
        ("ryu-links.json", 1, {"1-2": (ANY, ANY)}, ""),
        ('[{"src": {"dpid": "0a"}, "dst": {"dpid": "10"}}]\n', 1, {"10-16": (ANY, ANY)}, ""),
        (json.dumps(nx.cytoscape_data(nx.path_graph(3))) + "\n", 2, {}, ""),
        ("steiner.stp", 2, {"1-2": (ANY, 4), "2-3": (ANY, 6)}, "weights for delays"),
        ("unread-attributes.gml", 2, {}, "'weight', 'rate'. To use them, give --columns"),
        (SNDLIB, 2, {"p-q": (40, pytest.approx(0.556, abs=0.001)), "q-r": (622, ANY)}, ""),
    ],
)
def test_topologies(file, case, count, some, note):
    topology, _, notes = load_topology_report(file(case), Hints())
    assert len(topology.links) == count
    assert {link: figures(topology)[link] for link in some} == some
    assert note in " ".join(notes)


@pytest.mark.parametrize(
    ("case", "columns", "link", "expected"),
    [
        ("unread-attributes.gml", {"bw": "rate", "delay": "weight"}, "b-c", (1000, 70)),
        ("no-header.csv", "bw=4,delay=3", "sw3-sw4", (2, 400)),
        ("matrix.csv", "bw=matrix", "A-D", (8, ANY)),
        ("left,right,w\nx,y,3\n", "u=left,v=right,delay=w", "x-y", (ANY, 3)),
    ],
)
def test_a_choice_of_columns_acts(file, case, columns, link, expected):
    assert figures(load_topology(file(case), columns=columns))[link] == expected


@pytest.mark.parametrize(
    ("case", "options", "cause"),
    [
        ("u v capacity_mbps delay_ms cost\na b 400 2 10\nb c 3 20\n", {}, "line 3.*which is blank"),
        ("a,b,1,2,3\nb,c,4,5,6\n", {}, "no header.*--columns"),
        ("left,right\nOslo,Rome\nRome,Bern\n", {}, "lacks column 'u'.*--columns"),
        (",A,B,C\nA,0,6,?\nB,6,0,2\nC,0,2,0\n", {}, "heads a matrix"),
        ("graph G {\n a -- b\n}\n", {}, "DOT"),
        ("*Vertices 2\n1 a\n2 b\n*Edges\n1 2\n", {}, "Pajek.*read_pajek"),
        ("SECTION Graph\nNodes 3\nEdges 2\nE 1 2 4\n", {}, "lists 1 edges, but says 2"),
        ("unread-attributes.gml", {"columns": "bw=speed"}, "no link has an attribute 'speed'"),
        ("unread-attributes.gml", {"columns": "loss=weight"}, "no use for 'loss'"),
    ],
)
def test_topologies_that_are_refused(file, case, options, cause):
    with pytest.raises(InputError, match=cause):
        load_topology(file(case), **options)


# For each case, its number of nodes and all its links.
RIGHT = {
    "first-row-like-header.csv": (
        4,
        {"nodeA-nodeB": (400, 5), "nodeB-nodeC": (250, 3), "nodeC-nodeD": (100, 8)},
    ),
    "three-tables.csv": (4, dict.fromkeys(["ash-birch", "birch-cedar", "cedar-dale"], (400, ANY))),
    "routers-then-links.txt": (3, {"ash-birch": (400, ANY), "birch-cedar": (100, ANY)}),
    "nodes-then-links.txt": (4, {"0-1": (ANY, 12), "1-2": (ANY, 17), "2-3": (ANY, 9)}),
    "comma-in-names.intra": (
        3,
        {
            "Ashby,+North12-Birchley,+North7": (ANY, 3),
            "Birchley,+North7-Cedarton,+South41": (ANY, 5),
        },
    ),
    "tabs-and-spaces.txt": (3, {"1-2": (400, ANY), "2-3": (600, ANY)}),
    "count-line.txt": (4, {"0-1": (100, 2), "1-2": (100, 3), "2-3": (100, 4)}),
    "ns3-rdma.txt": (4, {"0-2": (1e5, 0.001), "1-3": (1e5, 0.001), "2-3": (4e5, 0.001)}),
    "miniedit.mn": (2, {"s1-s2": (40, 3)}),
    "p4-topology.json": (2, {"s1-s2": (40, 3)}),
    "onos-links.json": (
        3,
        {f"of:{n:016}-of:{n + 1:016}": (ANY, ANY) for n in (7, 8)},
    ),
    "clean.csv": (3, dict.fromkeys(["ash-birch", "ash-cedar", "birch-cedar"], (100, 2))),
}


@pytest.mark.parametrize("case", RIGHT)
def test_each_case_however_it_is_saved(tmp_path, case):
    text = (CASES / case).read_text()
    texts = [text]
    if not text.startswith("{"):
        rows = [
            line.split() if " " in text or "\t" in text else line.split(",")
            for line in text.splitlines()
        ]
        for separator in ",;\t| ":
            quoted = ([f'"{cell}"' if separator in cell else cell for cell in row] for row in rows)
            texts.append("".join(separator.join(row) + "\n" for row in quoted))
    path = tmp_path / case
    for saved in texts:
        for encoding, newline in (("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")):
            path.write_text(saved, encoding, newline=newline)
            topology = load_topology(path)
            assert (len(topology.nodes), figures(topology)) == RIGHT[case], saved


def onos_link(u, v, **more):
    return {"src": {"device": u, "port": "1"}, "dst": {"device": v, "port": "[eth2](2)"}} | more


NS3_LINKS = "0 2 1Gbps 2ms 0\n1 2 2Gbps 3ms 0.01\n"
NS3 = {"0-2": (1000, 2), "1-2": (2000, 3)}
NUMBERED = {"1-2": (ANY, 6), "2-3": (ANY, 2)}


@pytest.mark.parametrize(
    ("case", "links", "note"),
    [
        (f"3 1 2\n2\n{NS3_LINKS}2 3 1Gbps 1ms 0\n\nFirst line: counts\n", NS3, "past the stated"),
        (f"3 0 2\n\n{NS3_LINKS}", NS3, ""),
        (f"3 1 1 2\n2\n{NS3_LINKS}", NS3, ""),
        (f"3 8 0 1 2 A100\n2\n{NS3_LINKS}", NS3, ""),
        ("u v\n0 1\n1 0\n1 2\n", {"0-1": (ANY, ANY), "1-2": (ANY, ANY)}, ""),
        (
            "0,1,2,3,4\n0,0,7,0,0\n0,0,0,0,0\n7,0,0,0,0\n0,0,0,0,0\n0,0,0,0,0\n",
            {"0-2": (ANY, 7)},
            "",
        ),
        ("1,2,1\n2,1,1\n1,3,1\n3,1,1\n", {"1-2": (ANY, 1), "1-3": (ANY, 1)}, ""),
        ("3\n2\n1 2 6\n2 3 2\n", NUMBERED, ""),
        ("3\n1 5 5\n2 7 7\n3 9 1\n2\n1 2 6\n2 3 2\n", NUMBERED, ""),
        ("3 2\na\nb\nc\na b 6\nb c 2\n", PATH, ""),
        ("5 2\n1 2 6\n2 3 2\n", NUMBERED, "2 nodes with no link"),
        ("3 2\n0 1\n1 2\n", {"0-1": (ANY, ANY), "1-2": (ANY, ANY)}, "line 1 for the counts"),
        ("[nodes]\na 1 1\nb 2 2\nc 3 1\n[links]\na b 6\nb c 2\n", PATH, "'nodes' in lines 2-4"),
        ("Links:\nu,v,delay_ms\na,b,6\nb,c,2\n\nDemands:\nu,v,rate\na,c,9\n", PATH, "'Demands'"),
        ("# links\na b 6\n# hosts\nc b 2\n", PATH, ""),
        (
            "router\n# node comment y x\na NA 1 3\nb NA 2 5\nlink\na b 10Mbps 1 5ms 20\n",
            {"a-b": (10, 5)},
            "comments",
        ),
        (
            "INTERFACES_TABLE\n"
            "node_object_name\tremote_node_object_name\tname\tcost\tcapacity  id\n"
            "a\tb\tone\t2\t125\na\tb\ttwo\t2\t75\n\nNODES_TABLE\nname\tlon\tlat\na\t0 50\nb 5\t0\n"
            "\nRSVP_LSP_TABLE\nsource\tdest\tname\na\tb\tlsp\n",
            {"a-b": (200, ANY)},
            "RSVP_LSP_TABLE",
        ),
        (
            {
                "links": [
                    onos_link("a", "b", annotations={"bandwidth": "40", "latency": "3000000"}),
                    onos_link("b", "c", state="INACTIVE"),
                    {"src": {"host": "00:01/None"}, "dst": {"device": "a"}, "type": "EDGE"},
                ]
            },
            {"a-b": (40, 3)},
            "inactive links 'b to c'; edge links",
        ),
        (
            {
                "devices": {"device:leaf-1": {"basic": {"driver": "bmv2"}}},
                "links": {"device:leaf-1/3-device:s/1": {"basic": {"bandwidth": 40}}},
            },
            {"device:leaf-1-device:s": (40, ANY)},
            "keys 'devices'",
        ),
        (
            {"hosts": ["h1"], "switches": {"s1": {}}, "links": [["h1", "s1", 2, 9]]},
            {"h1-s1": (9, 2)},
            "Kept the hosts",
        ),
        (
            {
                "p4_src": "a.p4",
                "topology": {
                    "default": {"bw": 10, "delay": "2ms"},
                    "hosts": {"h1": {}},
                    "switches": {"s1": {}, "s2": {}},
                    "routers": {"r1": {}},
                    "links": [["h1", "s1"], ["s1", "s2", {"bw": 5}], ["s2", "r1"]],
                },
            },
            {"r1-s2": (10, 2), "s1-s2": (5, 2)},
            "'h1'; keys 'p4_src'",
        ),
        (
            {"targets": {"multiswitch": {"hosts": {}, "links": [["h1", "s1"], ["s1", "s2", 4]]}}},
            {"s1-s2": (ANY, 4)},
            "'h1'",
        ),
        (
            "time,u,v,capacity_mbps,delay_ms\n1,a,b,10,5\n2,a,b,40,3\n3,a,b,40,2\n",
            {"a-b": (40, 2)},
            "repeat over time",
        ),
        ("time,u,v,capacity_mbps\n1,a,b,10\n1,a,b,10\n", {"a-b": (20, ANY)}, "1 parallel link"),
        (
            "u,v,capacity_mbps,delay_ms,date\n"
            "a,b,5,1,2019\na,b,5,1,2021\nb,c,7,1,2019\nc,d,7,1,2019\n",
            {"a-b": (10, 1), "b-c": (7, 1), "c-d": (7, 1)},
            "1 parallel link",
        ),
    ],
)
def test_other_files_of_these_kinds(file, case, links, note):
    topology, _, notes = load_topology_report(file(case), Hints())
    assert figures(topology) == links
    assert note in " ".join(notes)


def test_rocketfuels_weights_are_no_delays(file):
    path = file("A,+X1 B,+Y2 700\nB,+Y2 A,+X1 700\n", "weights.intra")
    topology = load_topology(path)
    assert (topology.attributes["weight"].tolist(), topology.delay_ms.tolist()) == ([700], [ANY])
    assert load_topology(path, columns="delay=weight").delay_ms.tolist() == [700]
