import os
import pickle

import networkx as nx
import numpy as np
import pytest

from rllib_m4mr.collectors import InputWarning, load_topology, read_snapshots
from rllib_m4mr.envs import InputError


def pickled(**values):
    graph = nx.Graph()
    graph.add_edge(2, 1, **{"bw": 5, "delay": 1.5, "loss": 25.0} | values)
    # Using the views caches them in the graph, and so in its pickle.
    list(graph.edges), list(graph.nodes), list(graph.degree), list(graph.adj)
    return pickle.dumps(graph)


def test_a_folder_reads_by_leading_number_with_loss_in_percent(tmp_path):
    (tmp_path / "100-a.pkl").write_bytes(pickled(bw=np.float64(7.5), delay=np.int64(3)))
    (tmp_path / "9-b.pkl").write_bytes(pickled())
    (tmp_path / "._9-b.pkl").write_bytes(b"left by macOS")
    (tmp_path / "notes.txt").write_text("not a snapshot")
    assert [(snapshot.label, snapshot.readings()) for snapshot in read_snapshots(tmp_path)] == [
        ("9-b", [("1", "2", 5, 1.5, 0.25)]),
        ("100-a", [("1", "2", 7.5, 3, 0.25)]),
    ]
    assert [snapshot.label for snapshot in read_snapshots(tmp_path / "9-b.pkl")] == ["9-b"]


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_another_projects_directed_graph(tmp_path, protocol):
    graph = nx.DiGraph()
    graph.add_edge(1, 1, weight=0)
    graph.add_edge(1, "00:00:00:00:00:01", port=3)
    for u, v, free_bw, latency, pkloss in [
        (1, 2, np.float64(8), 3, 2),
        (2, 1, 9, 4, 1),
        (2, 3, 5, -1, 0),
        (3, 1, 5, 1, 100),
        (3, 4, 100, 100, 0),
    ]:
        graph.add_edge(u, v, free_bw=free_bw, latency=latency, pkloss=pkloss)
    list(graph.edges), list(graph.in_edges), list(graph.degree), list(graph.pred)
    (tmp_path / "1.pkl").write_bytes(pickle.dumps(graph, protocol))
    with pytest.warns(InputWarning) as caught:
        (snapshot,) = read_snapshots(tmp_path, delay_unit="s")
    assert snapshot.readings() == [("1", "2", 8, 4000, 0.02), ("3", "4", 100, 100_000, 0)]
    said = " ".join(str(warning.message) for warning in caught)
    assert "and 2 more: the link was not measured" in said
    assert "--bw-unit" in said and "--loss-unit" in said and "--delay-unit" not in said


def test_two_files_never_merge_into_one_snapshot(tmp_path):
    for name in ("1.pkl", "1.pickle"):
        (tmp_path / name).write_bytes(pickled())
    with pytest.raises(InputError, match="both be snapshot '1'"):
        read_snapshots(tmp_path)


def test_a_pickle_that_names_a_function_is_refused_and_not_run(tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    (tmp_path / "1.pkl").write_bytes(pickle.dumps(MakesFolder()))
    with pytest.raises(InputError, match="mkdir, which is not allowed"):
        read_snapshots(tmp_path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pickled()[:-20], "not a readable pickle"),
        (b"", "not a readable pickle"),
        (pickle.dumps({"_adj": {}}), "holds no graph"),
        (pickle.dumps(nx.Graph()), "has no links"),
        (pickled(bw=None), "link 2-1: there is no number under 'bw'"),
        (pickled(delay=-2), "link 2-1: delay is '-2'"),
        (pickled(delay=float("nan")), "link 2-1: delay is 'nan'"),
        (pickled(bw=10**5000), "link 2-1: bw is 'inf'"),
        # A key of tuples nested 100 deep, each holding the one before twice.
        (b"\x80\x02})" + b"2\x86" * 100 + b"Ns.", "a tuple of over 256 items"),
        # A memo entry numbered 2**31, for which the C unpickler would take 32 GB.
        (b"\x80\x02Nr\xff\xff\xff\x7f.", "holds no graph"),
        (pickled(loss=101), "link 2-1: loss is '101'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_pickle_is_named(tmp_path, content, message):
    (tmp_path / "1.pkl").write_bytes(content)
    with pytest.raises(InputError, match=rf"1\.pkl.*{message}"):
        read_snapshots(tmp_path)


def test_the_capture_is_of_the_built_in_network(reference_data):
    snapshots = read_snapshots(reference_data / "paper-capture")
    assert len(snapshots) == 120
    assert snapshots[0].label == "11-2022-03-11-19-42-58"
    assert snapshots[0].topology == load_topology("paper")
