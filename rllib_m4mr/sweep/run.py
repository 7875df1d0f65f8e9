"""A sweep from start to finish: check the input, train the trials, and write the results."""

import shlex
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.console import Console

from rllib_m4mr.delivery import Delivery
from rllib_m4mr.envs import Group, InputError, Snapshot, Topology, Trace
from rllib_m4mr.sweep.data import DataArguments, ResumeConflict, describe_sweep
from rllib_m4mr.sweep.folder import POLICY_FILE, REPORT_FILE, TRIALS_CSV, SweepFolder
from rllib_m4mr.sweep.plan import SweepPlan, load_plan
from rllib_m4mr.sweep.record import SweepRecord, TrialRecord
from rllib_m4mr.sweep.results.comparison import MethodMeans
from rllib_m4mr.sweep.results.progress import print_plain, progress_display
from rllib_m4mr.sweep.results.writing import write_results
from rllib_m4mr.sweep.storage import SweepStorage, open_storage
from rllib_m4mr.training.ray_runtime import check_address, ray_session
from rllib_m4mr.training.recipe_files import as_begun
from rllib_m4mr.training.runs.callbacks import split_callbacks
from rllib_m4mr.training.signals import sigterm_as_interrupt, stopping_on_signal
from rllib_m4mr.training.task import AnyTask


@dataclass(frozen=True)
class SweepResult:
    """What `run_sweep` returns.

    Attributes:
        folder: The sweep's folder. If `out` was a URI, this is the local copy.
        trials: The trials, best first.
        policy: The best trial's policy file, within `folder`. None if no trial left a model.
        comparison: The test results of that policy and of each baseline: `MethodMeans` for trees,
            or `Delivery` for streams. Empty if there is no policy.
    """

    folder: Path
    trials: list[TrialRecord]
    policy: Path | None
    comparison: Sequence[MethodMeans | Delivery]

    @property
    def interrupted(self) -> bool:
        """Whether any trial has yet to end, as after Ctrl-C. Resuming the sweep continues it."""
        return not all(trial.has_ended for trial in self.trials)


@sigterm_as_interrupt()
def run_sweep(
    grid: str | Path | None = None,
    *,
    out: str | Path | None = None,
    snapshots: str | Path | Sequence[Snapshot] | None = None,
    topology: str | Path | Topology | None = None,
    group: Group | None = None,
    trace: str | Path | Trace | None = None,
    address: str | None = None,
    resume: bool = False,
    parallel: int | None = None,
    console: Console | None = None,
    callbacks: Sequence[Any] = (),
) -> SweepResult:
    """Runs a hyperparameter sweep on Ray Tune, and exports the best policy.

    Each combination of settings in the grid is a trial. Trials are ranked on validation data, and
    the best is compared with the baselines on test data. A trial that fails doesn't end the sweep.
    After Ctrl-C or SIGTERM, what has been trained is still ranked and exported. Before or after
    the training, or if it is sent again, either signal raises `KeyboardInterrupt`.

    Args:
        grid: A built-in grid's name, or a YAML file. None means the grid `default` or, when
            resuming, the stored one.
        out: The folder or URI for the results. None makes a new folder in `runs/`.
        snapshots: Measured snapshots to train on, or their path. None simulates traffic on
            `topology`.
        topology: The network to simulate, or its name or file. None means the paper's, or
            generated networks for a recipe whose model fits any topology. With a file as `trace`,
            it supplies that log's capacities.
        group: The one multicast group to learn. With None, trials learn random groups, except that
            the paper's network with simulated traffic gets the paper's group.
        trace: A trace or a log of load to learn from, or its path. A grid for trees takes each
            step for a snapshot. With None, a grid for streams generates traces.
        address: A Ray cluster to join, as `HOST:PORT` or `auto`. None runs on this machine.
        resume: Whether to continue the sweep in `out`. That needs no other argument, unless the
            sweep runs your own code: then give `grid` again.
        parallel: The most trials to run at once. None runs as many as fit.
        console: The Rich console for progress and tables. None prints to standard output.
        callbacks: Instances of Tune's `Callback`, and subclasses of `RLlibCallback`.

    Returns:
        The ranked trials, the best policy, and its comparison with the baselines.

    Raises:
        InputError: If the grid or the data is invalid, `out` already holds results or is in use,
            or an argument contradicts the sweep being resumed.

    Example:
        >>> from pathlib import Path
        >>> from rich.console import Console
        >>> import rllib_m4mr as m4mr
        >>> grid = '''
        ... fixed: {steps: 256, learning_starts: 64, channels: 2, hidden: [16], remix: 0}
        ... vary: {lr: [1e-2, 1e-4]}
        ... stop_early: false
        ... '''
        >>> _ = Path("grid.yaml").write_text(grid)
        >>> result = m4mr.run_sweep("grid.yaml", out="sweep", console=Console(quiet=True))
        >>> [trial.status for trial in result.trials]
        ['finished', 'finished']
        >>> result.policy.as_posix()
        'sweep/best/policy.m4mr'
    """
    console = console or Console()
    if parallel is not None and parallel < 1:
        raise InputError(f"parallel is {parallel}. Give 1 or more.")
    if address is not None:
        check_address(address)
    tune_callbacks, rllib_callbacks = split_callbacks(callbacks)
    data = DataArguments(snapshots, topology, group, trace)
    if not resume:
        # Before the storage is opened, so that bad input leaves no folder behind.
        plan = load_plan("default" if grid is None else grid)
        task = data.load_task(plan.recipe, plan.grid.hold_out)
        _check_plugins_run(plan, task)

    with open_storage(out, resume) as storage:
        if resume:
            folder, task = _reopen_sweep(storage, grid, data)
        else:
            folder = SweepFolder.create(storage.path, plan, task, data.describe_origin(task))
        storage.push()

        print_plain(console, describe_sweep(folder.record, task))
        print_plain(console, f"Results go to {storage.location()}")
        unfinished = [trial for trial in folder.record.trials if not trial.has_ended]
        if resume:
            _print_trials_left(console, unfinished)
        if unfinished:
            _train(
                folder, task, storage, console, address, parallel, tune_callbacks, rllib_callbacks
            )
        return _finish(folder, task, storage, console)


