import os
import pickle

import networkx as nx
import numpy as np
import pytest

from rllib_m4mr.collectors import load_topology, read_snapshots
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
        (pickled(delay=-1), "link 2-1: delay is '-1'"),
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
