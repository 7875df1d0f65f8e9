"""The trainable that Tune runs for each trial."""

from typing import Any

import ray
from ray import tune

from rllib_m4mr.training.algorithms import ALGORITHMS
from rllib_m4mr.training.base.algorithm import RecipeAlgorithm
from rllib_m4mr.training.dqn.algorithm import MulticastDQN

# The keys that a trial adds to RLlib's result.
CHECKPOINT_KEY = "plain_checkpoint"
NODE_ID_KEY = "node_id"


class SweepTrial(tune.Trainable):
    """A trial of a sweep, which runs the algorithm that its recipe names.

    Tune takes one class for a whole sweep, and a grid may vary the algorithm. Each result carries a
    checkpoint to the driver, so a cluster's nodes need no shared storage.
    """

    @classmethod
    def default_resource_request(cls, config: dict[str, Any]) -> Any:
        """Returns the resources that RLlib asks for, for the trial with this `config`."""
        return _algorithm_class(config).default_resource_request(config)

    def setup(self, config: dict[str, Any]) -> None:
        """Builds the algorithm from a trial's `config`."""
        # With the storage and the info, RLlib's callbacks find the trial's folder and name.
        self.algorithm = _algorithm_class(config)(config, storage=self._storage)
        self.algorithm._trial_info = self._trial_info

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        """Starts the next trial in this process, which saves importing RLlib and PyTorch again."""
        self.cleanup()
        self.setup(new_config)
        return True

    def step(self) -> dict[str, Any]:
        """Trains for one iteration, and adds a checkpoint and the Ray node's ID to the result."""
        result = self.algorithm.train()
        node_id = ray.get_runtime_context().get_node_id()
        return result | {CHECKPOINT_KEY: self.algorithm.plain_checkpoint(), NODE_ID_KEY: node_id}

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        """Writes the algorithm's checkpoint, which `Algorithm.from_checkpoint` can open."""
        self.algorithm.save_checkpoint(checkpoint_dir)

    def cleanup(self) -> None:
        """Stops the algorithm and its workers."""
        self.algorithm.stop()


class MulticastDQNTrial(MulticastDQN):
    """The class that RLlib's checkpoints of a trial name, if the first two releases wrote them."""


def _algorithm_class(config: dict[str, Any]) -> type[RecipeAlgorithm]:
    return ALGORITHMS[config["recipe"]["algorithm"]]
