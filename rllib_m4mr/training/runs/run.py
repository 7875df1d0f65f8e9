"""One training run, from a recipe to an exported policy."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rllib_m4mr.envs import Group, InputError, Snapshot, Topology, Trace
from rllib_m4mr.export import export_policy
from rllib_m4mr.routing.manifest import Manifest
from rllib_m4mr.training.checkpointing import run_folder
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint
from rllib_m4mr.training.cpu import fitting_threads
from rllib_m4mr.training.ray_runtime import ray_session
from rllib_m4mr.training.recipe import Recipe, load_recipe
from rllib_m4mr.training.runs.callbacks import LoneTrial, sorted_callbacks
from rllib_m4mr.training.task import AnyTask, task_for

if TYPE_CHECKING:
    from rllib_m4mr.training.dqn.algorithm import MulticastDQN
    from rllib_m4mr.training.dqn.config import MulticastDQNConfig

Report = Callable[[dict[str, Any]], None]

# `timeout` and other supervisors send their signal twice, a moment apart.
SAME_SIGNAL_S = 1.0
LOGGED = (
    "validation_",
    "best_validation_",
    "episode",
    "epsilon",
    "learning_rate",
    "loss",
    "seconds",
)


@dataclass(frozen=True)
class TrainResult:
    """`manifest` describes the exported policy. `finished` is False after Ctrl-C."""

    policy: Path
    checkpoint: Path
    manifest: Manifest
    finished: bool


def train(
    recipe: Recipe | str | Path = "default",
    *,
    out: str | Path,
    snapshots: str | Path | Sequence[Snapshot] | None = None,
    topology: str | Path | Topology | None = None,
    group: Group | None = None,
    trace: str | Path | Trace | None = None,
    threads: int | None = None,
    resume: bool = False,
    on_report: Report | None = None,
    callbacks: Sequence[Any] = (),
) -> TrainResult:
    """Trains on `snapshots`, or on simulated traffic on `topology`, and exports the best network.

    With no `group` it learns random groups. The `delivery` recipe learns from `trace`, or from
    generated ones. `on_report` gets each iteration's figures, and `callbacks` are Tune's and
    RLlib's. To `resume`, give the same recipe and data again; only the budget and the running
    settings may differ.
    """
    recipe = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
    task = task_for(recipe, snapshots=snapshots, topology=topology, group=group, trace=trace)
    folder = Path(out)
    saved = _resumable(folder, recipe, task) if resume else None
    for_tune, for_rllib = sorted_callbacks(callbacks)
    if not resume:
        run_folder.claim(folder)
    remote = recipe.env_runners + recipe.learners
    threads = threads or fitting_threads(recipe.batch_size, remote)
    config = _checked_config(recipe, task).resources(num_cpus_for_main_process=threads)
    config.restore_from = saved
    if for_rllib:
        config.callbacks(for_rllib)
    trial = LoneTrial(folder, recipe.model_dump(mode="json"), for_tune)

    def report(result: dict[str, Any]) -> None:
        trial.report(result)
        if on_report:
            on_report(result)

    with ray_session(cpus=threads + remote), trial.running():
        algorithm = config.build_algo()
        try:
            with _stopping_on_interrupt(algorithm):
                _run(algorithm, folder, report)
        finally:
            algorithm.stop()
    checkpoint, policy = folder / run_folder.BEST_CHECKPOINT, folder / run_folder.POLICY
    manifest = export_policy(run_folder.whole(checkpoint), policy)
    return TrainResult(policy, checkpoint, manifest, finished=algorithm.progress >= 1)


def dqn_config(
    recipe: Recipe | str | Path = "default",
    *,
    snapshots: str | Path | Sequence[Snapshot] | None = None,
    topology: str | Path | Topology | None = None,
    group: Group | None = None,
    trace: str | Path | Trace | None = None,
) -> "MulticastDQNConfig":
    """RLlib's config for what `train` would do, to change, to build or to give to Tune."""
    recipe = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
    task = task_for(recipe, snapshots=snapshots, topology=topology, group=group, trace=trace)
    return _checked_config(recipe, task)


def _checked_config(recipe: Recipe, task: AnyTask) -> "MulticastDQNConfig":
    # Imported late: they load RLlib and PyTorch, which bad input shouldn't have to wait for.
    from rllib_m4mr.training.dqn.config import MulticastDQNConfig
    from rllib_m4mr.training.runs.preflight import check_runnable

    check_runnable(recipe, task)
    config = MulticastDQNConfig().with_recipe(recipe).with_user_code()
    config.task = task
    return config


def _run(algorithm: "MulticastDQN", folder: Path, on_report: Report) -> None:
    from tensorboardX import SummaryWriter

    from rllib_m4mr.training.dqn.algorithm import DivergedError
    from rllib_m4mr.training.dqn.remote_learners import WorkerLostError

    best_folder = folder / run_folder.BEST_CHECKPOINT
    with closing(SummaryWriter(str(folder / run_folder.TENSORBOARD))) as board:
        if algorithm.best and not algorithm.counters.steps:
            run_folder.replace_folder(best_folder, algorithm.save_checkpoint)
        while algorithm.progress < 1 and not (algorithm.stop_requested and algorithm.best):
            best = algorithm.best
            try:
                result = algorithm.train()
            except DivergedError as error:
                kept = f" `m4mr export` can still read {best_folder}."
                raise InputError(f"Training diverged. {error}{kept if best else ''}") from None
            except WorkerLostError as error:
                raise InputError(str(error)) from None
            for name, value in (result.get("env_runners", {}) | result).items():
                if name.startswith(LOGGED) and isinstance(value, Real) and value == value:
                    board.add_scalar(name, value, result["steps"])
            board.flush()
            if algorithm.best is not best:
                run_folder.replace_folder(best_folder, algorithm.save_checkpoint)
            last_folder = folder / run_folder.LAST_CHECKPOINT
            run_folder.replace_folder(last_folder, algorithm.save_checkpoint)
            on_report(result)


def _resumable(folder: Path, recipe: Recipe, task: AnyTask) -> Checkpoint:
    last = run_folder.whole(folder / run_folder.LAST_CHECKPOINT)
    if not last.is_dir():
        raise InputError(f"{folder} holds no run to resume. Leave out --resume to start one.")
    saved = Checkpoint.read(last)
    manifest = saved.network.manifest
    before = Recipe().changed(manifest.recipe, str(last))
    if differing := before.learning_differences(recipe):
        raise InputError(
            f"{folder} was trained with other settings: {', '.join(differing)}. "
            "Give the same recipe and --seed again."
        )
    if manifest.data != task.fingerprint():
        raise InputError(
            f"{folder} was trained on other data or another group. Give the same --snapshots, "
            "--trace, --topology, --source and --receivers again."
        )
    return saved


@contextmanager
def _stopping_on_interrupt(algorithm: "MulticastDQN") -> Iterator[None]:
    """The first Ctrl-C or SIGTERM ends training tidily, and a later one ends it at once."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    first_at = math.inf

    def request_stop(*_: object) -> None:
        nonlocal first_at
        first_at = min(first_at, time.monotonic())
        if time.monotonic() - first_at > SAME_SIGNAL_S:
            raise KeyboardInterrupt
        algorithm.stop_requested = True

    before = {kind: signal.signal(kind, request_stop) for kind in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
