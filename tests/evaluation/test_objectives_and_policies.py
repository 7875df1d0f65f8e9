"""Evaluating by an objective, several policies at once, and routers given as objects."""

import json
import runpy
import shutil
import sys

import networkx as nx
import pytest

import rllib_m4mr as m4mr
from rllib_m4mr.routing.policy import packaged_policy
from support.objectives import few_links, least_cost, low_energy, with_energy
from support.paths import ROOT, SAMPLES

SNAPSHOTS = with_energy(3)
ENERGY_POLICY = SAMPLES / "policy-energy-v3.m4mr"


class FewestHops(m4mr.Router):
    def grow(self, snapshot, group):
        return m4mr.Tree(group, nx.bfs_edges(snapshot.to_networkx(), group.source))


@pytest.mark.parametrize(("objective", "attribute"), [(few_links, None), (low_energy, "energy")])
def test_regret_is_against_the_best_tree_found_which_here_is_the_optimum(objective, attribute):
    result = m4mr.evaluate(SNAPSHOTS, objective=objective, methods="spt", groups=2, group_size=5)
    assert result.regret_against == "best tree found"
    assert "No optimum is known" in result.notes[0]
    assert result.summary["spt"].regret > 0
    for outcome in result.outcomes["spt"]:
        graph = outcome.tree.to_networkx(outcome.snapshot)
        assert outcome.metrics.score == -graph.size(weight=attribute)
        optimum = -least_cost(outcome.snapshot, outcome.tree.group, attribute)
        assert outcome.metrics.score + outcome.regret == optimum


def test_the_command_compares_two_policies_by_an_objective(tmp_path, m4mr):
    from rllib_m4mr import write_snapshots

    write_snapshots(SNAPSHOTS, tmp_path / "day.csv")
    for folder, source in (("green", ENERGY_POLICY), ("plain", packaged_policy().origin)):
        (tmp_path / folder).mkdir()
        shutil.copy(source, tmp_path / folder / "policy.m4mr")
    policies = [f"--policy={tmp_path / name}/policy.m4mr" for name in ("green", "plain")]
    objective = "--objective=support.objectives:low_energy"
    ran = m4mr("evaluate", tmp_path / "day.csv", *policies, objective, "--out", tmp_path / "out")
    assert (ran.code, ran.err) == (0, "")
    assert "Regret against the best tree found" in ran.out
    document = json.loads((tmp_path / "out/evaluation.json").read_text())
    assert document["objective"] == "support.objectives:low_energy"
    summary = document["summary"]
    assert summary["policy (green)"]["score"] > summary["policy (plain)"]["score"]
    assert {"refined (plain)", "objective-search", "spt"} <= summary.keys()
    assert not {"refined (green)", "exact"} & summary.keys()


def test_each_of_several_policies_gives_what_it_gives_alone():
    together = m4mr.evaluate(SNAPSHOTS, policy=[ENERGY_POLICY, "packaged"], methods="policy,spt")
    rows = {"policy (policy-energy-v3)": ENERGY_POLICY, "policy (packaged)": None}
    assert list(together.summary) == [*rows, "spt"]
    for row, policy in rows.items():
        alone = m4mr.evaluate(SNAPSHOTS, policy=policy, methods="policy")
        assert together.summary[row].score == alone.summary["policy"].score
    assert any("give --objective" in note for note in together.notes)


def test_routers_may_be_objects_or_classes():
    methods = [FewestHops(), FewestHops, m4mr.make_router("kmb-delay"), "kmb-delay"]
    summary = m4mr.evaluate(SNAPSHOTS, methods=methods).summary
    assert list(summary) == ["FewestHops", "FewestHops 2", "KmbByDelay", "kmb-delay"]
    assert summary["KmbByDelay"].score == summary["kmb-delay"].score
    assert list(m4mr.evaluate(SNAPSHOTS, methods=FewestHops()).summary) == ["FewestHops"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": [len]}, "neither a name nor a Router"),
        ({"methods": [m4mr.Router]}, "Can't make Router"),
        ({"methods": "objective-search"}, "needs an objective"),
        ({"policy": [3]}, "Give a Policy or its file"),
        ({"objective": "nowhere:few_links"}, "no module 'nowhere'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(m4mr.InputError, match=message):
        m4mr.evaluate(SNAPSHOTS, **options)


def test_a_policy_with_an_objective_routes_without_local_search_or_its_code(tmp_path, m4mr):
    from rllib_m4mr import InputWarning, load_policy, make_router, simulate, write_snapshots

    assert load_policy(ENERGY_POLICY).manifest.objective == "objectives:low_energy"
    write_snapshots(SNAPSHOTS, tmp_path / "day.csv")
    request = "--source", "12", "--receivers", "6", "--policy", ENERGY_POLICY, "--rate-mbps", "1e-9"
    routed = m4mr("route", tmp_path / "day.csv", *request, "--json")
    assert {json.loads(line)["method"] for line in routed.out.splitlines()} == {"policy"}
    assert "objectives" not in sys.modules
    with pytest.warns(InputWarning, match="refined chooses trees by the score"):
        make_router("refined", policy=ENERGY_POLICY)

    write_snapshots(simulate("paper", 1), tmp_path / "plain.csv")
    refused = m4mr("route", tmp_path / "plain.csv", *request)
    assert refused.code == 2
    assert "'energy' is missing" in refused.err


def test_the_sample_of_version_3_still_finds_the_cheapest_trees():
    router = m4mr.make_router(policy=ENERGY_POLICY)
    group = m4mr.Group("12", ["2", "4", "11"])
    for snapshot in SNAPSHOTS:
        tree = router.route(snapshot, group)
        assert low_energy(snapshot, tree) == -least_cost(snapshot, group, "energy")


def test_the_example_saves_energy_over_the_packaged_policy():
    examples = ROOT / "examples"
    _, _, name = m4mr.load_recipe(examples / "energy.yaml").objective.partition(":")
    objective = runpy.run_path(str(examples / "objectives.py"))[name]
    snapshots = m4mr.simulate(examples / "energy.csv", 3)
    policies = [ENERGY_POLICY, "packaged"]
    result = m4mr.evaluate(snapshots, objective=objective, policy=policies, methods="policy")
    trained, packaged = result.summary.values()
    assert trained.score > 0.8 * packaged.score
