import networkx as nx
import pytest
from hypothesis import given

from rllib_m4mr.envs import Group, InputError, Snapshot, Tree, UnreachableError, Weights, measure
from support.problems import kite, plain_score, problems

GROUP = Group("s", ["a", "r"])


def test_a_score_worked_by_hand():
    tree = Tree(GROUP, [("a", "s"), ("b", "a"), ("b", "r"), ("a", "x")])
    found = measure(kite(), tree)
    assert (found.bw_mbps, found.delay_ms, found.worst_delay_ms, found.links) == (8, 8, 8, 3)
    assert found.loss == pytest.approx(0.28)
    assert found.score == pytest.approx(6 / 8 + (1 - 5 / 17) + 0.72)


@given(problems())
def test_pruning_keeps_the_paths_and_the_score_follows_the_formula(problem):
    snapshot, group, weights = problem
    spanning = nx.dfs_tree(nx.Graph([row[:2] for row in snapshot.readings()]), group.source)
    paths = [nx.shortest_path(spanning, group.source, node) for node in group.receivers]
    needed = {hop for path in paths for hop in nx.utils.pairwise(path)}
    tree = Tree(group, spanning.edges)
    assert set(tree.pruned().links) == needed
    expected = plain_score(snapshot, group, needed, weights)
    assert measure(snapshot, tree, weights).score == pytest.approx(expected)


@pytest.mark.parametrize(
    ("links", "cause"),
    [
        ([("s", "a")], "does not reach 'r'"),
        ([("s", "a"), ("s", "b"), ("a", "b"), ("b", "r")], "no tree"),
        ([("s", "a"), ("s", "r")], "uses link s-r"),
    ],
)
def test_an_invalid_tree_gets_no_score(links, cause):
    with pytest.raises(InputError, match=cause):
        measure(kite(), Tree(GROUP, links))


def test_unreachable_receivers_are_named():
    snapshot = Snapshot.from_readings([("s", "a", 1, 1, 0), ("b", "r", 1, 1, 0)])
    with pytest.raises(UnreachableError, match="no working path to 'r'"):
        GROUP.check(snapshot)


@pytest.mark.parametrize("given", ["1,1", "0,0,0", "1,-1,1", "nan,1,1", "a,b,c", 5])
def test_bad_weights(given):
    with pytest.raises(InputError, match="three numbers"):
        Weights.parse(given)
