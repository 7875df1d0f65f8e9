import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from rllib_m4mr import (
    DELIVERY_ENV_ID,
    InputError,
    Stream,
    Topology,
    Trace,
    load_topology,
    simulate_trace,
)
from rllib_m4mr.envs.delivery.forecasting.features import arc_features, classical_forecast
from rllib_m4mr.envs.delivery.forecasting.history import BIN_PROBABILITIES, History
from support.traces import SQUARE, plain_loss, trace_of


def test_gymnasiums_checker():
    trace = simulate_trace(load_topology("paper"), 30, failures=0.3)
    check_env(gymnasium.make(DELIVERY_ENV_ID, traces=trace).unwrapped, skip_render_check=True)


def test_the_reward_is_the_traffic_that_the_tree_costs():
    trace = Trace(Topology.from_links(["ab"]), 100, 1, np.full((30, 2), 99.0))
    env = gymnasium.make(DELIVERY_ENV_ID, traces=trace, load_range=(1, 1))
    (seen, _), ended, shared = env.reset(seed=1), False, 0
    while not ended:
        others, own, _ = 100 * seen["traffic"][0]
        lost = [mbps * (1 - min(1, 100 / (99 + mbps))) for mbps in (others, others + own)]
        shared += others > 1
        seen, reward, _, ended, info = env.step(1)
        assert reward == pytest.approx(-10 * (lost[1] - lost[0]) / own, rel=1e-4)
        assert info["use"][0] == pytest.approx(0.99)
    assert shared


def test_the_classical_forecast_is_calibrated_and_the_features_carry_it():
    rng, history = np.random.default_rng(0), History(200)
    for _ in range(300):
        history.add(rng.uniform(20, 60, 200), np.full(200, 100.0), np.ones(200, bool))
    middles = 0.2 + 0.4 * (BIN_PROBABILITIES.cumsum() - BIN_PROBABILITIES / 2)
    np.testing.assert_allclose(history.forecast().mean(axis=0), middles, atol=0.035)
    np.testing.assert_allclose(
        classical_forecast(arc_features(history)), history.forecast(), atol=1e-5
    )


def test_loss_in_the_info_is_what_the_rules_give_for_the_trees_taken():
    trace = simulate_trace(load_topology("paper"), 30, load=1.5, failures=0)
    streams = [
        Stream("x", "12", ["2", "4"], 5, start=0, end=12),
        Stream("y", "1", ["4", "11", "9"], 3, start=2, end=20),
    ]
    env = gymnasium.make(DELIVERY_ENV_ID, traces=[trace[:2], trace], load_range=(1, 1))
    env.reset(seed=0, options={"trace": 1, "start": 10, "streams": streams})
    trees = []
    for step in range(20):
        trees.append({})
        for _ in [stream for stream in streams if stream.runs_at(step)]:
            *_, ended, info = env.step(2)
            source, _ = info["tree"][0]
            trees[-1]["x" if source == "12" else "y"] = info["tree"]
        assert info["loss"] == pytest.approx(plain_loss(trace[10:], streams, trees))
    assert ended
    assert info["wanted_mbps"] == 12 * 2 * 5 + 18 * 3 * 3
    assert info["lost_mbps"] == pytest.approx(info["loss"] * info["wanted_mbps"])
    assert info["loss"] > 0


def test_an_action_that_is_masked_as_a_repeat_takes_its_own_tree():
    """The stream goes round a burst. Afterwards the direct link is both cheapest and smallest."""
    triangle = Topology.from_links(["ab", "bc", "ac"])
    trace = trace_of(triangle, [{("a", "b"): 200}, *[{}] * 299])
    env = gymnasium.make(DELIVERY_ENV_ID, traces=trace, episode_steps=300, move_cost=0.5)
    seen, _ = env.reset(seed=0, options={"start": 0, "streams": [Stream("tv", "a", ["b"], 1, 1)]})
    seen, *_, info = env.step(0)
    assert info["tree"] == (("a", "c"), ("c", "b"))
    while seen["action_mask"].tolist() != [1, 1, 0]:
        seen, *_ = env.step(0)
    assert env.get_wrapper_attr("action_masks")().tolist() == [True, True, False]
    _, reward, *_, info = env.step(2)
    assert (info["tree"], reward) == ((("a", "b"),), -0.5)
    assert env.step(2)[1] == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"stat": 1}, "no option 'stat'. Did you mean 'start'"),
        ({"start": 3}, "from 0 to 2"),
        ({"trace": -1}, "from 0 to 0"),
        ({"streams": []}, "list of Streams"),
        ({"streams": [Stream("tv", "a", ["x"], 1)]}, "'x' is not a node"),
        ({"streams": [Stream("tv", "a", ["b"], 1, reserved=True)]}, "does not enforce"),
        ({"streams": [Stream("tv", "a", ["b"], 1, start=9)]}, "None of these streams can run"),
    ],
)
def test_an_option_of_reset_that_cannot_act_is_refused(options, cause):
    env = gymnasium.make(DELIVERY_ENV_ID, traces=trace_of(SQUARE, [{}] * 3))
    with pytest.raises(InputError, match=cause):
        env.reset(options=options)
