"""Random search, Optuna and ASHA, driven as Tune drives them but with no Ray."""

import math
from statistics import median

import pytest

from rllib_m4mr.collectors import load_topology, simulate
from rllib_m4mr.sweep.folder import SweepFolder
from rllib_m4mr.sweep.plan import load_plan
from rllib_m4mr.sweep.results.report import learning_curves
from rllib_m4mr.sweep.results.tables import trials_table
from rllib_m4mr.sweep.scheduling import ResumableASHA, TrialQueue
from rllib_m4mr.training.task import load_task

SPACE = """
vary:
  lr: {low: 1e-6, high: 1e-2, log: true}
  gamma: {low: 0, high: 1}
  n_step: {low: 1, high: 3}
  hidden: [[8], [8, 8]]
"""


@pytest.fixture
def start(tmp_path):
    task = load_task(snapshots=simulate(load_topology("paper"), 3), hold_out_test=True)

    def start(text, name="out"):
        (tmp_path / "grid.yaml").write_text(text)
        return SweepFolder.create(tmp_path / name, load_plan(tmp_path / "grid.yaml"), task, "")

    return start


def column(folder, key):
    return [trial.settings[key] for trial in folder.record.trials]


def test_random_search_fills_its_ranges_and_follows_its_seed(start):
    text = f"search: random\nsamples: 200{SPACE}"
    folder = start(text)
    assert 3e-5 < median(column(folder, "lr")) < 3e-4
    assert len(set(column(folder, "gamma"))) == 200 and set(column(folder, "n_step")) == {1, 2, 3}
    assert start(text, "again").record == folder.record
    assert column(start(f"{text}search_seed: 1", "other"), "lr") != column(folder, "lr")
    histories = {t.name: [{"steps": 1, "validation_score": 2}] for t in folder.record.trials[:40]}
    legend = learning_curves(folder.record, histories).axes[0].get_legend().texts
    assert [entry.get_text() for entry in legend[:2]] == ["1e-06 to 1e-05", "1e-05 to 0.0001"]


def test_random_search_repeats_no_trial(start):
    folder = start("search: random\nsamples: 9\nvary: {n_step: [1, 2]}")
    assert sorted(column(folder, "n_step")) == [1, 2]


def play(folder, count):
    """The best lr is 1e-5, and trials diverge above 3e-3."""
    queue = TrialQueue(folder, 1, lambda trial, config: True)
    for attempt in range(count):
        lr = queue.suggest(attempt)["recipe"]["lr"]
        assert queue.suggest("one too many") is None
        trial = queue.trial_by_tune_id[attempt]
        trial.status = "failed" if lr > 3e-3 else "finished"
        trial.best_validation_score = -abs(math.log10(lr) + 5)
        queue.on_trial_complete(attempt)
    folder.save()


def test_optuna_closes_in_on_the_best_and_resumes_exactly(start):
    text = f"search: optuna\nsamples: 30\nseeds: [1, 2]{SPACE}"
    whole, cut = start(text), start(text, "cut")
    play(whole, 60)
    play(cut, 31)
    assert trials_table(cut.record).formatted_columns()  # With settings not yet drawn.
    resumed = SweepFolder.open(cut.path)
    play(resumed, 29)
    rates = column(whole, "lr")
    assert column(resumed, "lr") == rates and rates[::2] == rates[1::2]
    # Half of all random draws would be more than 1 away.
    assert median(abs(math.log10(lr) + 5) for lr in rates[30:]) < 0.5


def test_early_stopping_remembers_the_trials_before_a_resume(start):
    folder = start("vary: {n_step: [1, 2, 3]}")
    (folder.path / "history").mkdir()
    (folder.path / "history" / "trial-1.jsonl").write_text(
        '{"progress": 0.25, "best_validation_score": 2.0}\n'
    )
    asha = ResumableASHA(folder, folder.record.grid.stop_early)
    assert asha.decide("trial-2", {"progress": 0.25, "best_validation_score": 1.0}) == "STOP"
    assert asha.decide("trial-3", {"progress": 0.25, "best_validation_score": 9.0}) == "CONTINUE"
    assert asha.decide("trial-3", {"progress": 0.3, "best_validation_score": 9.0}) == "CONTINUE"
    assert asha.decide("trial-1", {"progress": 0.3, "best_validation_score": 0.0}) == "CONTINUE"
