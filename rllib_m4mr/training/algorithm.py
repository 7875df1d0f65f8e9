"""RLlib's DQN with the paper's schedules, validation, and checkpoints that need no pickle."""

import math
import tempfile
import time
import warnings
from pathlib import Path
from statistics import fmean
from typing import Any

import ray
from ray.rllib.algorithms.dqn import DQN
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.utils.metrics import (
    ENV_RUNNER_RESULTS,
    EPISODE_LEN_MEAN,
    EPISODE_RETURN_MEAN,
    LEARNER_RESULTS,
    NUM_ENV_STEPS_SAMPLED_LIFETIME,
)

from rllib_m4mr.export.saved_network import SavedNetwork
from rllib_m4mr.models.tensors import adam_state_of, set_adam_state, set_weights, weights_of
from rllib_m4mr.routing.manifest import Manifest
from rllib_m4mr.training.checkpoint import Checkpoint, Counters
from rllib_m4mr.training.config import dqn_config
from rllib_m4mr.training.cpu import keep_freed_memory, training_on
from rllib_m4mr.training.engine import ArrayEngine
from rllib_m4mr.training.pretrained import pretrained_weights
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import Task
from rllib_m4mr.training.validation import Validator

OUR_KEYS = ("recipe", "task", "threads", "restore_from", "start_weights")
TARGET = "target."
SAMPLED = (ENV_RUNNER_RESULTS, NUM_ENV_STEPS_SAMPLED_LIFETIME)


class DivergedError(ArithmeticError):
    pass


