import inspect
import subprocess
import sys

import pytest
from ray.rllib.connectors import connector_v2
from ray.rllib.connectors.common import AddObservationsFromEpisodesToBatch

import rllib_m4mr.training.base.config  # noqa: F401

SEED_AND_OPTIMIZE = """
import sys, torch
from ray.rllib.utils.debug import update_global_seed_if_necessary
from rllib_m4mr.sweep.trainable import SweepTrial
from rllib_m4mr.training.base.muon import MuonWithAdam

update_global_seed_if_necessary("torch", 7)
assert torch.initial_seed() == 7
assert torch.are_deterministic_algorithms_enabled()
assert not torch.is_deterministic_algorithms_warn_only_enabled()

layer = torch.nn.Linear(2, 2)
optimizer = MuonWithAdam(layer.parameters(), [layer.weight], 0.1)
layer(torch.ones(2)).sum().backward()
optimizer.step()
optimizer.zero_grad()
optimizer.load_state_dict(optimizer.state_dict())
assert layer.weight.grad is None
assert "torch._dynamo" not in sys.modules
"""


def test_a_connector_records_its_arguments_without_looking_up_source(monkeypatch):
    def recorded():
        connector = AddObservationsFromEpisodesToBatch(as_learner_connector=True)
        return connector.get_ctor_args_and_kwargs()

    with monkeypatch.context() as patch:
        patch.setattr(inspect, "getframeinfo", None)
        with_shortcut = recorded()
    monkeypatch.setattr(connector_v2, "inspect", inspect)
    assert with_shortcut == recorded()
    assert with_shortcut[1]["as_learner_connector"] is True


@pytest.mark.slow
def test_a_worker_seeds_and_optimizes_without_importing_pytorchs_compiler():
    subprocess.run([sys.executable, "-c", SEED_AND_OPTIMIZE], check=True)
