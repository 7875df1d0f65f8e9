"""Each part of a topology's file is used, or named as left out, or stops the reading."""

import random
import re
import warnings

import pytest

from rllib_m4mr import InputError, InputWarning, load_topology
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.topologies.loading import load_topology_report
from support.topology_files import CASES, SNDLIB, figures

pytestmark = pytest.mark.filterwarnings("ignore::rllib_m4mr.InputWarning")


GRAPH = {"nodes": ["a", "b", "c"], "links": [{"source": "a", "target": "b"}]}
MORE_LINKS = [{"source": "b", "target": "c"}]
GML = "graph [ node [ id 0 ] node [ id 1 {} ] edge [ source 0 target 1 {} ] {} ]\n{}"
GRAPHML = (
    '<graphml><graph><node id="a"/><node id="b"/><edge source="a" target="b" {}/>{}</graph>'
    "{}</graphml>\n"
)
TOTEM = (
    '<domain><topology><nodes><node id="a"/><node id="b"/></nodes><links><link id="1">'
    '<from node="a"/><to node="b"/>{}</link></links>{}</topology></domain>\n'
)
STP = (CASES / "steiner.stp").read_text()
MATRIX = "0 6 0\n6 0 2\n0 2 0\n"
REPETITA = (
    "NODES 2\nlabel x y\na 0 0\nb 0 1\nEDGES 1\nlabel src dest weight bw delay\ne 0 1 1 9 9\n"
)


@pytest.mark.parametrize(
    ("case", "named"),
    [
        (GRAPH | {"demands": MORE_LINKS, "graph": {"year": 1}}, "'year'; keys 'demands'"),
        (
            GML.format('Country "x"', 'kind "y"', "Date 1", 'Creator "z"'),
            "'Country'.*'kind'.*'Creator'.*'Date'",
        ),
        (GRAPHML.format('bw="4"', "<desc>x</desc>", ""), "'bw'.*'desc'"),
        (TOTEM.format("<status>UP</status>", ""), "'status'"),
        (GRAPH | {"period": {"from": 2010, "to": 2012}}, "'period'"),
        (SNDLIB, "costs; sections 'DEMANDS'"),
        (STP, "sections 'Terminals'"),
        (REPETITA, "weights"),
        (f"My lab\n{MATRIX}", "line 1: left out.*My lab"),
        ("u,v,site\na,b,x\n", "'site'"),
        ("u,v\na,b\nb,b\n", "self-loop"),
        ("miniedit.mn", "hosts.*'h1'"),
    ],
)
def test_a_python_caller_is_told_what_was_left_out(file, case, named):
    with pytest.warns(InputWarning, match=named):
        load_topology(file(case))


@pytest.mark.filterwarnings("error::rllib_m4mr.InputWarning")
@pytest.mark.parametrize("name", ["paper", "topohub:sndlib/abilene", CASES / "triangle.csv"])
def test_nothing_is_left_out_of_these(name):
    assert load_topology(name).links
    assert not any("Left out" in note for note in load_topology_report(name, Hints()).notes)


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (GRAPH | {"edges": MORE_LINKS}, "'edges' could hold links"),
        (GRAPH | {"backup": [["b", "c"]]}, "'backup' could hold links"),
        (GRAPH | {"second": GRAPH}, "'second' could hold links"),
        (GML.format("", "", "link [ source 1 target 0 ]", ""), "'link' could hold links"),
        (GML.format("", "", "", "edge [ source 1 target 0 ]"), "'edge' could hold links"),
        (GML.format("", "", "", "graph [ ]"), "holds 2 graphs"),
        (GRAPHML.format("", "", '<edge source="b" target="a"/>'), "<edge> in <graphml>"),
        (GRAPHML.format("", "<hyperedge/>", ""), "hyperedge"),
        (TOTEM.format("", '<spare><link id="2"><from/><to/></link></spare>'), "<spare>"),
        (SNDLIB + "SPARE (\n L3 ( p r ) 1 0 0 0 ( )\n)\n", "line 18.*could be data"),
        (SNDLIB + "LINKS (\n)\n", "line 17.*second LINKS"),
        (STP + "E 1 3 9\n", "line 13.*could be data"),
        (STP + STP, "line 13.*second graph"),
        (REPETITA.replace("a 0 0", "a 0 0\nz 0 0"), "lists 3 nodes, but says 2"),
        (f"1 2 9\n7 7 7\n{MATRIX}", "row too many"),
        ("0 6 0\n1 2 9\n6 0 2\n0 2 0\n", "line 2.*could be data"),
    ],
)
def test_what_could_be_data_stops_the_reading(file, case, cause):
    with pytest.raises(InputError, match=cause):
        load_topology(file(case))


