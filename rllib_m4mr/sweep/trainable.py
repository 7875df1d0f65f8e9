"""What Tune runs for each trial."""

from typing import Any

import ray

from rllib_m4mr.training.dqn.algorithm import MulticastDQN

CHECKPOINT, NODE = "plain_checkpoint", "node_id"


class MulticastDQNTrial(MulticastDQN):
    """Each result carries its checkpoint to the driver, so nodes need no shared storage."""

    def train(self) -> dict[str, Any]:
        result = super().train()
        node = ray.get_runtime_context().get_node_id()
        return result | {CHECKPOINT: self._checkpoint(), NODE: node}
