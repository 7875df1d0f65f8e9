import json
import pickle
import subprocess
import sys

import networkx as nx

from rllib_m4mr.collectors import load_topology, read_snapshots, simulate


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
        "nodes": 4,
        "links": 2,
        "components": 2,
        "capacity_mbps": {"min": 10, "max": 40},
        "delay_ms": {"min": 1, "max": 2.5},
    }
    assert "nodes 14 links 23" in " ".join(m4mr("topology", "paper").out.split())


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "rllib_m4mr", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "networkx", "onnxruntime", "ray", "torch"}
