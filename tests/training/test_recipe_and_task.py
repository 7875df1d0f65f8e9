import math

import pytest

from rllib_m4mr.collectors import load_topology, simulate
from rllib_m4mr.envs import InputError
from rllib_m4mr.training import Recipe, load_recipe
from rllib_m4mr.training.task import Task
from support.problems import PAPER_GROUP


def written(tmp_path, text):
    (tmp_path / "mine.yaml").write_text(text)
    return tmp_path / "mine.yaml"


def test_the_default_file_states_the_defaults():
    assert load_recipe("default") == Recipe()


def test_the_papers_epsilon():
    expected = 0.01 + 0.99 * math.exp(-1000 / 700)
    assert load_recipe("paper").epsilon_at(1000 / 4000) == pytest.approx(expected)


def test_a_file_builds_on_its_base_and_replaces_the_budget(tmp_path):
    recipe = load_recipe(written(tmp_path, "base: paper\nlr: 1e-4\nminutes: 2"))
    assert (recipe.lr, recipe.batch_size, recipe.minutes, recipe.passes) == (1e-4, 8, 2, None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("batchsize: 8", "Did you mean 'batch_size'"),
        ("base: papr", "Did you mean 'paper'"),
        ("steps: 5\nminutes: 1", "exactly one"),
        ("engine: stock\nn_step: 3", "n_step 1"),
        ("weights: [0, 0, 0]", "not all 0"),
        ("lr: -1", "lr is -1"),
    ],
)
def test_a_bad_recipe(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"mine\.yaml.*{cause}"):
        load_recipe(written(tmp_path, text))


def test_no_held_out_reading_reaches_training_even_through_remixes():
    snapshots = simulate(load_topology("paper"), 40)
    task = Task.split(snapshots, PAPER_GROUP, hold_out_test=True)
    assert (len(task.train), len(task.validation), task.test) == (28, 4, snapshots[32:])

    def delays(some):
        return {delay for snapshot in some for delay in snapshot.delay_ms.tolist()}

    trained_on = delays(task.training_pool(Recipe()))
    validated_on = delays(snapshot for snapshot, _ in task.validation_requests(Recipe()))
    assert (trained_on, validated_on) == (delays(task.train), delays(task.validation))
    assert not trained_on & validated_on


def test_with_few_snapshots_validation_is_marked_as_seen():
    assert Task.split(simulate(load_topology("paper"), 3), PAPER_GROUP).validates_on_training
