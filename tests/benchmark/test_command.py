"""`m4mr benchmark` with no training, and so with no Ray."""

import csv
import json
import shutil
import subprocess
import sys
from collections import defaultdict
from functools import partial
from statistics import fmean

import networkx as nx
import numpy as np
import pytest

from rllib_m4mr import BenchmarkResult, replay
from rllib_m4mr.benchmark.tasks.catalogue import TASKS
from support.paths import ROOT

MINE = """
import pathlib, random, networkx as nx, rllib_m4mr as m4mr

class Lucky(m4mr.Router):
    def grow(self, snapshot, group):
        if snapshot.label == "t1300" and pathlib.Path("break").exists():
            raise RuntimeError("out of luck")
        graph = snapshot.to_networkx()
        for link in graph.edges.values():
            link["weight"] = random.random()
        return m4mr.Tree(group, nx.minimum_spanning_tree(graph).edges)

class Broken(m4mr.Router):
    def grow(self, snapshot, group):
        return 1 / 0
"""


def read_result(folder):
    return BenchmarkResult.model_validate_json((folder / "benchmark.json").read_text())


def score(readings, paths):
    """The paper's score for the tree of these paths, straight from its definition.

    `readings` has each link's bandwidth, delay and loss, as numbers or as arrays over snapshots.
    """
    bw, delay, _ = np.moveaxis(list(readings.values()), 1, 0)
    in_tree = np.array([readings[frozenset(hop)] for hop in {*sum(paths, ())}])
    widths = [np.min([readings[frozenset(hop)][0] for hop in path], axis=0) for path in paths]
    floor = delay.min(axis=0) * (len(paths) + 1)
    return (
        (np.mean(widths, axis=0) - bw.min(axis=0)) / np.ptp(bw, axis=0)
        + (1 - (in_tree[:, 1].sum(axis=0) - floor) / (delay.sum(axis=0) - floor))
        + (1 - in_tree[:, 2]).prod(axis=0)
    )


def paths_in(tree, request):
    ends = [(request["source"], receiver) for receiver in request["receivers"]]
    return tuple(tuple(nx.utils.pairwise(nx.shortest_path(tree, *pair))) for pair in ends)


def every_tree(graph, request):
    """Each tree once, as its paths: those in which no node has two parents."""
    trees = [()]
    for receiver in request["receivers"]:
        paths = list(map(tuple, nx.all_simple_edge_paths(graph, request["source"], receiver)))
        joined = ((*tree, path) for tree in trees for path in paths)
        trees = [t for t in joined if len({*sum(t, ())}) == len({v for _, v in sum(t, ())})]
    return trees


@pytest.mark.slow
def test_baselines_agree_with_a_computation_from_the_written_data(tmp_path, m4mr):
    assert m4mr("benchmark", "paper-v1", "--write-data", tmp_path).code == 0
    snapshots = defaultdict(dict)
    with (tmp_path / "test.csv").open() as file:
        for row in csv.DictReader(file):
            values = [float(row[key]) for key in ("bw_mbps", "delay_ms", "loss")]
            snapshots[row["snapshot"]][frozenset((row["u"], row["v"]))] = values
    requests = list(map(json.loads, (tmp_path / "requests.jsonl").read_text().splitlines()))
    in_order = [snapshots[request["snapshot"]] for request in requests]
    over_time = {link: np.transpose([each[link] for each in in_order]) for link in in_order[0]}
    trees = every_tree(nx.Graph(map(tuple, over_time)), requests[0])
    assert len(trees) == 786
    optima = np.max([score(over_time, tree) for tree in trees], axis=0)
    regrets = defaultdict(list)
    for request, readings, optimum in zip(requests, in_order, optima, strict=True):
        graph = nx.Graph()
        for link, (bw, delay, _) in readings.items():
            graph.add_edge(*sorted(link), **{"kmb-bw": 1 / (bw + 1), "kmb-delay": delay})
        members = [request["source"], *request["receivers"]]
        by_number = partial(sorted, key=int)
        found = {"spt": nx.bfs_tree(graph, request["source"], sort_neighbors=by_number)}
        for name in ("kmb-bw", "kmb-delay"):
            found[name] = nx.approximation.steiner_tree(graph, members, weight=name, method="kou")
        for name, tree in found.items():
            regrets[name].append(optimum - score(readings, paths_in(tree, request)))

    out = tmp_path / "out"
    assert (
        m4mr("benchmark", "paper-v1", "--methods", "kmb-bw,kmb-delay,spt", "--out", out).code == 0
    )
    result = read_result(out)
    published = BenchmarkResult.model_validate_json(
        (ROOT / "benchmarks/results/paper-v1.json").read_text()
    )
    assert (result.best_classical, result.methods.keys()) == ("kmb-bw", regrets.keys())
    assert result.methods["spt"].mean == pytest.approx(fmean(regrets["spt"]), abs=1e-12)
    for name, figures in result.methods.items():
        # KMB breaks ties between equal paths by the order of the nodes, which differs here.
        assert figures.mean == pytest.approx(fmean(regrets[name]), rel=0.01)
        assert figures.low < figures.mean < figures.high
        assert figures.mean == pytest.approx(published.methods[name].mean)
    for name in ("benchmark.png", "benchmark.pdf", "benchmark.tex"):
        assert (out / name).stat().st_size
    assert "| kmb-bw | classical | 0.112 (0.103 to 0.121) |" in (out / "benchmark.md").read_text()


