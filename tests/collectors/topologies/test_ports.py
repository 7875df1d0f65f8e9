"""The ports that topologies list, and the list of links that `m4mr topology --out` writes."""

import json

import networkx as nx
import pytest

from rllib_m4mr import InputWarning, load_topology, read_trace
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.topologies.loading import load_topology_report
from support.topology_files import CASES, figures

pytestmark = pytest.mark.filterwarnings("ignore::rllib_m4mr.InputWarning")


# by-port.csv has a load of 10 * switch + port.
CABLES = [(1, 2, 2, 1), (3, 2, 1, 1), (2, 2, 3, 1)]  # A switch and its port, at each end.
ARCS = CABLES + [(v, v_port, u, u_port) for u, u_port, v, v_port in CABLES]
LOADS = {"12": 12, "21": 21, "31": 32, "13": 11, "23": 22, "32": 31}
SWITCHES = {"s1": {}, "s2": {}, "s3": {}}


def mininet_graph():
    graph = nx.Graph()
    graph.add_nodes_from([1, 2, 3])  # So that the graph lists the second cable the other way.
    graph.add_edges_from(
        (u, v, {"node1": u, "port1": p, "node2": v, "port2": q}) for u, p, v, q in CABLES
    )
    return graph


def miniedit(*links):
    return {
        "hosts": [{"opts": {"hostname": "h1"}}],
        "switches": [{"opts": {"hostname": name}} for name in SWITCHES],
        "links": [{"src": u, "dest": v, "opts": {}} for u, v in links],
    }


FORMS = {
    "links": "u,v,u_port,v_port\n" + "".join(f"{u},{v},{p},{q}\n" for u, p, v, q in CABLES),
    "aliases": "src sport dst dport\n" + "".join(f"{u} 0{p} {v} {q}.0\n" for u, p, v, q in CABLES),
    "ryu": [
        {
            "src": {"dpid": f"{u:016x}", "port_no": f"{p:08x}"},
            "dst": {"dpid": f"{v:016x}", "port_no": f"{q:08x}"},
        }
        for u, p, v, q in ARCS
    ],
    "onos": {
        "links": [
            {
                "src": {"device": f"of:{u:016x}", "port": str(p)},
                "dst": {"device": f"of:{v:016x}", "port": str(q)},
            }
            for u, p, v, q in ARCS
        ]
    },
    "netcfg": {"links": {f"of:{u:016x}/{p}-of:{v:016x}/{q}": {} for u, p, v, q in CABLES}},
    "p4": {"switches": SWITCHES, "links": [[f"s{u}-p{p}", f"s{v}-p{q}"] for u, p, v, q in CABLES]},
    "p4-utils": {
        "topology": {
            "switches": SWITCHES,
            "links": [[f"s{u}", f"s{v}", {"port1": p, "port2": q}] for u, p, v, q in CABLES],
        }
    },
    "graph": mininet_graph(),
    "graphml": "\n".join(nx.generate_graphml(mininet_graph())),
    "gml": "\n".join(nx.generate_gml(mininet_graph())),
    "node-link": nx.node_link_data(mininet_graph(), edges="links"),
    "digraph": nx.DiGraph([(u, v, {"port": p}) for u, p, v, _ in ARCS]),
    "by-node": nx.Graph([(u, v, {"ports": {u: p, v: q}}) for u, p, v, q in CABLES]),
}


def loads_by_arc(topology):
    trace = read_trace(CASES / "by-port.csv", topology=topology)
    arcs = [u[-1] + v[-1] for link in trace.topology.links for u, v in (link, link[::-1])]
    return dict(zip(arcs, trace.load_mbps[0].tolist(), strict=True))


@pytest.mark.parametrize("form", FORMS)
def test_a_log_by_port_loads_the_right_arcs(file, form):
    given = FORMS[form]
    assert loads_by_arc(given if isinstance(given, nx.Graph) else file(given)) == LOADS


