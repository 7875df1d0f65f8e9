"""RLlib's DQN, with our engine, schedule, validation and checkpoints at its hooks."""

import math
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import ray
from ray.rllib.algorithms.dqn import DQN
from ray.rllib.callbacks.utils import make_callback
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.utils.metrics import ENV_RUNNER_RESULTS, LEARNER_RESULTS, NUM_EPISODES_LIFETIME

from rllib_m4mr.export.saved_network import SavedNetwork
from rllib_m4mr.training.checkpointing.best_network import BestNetwork
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint
from rllib_m4mr.training.checkpointing.pretrained import pretrained_weights
from rllib_m4mr.training.cpu import keep_freed_memory, training_on
from rllib_m4mr.training.dqn import learner_state
from rllib_m4mr.training.dqn.config import MulticastDQNConfig
from rllib_m4mr.training.dqn.engine import ArrayEngine
from rllib_m4mr.training.dqn.remote_learners import WorkerLostError, on_learners
from rllib_m4mr.training.dqn.reporting import SAMPLED, log_iteration
from rllib_m4mr.training.ray_runtime import ensure_ray
from rllib_m4mr.training.schedule import Counters, Schedule

# How long the stock engine waits for one of its dead EnvRunners to come back.
RESTART_WAIT_S = 45.0
EPISODES = (ENV_RUNNER_RESULTS, NUM_EPISODES_LIFETIME)


class DivergedError(ArithmeticError):
    pass