def _check_plugins_run(plan: SweepPlan, task: AnyTask) -> None:
    """Tries out the user's own models and rewards, so that a mistake shows before Ray starts."""
    for recipe in plan.plugin_recipes:
        from rllib_m4mr.training.runs.preflight import check_runnable

        check_runnable(recipe, task)


def _reopen_sweep(
    storage: SweepStorage, grid: str | Path | None, data: DataArguments
) -> tuple[SweepFolder, AnyTask]:
    """Opens a stored sweep, checks the arguments against it, and requeues its unfinished trials."""
    folder = SweepFolder.open(storage.path)
    record = folder.record
    task = folder.read_task()
    if grid is None and record.plugins:
        # Anyone could have written the folder, so it can't name code to run.
        raise InputError(
            f"The sweep in {storage.location()} runs your own code: "
            f"{', '.join(sorted(record.plugins))}. To resume it, give its grid again."
        )
    conflict = None if grid is None else _find_grid_conflict(record, load_plan(grid))
    if conflict is None:
        conflict = data.find_conflict(task, record.base_recipe())
    if conflict is not None:
        raise InputError(
            f"The sweep in {storage.location()} began with {conflict.difference}. Leave out "
            f"{conflict.arguments} to resume it as it was, or start anew with another --out."
        )
    folder.prepare_to_resume()
    return folder, task


def _find_grid_conflict(record: SweepRecord, plan: SweepPlan) -> ResumeConflict | None:
    recipe = as_begun(plan.recipe, record.recipe)
    for planned, stored in (
        (plan.grid.model_dump(mode="json"), record.grid.model_dump(mode="json")),
        (recipe.model_dump(mode="json"), record.recipe),
    ):
        for key, stored_value in stored.items():
            if planned.get(key) != stored_value:
                return ResumeConflict(f"another `{key}`", "the grid")
    planned_plugins = {name for recipe in plan.plugin_recipes for name in recipe.plugins}
    if not record.plugins.issubset(planned_plugins):
        return ResumeConflict("other code", "--resume")
    return None


def _print_trials_left(console: Console, trials: Sequence[TrialRecord]) -> None:
    checkpointed = [trial for trial in trials if trial.checkpoint is not None]
    print_plain(
        console,
        f"Trials left: {len(trials)}, of which {len(checkpointed)} go on from a checkpoint.",
    )


def _train(
    folder: SweepFolder,
    task: AnyTask,
    storage: SweepStorage,
    console: Console,
    address: str | None,
    parallel: int | None,
    tune_callbacks: Sequence[Any],
    rllib_callbacks: Sequence[type],
) -> None:
    """Starts or joins Ray, and runs the unfinished trials."""
    stop = threading.Event()
    with stopping_on_signal(stop.set), ray_session(address=address, dashboard=True) as session:
        print_plain(console, session.dashboard_help)
        # Imported late: it loads RLlib and PyTorch, which bad input shouldn't have to wait for.
        from rllib_m4mr.sweep.tuning import run_trials

        with progress_display(console, folder.record) as refresh_display:

            def on_change() -> None:
                storage.push()
                refresh_display()

            run_trials(
                folder,
                task,
                on_change,
                stop=stop,
                parallel=parallel,
                on_cluster=not session.is_private,
                tune_callbacks=tune_callbacks,
                rllib_callbacks=rllib_callbacks,
            )


def _finish(
    folder: SweepFolder, task: AnyTask, storage: SweepStorage, console: Console
) -> SweepResult:
    """Writes and uploads the results, and says where they are."""
    folder.delete_redundant_tune_files()
    comparison = write_results(folder, task, console)
    storage.push(final=True)

    policy = folder.policy_path if folder.record.best_trial() else None
    if policy:
        print_plain(console, f"Policy: {storage.location(POLICY_FILE)}")
    else:
        print_plain(console, "No trial left a policy to export.")
    print_plain(console, f"Trials: {storage.location(TRIALS_CSV)}")
    print_plain(console, f"Report: {storage.location(REPORT_FILE)}")

    result = SweepResult(folder.path, folder.record.ranked_trials(), policy, comparison)
    if result.interrupted:
        out = shlex.quote(storage.location())
        print_plain(console, f"To go on, run: m4mr sweep --resume --out {out}")
    return result
