import json

import pytest

from rllib_m4mr import InputError, run_sweep
from rllib_m4mr.cli import main
from rllib_m4mr.sweep.folder import SweepFolder
from rllib_m4mr.sweep.plan import load_plan
from rllib_m4mr.training.recipe_files import TUNE_CONFIGS, load_recipe
from rllib_m4mr.training.task import load_task
from support.problems import kite

OPTUNA = "search: optuna\nsamples: 3\nvary: "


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


def test_one_setting_changes_at_a_time_and_the_base_runs_once(tmp_path):
    grid = tmp_path / "grid.yaml"
    grid.write_text(
        "search: one-at-a-time\nrecipe: paper\nseeds: [4, 5]\n"
        "vary: {n_step: [1, 2], gamma: [0.5, 0.9]}"
    )
    plan = load_plan(grid)
    points = [(1, 0.9), (2, 0.9), (1, 0.5)]
    assert [tuple(s.values()) for s in plan.settings] == [(*p, k) for p in points for k in (4, 5)]
    assert plan.grid.stop_early is None


def test_the_papers_study_is_whole():
    plan = load_plan("paper")
    # The base, then 3 + 3 + 3 + 2 + 3 other values, three constants for ε, and five other ratios.
    assert len(plan.settings) == 1 + 14 + 3 + 5
    assert {round(each["epsilon_decay"] * 4000) for each in plan.settings} == {100, 500, 700, 1000}
    assert (plan.grid.stop_early, plan.grid.hold_out) == (None, False)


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
        ("vary: {seed: [1]}\nfixed: {start_from: absent.m4mr}", "start_from: Can't read"),
        ("seeds: [1, 1]", "twice"),
        ("seeds: [1, -1]", "seed is -1"),
        ("seeds: [1]\nfixed: {seed: 2}", "Keep one"),
        ("search: one-at-a-time\nvary: {n_step: [1, 0]}", "n_step is 0"),
        ("search: bayes\nvary: {lr: [1]}", "'optuna'"),
        ("vary: {lr: {low: 0.1, high: 1}}", "is a range"),
        ("samples: 3\nvary: {lr: [1]}", "`samples` needs"),
        ("search: random\nvary: {lr: [1]}", "needs `samples`"),
        ("search: optuna\nsamples: 5001\nseeds: [1, 2]\nvary: {lr: [1]}", "10,002 trials"),
        (OPTUNA + "{lr: {low: 1, high: 0.1}}", "low less than high"),
        (OPTUNA + "{lr: {low: 0.1, hihg: 1}}", "Did you mean 'high'?"),
        (OPTUNA + "{gamma: {low: 0, high: 1, log: true}}", "more than 0"),
        (OPTUNA + "{gamma: {low: 0.5, high: 2}}", "gamma is 2"),
        (OPTUNA + "{n_step: {low: 1, high: 2.5}}", "n_step is 2.5"),
        (
            OPTUNA + "{buffer_size: [999, 99], batch_size: {low: 8, high: 128}}",
            "at least batch_size",
        ),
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


@pytest.mark.parametrize(
    "vary",
    [
        "vary: {algorithm: [ppo, dqn]}",
        "vary: {model: [graph, conv]}",
        "search: one-at-a-time\nvary: {algorithm: [appo], n_step: [1]}",
    ],
)
def test_a_trial_keeps_the_settings_that_another_trials_algorithm_or_model_drops(vary, tmp_path):
    (tmp_path / "grid.yaml").write_text(vary)
    plan = load_plan(tmp_path / "grid.yaml")
    task = load_task(snapshots=[kite()])
    SweepFolder.create(tmp_path / "sweep", plan, task, "a kite")
    record = SweepFolder.open(tmp_path / "sweep").record
    recipes = [record.recipe_of(trial) for trial in record.trials]
    assert len(set(recipes)) == 2
    assert load_recipe("default") in recipes


@pytest.mark.parametrize("key", ["reward", "Reward", "OBJECTIVE", "Model"])
@pytest.mark.parametrize("in_trial", [False, True])
def test_a_stored_sweep_cannot_name_code_under_any_spelling(key, in_trial, tmp_path):
    (tmp_path / "grid.yaml").write_text("fixed: {scaled: false}\nseeds: [0]\nhold_out: false")
    out = tmp_path / "sweep"
    SweepFolder.create(out, load_plan(tmp_path / "grid.yaml"), load_task(snapshots=[kite()]), "")
    stored = json.loads((out / "sweep.json").read_text())
    del stored["recipe"][key.lower()]
    settings = stored["trials"][0]["settings"] if in_trial else stored["recipe"]
    settings[key] = "marker:code"
    (out / "sweep.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match="runs your own code: marker:code"):
        run_sweep(out=out, resume=True)
