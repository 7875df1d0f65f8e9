import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given

from rllib_m4mr.collectors import load_topology, simulate
from rllib_m4mr.envs import ENV_ID, Group, InputError, Snapshot
from support.problems import PAPER_GROUP, kite, plain_score, problems

SA, SB, AB, BR, AX, SR = range(6)
GROUP = Group("s", ["a", "r"])


def started(**options):
    env = gymnasium.make(ENV_ID, snapshots=[kite()], group=GROUP, **options)
    env.reset(seed=0)
    return env


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("group", [PAPER_GROUP, None])
@pytest.mark.parametrize(
    ("reward", "mask_actions"), [("paper", False), ("receiver", True), ("outlook", True)]
)
def test_gymnasiums_checker(group, reward, mask_actions):
    snapshots = simulate(load_topology("paper"), 4)
    options = {"group": group, "reward": reward, "mask_actions": mask_actions}
    check_env(gymnasium.make(ENV_ID, snapshots=snapshots, **options).unwrapped)


def test_the_four_cases():
    env = started(mask_actions=False)
    steps = [env.step(link) for link in (BR, SR, SA, SA, SB, AB)]
    outcomes = ["not_adjacent", "not_adjacent", "added", "in_tree", "added", "loop"]
    assert [step[4]["outcome"] for step in steps] == outcomes
    assert [step[1] == -1 for step in steps] == [outcome != "added" for outcome in outcomes]
    np.testing.assert_array_equal(steps[5][0]["state"], steps[4][0]["state"])
    assert steps[5][0]["action_mask"].all()


def test_the_state_matrices():
    observation = started().step(SA)[0]
    tree, bw, delay, loss = observation["state"]
    expected = [[1, 1, 2, 0, 0], [1, 2, 2, 0, 2], [2, 2, 0, 0, 0], [0, 0, 0, 2, 0], [0, 2, 0, 0, 0]]
    assert tree.tolist() == expected
    assert (bw[1, 2], delay[2, 1], loss[1, 2]) == pytest.approx((6 / 8, 2 / 9, 0.2))
    assert observation["action_mask"].tolist() == [0, 1, 1, 0, 1, 0]


@pytest.mark.parametrize(
    ("ratio", "expected"), [(0.1, 0.1 * (2 / 8 + 0 + 0)), (-0.1, -0.1 * (6 / 8 + 1 + 1))]
)
def test_the_papers_rewards_count_spare_branches(ratio, expected):
    env = started(reward="paper", step_reward_ratio=ratio)
    rewards = [env.step(link)[1] for link in (SA, AX, AB, BR)]
    assert rewards[1] == pytest.approx(expected)
    assert rewards[3] == pytest.approx(plain_score(kite(), GROUP, ["sa", "ax", "ab", "br"]))


@given(problems())
def test_receiver_rewards_add_up_to_the_pruned_score_less_a_constant(problem):
    snapshot, group, weights = problem
    env = gymnasium.make(ENV_ID, snapshots=[snapshot], group=group, weights=weights).unwrapped
    gaps = []
    for seed in range(3):
        env.action_space.seed(seed)
        (observation, info), total, ended = env.reset(), 0, False
        while not ended:
            action = env.action_space.sample(observation["action_mask"])
            observation, reward, ended, _, info = env.step(action)
            total += reward
        gaps.append(plain_score(snapshot, group, info["tree"].links, weights) - total)
    assert gaps == pytest.approx([gaps[0]] * 3)


@given(problems())
def test_outlook_rewards_for_links_add_up_to_the_grown_score_less_a_constant(problem):
    snapshot, group, weights = problem
    options = {"group": group, "weights": weights, "reward": "outlook"}
    env, gaps = gymnasium.make(ENV_ID, snapshots=[snapshot], **options).unwrapped, []
    for seed in range(3):
        env.action_space.seed(seed)
        (observation, _), total, ended, grown = env.reset(), 0, False, []
        while not ended:
            action = env.action_space.sample(observation["action_mask"])
            observation, reward, ended, _, _ = env.step(action)
            grown.append(snapshot.topology.links[action])
            total += reward
        gaps.append(plain_score(snapshot, group, grown, weights) / np.mean(weights) - total)
    assert gaps == pytest.approx([gaps[0]] * 3)


def test_the_outlook_charges_for_a_dead_end_at_once():
    env = started(reward="outlook")
    assert env.step(SA)[1] >= 0
    assert env.step(AX)[1] < -0.5


def test_a_stuck_episode_is_truncated():
    env = started(mask_actions=False, max_steps=3)
    assert [env.step(BR)[2:4] for _ in range(3)] == [(False, False)] * 2 + [(False, True)]


def test_random_groups_stay_in_the_largest_piece():
    readings = [(*link, 1, 1, 0) for link in ("ab", "bc", "cd", "xy")]
    env = gymnasium.make(ENV_ID, snapshots=[Snapshot.from_readings(readings)], receivers=(2, 9))
    groups = [env.reset(seed=seed)[1]["group"] for seed in range(60)]
    assert {node for group in groups for node in (group.source, *group.receivers)} == set("abcd")
    assert {len(group.receivers) for group in groups} == {2, 3}


