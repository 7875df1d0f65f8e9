"""Trains Stable-Baselines3's MaskablePPO on the tree environment, exports it and routes with it.

It needs `pip install sb3-contrib`, and starts no Ray.

Usage: python sb3_maskable_ppo.py [STEPS]
"""

import sys

import gymnasium
from sb3_contrib import MaskablePPO
from torch import nn

import rllib_m4mr as m4mr


class ActionScores(nn.Module):
    """The actor of a Stable-Baselines3 policy: observations go in, and logits come out."""

    def __init__(self, policy):
        super().__init__()
        self.policy = policy

    def forward(self, observations):
        """Returns the logit of every action."""
        features = self.policy.extract_features(observations)
        return self.policy.action_net(self.policy.mlp_extractor.forward_actor(features))


steps = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000
snapshots = m4mr.simulate("paper", 600)
training, held_out = snapshots[:500], snapshots[500:]
group = m4mr.Group("12", ["2", "4", "11"])

env = gymnasium.make(m4mr.ENV_ID, snapshots=training, group=group, reward="outlook")
model = MaskablePPO("MultiInputPolicy", env, learning_rate=1e-3, n_steps=512, gamma=0.6, seed=0)
model.learn(steps)
m4mr.export_module(ActionScores(model.policy), env, "sb3.m4mr", trained_by="reinforcement")

tree = m4mr.make_router("policy", policy="sb3.m4mr").route(held_out[0], group)
print("A tree:", tree.links)
methods = ["policy", "kmb-bw", "widest", "local-search"]
evaluation = m4mr.evaluate(held_out, group=group, methods=methods, policy="sb3.m4mr")
for method in methods:
    print(f"{method}: held-out regret {evaluation.summary[method].regret:.4f}")
