"""The environment with a user's objective and further link attributes."""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from rllib_m4mr.envs import ENV_ID, Group, InputError
from rllib_m4mr.envs.objectives.fitting import fit_objective
from rllib_m4mr.envs.problem.objective import Objective
from support.objectives import few_links, least_cost, low_energy, with_energy
from support.problems import PAPER_GROUP, kite

SA, SB, AB, BR, AX, SR = range(6)
SNAPSHOTS = with_energy(6)
ENERGY_KITE = kite().with_attributes({"energy": [1, 8, 2, 3, 4, 5]})


def play(objective, links):
    group = Group("s", ["r"])
    env = gymnasium.make(ENV_ID, snapshots=[ENERGY_KITE], group=group, objective=objective)
    env.reset(seed=0)
    steps = [env.step(link) for link in links]
    return np.array([step[1] for step in steps]), steps[-1][4]


def test_rewards_rank_episodes_by_the_objective_and_charge_at_once():
    best, info = play(low_energy, [SA, AB, BR])
    assert info["score"] == -6
    assert best == pytest.approx([0, 0, 0])
    direct, info = play(low_energy, [SB, BR])
    assert info["score"] == -11
    assert direct[0] < 0
    assert direct[1] == 0
    with_spare, info = play(low_energy, [SA, AX, AB, BR])
    assert info["score"] == -6
    assert np.sign(with_spare).tolist() == [0, -1, 0, 0]
    assert play(few_links, [SB, BR])[0].sum() > play(few_links, [SA, AB, BR])[0].sum()


@pytest.mark.parametrize(("factor", "offset"), [(1e-9, 0), (1e6, 1e9)])
def test_the_objectives_unit_and_offset_leave_the_rewards_as_they_are(factor, offset):
    def rescaled(snapshot, tree):
        return factor * low_energy(snapshot, tree) + offset

    links = [SA, AX, SB, BR]
    assert play(rescaled, links)[0] == pytest.approx(play(low_energy, links)[0], rel=1e-3)


def test_another_reward_may_be_named_beside_an_objective():
    options = {"snapshots": [ENERGY_KITE], "group": Group("s", ["b"]), "reward": "paper"}
    steps = []
    for objective in (None, low_energy):
        env = gymnasium.make(ENV_ID, objective=objective, **options)
        env.reset()
        steps.append(env.step(SB))
    assert steps[0][1] == steps[1][1]
    assert steps[1][4]["score"] == -8


def test_the_proxy_of_a_sum_over_links_has_its_coefficients():
    def mixed(snapshot, tree):
        delay_ms = snapshot.link_values("delay_ms", tree).sum()
        return low_energy(snapshot, tree) - 20 * len(tree.links) - 0.1 * delay_ms

    fit = fit_objective(Objective(mixed), [(snapshot, PAPER_GROUP) for snapshot in SNAPSHOTS])
    assert fit.attributes == ("energy",)
    found = [fit.proxy.attributes["energy"], fit.proxy.link, fit.proxy.delay_ms]
    assert np.multiply(found, fit.spread) == pytest.approx([1, 20, 0.1], rel=1e-3)
    assert fit.proxy.bottleneck_mbps == fit.proxy.loss == fit.proxy.shortfall_mbps == 0


def test_the_paths_on_offer_follow_the_objective():
    group = Group("12", ["6"])
    options = {"observation": "paths", "objective": low_energy}
    env = gymnasium.make(ENV_ID, snapshots=SNAPSHOTS, group=group, **options)
    for number, snapshot in enumerate(SNAPSHOTS[:3]):
        env.reset(options={"snapshot": number})
        assert env.step(0)[4]["score"] == -least_cost(snapshot, group, "energy")


@pytest.mark.filterwarnings("error")
def test_an_attribute_is_one_more_matrix():
    options = {"snapshots": [ENERGY_KITE], "group": Group("s", ["r"])}
    env = gymnasium.make(ENV_ID, link_attributes=["energy"], objective=low_energy, **options)
    check_env(env.unwrapped)
    state = env.reset()[0]["state"]
    np.testing.assert_array_equal(state[:4], gymnasium.make(ENV_ID, **options).reset()[0]["state"])
    expected = np.zeros((5, 5))
    for (u, v), energy in zip(ENERGY_KITE.topology.ends[:5], [1, 8, 2, 3, 4], strict=True):
        expected[u, v] = expected[v, u] = energy / 8  # The sixth link is down.
    np.testing.assert_array_equal(state[4], expected)


def test_an_attribute_is_one_more_column_of_the_graphs_links():
    snapshots = [each.with_attributes({"lag": each.delay_ms}) for each in SNAPSHOTS]
    options = {"observation": "paths", "reward": "outlook", "link_attributes": ["lag"]}
    env = gymnasium.make_vec(ENV_ID, 2, snapshots=snapshots, group=PAPER_GROUP, **options)
    links = env.reset(options={"snapshot": 3})[0]["links"]
    # Column 2 is the link's cost, which grows with its delay.
    order = links[:, 2].argsort()
    assert (np.diff(links[order, -1]) >= 0).all()
    assert set(links[:, -1]) <= set(np.float32(snapshots[3].delay_ms / snapshots[3].delay_ms.max()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "few_links"}, "as module:name"),
        ({"objective": lambda snapshot, tree: "good"}, "gave 'good'.*one finite number"),
        ({"objective": lambda snapshot, tree: -np.inf}, "one finite number"),
        ({"objective": lambda tree: 0}, "raised TypeError"),
        ({"objective": lambda s, t: s.attributes["cost"]}, "KeyError.*has 'energy', 'port'"),
        ({"objective": lambda s, t: s.link_values("cost", t)}, "'cost' is missing"),
        ({"reward": "objective"}, "needs an `objective`"),
        ({"link_attributes": ["cost"]}, "'cost' is missing.*has 'energy', 'port'"),
        ({"link_attributes": "energy"}, "as a list"),
        ({"link_attributes": ["loss"]}, "always sees"),
    ],
)
def test_faults_are_named(options, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(ENV_ID, snapshots=SNAPSHOTS, **options)


def test_a_snapshot_that_was_pickled_without_attributes_has_none():
    old = kite()
    del old.attributes, old.topology.attributes
    restored = pickle.loads(pickle.dumps(old))
    assert not restored.attributes
    assert restored.with_attributes({"energy": range(6)}).attribute("energy")[4] == 4