def test_the_vector_environment_steps_like_single_ones():
    vector = gymnasium.make_vec(ENV_ID, 2, snapshots=[kite()], group=GROUP)
    start, _ = vector.reset(seed=0)
    singles = [started(), started()]
    for actions in ([SA, SB], [AB, BR], [BR, SA]):
        observations, rewards, ended, _, _ = vector.step(np.array(actions))
        for row, single in enumerate(singles):
            observation, *rest = single.step(actions[row])[:3]
            np.testing.assert_array_equal(observations["state"][row], observation["state"])
            assert [rewards[row], ended[row]] == rest
    np.testing.assert_array_equal(vector.step(np.array([0, 0]))[0]["state"], start["state"])


@pytest.mark.parametrize("action", [-1, 6, 1.5])
def test_an_action_that_is_no_link(action):
    with pytest.raises(InputError, match="from 0 to 5"):
        started().unwrapped.step(action)


@given(problems())
def test_outlook_rewards_add_up_to_the_score_less_a_constant(problem):
    snapshot, group, weights = problem
    options = {"group": group, "weights": weights, "observation": "paths", "reward": "outlook"}
    env, gaps = gymnasium.make(ENV_ID, snapshots=[snapshot], **options).unwrapped, []
    for seed in range(3):
        env.action_space.seed(seed)
        (observation, info), total, ended = env.reset(), 0, False
        while not ended:
            assert observation in env.observation_space
            action = env.action_space.sample(observation["action_mask"])
            observation, reward, ended, _, info = env.step(action)
            total += reward
        score = plain_score(snapshot, group, info["tree"].links, weights)
        gaps.append(50 * score / np.mean(weights) - total)
    assert gaps == pytest.approx([gaps[0]] * 3)


@pytest.mark.parametrize("flat", [False, True])
def test_action_masks_are_reached_through_gymnasiums_wrappers(flat):
    env = started(flat=flat)
    env.step(SA)
    mask = env.get_wrapper_attr("action_masks")()
    assert mask.dtype == bool
    assert np.flatnonzero(mask).tolist() == [SB, AB, AX]


@pytest.mark.parametrize("fixed_group", [PAPER_GROUP, None])
def test_reset_chooses_the_snapshot_and_group_of_one_episode(fixed_group):
    snapshots = simulate("paper", 9)
    env = gymnasium.make(ENV_ID, snapshots=snapshots, group=fixed_group)
    group = Group("3", ["9", "1"])
    expected, _ = gymnasium.make(ENV_ID, snapshots=[snapshots[7]], group=group).reset()
    as_dict = {"source": 3, "receivers": [9, 1]}
    for snapshot in (7, -2, np.int64(7), snapshots[7].label, simulate("paper", 9)[7]):
        observation, info = env.reset(options={"snapshot": snapshot, "group": as_dict})
        assert info == {"snapshot": snapshots[7].label, "group": group}
        np.testing.assert_array_equal(observation["state"], expected["state"])

    infos = [env.reset(seed=seed, options={"group": group})[1] for seed in range(9)]
    assert {info["group"] for info in infos} == {group}
    assert len({info["snapshot"] for info in infos}) > 1
    infos = [env.reset(seed=seed, options={"snapshot": 0})[1] for seed in range(9)]
    assert {info["snapshot"] for info in infos} == {snapshots[0].label}
    assert group not in {info["group"] for info in infos}

    vector = gymnasium.make_vec(ENV_ID, 2, snapshots=snapshots, group=fixed_group)
    observations, _ = vector.reset(options={"snapshot": 7, "group": group})
    np.testing.assert_array_equal(observations["state"], [expected["state"]] * 2)
    np.testing.assert_array_equal(vector.action_masks(), [expected["action_mask"]] * 2)


def test_reset_chooses_among_snapshots_of_different_topologies():
    snapshots = [*simulate("paper", 1), kite()]
    env = gymnasium.make(ENV_ID, snapshots=snapshots, observation="paths", reward="outlook")
    env.reset(options={"snapshot": 1, "group": GROUP})
    info = {}
    while "tree" not in info:
        info = env.step(0)[4]
    assert info["score"] == pytest.approx(plain_score(kite(), GROUP, info["tree"].links))


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snapshots": 0}, "no option 'snapshots'. Did you mean 'snapshot'"),
        ({"snapshot": 1}, "Give 0 to 0"),
        ({"snapshot": "noon"}, "No snapshot has the label 'noon'"),
        ({"snapshot": 0.5}, "Give a position or a label"),
        ({"snapshot": Snapshot.from_readings([("a", "b", 1, 1, 0)])}, "not among"),
        ({"group": {"source": "s"}}, "`source` and a list of `receivers`"),
        ({"group": Group("s", ["z"])}, "'z' is not a node"),
    ],
)
def test_reset_refuses_other_options(make, options, message):
    with pytest.raises(InputError, match=message):
        make(ENV_ID, snapshots=[kite()]).reset(options=options)