class MulticastDQN(DQN):
    """Build it from a `MulticastDQNConfig`, or give both to Tune inside `ray_session`.

    An iteration is `report_every_steps` steps and a validation. Its result has `done` set when the
    recipe's budget is spent.
    """

    def __init__(self, config: Any = None, **kwargs: Any) -> None:
        config = MulticastDQNConfig.of(config).wired()
        # Neither belongs in a checkpoint, which has weights of its own.
        self._restore_from, self._start_weights = config.restore_from, config.start_weights
        config.restore_from = config.start_weights = None
        ensure_ray()
        super().__init__(config, **kwargs)

    @classmethod
    def get_default_config(cls) -> MulticastDQNConfig:
        return MulticastDQNConfig()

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
        self.recipe, self.task = self.config.recipe, self.config.task
        self._schedule = Schedule(self.recipe, len(self.task.train))
        self._best = BestNetwork(self.recipe, self.task)
        self.counters = Counters()
        self.stop_requested = False
        self._engine: ArrayEngine | None = None
        with warnings.catch_warnings():
            # RLlib registers every algorithm's environment with Gymnasium under one name.
            warnings.filterwarnings("ignore", ".*Overriding environment rllib-")
            super().setup(config)
        local = self.learner_group._learner
        # With remote learners, the local EnvRunner's module is kept up to date.
        self.q_module = local.module[DEFAULT_MODULE_ID] if local else self.env_runner.module
        if self._restore_from:
            self.load_checkpoint(self._restore_from)
        elif start := self.recipe.start_from:
            weights = self._start_weights or pretrained_weights(start, self.recipe.for_streams)
            self._change_learners(partial(learner_state.start_from, weights=weights, origin=start))
            self._validate()  # So that training can only improve on it.

    @property
    def progress(self) -> float:
        """The share of the budget spent, which drives ε and the learning rate."""
        return self._schedule.progress(self.counters)

    @property
    def best(self) -> SavedNetwork | None:
        return self._best.saved

    def training_step(self) -> None:
        """Past its budget it goes on, at the schedules' last values, for whoever keeps calling."""
        until, spent = self._schedule.next_report(self.counters), self.progress >= 1
        before = self.counters.model_copy()
        self._losses: list[float] = []
        while (
            self.counters.steps < until and (spent or self.progress < 1) and not self.stop_requested
        ):
            began = time.monotonic()
            if self.recipe.engine == "arrays":
                self._array_round()
            else:
                self._stock_round()
            self.counters.seconds += time.monotonic() - began
            if self._losses and not math.isfinite(self._losses[-1]):
                raise DivergedError(
                    f"The loss became {self._losses[-1]} at step {self.counters.steps}. Lower lr."
                )
        self.q_module.epsilon.fill_(self.recipe.epsilon_at(self.progress))
        if self._engine:
            log_iteration(self, self._engine, before)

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

    def save_to_path(self, path: Any = None, **options: Any) -> str:
        """RLlib's checkpoint, with plain data beside it."""
        saved = super().save_to_path(path, **options)
        if (folder := Path(saved)).is_dir():
            # RLlib pickles an actor's class by value, naming methods that a later release may lack.
            plain = next(c for c in type(self).__mro__ if not hasattr(c, "__ray_actor_class__"))
            building = {"class": plain, "ctor_args_and_kwargs": self.get_ctor_args_and_kwargs()}
            (folder / self.CLASS_AND_CTOR_ARGS_FILE_NAME).write_bytes(
                ray.cloudpickle.dumps(building)
            )
            self._checkpoint().write(folder)
        return saved

    def load_checkpoint(self, checkpoint_dir: str | Path | Checkpoint) -> None:
        """Reads only plain data. The replay buffer starts empty."""
        saved, origin = checkpoint_dir, "the checkpoint"
        if not isinstance(saved, Checkpoint):
            saved, origin = Checkpoint.read(Path(saved)), str(saved)
        self._change_learners(partial(learner_state.restore, saved=saved, origin=origin))
        self.counters, self._engine = saved.counters.model_copy(), None
        self._best.saved = saved.best
        self._announce_checkpoint()

    def restore_from_path(self, path: Any, *args: Any, **kwargs: Any) -> None:
        super().restore_from_path(path, *args, **kwargs)
        self._announce_checkpoint()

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

    def _announce_checkpoint(self) -> None:
        functions = self.config.callbacks_on_checkpoint_loaded
        make_callback("on_checkpoint_loaded", self.callbacks, functions, kwargs={"algorithm": self})

    def _change_learners(self, change: Any) -> None:
        on_learners(self.learner_group, change)
        self.env_runner_group.sync_weights(
            from_worker_or_learner_group=self.learner_group, inference_only=True
        )

    def _array_round(self) -> None:
        if self._engine is None:
            groups = self.env_runner_group, self.learner_group
            wait_s = self.config.sample_timeout_s
            self._engine = ArrayEngine(self.recipe, *groups, self.counters.steps, wait_s)
        self._engine.losses, self._engine.lr = self._losses, self.recipe.lr_at(self.progress)
        self._engine.run_round(self.counters, self.recipe.epsilon_at(self.progress))

    def _stock_round(self) -> None:
        self._await_env_runner()
        lr, epsilon = self.recipe.lr_at(self.progress), self.recipe.epsilon_at(self.progress)
        schedule = partial(learner_state.set_schedule, lr=lr, epsilon=epsilon)
        updates = on_learners(self.learner_group, schedule)[0]
        steps, episodes = (self.metrics.peek(key, default=0) for key in (SAMPLED, EPISODES))
        super().training_step()
        self.counters.steps += int(self.metrics.peek(SAMPLED, default=0) - steps)
        self.counters.episodes += int(self.metrics.peek(EPISODES, default=0) - episodes)
        if made := on_learners(self.learner_group, schedule)[0] - updates:
            self.counters.updates += made
            loss = self.metrics.peek((LEARNER_RESULTS, DEFAULT_MODULE_ID, "total_loss"))
            self._losses.append(float(loss))

    def _await_env_runner(self) -> None:
        """RLlib restores EnvRunners between iterations, and with none an iteration never ends."""
        group, deadline = self.env_runner_group, time.monotonic() + RESTART_WAIT_S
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
                time.sleep(0.2)

    def _validate(self) -> None:
        self._best.validate(self.q_module.network, self.counters.steps)

    def _checkpoint(self) -> Checkpoint:
        latest = self._best.described(self.q_module.network, self.counters.steps)
        assert self.best
        arrays = on_learners(self.learner_group, learner_state.training_arrays)[0]
        return Checkpoint(latest, self.best, self.counters, arrays)
