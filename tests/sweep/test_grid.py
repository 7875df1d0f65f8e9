import pytest

from rllib_m4mr.cli import main
from rllib_m4mr.sweep.grid import load_plan
from rllib_m4mr.training.recipe import TUNE_CONFIGS


def test_every_combination_is_a_trial(tmp_path):
    grid = tmp_path / "grid.yaml"
    grid.write_text("fixed: {gamma: 0.5}\nvary: {lr: [1e-3, 1e-4], n_step: [1, 3]}\n")
    plan = load_plan(grid)
    assert plan.recipe.gamma == 0.5
    assert [(each["lr"], each["n_step"]) for each in plan.settings] == [
        (0.001, 1),
        (0.001, 3),
        (0.0001, 1),
        (0.0001, 3),
    ]


def test_a_recipe_file_is_found_beside_its_grid(tmp_path):
    (tmp_path / "mine.yaml").write_text("gamma: 0.25\n")
    (tmp_path / "grid.yaml").write_text("recipe: mine.yaml\nvary: {seed: [1, 2]}\n")
    assert load_plan(tmp_path / "grid.yaml").recipe.gamma == 0.25


@pytest.mark.parametrize("name", sorted(path.stem for path in TUNE_CONFIGS.glob("grids/*.yaml")))
def test_built_in_grids_are_valid(name):
    assert len(load_plan(name).settings) > 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "'vary' is missing"),
        ("vray: {lr: [1]}", "Did you mean 'vary'?"),
        ("vary: {n_steps: [1, 3]}", "Did you mean 'n_step'?"),
        ("vary: {lr: 0.1}", "vary.lr"),
        ("vary: {lr: []}", "vary.lr"),
        ("vary: {lr: [0.1, -1]}", "lr is -1"),
        ("vary: {lr: [0.001, 1e-3]}", "twice"),
        ("fixed: {lr: 0.1}\nvary: {lr: [0.1]}", "both `fixed` and `vary`"),
        ("vary: {weights: [[1, 1, 1], [1, 5, 1]]}", "can't be ranked"),
        ("vary: {receivers: [[2, 3], [2, 7]]}", "can't be ranked"),
        ("vary: {seed: [1]}\nstop_early: {keep: 2}", "stop_early.keep is 2"),
        ("vary: {seed: [1]}\nstop_early: {kep: 0.5}", "Did you mean 'keep'?"),
        ("vary: {seed: [1]}\nrecipe: defualt", "Did you mean 'default'?"),
        ("version: 2\nvary: {seed: [1]}", "version is 2"),
        (f"vary: {{seed: {list(range(101))}, steps: {list(range(1, 102))}}}", "10,201 trials"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_grid_is_refused_before_ray_starts(text, message, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("rllib_m4mr.sweep.run.ray_session", lambda **_: pytest.fail("Ray started"))
    grid = tmp_path / "grid.yaml"
    grid.write_text(text)
    with pytest.raises(SystemExit) as stop:
        main(["sweep", str(grid), "--out", str(tmp_path / "out")])
    error = capsys.readouterr().err
    assert stop.value.code == 2
    assert str(grid) in error and message in error
    assert not (tmp_path / "out").exists()
