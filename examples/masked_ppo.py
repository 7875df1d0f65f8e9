"""A plain PPOConfig on the multicast tree environment, with an RLModule of your own.

An action adds a link to the tree, and the mask allows only links that would join it. To train one
of our models with PPO, write `algorithm: ppo` in a recipe instead.

Usage: python masked_ppo.py [ITERATIONS]
"""

import sys

import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module import RLModuleSpec
from ray.rllib.core.rl_module.apis import ValueFunctionAPI
from ray.rllib.core.rl_module.torch import TorchRLModule
from torch import nn

import rllib_m4mr as m4mr

HIDDEN_SIZE = 128
MASKED_LOGIT = -1e9  # Gives an action a probability of zero.


class MaskedModule(TorchRLModule, ValueFunctionAPI):
    """A small actor-critic model that never chooses a masked action."""

    def setup(self):
        """Builds one shared hidden layer, a policy head and a value head."""
        input_size = torch.Size(self.observation_space["state"].shape).numel()
        self.body = nn.Sequential(nn.Flatten(), nn.Linear(input_size, HIDDEN_SIZE), nn.Tanh())
        self.logits = nn.Linear(HIDDEN_SIZE, self.action_space.n)
        self.value = nn.Linear(HIDDEN_SIZE, 1)

    def _forward(self, batch, **_):
        observation = batch[Columns.OBS]
        logits = self.logits(self.body(observation["state"]))
        is_masked = observation["action_mask"] == 0
        return {Columns.ACTION_DIST_INPUTS: logits.masked_fill(is_masked, MASKED_LOGIT)}

    def compute_values(self, batch, embeddings=None):
        """Returns the critic's value of each observation in the batch."""
        features = self.body(batch[Columns.OBS]["state"])
        return self.value(features).squeeze(-1)


def count_masked_actions(*, episode, metrics_logger, **_):
    """Counts the steps that added no link to the tree. With masking there should be none."""
    outcome = episode.get_infos(-1).get("outcome", "added")
    count = 0 if outcome == "added" else 1
    metrics_logger.log_value("masked_actions", count, reduce="lifetime_sum")


env_config = {"group": {"source": "12", "receivers": ["2", "4", "11"]}, "reward": "outlook"}
config = (
    PPOConfig()
    .environment(m4mr.ENV_ID, env_config=env_config)
    .env_runners(num_env_runners=0, num_envs_per_env_runner=16)
    .rl_module(rl_module_spec=RLModuleSpec(MaskedModule))
    .training(lr=2e-3, train_batch_size_per_learner=1024, minibatch_size=256, num_epochs=6)
    .callbacks(on_episode_step=count_masked_actions)
    .debugging(seed=0)
)
iterations = int(sys.argv[1]) if len(sys.argv) > 1 else 20
with m4mr.ray_session():
    algorithm = config.build_algo()
    for _ in range(iterations):
        metrics = algorithm.train()["env_runners"]
        print(f"return {metrics['episode_return_mean']:.3f} masked {metrics['masked_actions']}")
    algorithm.stop()