class MulticastDQN(DQN):
    """Build it, or give it to Tune, inside `ray_session`, with a config of these keys:

    `recipe` (a Recipe or its settings), `task`, and optionally `threads` (default 1),
    `restore_from` (a Checkpoint or its folder) and `start_weights` (those of the recipe's
    `start_from`, for a machine that lacks the file). Data may come as a Ray reference.
    An iteration is `recipe.report_every_steps` steps and a validation.
    """

    def __init__(self, config: Any, **kwargs: Any) -> None:
        self._restore_from = self._start_weights = None
        if isinstance(config, dict) and "recipe" in config:
            self._restore_from = _fetched(config.get("restore_from"))
            self._start_weights = _fetched(config.get("start_weights"))
            ours = _dqn_config(config, _fetched(config["task"]))
            # Tune passes the trial's identity and log files along in the config.
            config = ours.update_from_dict({k: v for k, v in config.items() if k not in OUR_KEYS})
        super().__init__(config, **kwargs)

    @classmethod
    def default_resource_request(cls, config: Any) -> Any:
        if isinstance(config, dict) and "recipe" in config:
            config = _dqn_config(config, None).to_dict()
        return super().default_resource_request(config)

    def reset(self, new_config: dict[str, Any], storage: Any = None) -> bool:
        """Tune's next trial keeps this process, and so its imports, but none of this trial."""
        self.stop()
        self.__dict__.clear()
        MulticastDQN.__init__(self, new_config, storage=storage)
        return True

    def setup(self, config: Any) -> None:
        keep_freed_memory()
        # PyTorch starts its threads in here, and they keep the denormal mode that they start with.
        with training_on(self.config.num_cpus_for_main_process):
            self._set_up(config)

    def _set_up(self, config: Any) -> None:
        self.recipe: Recipe = self.config.env_config["recipe"]
        self.task: Task = self.config.env_config["task"]
        with warnings.catch_warnings():
            # RLlib registers every algorithm's environment with Gymnasium under one name.
            warnings.filterwarnings("ignore", ".*Overriding environment rllib-")
            super().setup(config)
        self._learner = self.learner_group._learner
        self.q_module = self._learner.module[DEFAULT_MODULE_ID]
        self._validator = Validator(self.task.validation_requests(self.recipe), self.recipe)
        self._fingerprint = self.task.fingerprint()
        self.counters = Counters()
        self.best: SavedNetwork | None = None
        self.stop_requested = False
        self._validation: dict[str, Any] = {}
        self._engine: ArrayEngine | None = None
        if self._restore_from:
            self.load_checkpoint(self._restore_from)
        elif self.recipe.start_from:
            weights = self._start_weights or pretrained_weights(self.recipe.start_from)
            for network in (self.q_module.network, self.q_module.target_network):
                set_weights(network, weights, self.recipe.start_from)
            self._validate()  # So that training can only improve on it.

    @property
    def progress(self) -> float:
        """The share of the budget spent, which drives ε and the learning rate."""
        recipe, counters = self.recipe, self.counters
        if recipe.minutes:
            return min(1.0, counters.seconds / (60 * recipe.minutes))
        if recipe.passes:
            return min(1.0, counters.episodes / (recipe.passes * len(self.task.train)))
        return min(1.0, counters.steps / (recipe.steps or 1))

    def training_step(self) -> None:
        every = self.recipe.report_every_steps
        until = (self.counters.steps // every + 1) * every
        self._losses: list[float] = []
        while self.counters.steps < until and self.progress < 1 and not self.stop_requested:
            began = time.monotonic()
            for group in self._learner.get_optimizer().param_groups:
                group["lr"] = self.recipe.lr_at(self.progress)
            if self.recipe.engine == "arrays":
                self._array_round()
            else:
                self._stock_round()
            self.counters.seconds += time.monotonic() - began
            if self._losses and not math.isfinite(self._losses[-1]):
                raise DivergedError(
                    f"The loss became {self._losses[-1]} at step {self.counters.steps}. Lower lr."
                )
        if engine := self._engine:
            self._log_episodes(engine)

    def step(self) -> dict[str, Any]:
        with training_on(self.config.num_cpus_for_main_process):
            result = super().step()
            began = time.monotonic()
            self._validate()
        if self.progress < 1:
            self.counters.seconds += time.monotonic() - began
        assert self.best
        return {
            **result,
            **self.counters.model_dump(exclude={"format_version"}),
            **{f"validation_{name}": value for name, value in self._validation.items()},
            **{f"best_validation_{n}": self.best.manifest.validation[n] for n in self._validation},
            "regret_against": self._validator.regret_against,
            "progress": self.progress,
            "epsilon": self.recipe.epsilon_at(self.progress),
            "learning_rate": self.recipe.lr_at(self.progress),
            "loss": fmean(self._losses) if self._losses else math.nan,
            "done": self.progress >= 1,
        }

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        super().save_checkpoint(checkpoint_dir)
        self._checkpoint().write(Path(checkpoint_dir))

    def load_checkpoint(self, checkpoint_dir: str | Path | Checkpoint) -> None:
        """Reads only plain data. The replay buffer starts empty."""
        saved, origin = checkpoint_dir, "the checkpoint"
        if not isinstance(saved, Checkpoint):
            saved, origin = Checkpoint.read(Path(saved)), str(saved)
        set_weights(self.q_module.network, saved.network.weights, origin)
        set_weights(self.q_module.target_network, saved.training_arrays, origin, TARGET)
        set_adam_state(self._learner.get_optimizer(), saved.training_arrays)
        self.counters, self.best, self._engine = saved.counters.model_copy(), saved.best, None
        self.env_runner_group.sync_weights(
            from_worker_or_learner_group=self.learner_group, inference_only=True
        )

    def get_state(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return super().get_state(*args, **kwargs) | {"counters": self.counters, "best": self.best}

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        self.counters = state.get("counters", self.counters)
        self.best = state.get("best", self.best)

    def _setup_logdir(self) -> None:
        """Outside Tune, Ray would leave an empty folder in the user's home for every run."""
        if self._storage:
            super()._setup_logdir()
        else:
            self._scratch = tempfile.TemporaryDirectory(prefix="m4mr-")
            self._logdir = self._scratch.name

    def _array_round(self) -> None:
        if self._engine is None:
            self._engine = ArrayEngine(
                self.recipe, self.env_runner_group, self._learner, self.counters.steps
            )
        self._engine.losses = self._losses
        self._engine.run_round(self.counters, self.recipe.epsilon_at(self.progress))

    def _stock_round(self) -> None:
        self.q_module.epsilon.fill_(self.recipe.epsilon_at(self.progress))
        sampled, updates = self.metrics.peek(SAMPLED, default=0), self._learner._weights_seq_no
        super().training_step()
        self.counters.steps += int(self.metrics.peek(SAMPLED, default=0) - sampled)
        if made := self._learner._weights_seq_no - updates:
            self.counters.updates += made
            loss = self.metrics.peek((LEARNER_RESULTS, DEFAULT_MODULE_ID, "total_loss"))
            self._losses.append(float(loss))

    def _log_episodes(self, engine: ArrayEngine) -> None:
        """Under RLlib's usual names."""
        unlogged = self.counters.steps - self.metrics.peek(SAMPLED, default=0)
        self.metrics.log_value(SAMPLED, unlogged, reduce="lifetime_sum")
        if engine.returns:
            means = {
                EPISODE_RETURN_MEAN: fmean(engine.returns),
                EPISODE_LEN_MEAN: fmean(engine.lengths),
            }
            self.metrics.log_dict(means, key=ENV_RUNNER_RESULTS, window=1)
        engine.returns.clear()
        engine.lengths.clear()

    def _validate(self) -> None:
        network, was_training = self.q_module.network, self.q_module.network.training
        self._validation = self._validator.figures(network.eval().q_values)
        network.train(was_training)
        # On a tie the later network wins: it has trained for longer.
        if not self.best or self._validation["score"] >= self.best.manifest.validation["score"]:
            self.best = self._saved_network()

    def _saved_network(self) -> SavedNetwork:
        universal = self.recipe.fits_any_topology
        topology, group = self.task.topology, self.task.group
        manifest = Manifest(
            observation=self.recipe.observation,
            nodes=None if universal else list(topology.nodes),
            links=None if universal else list(topology.links),
            source=group.source if group else None,
            receivers=list(group.receivers) if group else None,
            weights=self.recipe.weights,
            recipe=self.recipe.model_dump(mode="json"),
            data=self._fingerprint,
            steps=self.counters.steps,
            validation={
                **self._validation,
                "regret_against": self._validator.regret_against,
                "snapshots": len(self.task.validation),
                "seen_in_training": self.task.validates_on_training,
            },
        )
        return SavedNetwork(manifest, weights_of(self.q_module.network))

    def _checkpoint(self) -> Checkpoint:
        if not self._validation:
            self._validate()
        assert self.best
        arrays = weights_of(self.q_module.target_network, TARGET)
        arrays |= adam_state_of(self._learner.get_optimizer())
        return Checkpoint(self._saved_network(), self.best, self.counters, arrays)


def _dqn_config(config: dict[str, Any], task: Task | None) -> Any:
    return dqn_config(Recipe.model_validate(config["recipe"]), task, config.get("threads", 1))


def _fetched(value: Any) -> Any:
    return ray.get(value) if isinstance(value, ray.ObjectRef) else value
