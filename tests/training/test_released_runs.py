"""Runs and interrupted sweeps as each release left them, RLlib's pickles included.

`run-and-sweep-v1.zip` is from the first release (a8b633c). `run-and-sweep-v2.zip` is from the
second (2ac0258), and also holds a `delivery` run.
"""

import pickle
import shutil

import numpy as np
import pytest

from rllib_m4mr import (
    Group,
    InputWarning,
    export_policy,
    load_policy,
    load_recipe,
    run_sweep,
    train,
)
from rllib_m4mr.moved_modules import MOVED
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint
from support.paths import SAMPLES

pytestmark = pytest.mark.shared_ray(cpus=1)

TRIAL_CHECKPOINT = "sweep/tune/trial-1/checkpoint_000000"


def unpack(release, folder):
    shutil.unpack_archive(SAMPLES / f"run-and-sweep-{release}.zip", folder)


def check_exports_and_resumes(run, recipe_file, **data):
    best_steps = Checkpoint.read(run / "last").best.manifest.steps
    assert export_policy(run / "checkpoint", run.parent / "old.m4mr").steps == best_steps
    assert load_policy(run / "policy.m4mr").manifest.steps == best_steps
    assert Checkpoint.read(run / "last").counters.steps == 128
    recipe = load_recipe(recipe_file).changed({"steps": 256})
    assert train(recipe, out=run, resume=True, **data).finished
    assert Checkpoint.read(run / "last").counters.steps == 256


@pytest.mark.parametrize(("release", "group"), [("v1", None), ("v2", Group("a", ["b", "d"]))])
def test_the_run_exports_and_resumes(release, group, tmp_path):
    unpack(release, tmp_path)
    assert Checkpoint.read(tmp_path / "run/last").best.manifest.steps == 128
    check_exports_and_resumes(
        tmp_path / "run",
        tmp_path / "recipe.yaml",
        snapshots=SAMPLES / "snapshots-v1.csv",
        group=group,
    )


def test_a_run_of_the_earlier_default_recipe_resumes_with_the_same_command(tmp_path):
    unpack("v2", tmp_path)
    recipe = tmp_path / "recipe.yaml"
    recipe.write_text(recipe.read_text().replace("{", "{base: default, "))
    data = {"snapshots": SAMPLES / "snapshots-v1.csv", "group": Group("a", ["b", "d"])}
    with pytest.warns(InputWarning, match="keeps its own .*optimizer"):
        check_exports_and_resumes(tmp_path / "run", recipe, **data)
    longer = load_recipe(recipe).changed({"steps": 320})
    with pytest.warns(InputWarning, match="keeps its own .*optimizer"):
        assert train(longer, out=tmp_path / "run", resume=True, **data).finished


def test_the_delivery_run_exports_and_resumes(tmp_path):
    unpack("v2", tmp_path)
    check_exports_and_resumes(
        tmp_path / "delivery", tmp_path / "delivery.yaml", trace=tmp_path / "trace.csv"
    )
    assert load_policy(tmp_path / "delivery/policy.m4mr").manifest.for_streams


@pytest.mark.parametrize("release", ["v1", "v2"])
def test_the_sweep_resumes_and_exports(release, tmp_path):
    unpack(release, tmp_path)
    result = run_sweep(out=tmp_path / "sweep", resume=True)
    attempts = {trial.name: (trial.status, trial.steps, trial.attempts) for trial in result.trials}
    assert attempts == {"trial-1": ("finished", 1280, 1), "trial-2": ("finished", 1280, 2)}
    assert load_policy(result.policy).manifest.recipe["hidden"] == [4]


@pytest.mark.parametrize(
    ("release", "name"),
    [
        ("v1", "run/last"),
        ("v1", TRIAL_CHECKPOINT),
        ("v2", "run/last"),
        ("v2", TRIAL_CHECKPOINT),
        ("v2", "delivery/last"),
    ],
)
def test_rllib_loads_the_checkpoint(release, name, tmp_path):
    from ray.rllib.algorithms import Algorithm

    from rllib_m4mr.models.tensors import get_weights

    unpack(release, tmp_path)
    algorithm = Algorithm.from_checkpoint(str(tmp_path / name))
    saved = Checkpoint.read(tmp_path / name)
    np.testing.assert_equal(get_weights(algorithm.get_module().network), saved.network.weights)
    assert algorithm.counters == saved.counters
    algorithm.stop()


@pytest.mark.parametrize("release", ["v1", "v2"])
def test_every_pickle_in_a_checkpoint_loads(release, tmp_path):
    """`from_checkpoint` reads only some of them, but `RLModule` and `Learner` read the others."""
    unpack(release, tmp_path)
    # Nothing reads Tune's own state, since a resumed sweep starts a new Tuner.
    files = [file for file in tmp_path.rglob("*.pkl") if file.name != "tuner.pkl"]
    assert files
    for file in files:
        pickle.loads(file.read_bytes())


def test_every_old_path_leads_to_the_module_itself():
    for old, new in MOVED.items():
        assert pickle.loads(f"c{old}\n__name__\n.".encode()) == new
