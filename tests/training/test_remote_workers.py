"""What a driver sends to remote workers, and what it leaves to them. No Ray is started."""

import json
import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from ray import cloudpickle, tune

import rllib_m4mr as m4mr
from rllib_m4mr.envs import plugins
from rllib_m4mr.export.saved_network import SavedNetwork
from rllib_m4mr.routing.manifest import Manifest
from rllib_m4mr.sweep.trainable import SweepTrial
from rllib_m4mr.training.dqn.engine import ArrayEngine
from rllib_m4mr.training.schedule import Counters
from support.problems import kite

DATA = {"snapshots": [kite()], "group": m4mr.Group("s", ["r", "x"])}


@pytest.fixture
def loose_file(tmp_path, monkeypatch):
    """A file of rewards in the working folder."""
    file = tmp_path / "loose.py"
    file.write_text("def one(step): return 1\ndef two(step): return 2\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(plugins, "shipped", {})
    yield file
    sys.modules.pop("loose", None)


@pytest.mark.parametrize(
    ("reward", "expected"),
    [
        ("loose:one", {"loose:one": 1}),
        (tune.grid_search(["loose:one", "paper", "loose:two"]), {"loose:one": 1, "loose:two": 2}),
        (tune.choice(["loose:two", "only_on_workers:reward"]), {"loose:two": 2}),
    ],
)
def test_code_named_through_with_recipe_travels_with_the_config(reward, expected, loose_file):
    config = m4mr.dqn_config(**DATA).with_recipe(reward=reward)
    sent = cloudpickle.dumps(config.to_dict())
    loose_file.unlink()
    del sys.modules["loose"]
    pickle.loads(sent)
    assert {name: plugins.load_plugin(name)(None) for name in expected} == expected


def test_an_algorithm_that_failed_to_build_can_be_described():
    """Ray puts an actor's repr in the error that it reports."""
    algorithm = m4mr.MulticastDQN.__new__(m4mr.MulticastDQN)
    with pytest.raises(m4mr.InputError, match="no module 'missing'"):
        algorithm.__init__(m4mr.dqn_config(**DATA).with_recipe(reward="missing:reward"))
    assert repr(algorithm) == "MulticastDQN"


@pytest.mark.parametrize("key", ["model", "Model", "reward", "Reward", "objective", "OBJECTIVE"])
def test_a_stored_checkpoint_cannot_name_code_to_import(key, loose_file, monkeypatch):
    monkeypatch.setattr(plugins, "_import_plugin", lambda name: pytest.fail(f"Imported {name}"))
    manifest = Manifest(
        observation="paths" if key.lower() == "objective" else "matrices",
        nodes=list(kite().topology.nodes),
        links=list(kite().topology.links),
        source=None,
        receivers=None,
        weights=(1, 1, 1),
        recipe={key: "loose:one"},
        objective="loose:one",
    )
    SavedNetwork(manifest, {}).write(loose_file.parent / "checkpoint")
    with pytest.raises(m4mr.InputError):  # It has no weights, which shows once a model is built.
        m4mr.export_policy("checkpoint", "policy.m4mr")


@pytest.mark.parametrize("learners", [0, 2])
def test_only_the_learners_need_a_gpu(learners, loose_file, monkeypatch):
    class ReachedRayError(Exception):
        pass

    def reached(**_):
        raise ReachedRayError

    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    monkeypatch.setattr("rllib_m4mr.sweep.run.ray_session", reached)
    settings = {"gpus": 0.5, "learners": learners, "reward": "loose:one"}
    loose_file.with_name("grid.yaml").write_text(json.dumps({"fixed": settings, "seeds": [1]}))
    with pytest.raises(ReachedRayError):
        m4mr.run_sweep("grid.yaml", out="out", snapshots=m4mr.simulate("paper", 4))

    recipe = m4mr.Recipe().changed(settings)
    request = SweepTrial.default_resource_request({"recipe": recipe.model_dump(mode="json")})
    assert request.required_resources["GPU"] == 0.5 * (learners or 1)

    monkeypatch.setattr("rllib_m4mr.training.base.algorithm.ensure_ray", lambda: None)
    monkeypatch.setattr("ray.cluster_resources", lambda: {"CPU": 4})
    config = m4mr.dqn_config(recipe, **DATA)
    with pytest.raises(m4mr.InputError, match="asks for a GPU"):
        config.build_algo()


def test_each_remote_learner_is_sent_only_its_own_batch(monkeypatch):
    batch_bytes = 100_000
    sizes, learned, priorities = [], [], {}

    def remote_learner(rank):
        def learn(batch):
            learned.append(batch[0])
            return 0.0, f"errors of {batch[0]}"

        def send(function):
            sizes.append(len(pickle.dumps(function)))
            learner = SimpleNamespace(
                _learner_index=rank, learn=learn, set_learning_rate=lambda lr: None, module=modules
            )
            return function(learner)

        return SimpleNamespace(apply=SimpleNamespace(remote=send))

    class Buffer(list):
        reprioritize = priorities.__setitem__

        def sample(self, size):
            return SimpleNamespace(slots=self.pop(0))

    modules = {"default_policy": SimpleNamespace(network=SimpleNamespace(state_dict=dict))}
    monkeypatch.setattr("ray.get", lambda results: results)
    runner = SimpleNamespace(batch_of=lambda sample: np.full(batch_bytes, sample.slots, np.uint8))
    learners = SimpleNamespace(
        is_local=False, is_remote=True, _workers=[remote_learner(rank) for rank in range(3)]
    )
    recipe = m4mr.Recipe(learners=3, learning_starts=0)
    engine = ArrayEngine(recipe, SimpleNamespace(local_env_runner=runner), learners, 0, 1)
    engine.buffer = Buffer([7, 8, 9])
    engine._updates_due = 1
    engine._learn(Counters(), lr=0.1)
    assert learned == [7, 8, 9]
    assert priorities == {slots: f"errors of {slots}" for slots in learned}
    assert all(batch_bytes < size < 2 * batch_bytes for size in sizes)
