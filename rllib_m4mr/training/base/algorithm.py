"""The run loop of every algorithm: its budget, validation and checkpoints, at RLlib's hooks."""

import math
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any, ClassVar

import ray
import torch
from ray.rllib.algorithms import Algorithm
from ray.rllib.callbacks.utils import make_callback
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.utils import metrics as keys
from ray.tune.result import TIMESTEPS_TOTAL

from rllib_m4mr.envs import InputError
from rllib_m4mr.export.saved_network import SavedNetwork
from rllib_m4mr.training.base import learner_state
from rllib_m4mr.training.base.config import RecipeConfig
from rllib_m4mr.training.base.remote_learners import WorkerLostError, call_on_learners
from rllib_m4mr.training.checkpointing.best_model import BestModelTracker
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint
from rllib_m4mr.training.checkpointing.pretrained import load_starting_policy, pretrained_weights
from rllib_m4mr.training.cpu import keep_freed_memory, torch_cpu_settings
from rllib_m4mr.training.ray_runtime import ensure_ray
from rllib_m4mr.training.schedule import Counters, TrainingSchedule

TOTAL_STEPS_KEY = (keys.ENV_RUNNER_RESULTS, keys.NUM_ENV_STEPS_SAMPLED_LIFETIME)
TOTAL_EPISODES_KEY = (keys.ENV_RUNNER_RESULTS, keys.NUM_EPISODES_LIFETIME)
# How long a round of RLlib's own waits for a dead EnvRunner to come back, and how often it looks.
RESTART_WAIT_S = 45.0
RESTART_POLL_S = 0.2
# A run ends if no step arrives for this many times RLlib's `sample_timeout_s`.
SILENT_TIMEOUTS = 3


class DivergedError(ArithmeticError):
    """The loss stopped being a finite number, usually because the learning rate is too high."""


