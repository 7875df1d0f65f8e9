import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rllib_m4mr.collectors import load_topology, simulate
from rllib_m4mr.envs import Group
from rllib_m4mr.envs.tree_env.episodes import Episodes
from rllib_m4mr.envs.tree_env.rules import Rules
from rllib_m4mr.training.dqn.replay import ReplayBuffer, concatenate
from rllib_m4mr.training.dqn.transitions import NStepWindow, Transitions
from support.problems import PAPER_GROUP, kite, problems


def numbered(first, count):
    """Transitions that differ in their snapshot number."""
    return Transitions(np.arange(first, first + count), *[np.zeros(count)] * 9)


def replayed(transitions):
    """Each distinct transition that a buffer of them gives back."""
    buffer = ReplayBuffer(len(transitions.action), 0.6, 0.4, np.random.default_rng(0))
    buffer.add(transitions)
    sample = buffer.sample(50 * len(buffer))
    return sample.transitions.take(np.unique(sample.slots, return_index=True)[1])


@pytest.mark.parametrize(
    ("actions", "n_steps"), [([0, 4, 2, 3], [3, 3, 2, 1]), ([1, 3], [2, 1])], ids=["long", "short"]
)
def test_with_n_step_3_every_step_is_replayed_with_its_return(actions, n_steps):
    episodes = Episodes([kite()], Rules(group=Group("s", ["r"]), reward="paper"), 1)
    episodes.restart(np.random.default_rng(0))
    window, steps = NStepWindow(3, 0.5), [episodes.step([action]) for action in actions]
    found = replayed(concatenate([window.push(step) for step in steps]))
    rewards = [step.reward[0] for step in steps] + [0, 0]
    assert sorted(found.action) == sorted(actions)
    for time, action in enumerate(actions):
        row = found.take(found.action.tolist().index(action))
        assert row.reward == pytest.approx(np.dot(rewards[time : time + 3], [1, 0.5, 0.25]))
        assert row.n_step == n_steps[time]
        assert row.terminated == (time + 3 >= len(actions))


@settings(max_examples=40)
@given(problems(), st.integers(1, 5), st.sampled_from([0.5, 1.0]), st.integers(2, 9))
def test_n_step_returns_equal_those_from_whole_episodes(problem, n, gamma, max_steps):
    snapshot, group, weights = problem
    rules = Rules(group=group, weights=weights, reward="paper", max_steps=max_steps)
    episodes, window = Episodes([snapshot], rules, 3), NStepWindow(n, gamma)
    rng = np.random.default_rng(0)
    episodes.restart(rng)
    steps, parts = [], []
    for _ in range(25):
        steps.append(episodes.step(rng.integers(episodes.bank.link_count, size=3)))
        parts.append(window.push(steps[-1]))
        episodes.restart(rng, steps[-1].terminated | steps[-1].truncated)

    expected = []
    for row, (time, first) in ((r, pair) for r in range(3) for pair in enumerate(steps)):
        total = 0.0
        for k, step in enumerate(steps[time : time + n]):
            total += gamma**k * step.reward[row]
            if k + 1 == n or step.terminated[row] or step.truncated[row]:
                before, after = first.before.parent_link[row], step.parent_link_after[row]
                ending = (k + 1, step.terminated[row], np.float32(total))
                expected.append((*before, first.action[row], *after, *ending))
                break
    got = concatenate(parts)
    columns = (*got.parent_link.T, got.action, *got.parent_link_after.T, got.n_step, got.terminated)
    assert sorted(zip(*columns, got.reward, strict=True)) == sorted(expected)


@settings(max_examples=40)
@given(
    st.integers(2, 13),
    st.lists(st.integers(1, 16), min_size=1, max_size=5),
    st.sampled_from([0, 0.6, 1]),
    st.sampled_from([0, 0.4, 1]),
)
def test_frequencies_and_importance_equal_a_naive_buffers(capacity, additions, alpha, beta):
    rng = np.random.default_rng(0)
    buffer, naive, added, top = ReplayBuffer(capacity, alpha, beta, rng), {}, 0, 1.0
    for count in additions:
        buffer.add(numbered(added, count))
        naive |= dict.fromkeys(range(added, added + count), top)
        naive = dict(list(naive.items())[-capacity:])
        added += count
        sample, errors = buffer.sample(3), rng.uniform(-3, 3, 3)
        buffer.reprioritize(sample.slots, errors)
        for number, error in zip(sample.transitions.snapshot, errors, strict=True):
            naive[number] = (abs(error) + 1e-6) ** alpha
            top = max(top, naive[number])

    draws = 20_000
    sample = buffer.sample(draws)
    chance = np.array([naive.get(number, 0) for number in range(added)]) / sum(naive.values())
    counts = np.bincount(sample.transitions.snapshot, minlength=added)
    assert (np.abs(counts - draws * chance) <= 5 * np.sqrt(draws * chance)).all()
    importance = (len(naive) * chance[sample.transitions.snapshot]) ** -beta
    np.testing.assert_allclose(sample.importance, importance / importance.max(), rtol=1e-5)


def test_a_million_transitions_on_the_papers_network_take_under_200_mb():
    episodes = Episodes(simulate(load_topology("paper"), 1), Rules(group=PAPER_GROUP), 1)
    episodes.restart(np.random.default_rng(0))
    buffer = ReplayBuffer(1_000_000, 0.6, 0.4, np.random.default_rng(0))
    buffer.add(NStepWindow(1, 1.0).push(episodes.step([0])))
    assert 50e6 < buffer.nbytes < 200e6
