"""RLlib's PPO on our environment, choosing only among the links that would join the tree."""

import sys

import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module import RLModuleSpec
from ray.rllib.core.rl_module.apis import ValueFunctionAPI
from ray.rllib.core.rl_module.torch import TorchRLModule
from torch import nn

import rllib_m4mr as m4mr


class MaskedModule(TorchRLModule, ValueFunctionAPI):
    def setup(self):
        inputs = torch.Size(self.observation_space["state"].shape).numel()
        self.body = nn.Sequential(nn.Flatten(), nn.Linear(inputs, 128), nn.Tanh())
        self.logits, self.value = nn.Linear(128, self.action_space.n), nn.Linear(128, 1)

    def _forward(self, batch, **_):
        seen = batch[Columns.OBS]
        logits = self.logits(self.body(seen["state"]))
        return {Columns.ACTION_DIST_INPUTS: logits.masked_fill(seen["action_mask"] == 0, -1e9)}

    def compute_values(self, batch, embeddings=None):
        return self.value(self.body(batch[Columns.OBS]["state"])).squeeze(-1)


def count_masked(*, episode, metrics_logger, **_):
    masked = episode.get_infos(-1).get("outcome", "added") != "added"
    metrics_logger.log_value("masked_actions", int(masked), reduce="lifetime_sum")


problem = {"group": {"source": "12", "receivers": ["2", "4", "11"]}, "reward": "outlook"}
config = (
    PPOConfig()
    .environment(m4mr.ENV_ID, env_config=problem)
    .env_runners(num_env_runners=0, num_envs_per_env_runner=16)
    .rl_module(rl_module_spec=RLModuleSpec(MaskedModule))
    .training(lr=2e-3, train_batch_size_per_learner=1024, minibatch_size=256, num_epochs=6)
    .callbacks(on_episode_step=count_masked)
    .debugging(seed=0)
)
with m4mr.ray_session():
    algorithm = config.build_algo()
    for _ in range(int(sys.argv[1]) if sys.argv[1:] else 20):
        figures = algorithm.train()["env_runners"]
        print(f"return {figures['episode_return_mean']:.3f} masked {figures['masked_actions']}")
    algorithm.stop()