class RecipeAlgorithm(Algorithm):
    """Runs an algorithm of RLlib's by a recipe, with validation and checkpoints free of pickle.

    List it ahead of that algorithm among a class's bases. Each call of `train` is one iteration:
    rounds of the algorithm for `report_every_steps` steps, and then a validation. Its result has
    `done` set once the recipe's budget is spent.

    Args:
        config: An instance of `config_class`, or a dict of its settings as Tune gives.
        **kwargs: Passed on to RLlib's `Algorithm`.

    Attributes:
        config_class: The class of its config.
        recipe: The run's settings.
        task: The run's data.
        counters: The `steps`, `episodes`, `updates` and `seconds` so far.
        module: The RLModule in this process that has the latest weights between iterations.
        stop_requested: Set it to end the iteration after the present round.

    Raises:
        InputError: If the config has no data, has a setting that would have no effect, or asks
            for a GPU that its learners can't have.
    """

    config_class: ClassVar[type[RecipeConfig]]

    def __init__(self, config: Any = None, **kwargs: Any) -> None:
        config = self.config_class.of(config).wired()
        # These two leave the config, since a checkpoint stores it and has weights of its own.
        self._restore_from = config.restore_from
        self._start_weights = config.start_weights
        config.restore_from = None
        config.start_weights = None
        ensure_ray()
        _check_gpus(config)
        super().__init__(config, **kwargs)

    def __repr__(self) -> str:
        # Ray calls this to report an error from `__init__`. RLlib's would fail without a config,
        # and hide that error.
        is_built = isinstance(self.config, RecipeConfig)
        return super().__repr__() if is_built else type(self).__name__

    @classmethod
    def get_default_config(cls) -> RecipeConfig:
        """Returns a config with `Recipe`'s defaults and no data."""
        return cls.config_class()

    @property
    def progress(self) -> float:
        """The share of the budget spent, which drives the learning rate and DQN's ε."""
        return self._schedule.progress(self.counters)

    @property
    def best(self) -> SavedNetwork | None:
        """The weights and manifest of the model that has validated best, or None before any has."""
        return self._tracker.best

    def request_stop(self) -> None:
        """Sets `stop_requested`. A signal handler may call it."""
        self.stop_requested = True

    # Setting up

    def setup(self, config: Any) -> None:
        """Builds the EnvRunners and learners, and loads any weights to start from.

        Args:
            config: The algorithm's config. RLlib passes it while constructing the algorithm.
        """
        keep_freed_memory()
        # PyTorch starts its threads in here, and they keep the denormal mode that they start with.
        with torch_cpu_settings(self.config.num_cpus_for_main_process):
            self._set_up(config)

    def _set_up(self, config: Any) -> None:
        self.recipe = self.config.recipe
        self.task = self.config.task
        self.counters = Counters()
        self.stop_requested = False
        self._schedule = TrainingSchedule(self.recipe, len(self.task.train))
        self._tracker = BestModelTracker(self.recipe, self.task)
        with warnings.catch_warnings():
            # RLlib registers every algorithm's environment with Gymnasium under one name.
            warnings.filterwarnings("ignore", ".*Overriding environment rllib-")
            super().setup(config)

        local_learner = self.learner_group._learner
        if local_learner:
            self.module = local_learner.module[DEFAULT_MODULE_ID]
        else:  # With remote learners, the local EnvRunner's module is kept up to date.
            self.module = self.env_runner.module

        if self._restore_from:
            self.load_checkpoint(self._restore_from)
        elif self.recipe.start_from:
            self._load_pretrained(self.recipe.start_from)

    def _load_pretrained(self, name_or_path: str) -> None:
        weights = self._start_weights
        self._tracker.inherited_training = self.config.start_trained_by
        if not weights:
            policy = load_starting_policy(name_or_path, self.recipe.for_streams)
            weights = pretrained_weights(policy)
            self._tracker.inherited_training = policy.manifest.trained_by
        self._change_weights(
            partial(learner_state.load_pretrained, weights=weights, origin=name_or_path)
        )
        self._validate()  # So that training can only improve on it.

    def _change_weights(self, change: Callable[[Any], None]) -> None:
        """Applies `change` to every learner, and sends the new weights to the EnvRunners."""
        call_on_learners(self.learner_group, change)
        self.env_runner_group.sync_weights(
            from_worker_or_learner_group=self.learner_group, inference_only=True
        )

    def _setup_logdir(self) -> None:
        """Outside Tune, logs to a temporary folder. Ray would leave one in the user's home."""
        if self._storage:
            super()._setup_logdir()
        else:
            self._temporary_logdir = tempfile.TemporaryDirectory(prefix="m4mr-")
            self._logdir = self._temporary_logdir.name

    def reset(self, new_config: dict[str, Any], storage: Any = None) -> bool:
        """Starts afresh for Tune's next trial, which keeps only this process and its imports.

        Args:
            new_config: The next trial's settings.
            storage: Tune's storage context for that trial.

        Returns:
            True, which tells Tune that the process can be reused.
        """
        self.stop()
        self.__dict__.clear()
        RecipeAlgorithm.__init__(self, new_config, storage=storage)
        return True

    # Training

    def step(self) -> dict[str, Any]:
        """Trains for one iteration, and validates. Call it through `train`.

        Returns:
            RLlib's result, with these added: the counters, `progress`, `learning_rate`, `done`, the
                mean `loss`, `validation_score` and `validation_regret`, the same two with `best_`
                in front, `regret_against`, `timesteps_total`, and for DQN `epsilon`.
        """
        with torch_cpu_settings(self.config.num_cpus_for_main_process):
            result = super().step()  # This calls `training_step`.
            validation_started = time.monotonic()
            self._validate()
        if self.progress < 1:
            self.counters.seconds += time.monotonic() - validation_started
        loss = fmean(self._losses) if self._losses else math.nan
        return {
            **result,
            **self._schedule.metrics(self.counters),
            **self._tracker.metrics(),
            "loss": loss,
            # Tune's loggers take this as their axis. Unlike the iteration, it survives resuming.
            TIMESTEPS_TOTAL: self.counters.steps,
        }

    def training_step(self) -> None:
        """Runs rounds until a report is due, the budget is spent or a stop is requested.

        If it is called again after the budget is spent, it goes on at the schedules' last values.

        Raises:
            DivergedError: If the loss is not finite.
            WorkerLostError: If a remote learner died, or every EnvRunner is dead or silent.
        """
        report_step = self._schedule.next_report_step(self.counters)
        began_within_budget = self.progress < 1
        self._losses: list[float] = []
        self._last_sampled_s = self.counters.seconds

        while self.counters.steps < report_step and not self.stop_requested:
            progress = self.progress
            if began_within_budget and progress >= 1:
                break
            round_started = time.monotonic()
            self._losses += self._run_round(progress)
            self.counters.seconds += time.monotonic() - round_started
            if self._losses and not math.isfinite(self._losses[-1]):
                raise DivergedError(
                    f"The loss became {self._losses[-1]} at step {self.counters.steps}. Lower lr."
                )

    def _run_round(self, progress: float) -> list[float]:
        """Runs RLlib's own `training_step` once, and returns the losses of its updates."""
        self._await_env_runner()
        lr = self.recipe.lr_at(progress)
        call_on_learners(self.learner_group, lambda learner: learner.set_learning_rate(lr))
        steps_before = self.metrics.peek(TOTAL_STEPS_KEY, default=0)
        episodes_before = self.metrics.peek(TOTAL_EPISODES_KEY, default=0)

        super().training_step()

        steps_after = self.metrics.peek(TOTAL_STEPS_KEY, default=0)
        episodes_after = self.metrics.peek(TOTAL_EPISODES_KEY, default=0)
        self.counters.steps += int(steps_after - steps_before)
        self.counters.episodes += int(episodes_after - episodes_before)
        if steps_after > steps_before:
            self._last_sampled_s = self.counters.seconds
        self._check_still_sampling()
        return self._count_updates()

    def _check_still_sampling(self) -> None:
        """RLlib would wait for ever for EnvRunners that are too slow, or that always fail."""
        silent_s = self.counters.seconds - self._last_sampled_s
        if silent_s > SILENT_TIMEOUTS * self.config.sample_timeout_s:
            raise WorkerLostError(
                f"No EnvRunner has returned a step in {silent_s:.0f} s. Set env_runners to 0 to "
                "see any error in the environment. If there is none, lower envs or rollout_steps."
            )

    def _count_updates(self) -> list[float]:
        """Adds the learners' new updates to the counters, and returns their losses."""
        losses = call_on_learners(self.learner_group, lambda learner: learner.take_losses())[0]
        self.counters.updates += len(losses)
        return losses

    def _await_env_runner(self) -> None:
        """Waits until a remote EnvRunner is alive, if the recipe has any.

        RLlib restores them only between iterations, and with none an iteration would never end.
        """
        group = self.env_runner_group
        deadline = time.monotonic() + RESTART_WAIT_S
        while self.recipe.env_runners and not group.num_healthy_remote_workers():
            if restored := self.restore_env_runners(group):
                self._make_on_env_runners_recreated_callbacks(
                    config=self.config, env_runner_group=group, restored_env_runner_indices=restored
                )
            elif time.monotonic() > deadline:
                raise WorkerLostError(
                    f"Every EnvRunner died, and none came back in {RESTART_WAIT_S:.0f} s. Resume "
                    "from the last checkpoint, or set env_runners to 0."
                )
            else:
                time.sleep(RESTART_POLL_S)

    def _validate(self) -> None:
        self._tracker.validate(self.module.network, self.counters.steps)

    # Saving and restoring

    def save_to_path(self, path: Any = None, **options: Any) -> str:
        """Writes RLlib's checkpoint, and beside it the plain data for export and resuming.

        Args:
            path: The folder to write. None makes a temporary one.
            **options: Passed on to RLlib's `save_to_path`.

        Returns:
            The folder's path.
        """
        saved_path = super().save_to_path(path, **options)
        folder = Path(saved_path)
        if folder.is_dir():
            self._write_constructor_file(folder)
            self.plain_checkpoint().write(folder)
        return saved_path

    def load_checkpoint(self, checkpoint_dir: str | Path | Checkpoint) -> None:
        """Restores the weights, optimizer and counters from a checkpoint's plain data.

        It opens no pickle. DQN's replay buffer starts empty.

        Args:
            checkpoint_dir: The checkpoint's folder, or its plain data already read.

        Raises:
            InputError: If the checkpoint is damaged, or its weights don't fit this model.
        """
        if isinstance(checkpoint_dir, Checkpoint):
            saved = checkpoint_dir
            origin = "the checkpoint"
        else:
            saved = Checkpoint.read(Path(checkpoint_dir))
            origin = str(checkpoint_dir)
        self._change_weights(partial(learner_state.restore, saved=saved, origin=origin))
        self.counters = saved.counters.model_copy()
        self._tracker.best = saved.best
        self._tracker.inherited_training = saved.network.manifest.trained_by
        self._call_on_checkpoint_loaded()

    def restore_from_path(self, path: Any, *args: Any, **kwargs: Any) -> None:
        """Restores from RLlib's pickles, as `from_checkpoint` does, and tells the callbacks.

        Args:
            path: The folder of a checkpoint that you trust, since a pickle can run code.
            *args: Passed on to RLlib's `restore_from_path`.
            **kwargs: Likewise.
        """
        super().restore_from_path(path, *args, **kwargs)
        self._call_on_checkpoint_loaded()

    def get_state(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        """Returns RLlib's state, with `counters` and the `best` model added."""
        return super().get_state(*args, **kwargs) | {"counters": self.counters, "best": self.best}

    def set_state(self, state: dict[str, Any]) -> None:
        """Restores the `state` that `get_state` returned."""
        super().set_state(state)
        self.counters = state.get("counters", self.counters)
        self._tracker.best = state.get("best", self.best)
        if self.best:
            self._tracker.inherited_training = self.best.manifest.trained_by

    def plain_checkpoint(self) -> Checkpoint:
        """Returns all that resuming and exporting need, as plain data."""
        latest = self._tracker.capture(self.module.network, self.counters.steps)
        assert self.best
        arrays = call_on_learners(self.learner_group, learner_state.get_training_arrays)[0]
        return Checkpoint(latest, self.best, self.counters, arrays)

    def _write_constructor_file(self, folder: Path) -> None:
        """Rewrites RLlib's record of the class to build, so that it is never an actor's class.

        RLlib pickles an actor's class by value, naming methods that a later release may lack.
        """
        plain_class = next(
            base for base in type(self).__mro__ if not hasattr(base, "__ray_actor_class__")
        )
        record = {"class": plain_class, "ctor_args_and_kwargs": self.get_ctor_args_and_kwargs()}
        (folder / self.CLASS_AND_CTOR_ARGS_FILE_NAME).write_bytes(ray.cloudpickle.dumps(record))

    def _call_on_checkpoint_loaded(self) -> None:
        functions = self.config.callbacks_on_checkpoint_loaded
        make_callback("on_checkpoint_loaded", self.callbacks, functions, kwargs={"algorithm": self})


def _check_gpus(config: RecipeConfig) -> None:
    """Looks for a GPU where the learners will be, which need not be the driver's machine."""
    if not config.num_gpus_per_learner:
        return
    if config.num_learners and not ray.cluster_resources().get("GPU"):
        raise InputError("The recipe asks for a GPU, and Ray has none. Set gpus to 0.")
    if not config.num_learners and not torch.cuda.is_available():
        raise InputError("The recipe asks for a GPU, and PyTorch finds none. Set gpus to 0.")
