"""Files from other programs. Each in tests/samples/cases stands for a kind."""

import json
import pickle
import warnings

import networkx as nx
import numpy as np
import openpyxl
import pytest

from rllib_m4mr import (
    InputError,
    InputWarning,
    load_recipe,
    load_topology,
    read_demands,
    read_snapshots,
    read_trace,
)
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.topologies.loading import load_topology_report
from support.paths import SAMPLES

CASES = SAMPLES / "cases"
HEADER = "snapshot,u,v,bw_mbps,delay_ms,loss\n"
pytestmark = pytest.mark.filterwarnings("ignore::rllib_m4mr.InputWarning")


@pytest.fixture
def file(tmp_path):
    """A case by its name, or a new file with this text."""

    def find(case):
        if case == "loss-as-fraction.pkl":
            rows = ((1, 2, 10, 0.05), (2, 3, 20, 0.2))
            graph = nx.Graph(
                (u, v, {"bw": bw, "delay": 2, "loss": loss}) for u, v, bw, loss in rows
            )
            (tmp_path / case).write_bytes(pickle.dumps(graph))
            return tmp_path / case
        if "\n" not in case:
            return CASES / case
        (tmp_path / "input.txt").write_text(case)
        return tmp_path / "input.txt"

    return find


def figures(topology):
    rows = zip(topology.links, topology.capacity_mbps, topology.delay_ms, strict=True)
    return {f"{u}-{v}": (capacity, delay) for (u, v), capacity, delay in rows}


def read_with_warnings(read, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return read(*arguments, **options), " ".join(str(warning.message) for warning in caught)


ANY = pytest.approx(15, abs=15)  # A figure that was drawn.
PATH = {"a-b": (ANY, 6), "b-c": (ANY, 2)}
SNDLIB = """?SNDlib native format; type: network; version: 1.0
META (
  unit = MBITPERSEC
)
NODES (
  p ( 0.0 10.0 )
  q ( 0.0 11.0 )
  r
)
LINKS (
  L1 ( p q ) 40.00 0.00 0.00 0.00 ( 10.00 99.00 )
  L2 ( q r ) 0.00 0.00 0.00 7.00 ( 155.00 900.00 622.00 999.00 )
)
DEMANDS (
  D1 ( r p ) 1 12.50 UNLIMITED
)
"""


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


@pytest.mark.parametrize(
    ("case", "options", "left", "warning"),
    [
        ("capacity-and-use.csv", {}, [[76, 1, 76]], "for the capacity"),
        ("capacity-and-use.csv", {"columns": "bw=4"}, [[80, 100, 80]], ""),
        ("u,v,capacity_mbps,used_kbps,delay_ms,loss\na,b,10,2500,1,0\n", {}, [[7.5]], "capacity"),
        ("u,v,bw (Mbps),util,delay_ms,loss\na,b,100,0.25,1,0\n", {}, [[75]], "fraction"),
        ("u,v,bw (Mbps),used_bw,delay_ms,loss\na,b,87.3,12.7,1,0\n", {}, [[87.3]], "what is left"),
        ("u,v,free_bw_mbps,util (%),delay_ms,loss\na,b,100,50,1,0\n", {}, [[100]], ""),
        ("time-on-each-row.csv", {}, [[9, 4, 7], [8, 5, 6]], "taken for one snapshot"),
        (
            "time,u,v,bw_mbps,delay_ms,loss\n10:00:01,a,b,1,1,0\n10:00:11,a,b,3,1,0\n"
            "10:00:02,b,c,2,1,0\n10:00:12,b,c,4,1,0\n",
            {},
            [[1, 2], [3, 4]],
            "one snapshot",
        ),
        ("warm-up-zeros.csv", {}, [[20, 6, 15]], "'warmup': left out as not measured"),
        ("infinite-delay.csv", {"bad_readings": "skip"}, [[15], [20, 15]], "Skipped: 1."),
        ("negative-delay.csv", {"bad_readings": "skip"}, [[15]], "Skipped: 1."),
        (
            f"{HEADER}t,a,b,5,1,0\nt,b,a,,1,0\nt,b,c,7,1,0\n",
            {"bad_readings": "skip"},
            [[7]],
            "Skipped",
        ),
        ("loss-as-fraction.pkl", {}, [[10, 20]], "--loss-unit"),
        ("loss-as-fraction.pkl", {"loss_unit": "fraction"}, [[10, 20]], ""),
        ("edge-tuples.txt", {}, [[12.5, 9]], "no unit"),
        (
            "EdgeDataView([('a', 'b', {'bw_mbps': np.float64(2.5), 'delay_ms': 1, 'loss': 0})])\n",
            {},
            [[2.5]],
            "",
        ),
        ("a b 3 1 0\n", {"columns": "u=1,v=2,bw=3,delay=4,loss=5"}, [[3]], "no unit"),
    ],
)
def test_snapshots(file, case, options, left, warning):
    snapshots, messages = read_with_warnings(read_snapshots, file(case), **options)
    assert [snapshot.bw_mbps[snapshot.up].tolist() for snapshot in snapshots] == left
    assert warning in messages
    assert warning or not messages


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ("infinite-delay.csv", "line 2.*--bad-readings skip"),
        ("too-many-columns.csv", "more than 1,000 columns"),
        ("a,b,3,1,0\n", "no header.*--columns"),
        ("u,v,capacity,delay,loss\na,b,3,1,0\n", "lacks column 'bw_mbps'"),
        ("(1, 2, {'bw': 1})\n(2, 3, {'bw': print(1)})\n", "line 2.*more than plain values"),
    ],
)
def test_snapshots_that_are_refused(file, case, cause):
    with pytest.raises(InputError, match=cause):
        read_snapshots(file(case))


