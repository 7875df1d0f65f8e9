import pytest

from rllib_m4mr.benchmark.folder import open_folder
from rllib_m4mr.benchmark.plan import make_plan
from rllib_m4mr.benchmark.tasks.catalogue import load_data
from rllib_m4mr.benchmark.trials import BenchmarkTrials
from rllib_m4mr.sweep.folder import SweepFolder
from rllib_m4mr.training import load_recipe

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
