"""Training and sweeping for a user's objective."""

import json
from statistics import fmean

import pytest
from rich.console import Console

import rllib_m4mr as m4mr
from rllib_m4mr.routing.policy import PACKAGED_POLICY
from rllib_m4mr.sweep.folder import SweepFolder
from rllib_m4mr.sweep.plan import load_plan
from rllib_m4mr.training.dead_policy import dead_policy_warning
from rllib_m4mr.training.runs.preflight import check_runnable
from rllib_m4mr.training.task import Task
from support.objectives import least_cost, low_energy, with_energy
from support.problems import PAPER_GROUP, kite

FEW_LINKS = "support.objectives:few_links"
LOW_ENERGY = "support.objectives:low_energy"
SHORT = {"report_every_steps": 12_800, "envs": 64, "batch_size": 64, "hidden": [64]}
SHORT |= {"remix_pool": 1024}
SNAPSHOTS = with_energy(120)
TRAINING, HELD_OUT = SNAPSHOTS[:100], SNAPSHOTS[100:]


@pytest.mark.parametrize(
    ("text", "reward"),
    [
        ("base: default\nobjective: mine:f", "objective"),
        ("base: paper\nObjective: mine:f", "objective"),
        ("base: graph\nobjective: mine:f", "objective"),
        ("objective: mine:f", "objective"),
        ("base: default\nobjective: mine:f\nreward: outlook", "outlook"),
        ("base: default\nobjective: mine:f\nreward: mine:g", "mine:g"),
    ],
)
def test_the_objective_is_the_reward_unless_another_is_named(tmp_path, text, reward):
    (tmp_path / "recipe.yaml").write_text(text)
    recipe = m4mr.load_recipe(tmp_path / "recipe.yaml")
    assert recipe.reward == recipe.changed({"objective": "mine:h", "lr": 0.1}).reward == reward
    assert recipe.changed({"objective": None}).reward == reward.replace("objective", "outlook")


def test_the_objective_is_the_reward_of_a_config_too():
    assert m4mr.Recipe(objective="mine:f").reward == "objective"
    assert m4mr.MulticastDQNConfig().with_recipe(objective="mine:f").recipe.reward == "objective"


@pytest.mark.parametrize(
    ("base", "changes", "message"),
    [
        ("default", {"objective": "few_links"}, "module:name"),
        ("default", {"reward": "objective"}, "needs an objective"),
        ("default", {"objective": "mine:f", "weights": [1, 5, 1]}, "replaces the score"),
        ("guided", {"objective": "mine:f"}, "supervised_share imitates"),
        ("delivery", {"objective": "mine:f"}, "no use for objective"),
        ("default", {"link_attributes": ["energy", "energy"]}, "twice"),
    ],
)
def test_settings_that_would_not_act_are_refused(base, changes, message):
    with pytest.raises(m4mr.InputError, match=message):
        m4mr.load_recipe(base).changed(changes)


def test_the_model_sees_what_the_objective_reads_if_that_changes():
    recipe = m4mr.Recipe(objective=LOW_ENERGY)
    assert Task.split(TRAINING, None).rules(recipe).link_attributes == ("energy",)
    constant = [each.with_attributes({"energy": range(23)}) for each in TRAINING]
    assert Task.split(constant, None).rules(recipe).link_attributes == ()
    with pytest.warns(m4mr.InputWarning, match="Add it to link_attributes"):
        m4mr.dqn_config(recipe.changed({"link_attributes": []}), snapshots=TRAINING)


@pytest.mark.parametrize("base", ["graph", "fine-tune"])
def test_the_graph_model_takes_an_objective_on_networks_of_any_size(base):
    snapshots = [TRAINING[0], kite()]
    task = Task(snapshots, snapshots, [], None)
    recipe = m4mr.load_recipe(base).changed({"objective": FEW_LINKS})
    check_runnable(recipe, task)
    assert task.rules(recipe).path_proxy.link > 0


def test_attributes_count_in_a_fingerprint_only_for_a_recipe_that_may_use_them():
    plain = Task.split(m4mr.simulate("paper", 100), None)
    task = Task.split(TRAINING, None)
    assert task.fingerprint(m4mr.Recipe()) == plain.fingerprint()
    for recipe in (m4mr.Recipe(objective=LOW_ENERGY), m4mr.Recipe(link_attributes=["energy"])):
        assert task.fingerprint(recipe) != plain.fingerprint(recipe)


