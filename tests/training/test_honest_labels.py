"""How a policy was trained, settings that can't act, and policies that ignore the links."""

import warnings

import numpy as np
import pytest

import rllib_m4mr as m4mr
from rllib_m4mr.routing.policy import packaged_delivery_policy, packaged_policy
from rllib_m4mr.routing.training_kinds import describe_training, training_kind
from rllib_m4mr.sweep.plan import load_plan
from rllib_m4mr.training.dead_policy import dead_policy_warning
from rllib_m4mr.training.task import Task
from support.problems import PAPER_GROUP

SNAPSHOTS = m4mr.simulate("paper", 16)


@pytest.mark.parametrize(
    ("name", "changes", "kind", "words"),
    [
        ("default", {}, "reinforcement", "rewards alone. The outlook heuristic shaped"),
        ("paper", {}, "reinforcement", "from rewards alone."),
        ("guided", {}, "reinforcement and imitation", "Rewards had 10% of the weight"),
        ("guided", {"supervised_share": 1}, "imitation", "outlook heuristic alone"),
        ("delivery", {}, "supervised", "by supervised learning"),
        ("delivery", {"supervised_share": 0.5}, "reinforcement and supervised", "a mixture"),
    ],
)
def test_each_recipe_is_called_by_its_name(name, changes, kind, words):
    settings = m4mr.load_recipe(name).changed(changes).model_dump()
    assert training_kind(settings) == kind
    assert words in describe_training(kind, settings)


def test_policies_from_earlier_releases_are_named_by_their_recipes():
    assert packaged_policy().manifest.trained_by == "reinforcement"
    assert packaged_delivery_policy().manifest.trained_by == "supervised"


@pytest.mark.parametrize(
    ("name", "changes", "idle"),
    [
        ("delivery", {"td_loss": "mse"}, "td_loss"),
        ("delivery", {"priority_beta": 1}, "priority_beta"),
        ("guided", {"supervised_share": 1, "n_step": 3, "gamma": 0.5}, "n_step, gamma"),
    ],
)
def test_a_dqn_setting_that_cannot_act_gets_a_warning(name, changes, idle, tmp_path):
    (tmp_path / "grid.yaml").write_text(f"recipe: {name}\nfixed: {changes}\nvary: {{seed: [0]}}")
    with pytest.warns(m4mr.InputWarning, match=f"so {idle} can't"):
        load_plan(tmp_path / "grid.yaml")


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("delivery", {}),
        ("delivery", {"supervised_share": 0.9, "td_loss": "mse"}),
        ("delivery", {"priority_alpha": 0.5, "priority_beta": 1}),
    ],
)
def test_a_setting_that_acts_gets_none(name, changes):
    with warnings.catch_warnings(action="error"):
        m4mr.load_recipe(name).changed(changes).warn_of_idle_settings()


@pytest.fixture
def blind_policy(monkeypatch):
    """It prefers links by their numbers, whatever they read."""
    policy = m4mr.load_policy(packaged_policy().origin)
    topology = SNAPSHOTS[0].topology
    fields = policy.manifest.model_dump() | {"observation": "matrices"}
    fields |= {"nodes": list(topology.nodes), "links": list(topology.links)}
    monkeypatch.setattr(policy, "manifest", type(policy.manifest)(**fields))
    monkeypatch.setattr(policy, "q_values", lambda seen: seen["action_mask"] * np.arange(23.0))
    return policy


@pytest.mark.parametrize("group", [PAPER_GROUP, None], ids=["one group", "random groups"])
def test_only_a_policy_that_ignores_the_links_is_called_dead(blind_policy, group):
    task = Task.split(SNAPSHOTS, group)
    assert "same tree on all 14" in dead_policy_warning(blind_policy, task, m4mr.Recipe())
    assert dead_policy_warning(packaged_policy(), task, m4mr.Recipe()) is None


def test_one_tree_is_no_fault_where_the_best_tree_never_changes(blind_policy):
    task = Task.split(SNAPSHOTS[:1] * 16, PAPER_GROUP)
    assert dead_policy_warning(blind_policy, task, m4mr.Recipe()) is None
