"""The tasks' data: that it never changes, and that other people's files convert to it."""

import csv
import itertools
import json

import networkx as nx
import numpy as np
import pytest

from rllib_m4mr import InputError, read_snapshots, read_streams, read_trace
from rllib_m4mr.benchmark.tasks import packaged
from rllib_m4mr.benchmark.tasks.catalogue import TASKS, load_data
from rllib_m4mr.benchmark.tasks.public_data import _read_optima
from rllib_m4mr.benchmark.trials import training_task

# These are released. Never change one: add the task's next version.
PACKAGED_DIGESTS = {
    "paper-v1": "fb138cfa0535dcb4",
    "unseen-v1": "feb0c38d02204be7",
    "zoo-v1": "dc160a2d42797dbb",
    "large-v1": "f506b0849b921d9c",
    "streams-v1": "06262e315a28f4ba",
    "reserved-v1": "bdf4cd743f2f3cfc",
}
PUBLIC_DIGESTS = {
    "capture-v1": ("paper-capture", "3003f91765168955"),
    "abilene-v1": ("traces", "da888cfc11a2e388"),
    "pod-v1": ("traces", "3fef942975bf3732"),
}


def test_every_task_with_fixed_data_has_its_digest_here():
    assert {*PACKAGED_DIGESTS, *PUBLIC_DIGESTS, "steinlib-v1"} == set(TASKS)


@pytest.mark.parametrize("task", PACKAGED_DIGESTS)
def test_packaged_data_is_as_released(task):
    assert load_data(task, None).digest == PACKAGED_DIGESTS[task]


@pytest.mark.parametrize("task", PUBLIC_DIGESTS)
def test_public_data_is_as_released(task, reference_data):
    folder, digest = PUBLIC_DIGESTS[task]
    assert load_data(task, reference_data / folder).digest == digest == TASKS[task].digest


def test_a_task_whose_data_has_changed_is_refused(monkeypatch):
    networks = packaged.read_stored("zoo-v1")
    networks[3]["snapshots"][5][2][0] += 0.001
    original = packaged.read_stored
    monkeypatch.setattr(
        packaged, "read_stored", lambda n: networks if n == "zoo-v1" else original(n)
    )
    with pytest.raises(InputError, match="not what was released"):
        load_data("zoo-v1", None)


@pytest.mark.parametrize("task", ["paper-v1", "unseen-v1"])
def test_training_validation_and_test_share_nothing(task):
    data = load_data(task, None)
    split = training_task(data)
    sets = [split.train, split.validation, [case.snapshot for case in data.cases]]
    keys = [
        {each.bw_mbps.tobytes() if data.group else each.topology for each in snapshots}
        for snapshots in sets
    ]
    assert all(keys) and not any(a & b for a, b in itertools.combinations(keys, 2))
    assert len(split.train) + len(split.validation) == len(data.training)


def test_written_streams_read_back_the_same(tmp_path, m4mr):
    assert m4mr("benchmark", "reserved-v1", "--write-data", tmp_path).code == 0
    data = load_data("reserved-v1", None)
    assert (read_trace(tmp_path / "train.csv").load_mbps == data.training.load_mbps).all()
    trace = read_trace(tmp_path / "test/12/test.csv")
    assert trace.topology == data.cases[-1].trace.topology
    assert read_streams(tmp_path / "test/12/streams.jsonl") == data.cases[-1].streams
    again = m4mr("benchmark", "paper-v1", "--write-data", tmp_path)
    assert (again.code, "already holds train.csv" in again.err) == (2, True)


def test_the_pods_matrices_convert_to_the_published_data(tmp_path, reference_data):
    """On a full mesh the load is the matrix itself, so the public file can be worked out."""
    earlier, later = (read_trace(reference_data / f"traces/pod{n}.csv") for n in ("-earlier", ""))
    load = np.concatenate([earlier.load_mbps, later.load_mbps[100:]])
    matrices = np.zeros((len(load), 8, 8))
    u, v = earlier.topology.ends.T
    matrices[:, u, v], matrices[:, v, u] = load[:, ::2], load[:, 1::2]
    first_demand = 428423  # From pod 0 to pod 1, in the first line of 1.hist.
    counts = matrices.reshape(-1, 64) * first_demand / matrices[0, 0, 1]
    np.savetxt(tmp_path / "1.hist", counts.round(), fmt="%d")
    assert load_data("pod-v1", tmp_path).digest == TASKS["pod-v1"].digest


