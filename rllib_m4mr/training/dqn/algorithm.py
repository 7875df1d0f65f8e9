"""RLlib's DQN, with this project's engine and its schedule for ε."""

from functools import partial
from pathlib import Path
from typing import Any

from ray.rllib.algorithms.dqn import DQN
from ray.rllib.core import DEFAULT_MODULE_ID

from rllib_m4mr.training.base.algorithm import RecipeAlgorithm
from rllib_m4mr.training.base.remote_learners import call_on_learners
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint
from rllib_m4mr.training.dqn.config import MulticastDQNConfig
from rllib_m4mr.training.dqn.engine import ArrayEngine
from rllib_m4mr.training.dqn.reporting import log_iteration


class MulticastDQN(RecipeAlgorithm, DQN):
    """RLlib's DQN for multicast routing, with validation and checkpoints that need no pickle.

    Build it with `dqn_config(...).build_algo()`, or give it and that config to Tune, in either case
    inside `ray_session`. Each call of `train` is one iteration: `report_every_steps` steps and a
    validation. Its result has `done` set once the recipe's budget is spent.

    Args:
        config: A `MulticastDQNConfig`, or a dict of its settings as Tune gives.
        **kwargs: Passed on to RLlib's `Algorithm`.

    Attributes:
        recipe: The run's settings.
        task: The run's data.
        counters: The `steps`, `episodes`, `updates` and `seconds` so far.
        stop_requested: Set it to end the iteration after the present round.

    Raises:
        InputError: If the config has no data, or has a setting that would have no effect.
    """

    config_class = MulticastDQNConfig
    _engine: ArrayEngine | None = None  # Made at the first round, when the counters are known.

    @property
    def q_module(self) -> Any:
        """The `MulticastRLModule` in this process that has the latest weights."""
        return self.module

    def training_step(self) -> None:
        """Runs an iteration's rounds, and logs them as RLlib's own components would have."""
        counters_before = self.counters.model_copy()
        super().training_step()
        self.module.epsilon.fill_(self.recipe.epsilon_at(self.progress))
        if self._engine:
            log_iteration(self, self._engine, counters_before)

    def load_checkpoint(self, checkpoint_dir: str | Path | Checkpoint) -> None:
        """Restores a checkpoint's plain data, and empties the replay buffer. It opens no pickle.

        Args:
            checkpoint_dir: The checkpoint's folder, or its plain data already read.

        Raises:
            InputError: If the checkpoint is damaged, or its weights don't fit this model.
        """
        super().load_checkpoint(checkpoint_dir)
        self._engine = None

    def _run_round(self, progress: float) -> list[float]:
        epsilon = self.recipe.epsilon_at(progress)
        if self.recipe.engine == "stock":
            call_on_learners(self.learner_group, partial(_set_epsilon, epsilon=epsilon))
            return super()._run_round(progress)
        if self._engine is None:
            self._engine = ArrayEngine(
                self.recipe,
                self.env_runner_group,
                self.learner_group,
                self.counters.steps,
                self.config.sample_timeout_s,
            )
        return self._engine.run_round(self.counters, epsilon, self.recipe.lr_at(progress))


def _set_epsilon(learner: Any, epsilon: float) -> None:
    """The stock engine's EnvRunners get ε from the learner, along with the weights."""
    learner.module[DEFAULT_MODULE_ID].epsilon.fill_(epsilon)
