"""Short real runs on the paper's network: what learns, what doesn't, and what is said of each.

Rounding differs between processors, so each machine in effect trains with another seed. Held-out
regrets over several seeds, beside 0.117 for the best fixed tree:

    the default recipe      0.013 to 0.031 (8 seeds)
    with shuffled rewards   0.131 (3 seeds)
    scaled inputs           0.009 to 0.023 (5 seeds)
"""

import warnings
from statistics import fmean

import numpy as np
import pytest

import rllib_m4mr as m4mr
from rllib_m4mr.training.dqn.learner import ArrayLearner
from support.problems import PAPER_GROUP

pytestmark = pytest.mark.shared_ray(cpus=1)

SNAPSHOTS = m4mr.simulate("paper", 300)
TRAINING, HELD_OUT = SNAPSHOTS[:200], SNAPSHOTS[200:]
SHORT = {"steps": 12_800, "report_every_steps": 12_800, "envs": 64, "batch_size": 64}
SHORT |= {"hidden": [64], "remix_pool": 1024}
# Its best route changes often, and is quickly learned. In so few steps, the paper's group gets
# only about halfway from the best fixed tree to the optimum.
GROUP = m4mr.Group("12", ["10"])


class ShufflingLearner(ArrayLearner):
    """Gives each replayed step the reward of another."""

    rng = np.random.default_rng(0)

    def learn(self, arrays):
        return super().learn(arrays | {"rewards": self.rng.permutation(arrays["rewards"])})


@pytest.fixture(scope="module")
def best_fixed_tree_regret():
    """What a policy could reach without reading the links: the best of the optimal trees."""
    trees = [m4mr.make_router("exact").route(snapshot, GROUP) for snapshot in HELD_OUT]
    optimum = fmean(map(score, HELD_OUT, trees))
    distinct = {tree.links: tree for tree in trees}.values()
    return optimum - max(fmean(score(snapshot, tree) for snapshot in HELD_OUT) for tree in distinct)


def score(snapshot, tree):
    return m4mr.measure(snapshot, tree).score


def held_out_regret(recipe, learner_class=None):
    from rllib_m4mr.training.checkpointing.validation import TreeValidator

    config = m4mr.dqn_config(recipe, snapshots=TRAINING, group=GROUP)
    if learner_class:
        config.learners(learner_class=learner_class)
    algorithm = config.build_algo()
    assert algorithm.train()["done"]
    algorithm.stop()
    validator = TreeValidator([(snapshot, GROUP) for snapshot in HELD_OUT], recipe)
    return validator.evaluate(algorithm.q_module.network)["regret"]


def test_the_default_recipe_learns_from_its_rewards_and_not_from_shuffled_ones(
    best_fixed_tree_regret,
):
    recipe = m4mr.load_recipe("default").changed(SHORT)
    assert held_out_regret(recipe) < best_fixed_tree_regret / 2
    # A model that ignores the links may hit on the best fixed tree itself.
    assert held_out_regret(recipe, ShufflingLearner) > 0.9 * best_fixed_tree_regret


def test_scaled_inputs_learn_without_imitation(best_fixed_tree_regret):
    recipe = m4mr.Recipe().changed(SHORT | {"scaled": True, "gamma": 0.8, "envs": 32})
    assert held_out_regret(recipe) < best_fixed_tree_regret / 2


def test_a_dead_run_is_reported_and_the_policy_says_how_it_was_trained(tmp_path):
    # So much decay at so high a rate leaves only the heads' biases.
    dead = {"steps": 1280, "lr": 1, "weight_decay": 1, "lr_end_share": 1, "remix": 0}
    recipe = m4mr.Recipe().changed(dead | {"hidden": [1], "channels": 1, "supervised_share": 0.5})
    with pytest.warns(m4mr.InputWarning, match="same tree on all 48 snapshots"):
        first = m4mr.train(recipe, snapshots=TRAINING, group=PAPER_GROUP, out=tmp_path / "first")
    assert m4mr.load_policy(first.policy).manifest.trained_by == "reinforcement and imitation"

    further = recipe.changed({"supervised_share": 0, "start_from": str(first.policy), "steps": 64})
    with warnings.catch_warnings(action="ignore"):
        second = m4mr.train(further, snapshots=TRAINING, group=PAPER_GROUP, out=tmp_path / "next")
    assert second.manifest.trained_by == "reinforcement and imitation"
