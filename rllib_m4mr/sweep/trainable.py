"""The trainable that Tune runs for each trial."""

import os
from typing import Any

import ray
from ray import tune
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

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
        self._name_tag = _show_on_dashboard(self.trial_name, self.trial_id)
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
        ray.kill(self._name_tag)
        self.algorithm.stop()


class MulticastDQNTrial(MulticastDQN):
    """The class that RLlib's checkpoints of a trial name, if the first two releases wrote them."""


def _algorithm_class(config: dict[str, Any]) -> type[RecipeAlgorithm]:
    return ALGORITHMS[config["recipe"]["algorithm"]]


def _show_on_dashboard(trial_name: str, attempt_id: str) -> Any:
    """Starts an idle actor with a trial's name, which points to the process that runs the trial.

    Ray fixes an actor's name when it starts, and a `SweepTrial` runs one trial after another.
    """
    description = f"{trial_name} in process {os.getpid()}"

    class Trial:  # Defined here, so that its process need not import this module and RLlib.
        def __repr__(self) -> str:
            return description

    this_node = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
    # A name is unique within its namespace, and an earlier attempt may still hold this one.
    options = {"name": trial_name, "namespace": attempt_id, "scheduling_strategy": this_node}
    return ray.remote(Trial).options(num_cpus=0, **options).remote()
