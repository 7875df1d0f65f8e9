"""The trainable that Tune runs for each trial.

RLlib's checkpoints of a trial name this module and class, so both must keep their names.
"""

from typing import Any

import ray

from rllib_m4mr.training.dqn.algorithm import MulticastDQN

# The keys that a trial adds to RLlib's result.
CHECKPOINT_KEY = "plain_checkpoint"
NODE_ID_KEY = "node_id"


class MulticastDQNTrial(MulticastDQN):
    """`MulticastDQN` as a trial of a sweep.

    Each result carries a checkpoint to the driver, so a cluster's nodes need no shared storage.
    """

    def train(self) -> dict[str, Any]:
        """Trains for one iteration, and adds a checkpoint and the Ray node's ID to the result."""
        result = super().train()
        node_id = ray.get_runtime_context().get_node_id()
        return result | {CHECKPOINT_KEY: self._checkpoint(), NODE_ID_KEY: node_id}
