"""A run and an interrupted sweep as the first release left them, RLlib's pickles included."""

import pickle
import shutil

import numpy as np
import pytest

from rllib_m4mr import export_policy, load_policy, load_recipe, ray_session, run_sweep, train
from rllib_m4mr.moved_modules import MOVED
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint
from support.paths import SAMPLES

pytestmark = pytest.mark.ray


@pytest.fixture(scope="module", autouse=True)
def one_ray():
    with ray_session(cpus=1):
        yield


@pytest.fixture
def released(tmp_path):
    shutil.unpack_archive(SAMPLES / "run-and-sweep-v1.zip", tmp_path)
    return tmp_path


def test_the_run_exports_and_resumes(released):
    run = released / "run"
    assert export_policy(run / "checkpoint", released / "old.m4mr").steps == 128
    recipe = load_recipe(released / "recipe.yaml").changed({"steps": 256})
    result = train(recipe, snapshots=SAMPLES / "snapshots-v1.csv", out=run, resume=True)
    assert result.finished
    assert Checkpoint.read(run / "last").counters.steps == 256


def test_the_sweep_resumes_and_exports(released):
    result = run_sweep(out=released / "sweep", resume=True)
    attempts = {trial.name: (trial.status, trial.steps, trial.attempts) for trial in result.trials}
    assert attempts == {"trial-1": ("finished", 1280, 1), "trial-2": ("finished", 1280, 2)}
    assert load_policy(result.policy).manifest.recipe["hidden"] == [4]


@pytest.mark.parametrize("name", ["run/last", "sweep/tune/trial-1/checkpoint_000000"])
def test_rllib_loads_the_checkpoint(released, name):
    from ray.rllib.algorithms import Algorithm

    from rllib_m4mr.models.tensors import weights_of

    algorithm = Algorithm.from_checkpoint(str(released / name))
    saved = Checkpoint.read(released / name)
    np.testing.assert_equal(weights_of(algorithm.get_module().network), saved.network.weights)
    assert algorithm.counters == saved.counters
    algorithm.stop()


def test_every_old_path_leads_to_the_module_itself():
    for old, new in MOVED.items():
        assert pickle.loads(f"c{old}\n__name__\n.".encode()) == new
