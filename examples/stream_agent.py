"""An agent for `M4MR/Delivery-v0`, and the router for streams that runs it.

`train_stream_agent.py` trains it, and leaves its weights in the working folder. From there:

    m4mr replay trace.csv --method stream_agent:AgentRouter,priced
"""

import torch
from torch import nn

import rllib_m4mr as m4mr

WEIGHTS_FILE = "stream_agent.pt"
HIDDEN_SIZE = 32
MASKED_LOGIT = -1e9  # Gives an action a probability of zero.
# Columns of the observation's `history`, and of its `traffic`.
LEVEL = 0
SCALE = 1
OTHERS_USE = 0
OWN_USE = 1

torch.set_num_threads(1)  # The model is so small that more threads only slow it.


class TreeScorer(nn.Module):
    """Learns a cost for each arc, and scores each of the three trees by the sum over its arcs."""

    def __init__(self):
        super().__init__()
        self.arc_costs = nn.Sequential(
            nn.Linear(3, HIDDEN_SIZE), nn.ReLU(), nn.Linear(HIDDEN_SIZE, 2)
        )
        self.action_bias = nn.Parameter(torch.zeros(3))

    def forward(self, observation):
        """Maps an observation, or a batch of them, to a logit for each action."""
        history = observation["history"]
        traffic = observation["traffic"]
        expected_use = history[..., LEVEL] + traffic[..., OTHERS_USE] + traffic[..., OWN_USE]
        features = torch.stack([expected_use - 1, history[..., SCALE], traffic[..., OWN_USE]], -1)
        fixed_cost, per_receiver_cost = self.arc_costs(features).unsqueeze(-3).unbind(-1)
        receivers_beyond = observation["beyond"]
        costs = fixed_cost * (receivers_beyond > 0) + per_receiver_cost * receivers_beyond
        logits = self.action_bias - costs.sum(-1)
        return logits.masked_fill(observation["action_mask"] == 0, MASKED_LOGIT)


class AgentRouter(m4mr.StreamRouter):
    """Takes the tree that the trained agent likes best.

    Args:
        weights_file: The weights of a `TreeScorer`.
    """

    def __init__(self, weights_file=WEIGHTS_FILE):
        self.scorer = TreeScorer()
        self.scorer.load_state_dict(torch.load(weights_file, weights_only=True))

    @torch.no_grad()
    def choose_tree(self, review):
        """Shows the agent what the environment would, and returns the tree of its action."""
        observation = {name: torch.tensor(part) for name, part in review.observation().items()}
        action = int(self.scorer(observation).argmax())
        return review.candidates[action]
