"""One training run, from a recipe to an exported policy."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rllib_m4mr.collectors.files.assumptions import warn
from rllib_m4mr.envs import Group, InputError, Snapshot, Topology, Trace
from rllib_m4mr.export import export_policy
from rllib_m4mr.routing import load_policy
from rllib_m4mr.routing.manifest import Manifest
from rllib_m4mr.training.checkpointing import run_folder
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint
from rllib_m4mr.training.cpu import choose_thread_count
from rllib_m4mr.training.dead_policy import dead_policy_warning
from rllib_m4mr.training.ray_runtime import ray_session
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.recipe_files import as_begun, load_recipe
from rllib_m4mr.training.runs.callbacks import StandaloneTrial, split_callbacks
from rllib_m4mr.training.runs.configs import make_config
from rllib_m4mr.training.signals import sigterm_as_interrupt, stopping_on_signal
from rllib_m4mr.training.task import AnyTask, load_task_for_recipe

if TYPE_CHECKING:
    from rllib_m4mr.training.base.algorithm import RecipeAlgorithm

ReportHandler = Callable[[dict[str, Any]], None]

# The metrics that go to TensorBoard, by how their names begin.
LOGGED_PREFIXES = (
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
    """What `train` left in its output folder.

    Attributes:
        policy: The policy file, which holds the model that validated best.
        checkpoint: The folder of that model's checkpoint.
        manifest: What the policy was trained on, and how well it validated.
        finished: Whether the whole budget was spent. It is False after Ctrl-C.
    """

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
    on_report: ReportHandler | None = None,
    callbacks: Sequence[Any] = (),
) -> TrainResult:
    """Trains one policy, and exports the model that validated best.

    It starts a private Ray unless one is running. Ctrl-C ends the run early, and the best model so
    far is still exported. If that model ignores the links' readings, an `InputWarning` says so.

    Args:
        recipe: A `Recipe`, a built-in recipe's name, or the path of a YAML file.
        out: The folder for the policy, the checkpoints and TensorBoard's curves.
        snapshots: The measured snapshots to learn from, or their file.
        topology: The network to simulate traffic on, if there are no snapshots. The default is
            the paper's, but a model that fits any topology learns on generated networks if it is
            given no group either. With a file as `trace`, it supplies that log's capacities.
        group: The one group to learn. None learns random groups.
        trace: A trace or a log of load to learn from, or its file. A recipe for trees takes each
            step for a snapshot. With None, a `delivery` recipe learns from generated traces.
        threads: PyTorch's threads. None chooses them from the batch size and the free cores.
        resume: Whether to continue the run in `out`. Give the same recipe and data again: only the
            budget, `report_every_steps`, `env_runners` and `gpus` may differ.
        on_report: Called with each iteration's result, a dict of metrics.
        callbacks: Instances of `ray.tune.Callback`, and subclasses of `RLlibCallback`.

    Returns:
        The paths of the `policy` and its `checkpoint`, its `manifest`, and whether the run
            `finished`.

    Raises:
        InputError: If the recipe or the data is wrong, `out` holds another run, there is no such
            run to resume, training diverges, or a remote worker is lost for good.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> recipe = m4mr.Recipe().changed({"hidden": [8], "remix": 0, "steps": 640})
        >>> snapshots = m4mr.simulate("paper", 4)
        >>> group = m4mr.Group("12", ["2", "4"])
        >>> result = m4mr.train(recipe, snapshots=snapshots, group=group, out="run")
        >>> result.finished, result.policy.name
        (True, 'policy.m4mr')
    """
    recipe = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
    task = load_task_for_recipe(
        recipe, snapshots=snapshots, topology=topology, group=group, trace=trace
    )
    folder = Path(out)
    saved = None
    if resume:
        saved, recipe = _read_run_to_resume(folder, recipe, task)
    tune_callbacks, rllib_callbacks = split_callbacks(callbacks)
    if not resume:
        run_folder.create(folder)

    remote_workers = recipe.env_runners + recipe.learners
    threads = threads or choose_thread_count(recipe.batch_size, remote_workers)
    config = make_config(recipe, task).resources(num_cpus_for_main_process=threads)
    config.restore_from = saved
    if rllib_callbacks:
        config.callbacks(rllib_callbacks)
    trial = StandaloneTrial(folder, recipe.model_dump(mode="json"), tune_callbacks)

    def report(result: dict[str, Any]) -> None:
        trial.report(result)
        if on_report:
            on_report(result)

    with sigterm_as_interrupt(), ray_session(cpus=threads + remote_workers), trial.running():
        algorithm = config.build_algo()
        try:
            with stopping_on_signal(algorithm.request_stop):
                _run_iterations(algorithm, folder, report)
        finally:
            algorithm.stop()

    checkpoint = run_folder.recover(folder / run_folder.BEST_CHECKPOINT)
    policy = folder / run_folder.POLICY
    manifest = export_policy(checkpoint, policy)
    if warning := dead_policy_warning(load_policy(policy), task, recipe):
        warn(warning)
    return TrainResult(policy, checkpoint, manifest, finished=algorithm.progress >= 1)


def _run_iterations(algorithm: "RecipeAlgorithm", folder: Path, on_report: ReportHandler) -> None:
    """Trains, logs and saves until the budget is spent or a stop is requested."""
    from tensorboardX import SummaryWriter

    best_folder = folder / run_folder.BEST_CHECKPOINT
    last_folder = folder / run_folder.LAST_CHECKPOINT
    with closing(SummaryWriter(str(folder / run_folder.TENSORBOARD))) as writer:
        if algorithm.best and not algorithm.counters.steps:
            # The weights of `start_from` are the best until training beats them.
            run_folder.replace_folder(best_folder, algorithm.save_checkpoint)
        while algorithm.progress < 1:
            # With no validated model there is nothing to export, so a stop waits for the first.
            if algorithm.stop_requested and algorithm.best:
                break
            previous_best = algorithm.best
            result = _train_one_iteration(algorithm, best_folder)
            _log_to_tensorboard(writer, result)
            if algorithm.best is not previous_best:
                run_folder.replace_folder(best_folder, algorithm.save_checkpoint)
            run_folder.replace_folder(last_folder, algorithm.save_checkpoint)
            on_report(result)


def _train_one_iteration(algorithm: "RecipeAlgorithm", best_folder: Path) -> dict[str, Any]:
    """Calls `algorithm.train`, and turns the failures that a user can fix into InputError."""
    from rllib_m4mr.training.base.algorithm import DivergedError
    from rllib_m4mr.training.base.remote_learners import WorkerLostError

    has_checkpoint = algorithm.best is not None
    try:
        return algorithm.train()
    except DivergedError as error:
        message = f"Training diverged. {error}"
        if has_checkpoint:
            message += f" `m4mr export` can still read {best_folder}."
        raise InputError(message) from None
    except WorkerLostError as error:
        raise InputError(str(error)) from None


def _log_to_tensorboard(writer: Any, result: dict[str, Any]) -> None:
    metrics = result.get("env_runners", {}) | result
    for name, value in metrics.items():
        if name.startswith(LOGGED_PREFIXES) and isinstance(value, Real) and not math.isnan(value):
            writer.add_scalar(name, value, result["steps"])
    writer.flush()


def _read_run_to_resume(folder: Path, recipe: Recipe, task: AnyTask) -> tuple[Checkpoint, Recipe]:
    """Returns a run's latest checkpoint and the recipe to go on with, if recipe and data fit."""
    last_folder = run_folder.recover(folder / run_folder.LAST_CHECKPOINT)
    if not last_folder.is_dir():
        raise InputError(f"{folder} holds no run to resume. Leave out --resume to start one.")
    saved = Checkpoint.read(last_folder)
    manifest = saved.network.manifest
    saved_recipe = Recipe().changed(manifest.recipe, str(last_folder))
    recipe = as_begun(recipe, manifest.recipe)
    if differing := saved_recipe.learning_differences(recipe):
        raise InputError(
            f"{folder} was trained with other settings: {', '.join(differing)}. "
            "Give the same recipe and --seed again."
        )
    if manifest.data != task.fingerprint(recipe):
        raise InputError(
            f"{folder} was trained on other data or another group. Give the same --snapshots, "
            "--trace, --topology, --source and --receivers again."
        )
    return saved, recipe
