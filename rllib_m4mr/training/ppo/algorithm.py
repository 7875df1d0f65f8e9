"""RLlib's PPO and APPO, in the run loop that DQN also uses."""

from typing import Any

from ray.rllib.algorithms.appo import APPO
from ray.rllib.algorithms.ppo import PPO

from rllib_m4mr.training.base.algorithm import RecipeAlgorithm
from rllib_m4mr.training.ppo.config import MulticastAPPOConfig, MulticastPPOConfig


class MulticastPPO(RecipeAlgorithm, PPO):
    """RLlib's PPO for multicast routing. Build it with `algorithm_config(...).build_algo()`."""

    config_class = MulticastPPOConfig


class MulticastAPPO(RecipeAlgorithm, APPO):
    """RLlib's asynchronous PPO, whose EnvRunners go on acting while the learner learns."""

    config_class = MulticastAPPOConfig

    def training_step(self) -> None:
        """Runs an iteration's rounds, and then waits for the learner to finish its batches.

        The weights then hold still while they are validated and saved.
        """
        super().training_step()
        self._change_weights(_finish_learning)
        self._losses += self._count_updates()

    def cleanup(self) -> None:
        """Ends the learner's thread too, since Tune may use this process for another trial."""
        if self.learner_group and self.learner_group.is_local:
            self.learner_group._learner.shutdown()
        super().cleanup()


def _finish_learning(learner: Any) -> None:
    learner.wait_until_idle()