def test_a_task_for_streams_reports_what_replay_gives_on_the_written_data(tmp_path, m4mr):
    assert m4mr("benchmark", "streams-v1", "--write-data", tmp_path).code == 0
    assert m4mr("benchmark", "streams-v1", "--methods", "priced", "--out", tmp_path).code == 0
    with (tmp_path / "cases.csv").open() as file:
        losses = {row["case"]: float(row["loss"]) for row in csv.DictReader(file)}
    for case in ("1", "12"):
        folder = tmp_path / "test" / case
        replayed = replay(folder / "test.csv", folder / "streams.jsonl", methods="priced")
        assert losses[case] == pytest.approx(replayed.methods["priced"].loss)
    result = read_result(tmp_path)
    assert (result.figure, result.cases) == ("loss", 12)
    assert result.methods["priced"].mean == pytest.approx(fmean(losses.values()))


def test_an_own_router_runs_with_each_seed_and_a_failure_is_tried_again(
    tmp_path, m4mr, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lucky.py").write_text(MINE)
    (tmp_path / "break").touch()
    command = ["benchmark", "paper-v1", "--methods", "lucky:Lucky", "--seeds", 2, "--out", "out"]
    assert m4mr(*command).code == 1
    failed = read_result(tmp_path / "out")
    assert list(failed.methods) == ["local-search"]
    assert "RuntimeError (lucky.py, line 7): out of luck" in failed.failures["lucky:Lucky"]

    (tmp_path / "break").unlink()
    refused = m4mr("benchmark", "--resume", "--out", "out")
    assert (refused.code, "runs your own code: lucky:Lucky" in refused.err) == (2, True)
    resumed = m4mr(*command)
    assert resumed.code == 0
    assert resumed.out.count("Judged") == resumed.out.count("Judged lucky:Lucky") == 2
    lucky = read_result(tmp_path / "out").methods["lucky:Lucky"]
    assert (lucky.kind, lucky.seeds, len(set(lucky.per_seed))) == ("your own", [0, 1], 2)

    (tmp_path / "lucky.py").write_text(MINE + "# Changed.")
    assert m4mr(*command).out.count("Judged lucky:Lucky") == 2
    other = m4mr(*command[:-4], "--out", "out")
    assert (other.code, "another number of seeds" in other.err) == (2, True)
    broken = m4mr("benchmark", "paper-v1", "--methods", "lucky:Broken", "--out", "new")
    assert (broken.code, "ZeroDivisionError" in broken.err) == (2, True)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("paper --out o", "paper-v1"),
        ("--out o", "No task is given"),
        ("paper-v1", "--out"),
        ("paper-v1 --out o --resume", "holds no benchmark"),
        ("paper-v1 --out s3://bucket/o", "folder on this machine"),
        ("paper-v1 --out o --seeds 0", "from 1 to 100"),
        ("paper-v1 --out o --methods wides", "widest"),
        ("paper-v1 --out o --methods priced", "routes streams over time"),
        ("paper-v1 --out o --recipe delivery", "is for streams"),
        ("paper-v1 --out o --recipe default --recipe default", "name of another recipe"),
        ("paper-v1 --out o --data .", "Leave out --data"),
        ("unseen-v1 --out o --recipe default", "Start from the recipe `graph`"),
        ("streams-v1 --out o --recipe graph", "Start from the recipe `delivery`"),
        ("pod-v1 --out o", "Give its folder as --data"),
        ("pod-v1 --out o --data .", "holds no file 1.hist"),
        ("steinlib-v1 --out o --data .", "holds no .stp file"),
        ("paper-v1 --write-data o --seeds 2", "Leave out --seeds"),
        ("paper-v1 --list", "Give it alone"),
    ],
)
def test_bad_input_names_its_cause_and_leaves_nothing(
    tmp_path, monkeypatch, m4mr, arguments, cause
):
    monkeypatch.chdir(tmp_path)
    result = m4mr("benchmark", *arguments.split())
    assert (result.code, cause in result.err) == (2, True), result.err
    assert not list(tmp_path.iterdir())


def test_judging_routers_needs_neither_ray_nor_pytorch(tmp_path):
    blocked = "import sys; sys.modules.update(dict.fromkeys(['ray', 'torch', 'onnx', 'optuna']))"
    program = f"{blocked}; from rllib_m4mr.cli import main; main()"
    out = shutil.copytree(ROOT / "tests/samples/benchmark-v1", tmp_path / "out")
    shutil.rmtree(out / "verdicts")
    subprocess.run(
        [sys.executable, "-c", program, "benchmark", "--resume", "--out", out], check=True
    )
    assert (out / "benchmark.png").exists()


def test_the_list_has_every_task(m4mr):
    listed = m4mr("benchmark", "--list").out
    assert all(task in listed for task in TASKS)


def test_a_stored_benchmark_resumes_without_running_anything(tmp_path, m4mr):
    out = shutil.copytree(ROOT / "tests/samples/benchmark-v1", tmp_path / "out")
    stored = read_result(out)
    (out / "benchmark.json").unlink()
    resumed = m4mr("benchmark", "--resume", "--out", out)
    assert (resumed.code, "Judged" in resumed.out) == (0, False)
    assert read_result(out).methods == stored.methods


def test_the_published_page_is_what_the_stored_results_give():
    script = ROOT / "benchmarks/studies/publish.py"
    page = subprocess.run([sys.executable, script, "--print"], capture_output=True, check=True)
    assert page.stdout.decode() == (ROOT / "docs/benchmark-results.md").read_text()
    for file in (ROOT / "benchmarks/results").iterdir():
        result = BenchmarkResult.model_validate_json(file.read_text())
        assert result.digest == TASKS[result.task].digest
