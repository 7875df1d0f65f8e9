import copy

import pytest
import torch

from rllib_m4mr.models.tensors import get_adam_state, set_adam_state
from rllib_m4mr.training.base.muon import NEWTON_SCHULZ_STEPS, MuonWithAdam, orthogonalise


def descend(layer, optimizers, seeds):
    for seed in seeds:
        inputs = torch.randn(64, layer.in_features, generator=torch.Generator().manual_seed(seed))
        layer.zero_grad()
        (layer(inputs) - 1).square().mean().backward()
        for optimizer in optimizers:
            optimizer.step()


@pytest.mark.parametrize("shape", [(6, 20), (20, 6)])
def test_singular_values_come_near_one_and_singular_vectors_stay(shape):
    random = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    left, _, right = torch.linalg.svd(random, full_matrices=False)
    matrix = left @ torch.diag(torch.logspace(0, -1.5, 6)) @ right
    in_that_basis = left.T @ orthogonalise(matrix) @ right.T
    values = in_that_basis.diag()
    torch.testing.assert_close(in_that_basis, values.diag(), atol=1e-4, rtol=0)
    assert 0.6 < values.min() <= values.max() < 1.3
    assert not orthogonalise(torch.zeros(shape)).any()


def test_it_steps_as_pytorchs_muon_and_adamw_do():
    torch.manual_seed(0)
    ours = torch.nn.Linear(20, 6)
    theirs = copy.deepcopy(ours)
    descend(ours, [MuonWithAdam(ours.parameters(), [ours.weight], 0.02, weight_decay=1)], range(8))
    settings = {"lr": 0.02, "weight_decay": 1}
    theirs_muon = torch.optim.Muon(
        [theirs.weight],
        ns_steps=NEWTON_SCHULZ_STEPS,
        adjust_lr_fn="match_rms_adamw",
        **settings,
    )
    descend(theirs, [theirs_muon, torch.optim.AdamW([theirs.bias], **settings)], range(8))
    # PyTorch's iterates in bfloat16.
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict(), atol=2e-3, rtol=0)


def test_a_restored_optimizer_goes_on_as_the_first_does():
    first = torch.nn.Linear(20, 6)
    optimizer = MuonWithAdam(first.parameters(), [first.weight], 0.02)
    descend(first, [optimizer], range(3))
    second = copy.deepcopy(first)
    restored = MuonWithAdam(second.parameters(), [second.weight], 0.02)
    set_adam_state(restored, get_adam_state(optimizer))
    descend(first, [optimizer], [3])
    descend(second, [restored], [3])
    torch.testing.assert_close(first.state_dict(), second.state_dict(), atol=0, rtol=0)
