"""Files from other programs. Each in tests/samples/cases stands for a kind."""

import json
import pickle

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
from support.logs import read_and_tell
from support.topology_files import CASES, SNDLIB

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
    snapshots, messages = read_and_tell(read_snapshots, file(case), **options)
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
