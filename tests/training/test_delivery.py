"""Training and sweeping the policy for streams."""

import numpy as np
import pytest

from rllib_m4mr import (
    InputError,
    Stream,
    load_policy,
    load_recipe,
    replay,
    run_sweep,
    train,
    write_trace,
)
from rllib_m4mr.routing.policy import packaged_delivery_policy
from support.traces import SQUARE, trace_of

SMALL = {"hidden": [16], "envs": 8, "batch_size": 32, "learning_starts": 200, "lr": 0.01}
SMALL |= {"updates_per_round": 4, "steps": 1600, "report_every_steps": 800}


def see_saw(steps):
    """The overload changes sides every fourth step. No average foresees that."""
    return trace_of(SQUARE, [{("a", "bd"[step // 4 % 2]): 120} for step in range(steps)])


@pytest.mark.shared_ray(cpus=1)
def test_a_sweep_learns_a_pattern_that_priced_cannot(tmp_path):
    write_trace(see_saw(300), tmp_path / "trace.csv")
    grid = tmp_path / "grid.yaml"
    grid.write_text(f"recipe: delivery-generated\nfixed: {SMALL}\nvary: {{seed: [0]}}")
    result = run_sweep(grid, trace=tmp_path / "trace.csv", out=tmp_path / "out")
    assert load_policy(result.policy).manifest.validation["score"] > 0.3
    stream = [Stream("tv", "a", ["c"], 8, 20)]
    methods = replay(see_saw(44), stream, policy=result.policy).methods
    assert methods["learned"].loss < 0.7 * methods["priced"].loss
    assert [each.method for each in result.comparison][:2] == ["learned", "priced"]
    assert run_sweep(out=tmp_path / "out", trace=tmp_path / "trace.csv", resume=True).policy


@pytest.mark.shared_ray(cpus=1)
def test_fine_tuning_keeps_the_packaged_policy_unless_it_is_beaten(tmp_path):
    ruinous = {"lr": 30, "steps": 400, "learning_starts": 100, "envs": 8, "lr_end_share": 1}
    result = train(load_recipe("delivery").changed(ruinous), trace=see_saw(200), out=tmp_path)
    features = np.random.default_rng(0).random((5, 64), np.float32)
    expected = packaged_delivery_policy().forecast(features)
    np.testing.assert_allclose(load_policy(result.policy).forecast(features), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("recipe", "data", "cause"),
    [
        ("delivery", {"trace": see_saw(50)}, "has 50 steps, and training needs at least 200"),
        ("delivery", {"topology": "paper"}, "learns from a trace"),
        ("default", {"trace": see_saw(300), "topology": "paper"}, "has its own topology"),
    ],
)
def test_the_wrong_data_is_refused(recipe, data, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        train(recipe, out=tmp_path, **data)


@pytest.mark.parametrize("change", [{"gamma": 0.9}, {"n_step": 3}, {"weights": [1, 2, 1]}])
def test_settings_that_would_do_nothing_are_refused(change):
    with pytest.raises(InputError, match=next(iter(change))):
        load_recipe("delivery").changed(change)
