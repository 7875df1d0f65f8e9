"""A PyTorch module that was trained elsewhere becomes a policy that acts as the module does."""

import gymnasium
import numpy as np
import pytest
import torch
from torch import nn

import rllib_m4mr as m4mr
from support.problems import PAPER_GROUP

SNAPSHOTS = m4mr.simulate("paper", 6)
PATHS = {"observation": "paths", "reward": "outlook"}


class DictScores(nn.Module):
    """Reads the state and the mask, and gives a forbidden action −∞."""

    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(4 * 14 * 14, 23)

    def forward(self, observations):
        scores = self.layer(observations["state"].flatten(1))
        return scores.masked_fill(observations["action_mask"] == 0, -torch.inf)


def make_env(**options):
    return gymnasium.make(m4mr.ENV_ID, snapshots=SNAPSHOTS, group=PAPER_GROUP, **options)


def play_greedily(env, module, index):
    observation, _ = env.reset(options={"snapshot": index})
    while True:
        if isinstance(observation, dict):
            batch = {name: torch.tensor(values)[None] for name, values in observation.items()}
        else:
            batch = torch.tensor(observation)[None]
        scores = module(batch)[0].detach().numpy()
        # Even an environment without masks ignores a link that doesn't join the tree.
        for action in np.argsort(-np.where(env.unwrapped.action_masks(), scores, -np.inf)):
            observation, _, terminated, _, info = env.step(action)
            if info["outcome"] == "added":
                break
        if terminated:
            return info["tree"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"flat": True}, {"flat": True, "mask_actions": False}, {"flat": True} | PATHS],
    ids=str,
)
def test_the_policy_grows_the_trees_that_the_module_grows_in_its_environment(options, tmp_path):
    torch.manual_seed(0)
    env = make_env(**options)
    module = (
        nn.Linear(*env.observation_space.shape, env.action_space.n) if options else DictScores()
    )
    module.cached = 2 * next(module.parameters())  # As Stable-Baselines3 leaves. It stops a copy.
    manifest = m4mr.export_module(module, env, tmp_path / "p.m4mr", trained_by="imitation")
    assert module.training
    router = m4mr.make_router("policy", policy=tmp_path / "p.m4mr")
    for index, snapshot in enumerate(SNAPSHOTS):
        expected = play_greedily(env, module, index)
        assert set(router.route(snapshot, PAPER_GROUP).links) == set(expected.links)
    assert manifest.group == PAPER_GROUP
    assert "outside rllib-m4mr, and its file says that it was by imitation" in (
        router.policy.manifest.training_summary
    )


def test_a_flat_vector_of_paths_matches_the_single_environment():
    options = {"snapshots": SNAPSHOTS[:1], "group": PAPER_GROUP, "flat": True} | PATHS
    single, _ = gymnasium.make(m4mr.ENV_ID, **options).reset()
    vector = gymnasium.make_vec(m4mr.ENV_ID, 2, **options)
    batch, _ = vector.reset()
    np.testing.assert_equal(batch, [single, single])
    assert batch in vector.observation_space


@pytest.mark.parametrize(
    ("module", "make", "message"),
    [
        (nn.Linear(807, 5), lambda: make_env(flat=True), r"shape \(8, 5\).*\(8, 23\)"),
        (nn.Linear(3, 23), lambda: make_env(flat=True), "Can't export Linear: RuntimeError"),
        (nn.GRU(807, 23), lambda: make_env(flat=True), "returns a tuple"),
        (print, make_env, "Give a torch.nn.Module"),
        (DictScores(), lambda: gymnasium.make("CartPole-v1"), "not the tree environment"),
        (
            nn.Linear(807, 23),
            lambda: gymnasium.wrappers.NormalizeObservation(make_env(flat=True)),
            "A wrapper changes",
        ),
    ],
)
def test_what_cannot_be_exported_is_explained(module, make, message, tmp_path):
    with pytest.raises(m4mr.InputError, match=message):
        m4mr.export_module(module, make(), tmp_path / "p.m4mr")
    assert not list(tmp_path.iterdir())
