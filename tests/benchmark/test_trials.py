import pickle
import random

import numpy as np
import pytest

from rllib_m4mr.benchmark.folder import open_folder
from rllib_m4mr.benchmark.plan import make_plan
from rllib_m4mr.benchmark.tasks.catalogue import load_data
from rllib_m4mr.benchmark.trials import BenchmarkTrials
from rllib_m4mr.envs import InputError, plugins
from rllib_m4mr.sweep.folder import SweepFolder
from rllib_m4mr.training import load_recipe
from rllib_m4mr.training.user_code import UserCode

RECIPES = ["default", "ppo", "fine-tune", "delivery"]


@pytest.fixture(scope="module")
def data():
    return {
        task: load_data(task, None) for task in ("paper-v1", "unseen-v1", "zoo-v1", "streams-v1")
    }


def test_each_recipe_trains_once_for_the_tasks_that_it_suits(tmp_path, data):
    with open_folder(tmp_path, make_plan(data, RECIPES, 1, None, None)) as folder:
        records = BenchmarkTrials(folder, data).records
    assert [(trial.recipe, trial.tasks) for trial, _ in records] == [
        ("default", ["paper-v1"]),
        ("ppo", ["paper-v1"]),
        ("fine-tune", ["paper-v1"]),
        ("fine-tune", ["unseen-v1", "zoo-v1"]),
        ("delivery", ["streams-v1"]),
    ]
    sweep = SweepFolder.open(tmp_path / "training").record
    for trial, record in records:
        assert sweep.recipe_of(record) == load_recipe(trial.recipe)


def test_a_stored_trial_cannot_name_code_to_run(tmp_path, data):
    with open_folder(tmp_path, make_plan(data, ["default"], 1, None, None)) as folder:
        BenchmarkTrials(folder, data)
        file = tmp_path / "training/sweep.json"
        file.write_text(file.read_text().replace('"reward": "outlook"', '"Reward": "marker:run"'))
        assert SweepFolder.open(file.parent).record.plugins == {"marker:run"}
        BenchmarkTrials(folder, data)
    assert SweepFolder.open(file.parent).record.plugins == set()


def test_a_failed_trial_is_tried_again_and_a_failed_export_fails_only_its_trial(tmp_path, data):
    with open_folder(tmp_path, make_plan(data, ["default"], 2, None, None)) as folder:
        BenchmarkTrials(folder, data)
        sweep = SweepFolder.open(tmp_path / "training")
        raised, finished = sweep.record.trials
        raised.status, finished.status, finished.checkpoint = "failed", "finished", "gone"
        sweep.save()
        trials = BenchmarkTrials(folder, data)
        trials.export_policies()
        (_, raised), (_, finished) = trials.records
        assert (raised.status, finished.status) == ("waiting", "failed")
        assert "could not be exported" in finished.error

        sweep.record.trials[1].checkpoint = "../../elsewhere"
        sweep.save()
        with pytest.raises(InputError, match="within the sweep's folder"):
            BenchmarkTrials(folder, data)


def test_code_that_is_sent_to_a_worker_draws_from_the_workers_own_generators(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plugins, "shipped", {})
    (tmp_path / "draws.py").write_text(
        "from random import uniform\nfrom numpy.random import rand\n"
        "def draw():\n    return uniform(0, 1), rand()\n"
    )
    pickle.loads(pickle.dumps(UserCode(["draws:draw"])))
    random.seed(1)
    np.random.seed(1)
    assert plugins.shipped["draws:draw"]() == (
        random.Random(1).random(),
        np.random.RandomState(1).rand(),
    )
