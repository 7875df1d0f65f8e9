import json
import pickle
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

from rllib_m4mr.collectors import load_topology, read_snapshots, simulate
from rllib_m4mr.envs import InputError


def test_simulate_writes_what_the_library_gives(m4mr, tmp_path):
    out = tmp_path / "new" / "s.csv"
    assert m4mr("simulate", "paper", "--count", 3, "--seed", 5, "--load", 2, "--out", out).code == 0
    expected = simulate(load_topology("paper"), 3, seed=5, load=2)
    assert [s.readings() for s in read_snapshots(out)] == [s.readings() for s in expected]


def test_convert_turns_pickles_into_csv_and_never_overwrites_its_input(m4mr, tmp_path):
    graph = nx.Graph([(1, 2, {"bw": 4.5, "delay": 2, "loss": 50})])
    (tmp_path / "7-x.pkl").write_bytes(pickle.dumps(graph))
    out = tmp_path / "s.csv"
    assert m4mr("convert", tmp_path, "--out", out).code == 0
    assert out.read_text() == "snapshot,u,v,bw_mbps,delay_ms,loss\n7-x,1,2,4.5,2.0,0.5\n"
    assert m4mr("convert", out, "--out", out).code == 2
    assert m4mr("convert", tmp_path, "--out", tmp_path / "7-x.pkl").code == 2


def test_topology_counts_what_it_read(m4mr, tmp_path):
    (tmp_path / "net.csv").write_text("u,v,capacity_mbps,delay_ms\na,b,10,1\nc,d,40,2.5\n")
    assert json.loads(m4mr("topology", tmp_path / "net.csv", "--json").out) == {
        "name": "net",
        "format": "link list",
        "largest_component": 2,
        "node_names": ["a", "b", "c", "d"],
        "notes": [],
        "nodes": 4,
        "links": 2,
        "components": 2,
        "capacity_mbps": {"min": 10, "max": 40},
        "delay_ms": {"min": 1, "max": 2.5},
    }
    assert "nodes 14 links 23" in " ".join(m4mr("topology", "paper").out.split())


def test_topology_says_what_it_assumed_and_draws(m4mr, tmp_path):
    result = m4mr("topology", "topohub:topozoo/Abilene", "--plot", tmp_path / "net.svg")
    assert "Assumed the capacity of 14 links: drawn from 5 to 30 Mbit/s" in result.out
    assert "Kansas City" in (tmp_path / "net.svg").read_text()


def test_simulate_takes_demands_and_units_and_keeps_its_inputs(m4mr, tmp_path):
    net, demands, out = tmp_path / "net.csv", tmp_path / "d.npy", tmp_path / "s.csv"
    net.write_text("u,v,capacity\na,b,1\n")
    np.save(demands, [[[0, 250_000], [0, 0]], [[0, 0], [500_000, 0]]])
    units = ["--bw-unit", "gbps", "--demand-unit", "kbps"]
    result = m4mr("simulate", net, "--demands", demands, *units, "--out", out)
    assert "Note: Assumed the delay of 1 link" in result.err
    assert [each.bw_mbps.tolist() for each in read_snapshots(out)] == [[750], [500]]
    assert "is the input itself" in m4mr("simulate", net, "--out", net).err


@pytest.fixture
def in_other_units(tmp_path):
    rows = 'node1,node2,bwd,delay,pkloss\na,"Washington, DC",2500,0.25,50\n'
    (tmp_path / "net.csv").write_text(rows)
    return tmp_path / "net.csv"


GROUP = ["--source", "a", "--receivers", '"Washington, DC"']
UNITS = ["--bw-unit", "kbps", "--delay-unit", "s", "--loss-unit", "percent"]


def test_route_names_the_flag_for_a_unit_in_doubt(m4mr, in_other_units):
    command = ["route", in_other_units, *GROUP, "--method", "spt", "--json"]
    refused = m4mr(*command)
    assert refused.code == 2 and "--bw-unit" in refused.err
    warned = m4mr(*command, "--bw-unit", "kbps", "--loss-unit", "percent")
    assert warned.err.startswith("Warning: ") and "--delay-unit" in warned.err
    settled = m4mr(*command, *UNITS)
    tree = json.loads(settled.out)
    assert (tree["bw_mbps"], tree["delay_ms"], tree["loss"], settled.err) == (2.5, 250, 0.5, "")


@pytest.mark.parametrize(
    ("command", "function"),
    [
        (["convert"], "rllib_m4mr.collectors.write_snapshots"),
        (["evaluate"], "rllib_m4mr.evaluation.evaluate"),
        (["train", "--snapshots"], "rllib_m4mr.training.train"),
        (["sweep", "--snapshots"], "rllib_m4mr.sweep.run_sweep"),
    ],
)
def test_the_units_reach_every_command(
    m4mr, monkeypatch, tmp_path, in_other_units, command, function
):
    def report(*given, snapshots=None, **_):
        raise InputError(str((snapshots or given[0])[0].readings()))

    monkeypatch.setattr(function, report)
    result = m4mr(*command, in_other_units, *UNITS, "--out", tmp_path / "out")
    assert "('Washington, DC', 'a', 2.5, 250.0, 0.5)" in result.err


@pytest.mark.parametrize(
    ("command", "function"),
    [("train", "rllib_m4mr.training.train"), ("sweep", "rllib_m4mr.sweep.run_sweep")],
)
def test_a_topology_to_train_on_takes_units_and_tells_its_gaps(
    m4mr, monkeypatch, tmp_path, command, function
):
    def report(*_, topology, **__):
        raise InputError(f"capacities {topology.capacity_mbps.tolist()}")

    monkeypatch.setattr(function, report)
    (net := tmp_path / "net.csv").write_text("u,v,capacity\na,b,2\n")
    result = m4mr(command, "--topology", net, "--bw-unit", "gbps", "--out", tmp_path / "out")
    assert "capacities [2000.0]" in result.err
    assert "Note: Assumed the delay of 1 link" in result.err


@pytest.mark.parametrize(("suffixes", "labels"), [("tsv txt", ["0"]), ("txt txt", ["0", "1"])])
def test_a_folders_text_files_count_only_if_it_has_no_others(tmp_path, suffixes, labels):
    for number, suffix in enumerate(suffixes.split()):
        rows = "u\tv\tbw_mbps\tdelay_ms\tloss\na\tb\t1\t2\t0\n"
        (tmp_path / f"{number}.{suffix}").write_text(rows)
    assert [each.label for each in read_snapshots(tmp_path)] == labels


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "rllib_m4mr", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "networkx", "onnxruntime", "ray", "torch"}
