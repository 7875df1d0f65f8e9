"""Trains an agent in `M4MR/Delivery-v0` with RLlib's PPO, and replays it beside `priced`.

The agent is the one in `stream_agent.py`. It learns from rewards alone, and is replayed on a trace
that it has not seen.

Usage: python train_stream_agent.py [ITERATIONS]
"""

import sys

import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module import RLModuleSpec
from ray.rllib.core.rl_module.apis import ValueFunctionAPI
from ray.rllib.core.rl_module.torch import TorchRLModule
from stream_agent import WEIGHTS_FILE, AgentRouter, TreeScorer

import rllib_m4mr as m4mr


class AgentModule(TorchRLModule, ValueFunctionAPI):
    """Puts a `TreeScorer` in the form that PPO trains. It has no critic."""

    def setup(self):
        """Builds the scorer."""
        self.scorer = TreeScorer()

    def _forward(self, batch, **_):
        return {Columns.ACTION_DIST_INPUTS: self.scorer(batch[Columns.OBS])}

    def compute_values(self, batch, embeddings=None):
        """Returns zeros, so that each action is judged by its own reward."""
        return torch.zeros(len(batch[Columns.OBS]["traffic"]))


class Cheapest(m4mr.StreamRouter):
    """A baseline with no model, which always takes the environment's action 1."""

    def choose_tree(self, review):
        """Returns the cheapest tree at the classical prices."""
        return review.candidates[1]


iterations = int(sys.argv[1]) if len(sys.argv) > 1 else 24
training_traces = [m4mr.simulate_trace("paper", 200, seed=seed) for seed in range(1, 9)]
env_config = {"traces": training_traces, "episode_steps": 64, "move_cost": 0.01}
config = (
    PPOConfig()
    .environment(m4mr.DELIVERY_ENV_ID, env_config=env_config)
    .env_runners(num_env_runners=0, num_envs_per_env_runner=8)
    .rl_module(rl_module_spec=RLModuleSpec(AgentModule))
    # A reward already counts what a tree costs the other streams, so later ones are left out.
    .training(gamma=0.0, lr=1e-2, use_critic=False, use_kl_loss=False)
    .training(train_batch_size_per_learner=1024, minibatch_size=256, num_epochs=4)
    .debugging(seed=0)
)
with m4mr.ray_session():
    algorithm = config.build_algo()
    torch.save(algorithm.get_module().scorer.state_dict(), WEIGHTS_FILE)
    untrained = AgentRouter()
    for _ in range(iterations):
        algorithm.train()
    torch.save(algorithm.get_module().scorer.state_dict(), WEIGHTS_FILE)
    algorithm.stop()

methods = {
    "agent": AgentRouter(),
    "untrained": untrained,
    "cheapest": Cheapest(),
    "priced": "priced",
    "spt": "spt",
}
result = m4mr.replay(m4mr.simulate_trace("paper", 200, seed=0), methods=methods)
for name, delivery in result.methods.items():
    print(f"{name:9} loss {delivery.loss:.3%} moves {delivery.moves:.3f}")
