import csv
import io
import json

import pytest
from rich.console import Console

from rllib_m4mr.collectors import load_topology, simulate
from rllib_m4mr.envs import Group, InputError
from rllib_m4mr.sweep.folder import SweepFolder
from rllib_m4mr.sweep.plan import load_plan
from rllib_m4mr.sweep.results.report import report_page
from rllib_m4mr.sweep.results.tables import seeds_table, trials_table
from rllib_m4mr.training.task import Task, load_task
from support.paths import SAMPLES

SAMPLE = SAMPLES / "sweep-v1"


@pytest.fixture(scope="module")
def task():
    snapshots = simulate(load_topology("paper"), 20)
    return load_task(snapshots=snapshots, group=Group("12", ["2", "4"]), hold_out_test=True)


@pytest.fixture
def plan(tmp_path_factory):
    grid = tmp_path_factory.mktemp("grid") / "grid.yaml"
    grid.write_text("vary: {seed: [1, 2, 3, 4]}")
    return load_plan(grid)


@pytest.fixture
def create(plan, task):
    return lambda path: SweepFolder.create(path, plan, task, "simulated")


def test_the_folder_alone_gives_back_the_task_and_the_recipes(create, task, tmp_path):
    record = create(tmp_path).record
    opened = SweepFolder.open(tmp_path)
    again = opened.read_task()
    assert opened.record == record
    assert (again.fingerprint(), again.validates_on_training) == (task.fingerprint(), False)
    for split in ("train", "validation", "test"):
        assert [(s.label, s.topology, s.readings()) for s in getattr(again, split)] == [
            (s.label, s.topology, s.readings()) for s in getattr(task, split)
        ]


def test_validation_on_training_snapshots_is_remembered(task, tmp_path):
    few = Task.split(task.train[:3], task.group, hold_out_test=True)
    SweepFolder.create(tmp_path, load_plan("default"), few, "three snapshots")
    assert SweepFolder.open(tmp_path).read_task().validates_on_training


def test_a_folder_of_format_1_still_opens():
    folder = SweepFolder.open(SAMPLE)
    best = folder.record.best_trial()
    assert folder.record.recipe_of(best).lr == best.settings["lr"]
    assert folder.read_history(best)[-1]["steps"] == best.steps
    assert folder.read_task().group == Group("12", ["2", "4", "11"])


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "sweep.json").write_text(json.dumps({"version": 2}))
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        SweepFolder.open(tmp_path)


@pytest.mark.parametrize("name", ["sweep.json", "trials.csv", "report.html", "best"])
def test_results_are_never_overwritten(name, create, tmp_path):
    (tmp_path / name).write_text("precious")
    with pytest.raises(InputError, match="already holds results"):
        create(tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "precious")]


def test_seeds_are_averaged_without_those_that_failed(task, tmp_path):
    (tmp_path / "grid.yaml").write_text("seeds: [1, 2, 3]\nvary: {n_step: [1, 2]}")
    record = SweepFolder.create(tmp_path, load_plan(tmp_path / "grid.yaml"), task, "").record
    for trial, score in zip(record.trials, [0, 1, 5, 3, 3, 9], strict=True):
        trial.best_validation_score, trial.best_validation_regret = score, 10 - score
    record.trials[-1].status = "failed"
    assert seeds_table(record).rows == [
        [1, 2, 2, 1, 3, 0, 7],
        [2, 1, 3, 0, 2, pytest.approx(7**0.5), 8],
    ]


def test_a_study_compares_only_trials_that_differ_in_one_setting(task, tmp_path):
    record = SweepFolder.create(tmp_path, load_plan("paper"), task, "").record
    assert [t.settings["gamma"] for t in record.trials_to_compare("gamma")] == [0.9, 0.3, 0.5, 0.7]
    assert "seen in training" in trials_table(record).title


def test_regret_is_labelled_where_it_is_not_against_the_optimum(create, tmp_path):
    record = create(tmp_path).record
    assert "against" not in trials_table(record).title
    record.trials[0].regret_against = "local-search"
    assert trials_table(record).title.endswith("regret against local-search")


def test_a_failed_trial_never_wins(create, tmp_path):
    record = create(tmp_path).record
    outcomes = [("failed", 3.0), ("waiting", None), ("finished", -1.0), ("stopped early", 0.0)]
    for trial, (status, score) in zip(record.trials, outcomes, strict=True):
        trial.status, trial.best_validation_score, trial.checkpoint = status, score, "somewhere"
    assert [trial.name[-1] for trial in record.ranked_trials()] == ["4", "3", "2", "1"]
    assert record.best_trial().name == "trial-4"


def test_text_stays_text(create, tmp_path):
    record = create(tmp_path).record
    text = record.trials[0].error = "=1+1 <script> [/bold]"
    record.trials[0].best_validation_score = -0.5
    table = trials_table(record)
    row = next(csv.DictReader(io.StringIO(table.as_csv())))
    assert (row["error"], row["best_validation_score"]) == (f"'{text}", "-0.5")
    assert "<script>" not in report_page(text, [table], record)
    console = Console(file=io.StringIO(), width=200)
    console.print(table.as_rich_table())
    assert text in console.file.getvalue()
