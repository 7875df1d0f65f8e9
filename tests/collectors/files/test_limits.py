import numpy as np
import pytest

from rllib_m4mr.collectors import load_topology, read_demands, read_snapshots, simulate
from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.formats.requests import read_requests
from rllib_m4mr.envs import InputError
from rllib_m4mr.settings import read_yaml

HEADER = "snapshot,u,v,bw_mbps,delay_ms,loss\n"


@pytest.mark.parametrize(
    ("read", "name", "mib"),
    [
        (read_snapshots, "a.csv", 1024),
        (read_snapshots, "a.pkl", 32),
        (load_topology, "a.gml", 32),
        (read_yaml, "a.yaml", 1),
    ],
)
def test_a_file_past_its_size_is_refused(tmp_path, read, name, mib):
    with (tmp_path / name).open("wb") as file:
        file.truncate(mib * 2**20 + 1)
    with pytest.raises(InputError, match=f"{name} has more than {mib:,} MiB"):
        read(tmp_path / name)


HARMFUL = {
    "nested.xml": ("<a>" * 100_000, "nested more than 32"),
    "nested.gml": ("graph [ " * 100_000, "nested more than 32"),
    "nested.json": ("[" * 100_000, "nested more than 32"),
    "just-past.json": ("[" * 33 + "]" * 33, "nested more than 32"),
    "entity.xml": ('<!DOCTYPE a [<!ENTITY b "c"><!ENTITY d "&b;&b;">]><a>&d;</a>', "XML entities"),
    "outside.xml": ('<!DOCTYPE a [<!ENTITY b SYSTEM "outside.xml">]><a>&b;</a>', "XML entities"),
    "nodes.csv": ("u,v\n" + "".join(f"a,{n}\n" for n in range(10_000)), "more than 10,000 nodes"),
    "line.csv": ("u,v\n" + "," * 2**21, "line 2 has more than 1,048,576 characters"),
}


@pytest.mark.parametrize("name", HARMFUL)
def test_a_harmful_topology_is_refused(tmp_path, name):
    text, message = HARMFUL[name]
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        load_topology(tmp_path / name)


@pytest.mark.parametrize("limit", ["NODES", "LINKS", "SNAPSHOTS", "READINGS"])
def test_snapshots_are_counted(tmp_path, monkeypatch, limit):
    (tmp_path / "s.csv").write_text(HEADER + "".join(f"t{n},a,{n},1,1,0\n" for n in range(4)))
    monkeypatch.setattr(limits, f"MAX_{limit}", 3)
    with pytest.raises(InputError, match=f"more than 3 {limit.lower()}"):
        read_snapshots(tmp_path / "s.csv")


def test_requests_counts_and_packed_demands_are_bounded(tmp_path, monkeypatch):
    paper = load_topology("paper")
    (tmp_path / "r.jsonl").write_text('{"a":' * 100_000)
    with pytest.raises(InputError, match=r"line 1: .*nested more than 32"):
        read_requests(tmp_path / "r.jsonl", [])
    with pytest.raises(InputError, match="more than 1,000,000 snapshots"):
        simulate(paper, 10**9)
    np.savez_compressed(tmp_path / "d.npz", np.zeros((1000, 14, 14)))
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", limits.MIB)
    with pytest.raises(InputError, match=r"Unpacked, .* more than 1 MiB"):
        read_demands(tmp_path / "d.npz", paper)
