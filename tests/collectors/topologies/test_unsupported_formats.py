"""Formats that are not read are named, and the advice on converting them works."""

import pickle

import networkx as nx
import pytest

from rllib_m4mr import InputError, load_topology
from rllib_m4mr.collectors.topologies.unsupported_formats import UNSUPPORTED_FORMATS
from support.topology_files import figures

pytestmark = pytest.mark.filterwarnings("ignore::rllib_m4mr.InputWarning")


def path_graph():
    graph = nx.path_graph("abc")
    graph.nodes["a"]["viz"] = {"size": 3.0}
    return graph


PAIRS = ["ab", "bc"]
CONVERTIBLE = {
    "Pajek": "*Vertices 3\n1 a\n2 b\n3 c\n*Edges\n1 2\n2 3\n",
    "GEXF": "\n".join(nx.generate_gexf(path_graph())),
    "LEDA": "LEDA.GRAPH\nstring\nint\n-2\n3\n|{a}|\n|{b}|\n|{c}|\n2\n1 2 0 |{4}|\n2 3 0 |{3}|\n",
    "Matrix Market": "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 4\n3 2 5\n",
    "draw.io": '<mxfile><diagram><mxGraphModel><root><mxCell id="0"/>'
    + "".join(f'<mxCell id="n{node}" value="{node}" vertex="1"/>' for node in "abc")
    + "".join(f'<mxCell id="{u}{v}" edge="1" source="n{u}" target="n{v}"/>' for u, v in PAIRS)
    + "</root></mxGraphModel></diagram></mxfile>\n",
    "GNS3": {
        "auto_close": True,
        "topology": {
            "links": [{"nodes": [{"node_id": f"n{end}"} for end in pair]} for pair in PAIRS],
            "nodes": [{"node_id": f"n{node}", "name": node} for node in "abc"],
        },
    },
    "OpenDaylight": {
        "network-topology": {
            "topology": [
                {
                    "link": [
                        {"destination": {"dest-node": v}, "source": {"source-node": u}}
                        for u, v in PAIRS
                    ]
                }
            ]
        }
    },
    "Floodlight": [
        {"src-switch": u, "src-port": 2, "dst-switch": v, "dst-port": 1} for u, v in PAIRS
    ],
    "containerlab": "name: lab\ntopology:\n  nodes:\n    a: {kind: linux}\n  links:\n"
    '    - endpoints: ["a:eth1", "b:eth1"]\n'
    "    - endpoints: [{node: b, interface: eth2}, {node: c, interface: eth1}]\n",
    "pickle": pickle.dumps(path_graph()),
}
OTHERS = {
    "DOT": "graph G {\n a -- b\n}\n",
    "BRITE": "Topology: ( 2 Nodes, 1 Edges )\n",
    "DIMACS": "p sp 2 1\na 1 2 3\n",
    "NED": "network Net\n{\n}\n",
    ".cch": "1 @Oslo + bb (1) -> <2> =a r0\n",
    "ns-2": "$ns duplex-link $a $b 1Mb 2ms DropTail\n",
    "Mininet script": "from mininet.topo import Topo\n",
    "YAML": "links:\n  - [a, b]\n",
}


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("name", CONVERTIBLE)
def test_the_python_in_a_refusal_converts_the_file(m4mr, file, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "lab's net"
    if name == "pickle":
        path.write_bytes(CONVERTIBLE[name])
    else:
        file(CONVERTIBLE[name], path.name)
    refusal = m4mr("topology", path)
    assert (refusal.code, name in refusal.err) == (2, True)
    exec(refusal.err.partition("this Python: ")[2], {})
    expected = ["0-1", "1-2"] if name == "Matrix Market" else ["a-b", "b-c"]
    assert list(figures(load_topology("lab's net.json"))) == expected


@pytest.mark.parametrize("name", OTHERS)
def test_the_other_formats_are_named(file, name):
    with pytest.raises(InputError, match=f"not read: .*{name}.*CSV file with the header"):
        load_topology(file(OTHERS[name]))


def test_all_the_advice_is_tried():
    for name, code in UNSUPPORTED_FORMATS.values():
        assert any(tried in name for tried in (CONVERTIBLE if code else OTHERS)), name