@pytest.mark.parametrize("key", ["objective", "Objective", "REWARD"])
def test_a_stored_sweep_cannot_name_code_to_import(tmp_path, monkeypatch, key):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "planted.py").write_text("open('imported', 'w')")
    task = Task.split(TRAINING, None, hold_out_test=True)
    SweepFolder.create(tmp_path / "sweep", load_plan("default"), task, "")
    record = json.loads((tmp_path / "sweep/sweep.json").read_text())
    del record["recipe"][key.lower()]
    record["recipe"][key] = "planted:f"
    (tmp_path / "sweep/sweep.json").write_text(json.dumps(record))
    with pytest.raises(m4mr.InputError, match="runs your own code: planted:f"):
        m4mr.run_sweep(out="sweep", resume=True)
    assert not (tmp_path / "imported").exists()


@pytest.mark.shared_ray(cpus=1)
@pytest.mark.filterwarnings("error::rllib_m4mr.InputWarning")
def test_with_fewest_links_the_exported_policy_finds_the_smallest_tree(tmp_path):
    group = m4mr.Group("12", ["2", "3", "6", "11"])
    # The model can slip for a while after it has found the tree, so validation has four to choose.
    settings = {"objective": FEW_LINKS, "steps": 6400, "report_every_steps": 1600}
    recipe = m4mr.load_recipe().changed(SHORT | settings)
    run = m4mr.train(recipe, snapshots=TRAINING, group=group, out=tmp_path, threads=1)
    smallest = least_cost(HELD_OUT[0], group)
    assert run.manifest.objective == FEW_LINKS
    assert run.manifest.format_version == 1
    assert run.manifest.validation["score"] == pytest.approx(-smallest, abs=0.02)
    assert run.manifest.validation["regret_against"] == "best tree found"
    router = m4mr.make_router(policy=run.policy)
    assert {len(router.route(each, group).links) for each in HELD_OUT} == {smallest}
    assert fmean(len(m4mr.make_router().route(each, group).links) for each in HELD_OUT) > smallest


def test_one_tree_for_all_snapshots_is_dead_only_if_the_objective_wants_several():
    policy = m4mr.load_policy(PACKAGED_POLICY)
    policy.manifest = policy.manifest.model_copy(update={"observation": "matrices"})
    policy.q_values = lambda observations: observations["action_mask"].astype(float)
    task = Task.split(TRAINING[:8], PAPER_GROUP)
    assert dead_policy_warning(policy, task, m4mr.Recipe(objective=FEW_LINKS)) is None
    assert "same tree" in dead_policy_warning(policy, task, m4mr.Recipe(objective=LOW_ENERGY))


@pytest.mark.shared_ray(cpus=1)
def test_a_sweep_for_energy_ranks_by_it_and_beats_the_default_policy(tmp_path):
    fixed = SHORT | {"objective": LOW_ENERGY, "steps": 12_800}
    grid = {"fixed": fixed, "vary": {"reward": ["outlook", "objective"]}, "stop_early": False}
    (tmp_path / "grid.yaml").write_text(json.dumps(grid))
    result = m4mr.run_sweep(
        tmp_path / "grid.yaml",
        snapshots=TRAINING,
        group=PAPER_GROUP,
        out=tmp_path / "sweep",
        parallel=1,
        console=Console(quiet=True),
    )
    assert [trial.settings["reward"] for trial in result.trials] == ["objective", "outlook"]
    assert "No optimum is known" in (tmp_path / "sweep/report.html").read_text()

    def mean_value(router, snapshots):
        return fmean(low_energy(each, router.route(each, PAPER_GROUP)) for each in snapshots)

    router = m4mr.make_router(policy=result.policy)
    assert result.comparison[0].score == pytest.approx(mean_value(router, TRAINING[80:]))
    assert mean_value(router, HELD_OUT) > 0.9 * mean_value(m4mr.make_router(), HELD_OUT)

    stored = SweepFolder.open(tmp_path / "sweep")
    recipe = stored.record.base_recipe()
    expected = Task.split(TRAINING, PAPER_GROUP, hold_out_test=True).fingerprint(recipe)
    assert stored.read_task().fingerprint(recipe) == expected