@pytest.mark.parametrize(
    ("case", "cause", "links"),
    [
        (f"{MATRIX}\n0 9 9\n9 0 9\n9 9 0\n", "several tables", "0-1 1-2"),
        (f"{MATRIX}1 2 9\n", "several tables", "0-1 1-2"),
        (
            "u,v,delay\na,b,1\nb,c,1\n\nsite,lon,lat,owner\na,1,2,x\nb,3,4,y\n",
            "several tables",
            "a-b b-c",
        ),
        ("Nodes\na\nb\nLinks\na b 1\nSpare links\nb c 1\n", "several tables", "a-b"),
        ("3 1 1\n2\n0 2 1Gbps 2ms 0\n1 2 1Gbps 2ms 0\n", "Correct the count", "0-2"),
        ("3 2\n1 2\n1 3\n", "could be a link, or count", "1-2 1-3"),
    ],
)
def test_the_lines_that_a_refusal_suggests_can_be_read(m4mr, file, case, cause, links):
    refusal = m4mr("topology", file(case))
    assert refusal.code == 2
    assert cause in " ".join(refusal.err.split())
    choice = re.findall(r"--columns\s+(lines=[0-9]+-[0-9]*)", refusal.err)[-1]
    assert " ".join(figures(load_topology(file(case), columns=choice))) == links


def test_a_first_line_that_only_looks_like_counts_can_be_kept(file):
    assert len(load_topology(file("3 2\n1 2\n1 3\n"), columns="u=1,v=2").links) == 3


# For each valid file, a line of data in its format.
VALID = {
    "u,v,capacity_mbps,delay_ms\na,b,10,1\nb,c,20,2\nc,d,30,3\n": "a,d,40,4",
    "a b 10 1\nb c 20 2\nc d 30 3\n": "a d 40 4",
    "1\t2\t7\n2\t3\t9\n3\t4\t4\n": "1\t4\t5",
    MATRIX: "1 2 9",
    "0,1,0,0,1\n1,0,1,0,0\n0,1,0,1,0\n0,0,1,0,1\n1,0,0,1,0\n": "0,1,1,0,1",
    ",p,q,r\np,0,6,0\nq,6,0,2\nr,0,2,0\n": "s,1,2,3",
    "p 0 6 0\nq 6 0 2\nr 0 2 0\n": "s 1 2 3",
    SNDLIB: "L3 ( p r ) 9.00 0.00 0.00 0.00 ( )",
    STP: "E 1 3 9",
    REPETITA: "f 1 0 1 5 5",
    **{
        (CASES / case).read_text(): line
        for case, line in {
            "three-tables.csv": "ash\tdale\tash-dale\t1\t50",
            "routers-then-links.txt": "ash\tcedar\t5000 3",
            "nodes-then-links.txt": "0\t3\t5",
            "count-line.txt": "0 3 50 9",
            "ns3-rdma.txt": "0 1 1Gbps 5ms 0",
            "comma-in-names.intra": "Ashby,+North12 Cedarton,+South41 9",
        }.items()
    },
}
STRAY_TABLES = [
    [["name", "lon", "lat"], ["x", "1.5", "50"], ["y", "2.5", "51"]],
    [["DEMANDS"], ["source", "dest", "traffic"], ["x", "y", "15"]],
    [["site", "owner", "racks", "power"], ["x", "acme", "4", "9"], ["y", "acme", "5", "7"]],
    [["from", "to", "rate", "start"], ["x", "y", "15", "0"], ["y", "z", "25", "3"]],
]


def outcome(path):
    """Returns a file's network, or None if it is refused, and all that its user is told."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            topology, _, notes = load_topology_report(path, Hints())
        except InputError as error:
            return None, {str(error)}
    told = {
        re.sub(r"lines? [0-9]+", "", str(text))
        for text in (*notes, *(each.message for each in caught))
    }
    return (topology.nodes, figures(topology)), told


@pytest.mark.parametrize("text", VALID, ids=range(len(VALID)))
def test_a_stray_table_never_changes_the_answer_in_silence(file, text):
    expected, usual = outcome(file(text))
    assert expected is not None
    rng = random.Random(0)
    for _ in range(30):
        separator = rng.choice(",\t ")
        table = "".join(separator.join(row) + "\n" for row in rng.choice(STRAY_TABLES))
        gap = rng.choice(["", "\n"])
        changed = rng.choice([table + gap + text, text + gap + table])
        if changed.startswith("from") and text.startswith("a b") and separator != ",":
            continue  # Bare rows below a header of their width are one valid table.
        found, told = outcome(file(changed))
        is_named = any(re.search("[Ll]eft out|fewer cells", message) for message in told - usual)
        assert found in (None, expected) or is_named, changed


@pytest.mark.parametrize("text", VALID, ids=range(len(VALID)))
def test_a_stray_line_of_data_is_a_link_or_is_named(file, text):
    (nodes, links), usual = outcome(file(text))
    lines = text.splitlines()
    for position in range(len(lines) + 1):
        changed = "\n".join([*lines[:position], VALID[text], *lines[position:]]) + "\n"
        found, told = outcome(file(changed))
        if found is None or any(
            re.search("[Ll]eft out|for the nodes' names", each) for each in told - usual
        ):
            continue
        if found == (nodes, links):  # It lies in a part that is named already, or repeats a link.
            assert any("Left out" in each for each in told), changed
        else:
            assert found[0] == nodes, changed
            assert set(links) <= set(found[1]), changed
