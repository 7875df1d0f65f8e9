import csv
import os
import subprocess
import sys

import numpy as np
import pytest

from rllib_m4mr.collectors import load_topology, read_snapshots, simulate
from rllib_m4mr.envs import Group, Snapshot, Tree, UnreachableError, measure, random_group
from rllib_m4mr.routing import make_router

METHODS = ["kmb-bw", "kmb-delay", "kmb-loss"]
PAPER_GROUP = Group("12", ["2", "4", "11"])


@pytest.fixture(scope="module")
def capture(reference_data):
    return read_snapshots(reference_data / "paper-capture")


def test_our_score_equals_that_of_every_known_optimum(capture, reference_data):
    rows = list(csv.DictReader((reference_data / "paper-optimum.csv").read_text().splitlines()))
    assert len(rows) == 120
    for snapshot, row in zip(capture, rows, strict=True):
        assert snapshot.label == row["snapshot"]
        found = measure(
            snapshot, Tree(PAPER_GROUP, [pair.split(">") for pair in row["links"].split()])
        )
        for figure in ("score", "bw_mbps", "delay_ms", "loss"):
            assert getattr(found, figure) == pytest.approx(float(row[figure]), abs=1e-6)


@pytest.mark.parametrize(
    ("method", "score", "bw_mbps", "delay_ms"),
    [("kmb-bw", 2.2303, 11.42, 118.4), ("kmb-delay", 2.0897, 6.19, 83.9)],
)
def test_means_on_the_capture(capture, method, score, bw_mbps, delay_ms):
    router = make_router(method)
    found = [measure(snapshot, router.route(snapshot, PAPER_GROUP)) for snapshot in capture]
    assert round(np.mean([tree.score for tree in found]), 4) == score
    assert round(np.mean([tree.bw_mbps for tree in found]), 2) == bw_mbps
    assert round(np.mean([tree.delay_ms for tree in found]), 1) == delay_ms


@pytest.mark.parametrize(
    ("method", "via"), [("kmb-bw", "wide"), ("kmb-delay", "quick"), ("kmb-loss", "safe")]
)
def test_each_follows_its_own_metric_within_the_piece_that_holds_the_group(method, via):
    arcs = {"wide": (90, 9, 0.1), "quick": (1, 0, 0.1), "safe": (0, 9, 0)}
    readings = [(end, arc, *values) for arc, values in arcs.items() for end in "st"]
    snapshot = Snapshot.from_readings([*readings, ("x", "y", 1, 1, 0)])
    router = make_router(method)
    assert router.route(snapshot, Group("s", ["t"])).links == (("s", via), (via, "t"))
    with pytest.raises(UnreachableError, match="'y'"):
        router.route(snapshot, Group("s", ["t", "y"]))


@pytest.mark.parametrize("method", METHODS)
def test_trees_avoid_failed_links_even_when_every_value_is_zero(method):
    rng, router, paper = np.random.default_rng(0), make_router(method), load_topology("paper")
    for index, loaded in enumerate(simulate(paper, 60)):
        values = np.array([loaded.bw_mbps, loaded.delay_ms, loaded.loss]) * (index % 2)
        snapshot = Snapshot(paper, *values, up=rng.random(23) < 0.6)
        group = random_group(snapshot, 1, 13, rng)
        tree = router.route(snapshot, group)
        assert all(snapshot.up[paper.link_index[link]] for link in tree.links)
        parents, children = map(set, zip(*tree.links, strict=True))
        assert children - parents <= set(group.receivers) <= children


@pytest.mark.slow
def test_ties_fall_the_same_way_in_every_process():
    script = """
from rllib_m4mr.collectors import load_topology
from rllib_m4mr.envs import Group, Snapshot
from rllib_m4mr.routing import make_router
paper = load_topology("paper")
flat = Snapshot(paper, [1] * 23, [1] * 23, [0] * 23)
for shift in range(9):
    group = Group(paper.nodes[shift], paper.nodes[shift + 1 :: 3])
    print(make_router("kmb-loss").route(flat, group).links)
"""
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second
    assert len(first.splitlines()) == 9
