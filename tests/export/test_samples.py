"""Files that earlier releases wrote. They must keep opening, and keep giving the same answers."""

import json

import numpy as np
import pytest

from rllib_m4mr.envs import Group, Weights
from rllib_m4mr.export import export_policy
from rllib_m4mr.routing import load_policy
from rllib_m4mr.routing.starts import starts
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint
from support.paths import SAMPLES
from support.problems import kite

RECORDED = json.loads((SAMPLES / "q-values-v1.json").read_text())


def q_values(path):
    policy = load_policy(path)
    observer, states = starts(policy.manifest, [kite()], [Group("s", ["r", "x"])], Weights())
    observations = observer.observe(states)
    return policy.q_values(observations)[observations["action_mask"] == 1]


@pytest.mark.parametrize("model", ["conv", "graph"])
def test_a_policy_file(model):
    found = q_values(SAMPLES / f"policy-{model}-v1.m4mr")
    np.testing.assert_allclose(found, RECORDED[model], atol=1e-4)


@pytest.mark.slow
def test_a_checkpoint(tmp_path):
    assert Checkpoint.read(SAMPLES / "checkpoint-v1").counters.steps == 640
    export_policy(SAMPLES / "checkpoint-v1", tmp_path / "policy.m4mr")
    np.testing.assert_allclose(q_values(tmp_path / "policy.m4mr"), RECORDED["conv"], atol=1e-4)