def test_the_flags_reach_the_readers(m4mr):
    group = "--source", "a", "--receivers", "c", "--json"
    tree = json.loads(m4mr("route", CASES / "capacity-and-use.csv", *group).out)
    assert (tree["links"], tree["bw_mbps"]) == ([["a", "b"], ["b", "c"]], 76)
    group = "--source", "b", "--receivers", "c"
    assert m4mr("route", CASES / "infinite-delay.csv", *group, "--bad-readings", "skip").code == 0
    facts = m4mr("topology", CASES / "unread-attributes.gml", "--columns", "bw=rate", "--json").out
    assert json.loads(facts)["capacity_mbps"]["min"] == 1000


def test_a_trace_gets_the_same_care(file):
    rows = "1.1,a,b,80,1,50\n1.2,b,a,80,1,25\n2.1,a,b,80,1,nan\n2.2,b,a,80,1,10\n"
    case = file(f"time,u,v,capacity_mbps,delay_ms,Load (%)\n{rows}")
    trace = read_trace(case, bad_readings="skip")
    assert (trace.load_mbps[0].tolist(), trace.up.tolist()) == ([40, 20], [[True]])
    with pytest.raises(InputError, match=r"line 4.*--bad-readings"):
        read_trace(case)
    with pytest.raises(InputError, match="no header"):
        read_trace(file(rows.replace("nan", "1")))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    path = tmp_path / "links.xlsx"
    book.active.append(["Notes on the links"])
    sheet = book.create_sheet("Monday")
    for row in (
        ["Measured links"],
        [],
        ["From", "To", "Free BW (Gbps)", "Delay (ms)", "Loss (%)"],
        [1.0, "b, c", 1.234, 2, 0.011],
    ):
        sheet.append(row)
    sheet["E4"].number_format = "0.0%"
    book.save(path)
    assert read_snapshots(path)[0].readings() == [("1", "b, c", 1234, 2, 0.011)]
    assert load_topology(path).delay_ms.tolist() == [2]
    book.copy_worksheet(sheet)["D4"] = -1
    book.save(path)
    with pytest.raises(InputError, match=r"has the sheets.*--columns sheet="):
        read_snapshots(path)
    with pytest.raises(InputError, match="line 4: Delay"):
        read_snapshots(path, columns={"sheet": "Monday Copy"})
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged"):
        read_snapshots(path)


@pytest.mark.parametrize("moments", [2, 3, 9])
@pytest.mark.parametrize("flat", [False, True])
def test_demands_with_time_first_or_last(file, tmp_path, moments, flat):
    topology = load_topology(file(SNDLIB))
    assert read_demands(file(SNDLIB), topology).tolist() == [[[0, 0, 0], [0, 0, 0], [12.5, 0, 0]]]
    demands = np.random.default_rng(0).random((moments, 3, 3)) * (1 - np.eye(3))
    first = demands.reshape(moments, 9) if flat else demands
    for saved in (first, np.moveaxis(first, 0, -1)):
        np.save(tmp_path / "d.npy", saved)
        assert np.array_equal(read_demands(tmp_path / "d.npy", topology), demands)
    np.savetxt(tmp_path / "d.txt", demands.reshape(moments, 9), delimiter=", "[flat])
    assert np.array_equal(read_demands(tmp_path / "d.txt", topology), demands)


def test_an_empty_recipe_is_pointed_out(file):
    with pytest.warns(InputWarning, match="is empty"):
        load_recipe(file("# steps: 5\n"))
