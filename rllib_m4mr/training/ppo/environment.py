"""The environment for PPO and APPO, whose observations all have one shape.

RLlib's own EnvRunner stores an observation for each step, and its learner slices batches of them.
The `paths` observation is a graph whose size varies, so here it is padded to the largest network.
"""

from typing import Any

from gymnasium.vector.utils import batch_space, create_empty_array

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.tree_env.observations import Observations
from rllib_m4mr.models.padded_graphs import pad_graph, padded_space
from rllib_m4mr.training.base.environment import TrainingEnv


class FixedShapeTrainingEnv(TrainingEnv):
    """`TrainingEnv`, with the graph of the `paths` observation padded.

    Args:
        context: RLlib's `env_config`, as for `TrainingEnv`.
    """

    def __init__(self, context: dict[str, Any]) -> None:
        super().__init__(context)
        self._pads = self.episodes.rules.observation == "paths"
        if self._pads:
            bank = self.episodes.bank
            graph_space = self.episodes.observer.space()
            space = padded_space(graph_space, bank.node_count, bank.link_count)
            self.single_observation_space = space
            self.observation_space = batch_space(space, self.num_envs)

    def reset(self, **arguments: Any) -> tuple[Observations, dict[str, Any]]:
        """Starts an episode in every copy, as `MulticastTreeVectorEnv.reset` does."""
        observations, info = super().reset(**arguments)
        return self._padded() if self._pads else observations, info

    def step(self, actions: Ints) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        """Steps every copy, as `MulticastTreeVectorEnv.step` does."""
        observations, rewards, terminated, truncated, info = super().step(actions)
        if self._pads:
            observations = self._padded()
        return observations, rewards, terminated, truncated, info

    def _padded(self) -> Observations:
        batch: Any = create_empty_array(self.single_observation_space, self.num_envs)
        for row in range(self.num_envs):
            observation = self.episodes.observer.observe_one(self.episodes.states.take([row]))
            pad_graph(observation, {name: values[row] for name, values in batch.items()})
        return batch