def test_abilenes_matrices_take_the_published_paths(tmp_path, reference_data):
    matrices = (reference_data / "traces/abilene-matrices.txt").read_text()
    (tmp_path / "AbileneTM").write_text(matrices * 50)
    converted = load_data("abilene-v1", tmp_path).training.load_mbps[:12]
    published = read_trace(reference_data / "traces/abilene-earlier.csv").load_mbps[:12]
    assert converted * published.sum() / converted.sum() == pytest.approx(published, abs=0.01)
    (tmp_path / "AbileneTM").write_text(matrices)
    with pytest.raises(InputError, match="only 12 matrices"):
        load_data("abilene-v1", tmp_path)


def write_stp(path, graph, terminals, more=""):
    edges = "".join(f"E {u} {v} {weight}\n" for u, v, weight in graph.edges(data="weight"))
    listed = "".join(f"T {node}\n" for node in terminals)
    path.write_text(
        '33D32945 STP File, STP Format Version 1.0\n\nSECTION Comment\nName "A test"\nEND\n\n'
        f"SECTION Graph\nNodes {len(graph)}\nEdges {graph.number_of_edges()}\n{edges}END\n\n"
        f"SECTION Terminals\nTerminals {len(terminals)}\n{listed}{more}END\n\nEOF\n"
    )


def cheapest_steiner_tree(graph, terminals):
    others = graph.nodes - terminals
    subsets = (
        some for size in range(len(others) + 1) for some in itertools.combinations(others, size)
    )
    graphs = (graph.subgraph([*terminals, *some]) for some in subsets)
    return min(nx.minimum_spanning_tree(g).size("weight") for g in graphs if nx.is_connected(g))


def test_steinlib_measures_cost_above_the_optimum(tmp_path, m4mr):
    expected = {}
    for seed in range(4):
        graph = nx.convert_node_labels_to_integers(nx.petersen_graph(), first_label=1)
        weights = np.random.default_rng(seed).integers(1, 10, 15).tolist()
        nx.set_edge_attributes(graph, dict(zip(graph.edges, weights, strict=True)), "weight")
        terminals = [3, 1, 7, 9]
        write_stp(tmp_path / f"p{seed}.stp", graph, terminals)
        paths = nx.single_source_shortest_path(graph, 3)
        used = {link for node in terminals for link in nx.utils.pairwise(paths[node])}
        cost = sum(graph.edges[link]["weight"] for link in used)
        expected[f"p{seed}"] = cost / (cheapest_steiner_tree(graph, terminals) if seed else 2) - 1
    (tmp_path / "optima.csv").write_text("Name;Cost;\nP0.stp;2;\n")
    out = tmp_path / "out"
    result = m4mr("benchmark", "steinlib-v1", "--data", tmp_path, "--methods", "spt", "--out", out)
    assert result.code == 0, result.err
    with (out / "cases.csv").open() as file:
        excess = {row["case"]: float(row["excess"]) for row in csv.DictReader(file)}
    assert excess == pytest.approx(expected)

    assert m4mr("benchmark", "steinlib-v1", "--data", tmp_path, "--write-data", out).code == 0
    request = json.loads((out / "test/p1/requests.jsonl").read_text())
    assert request == {"snapshot": "p1", "source": "3", "receivers": ["1", "7", "9"]}
    assert read_snapshots(out / "test/p1/test.csv")[0].label == "p1"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("T 3\n", "TP 3 5\n"), "line 17: 'TP 3 5' is no part of the plain"),
        (("E 1 2", "A 1 2"), "'A 1 2 1' is no part"),
        (("EOF", "SECTION MaximumDegrees\nMD 2\nEND"), "MaximumDegrees"),
        (("T 3\n", ""), "lists 1 terminals, but says 2"),
        (("T 3\n", "T 8\n"), "'8'"),
    ],
)
def test_steinlib_refuses_other_problems(tmp_path, change, cause):
    file = tmp_path / "a.stp"
    write_stp(file, nx.Graph([(1, 2, {"weight": 1}), (2, 3, {"weight": 1})]), [1, 3])
    file.write_text(file.read_text().replace(*change))
    with pytest.raises(InputError, match=cause):
        load_data("steinlib-v1", tmp_path)


@pytest.mark.parametrize(
    "text", ["b01,82\nB02.stp,83.5", "b01;82;\nb02;83,5;", "Opt\tInstance\n82\tb01\n83.5\tb02"]
)
def test_optima_in_any_table(tmp_path, text):
    (tmp_path / "optima.csv").write_text(text)
    assert _read_optima(tmp_path / "optima.csv") == {"b01": 82, "b02": 83.5}
    (tmp_path / "optima.csv").write_text(text.replace("82", "0"))
    with pytest.raises(InputError, match="'0' is not a cost above 0"):
        _read_optima(tmp_path / "optima.csv")