def test_mininet_numbers_ports_in_the_order_of_the_links(file):
    path = file(miniedit(("s3", "s1"), ("s1", "s2"), ("s2", "s3")))
    assert loads_by_arc(path) == {"13": 11, "12": 12, "21": 21, "23": 22, "31": 31, "32": 32}
    path = file(miniedit(("h1", "s1"), ("s1", "s2"), ("s2", "s1")))
    topology, _, notes = load_topology_report(path, Hints())
    assert topology.ports == {
        ("s1", "2"): "s2",
        ("s1", "3"): "s2",
        ("s2", "1"): "s1",
        ("s2", "2"): "s1",
    }
    assert "order of the file's links" in notes[0]


def test_the_older_p4_tutorials_put_hosts_first_and_sort_the_rest(file):
    links = [["s3", "s1"], ["s1", "s2"], ["s1", "h1"]]
    ports = load_topology(file({"hosts": ["h1"], "switches": SWITCHES, "links": links})).ports
    assert ports == {("s1", "2"): "s2", ("s1", "3"): "s3", ("s2", "1"): "s1", ("s3", "1"): "s1"}


def test_ryus_ports_are_hexadecimal(file):
    link = {
        "src": {"dpid": "01", "port_no": "0000000a"},
        "dst": {"dpid": "02", "port_no": "00000010"},
    }
    assert load_topology(file([link])).ports == {("1", "10"): "2", ("2", "16"): "1"}


def test_ports_that_are_in_doubt(file):
    graph = nx.Graph([(1, 2, {"src_port": 3, "dst_port": 4})])
    with pytest.warns(InputWarning, match="forgets which end is which.*node1"):
        assert not load_topology(graph).ports
    with pytest.warns(InputWarning, match="may swap.*node1"):
        saved = load_topology(file(nx.node_link_data(graph, edges="links")))
    assert saved.ports == {("1", "3"): "2", ("2", "4"): "1"}
    with pytest.warns(InputWarning, match="more than one neighbour, such as '1' of 'a'"):
        assert not load_topology(file("u,v,u_port\na,b,1\na,c,1\n")).ports


PARALLEL = """u,v,capacity_mbps,delay_ms,src_port,dst_port,energy
a,b,40,1.234,Gi0/1,1,7
b,a,9,2,4,Gi0/4,7
a,b,10,2,Gi0/2,2,7
"""


def test_out_writes_a_row_for_each_cable(m4mr, file, tmp_path):
    path = file(PARALLEL.replace("b,a,9,2,4,Gi0/4,7\n", ""))
    result = m4mr("topology", path, "--out", tmp_path / "out.csv", "--json")
    assert json.loads(result.out)["ports"] == 4
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "u,v,capacity_mbps,delay_ms,u_port,v_port,energy",
        "a,b,10,1.234,Gi0/2,2,7",
        "a,b,40,1.234,Gi0/1,1,7",
    ]


@pytest.mark.parametrize(
    "case",
    [
        PARALLEL,
        "three-tables.csv",
        "comma-in-names.intra",
        "onos-links.json",
        "ns3-rdma.txt",
        "unread-attributes.gml",
        {"nodes": ["a", "b", "alone"], "links": [{"source": "a", "target": "b", "port": 3}]},
    ],
)
def test_what_out_writes_reads_back(m4mr, file, tmp_path, case):
    assert m4mr("topology", file(case), "--out", tmp_path / "out.csv").code == 0
    before, after = (
        (each.nodes, figures(each), each.ports, each.parallel_mbps, repr(each.attributes))
        for each in (load_topology(file(case)), load_topology(tmp_path / "out.csv"))
    )
    assert after == before


def test_out_spares_the_input_and_writes_nothing_wrong(m4mr, file, tmp_path):
    path = file(PARALLEL)
    (tmp_path / "alias.csv").symlink_to(path)
    result = m4mr("topology", tmp_path / "alias.csv", "--out", path)
    assert (result.code, path.read_text()) == (2, PARALLEL)
    links = [{"source": "# a", "target": "b"}, {"source": "b", "target": "c"}]
    path = file({"nodes": ["# a", "b", "c"], "links": links})
    result = m4mr("topology", path, "--out", tmp_path / "out.csv")
    assert "would not read back" in result.err
    assert not (tmp_path / "out.csv").exists()
