"""RLlib's DQN, with our engine, schedule, validation and checkpoints at its hooks."""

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
from rllib_m4mr.training.cpu import keep_freed_memory, training_on
from rllib_m4mr.training.dqn import learner_state
from rllib_m4mr.training.dqn.config import dqn_config
from rllib_m4mr.training.dqn.engine import ArrayEngine
from rllib_m4mr.training.keeping.best_network import BestNetwork
from rllib_m4mr.training.keeping.checkpoint import Checkpoint
from rllib_m4mr.training.keeping.pretrained import pretrained_weights
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.schedule import Counters, Schedule
from rllib_m4mr.training.task import AnyTask

OUR_KEYS = ("recipe", "task", "threads", "restore_from", "start_weights")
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
        self.task: AnyTask = self.config.env_config["task"]
        with warnings.catch_warnings():
            # RLlib registers every algorithm's environment with Gymnasium under one name.
            warnings.filterwarnings("ignore", ".*Overriding environment rllib-")
            super().setup(config)
        self._learner = self.learner_group._learner
        self.q_module = self._learner.module[DEFAULT_MODULE_ID]
        self._schedule = Schedule(self.recipe, len(self.task.train))
        self._best = BestNetwork(self.recipe, self.task)
        self.counters = Counters()
        self.stop_requested = False
        self._engine: ArrayEngine | None = None
        if self._restore_from:
            self.load_checkpoint(self._restore_from)
        elif self.recipe.start_from:
            weights = self._start_weights or pretrained_weights(
                self.recipe.start_from, self.recipe.for_streams
            )
            learner_state.start_from(self._learner, weights, self.recipe.start_from)
            self._validate()  # So that training can only improve on it.

    @property
    def progress(self) -> float:
        """The share of the budget spent, which drives ε and the learning rate."""
        return self._schedule.progress(self.counters)

    @property
    def best(self) -> SavedNetwork | None:
        return self._best.saved

    def training_step(self) -> None:
        until = self._schedule.next_report(self.counters)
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
        loss = fmean(self._losses) if self._losses else math.nan
        return (
            result | self._schedule.figures(self.counters) | self._best.figures() | {"loss": loss}
        )

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        super().save_checkpoint(checkpoint_dir)
        # RLlib pickles an actor's class by value, naming each method, which a later release lacks.
        plain = next(c for c in type(self).__mro__ if not hasattr(c, "__ray_actor_class__"))
        building = {"class": plain, "ctor_args_and_kwargs": self.get_ctor_args_and_kwargs()}
        file = Path(checkpoint_dir, self.CLASS_AND_CTOR_ARGS_FILE_NAME)
        file.write_bytes(ray.cloudpickle.dumps(building))
        self._checkpoint().write(Path(checkpoint_dir))

    def load_checkpoint(self, checkpoint_dir: str | Path | Checkpoint) -> None:
        """Reads only plain data. The replay buffer starts empty."""
        saved, origin = checkpoint_dir, "the checkpoint"
        if not isinstance(saved, Checkpoint):
            saved, origin = Checkpoint.read(Path(saved)), str(saved)
        learner_state.restore(self._learner, saved, origin)
        self.counters, self._best.saved, self._engine = (
            saved.counters.model_copy(),
            saved.best,
            None,
        )
        self.env_runner_group.sync_weights(
            from_worker_or_learner_group=self.learner_group, inference_only=True
        )

    def get_state(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return super().get_state(*args, **kwargs) | {"counters": self.counters, "best": self.best}

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        self.counters = state.get("counters", self.counters)
        self._best.saved = state.get("best", self.best)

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
        self._best.validate(self.q_module.network, self.counters.steps)

    def _checkpoint(self) -> Checkpoint:
        latest = self._best.described(self.q_module.network, self.counters.steps)
        assert self.best
        return Checkpoint(
            latest, self.best, self.counters, learner_state.training_arrays(self._learner)
        )


def _dqn_config(config: dict[str, Any], task: AnyTask | None) -> Any:
    return dqn_config(Recipe.model_validate(config["recipe"]), task, config.get("threads", 1))


def _fetched(value: Any) -> Any:
    return ray.get(value) if isinstance(value, ray.ObjectRef) else value
