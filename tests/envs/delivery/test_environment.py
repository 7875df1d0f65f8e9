import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from rllib_m4mr import DELIVERY_ENV_ID, Topology, Trace, load_topology, simulate_trace
from rllib_m4mr.envs.delivery.features import arc_features, classical_forecast
from rllib_m4mr.envs.delivery.history import BIN_PROBABILITIES, History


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
