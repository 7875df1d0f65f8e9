"""Real Tune with a scripted trainable, so that each trial's fate is known beforehand."""

import os

import pytest
import ray
from ray import tune

from rllib_m4mr.collectors import load_topology, simulate
from rllib_m4mr.export.saved_network import SavedNetwork
from rllib_m4mr.routing.manifest import Manifest
from rllib_m4mr.sweep import tuning
from rllib_m4mr.sweep.folder import SweepFolder
from rllib_m4mr.sweep.plan import load_plan
from rllib_m4mr.sweep.trainable import CHECKPOINT_KEY, NODE_ID_KEY
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint, Counters
from rllib_m4mr.training.task import load_task

GOOD, WEAK, CANNOT_START, RAISES, DIES, TOO_BIG, DIES_ONCE = range(1, 8)


def scripted_trainable():
    """Made in a function, so that Ray ships the class and workers needn't import this file."""
    network = SavedNetwork(
        Manifest(
            observation="matrices",
            nodes=["a", "b"],
            links=[("a", "b")],
            source=None,
            receivers=None,
            weights=(1, 1, 1),
            recipe={},
            data="",
            steps=0,
            validation={},
        ),
        {},
    )

    class Scripted(tune.Trainable):
        @classmethod
        def default_resource_request(cls, config):
            return tune.PlacementGroupFactory([{"CPU": 1 + (config["recipe"]["seed"] == TOO_BIG)}])

        def setup(self, config):
            if config["recipe"]["seed"] == CANNOT_START:
                raise ValueError("the network is too large")
            saved = config.get("restore_from")
            self.steps = ray.get(saved).counters.steps if saved else 0

        def reset_config(self, new_config):
            self.setup(new_config)
            return True

        def step(self):
            self.steps += 100
            seed, step = self.config["recipe"]["seed"], self.steps // 100
            if (seed, step) == (RAISES, 2):
                raise FloatingPointError("the loss is nan")
            if seed == DIES or (seed, self.iteration) == (DIES_ONCE, 2):
                os._exit(1)
            return {
                "steps": self.steps,
                "seconds": step,
                CHECKPOINT_KEY: Checkpoint(network, network, Counters(steps=self.steps), {}),
                NODE_ID_KEY: "here",
                "progress": step / 4,
                "loss": float("nan"),
                "best_validation_score": -1.0 if seed == WEAK else float(seed),
                "done": step == 4,
            }

        def save_checkpoint(self, checkpoint_dir):
            pass

    return Scripted


@pytest.mark.shared_ray(cpus=1)
def test_weak_trials_stop_and_failures_end_only_themselves(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "SweepTrial", scripted_trainable())
    grid = tmp_path / "grid.yaml"
    grid.write_text("vary: {seed: [1, 2, 3, 4, 5, 6, 7]}\nstop_early: {first_check: 0.5}")
    task = load_task(snapshots=simulate(load_topology("paper"), 10), hold_out_test=True)
    started = SweepFolder.create(tmp_path / "out", load_plan(grid), task, "simulated")
    tuning.run_trials(started, task, lambda: None, parallel=1)  # One at a time, in order.

    folder = SweepFolder.open(tmp_path / "out")
    trials = {trial.settings["seed"]: trial for trial in folder.record.trials}
    assert {seed: (trial.status, trial.steps) for seed, trial in trials.items()} == {
        GOOD: ("finished", 400),
        WEAK: ("stopped early", 200),
        CANNOT_START: ("failed", 0),
        RAISES: ("failed", 100),
        DIES: ("failed", 0),
        TOO_BIG: ("failed", 0),
        DIES_ONCE: ("finished", 400),
    }
    assert trials[RAISES].error == "FloatingPointError: the loss is nan"
    assert trials[CANNOT_START].error == "ValueError: the network is too large"
    assert "died" in trials[DIES].error
    assert trials[TOO_BIG].error.startswith("Needs 2 CPU, and Ray has 1.")
    assert folder.record.best_trial() == trials[DIES_ONCE]
    for seed, last_step in ((GOOD, 400), (WEAK, 200), (RAISES, 100)):
        assert folder.read_checkpoint(trials[seed]).counters.steps == last_step
        assert len(list((folder.path / trials[seed].checkpoint).parent.iterdir())) == 1
    assert [trial.attempts for trial in trials.values()] == [1, 1, 1, 1, 3, 0, 2]
    history = folder.read_history(trials[WEAK])
    assert [(line["steps"], line["loss"]) for line in history] == [(100, None), (200, None)]
    folder.prepare_to_resume()
    assert [seed for seed, trial in trials.items() if not trial.has_ended] == [DIES, TOO_BIG]
