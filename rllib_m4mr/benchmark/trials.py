"""Training a benchmark's recipes. Every recipe, seed and set of training data is a trial of Tune.

The trials run and resume as a sweep's do, and keep their state in a folder of the same format.
"""

import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from rich.console import Console

from rllib_m4mr.benchmark.folder import TRAINING_DIR, BenchmarkFolder
from rllib_m4mr.benchmark.plan import BenchmarkPlan
from rllib_m4mr.benchmark.tasks.cases import TaskData, TreeData
from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.envs import InputError, Snapshot
from rllib_m4mr.export import export_policy
from rllib_m4mr.sweep.folder import SweepFolder
from rllib_m4mr.sweep.grid import Grid
from rllib_m4mr.sweep.record import (
    FORMAT_VERSION,
    RECORD_FILE,
    DataRecord,
    SweepRecord,
    TrialRecord,
)
from rllib_m4mr.sweep.results.progress import print_plain, progress_display
from rllib_m4mr.training.checkpointing.checkpoint import BEST_MODEL_FOLDER
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import VALIDATE_ONE_IN, AnyTask, ManyNetworksTask, Task
from rllib_m4mr.training.trace_task import TraceTask


class PlannedTrial(NamedTuple):
    """One training run.

    Attributes:
        recipe: The recipe's name.
        seed: The run's seed.
        tasks: The tasks that its policy is judged on. They share their training data.
    """

    recipe: str
    seed: int
    tasks: list[str]


class BenchmarkTrials:
    """A benchmark's training runs, as far as they have come.

    Args:
        folder: The benchmark's folder. If it holds trials, all but the finished are queued again.
        data: Each task's data, by its name.

    Raises:
        InputError: If the stored trials are damaged, or are not those of the plan.
    """

    def __init__(self, folder: BenchmarkFolder, data: Mapping[str, TaskData]) -> None:
        self._folder = folder
        self._data = data
        self._planned = _plan_trials(folder.plan, data)
        record = _make_record(folder.plan, self._planned)
        self._sweep = SweepFolder(folder.path / TRAINING_DIR, record)
        if (self._sweep.path / RECORD_FILE).exists():
            self._take_up_stored_trials()
        self._sweep.save()

    @property
    def records(self) -> list[tuple[PlannedTrial, TrialRecord]]:
        """Each trial, with its state."""
        return list(zip(self._planned, self._sweep.record.trials, strict=True))

    @property
    def have_ended(self) -> bool:
        """Whether every trial has finished or failed."""
        return all(record.has_ended for record in self._sweep.record.trials)

    def run(
        self, console: Console, stop: threading.Event, parallel: int | None, on_cluster: bool
    ) -> None:
        """Runs the unfinished trials. Ray must be running.

        Args:
            console: Where progress is shown.
            stop: Set it to end the training early.
            parallel: The most trials to run at once. None runs as many as fit.
            on_cluster: Whether Ray may have other machines.
        """
        from rllib_m4mr.sweep.tuning import run_trials

        first_tasks = {trial.tasks[0] for trial in self._planned}
        splits = {task: training_task(self._data[task]) for task in first_tasks}
        task_by_trial = {}
        for trial, record in self.records:
            task_by_trial[record.name] = splits[trial.tasks[0]]
            if not record.has_ended:
                for stale_policy in self._policy_paths(trial):
                    stale_policy.unlink(missing_ok=True)
                resumed = f", from step {record.steps:,}" if record.checkpoint else ""
                print_plain(
                    console,
                    f"{record.name} trains {trial.recipe} with seed {trial.seed} for "
                    f"{', '.join(trial.tasks)}{resumed}.",
                )
        with progress_display(console, self._sweep.record) as refresh_display:
            run_trials(
                self._sweep,
                task_by_trial,
                refresh_display,
                stop=stop,
                parallel=parallel,
                on_cluster=on_cluster,
            )

    def export_policies(self) -> None:
        """Writes each finished trial's best model as a policy, or fails the trial if it can't."""
        for trial, record in self.records:
            paths = self._policy_paths(trial)
            if record.status != "finished" or all(path.exists() for path in paths):
                continue
            from rllib_m4mr.export.conversion import ExportMismatchError

            checkpoint = self._sweep.path / str(record.checkpoint) / BEST_MODEL_FOLDER
            try:
                export_policy(checkpoint, paths[0])
            except (InputError, ExportMismatchError) as error:
                # Only for this run: the stored trial stays finished, to be exported next time.
                record.fail_for_now(f"Its model could not be exported. {error}")
                continue
            for path in paths[1:]:
                write_atomically(path, paths[0].read_bytes())
        self._sweep.delete_redundant_tune_files()

    def _policy_paths(self, trial: PlannedTrial) -> list[Path]:
        return [self._folder.policy_path(task, trial.recipe, trial.seed) for task in trial.tasks]

    def _take_up_stored_trials(self) -> None:
        """Keeps the stored trials' progress. What they run comes from the plan alone."""
        stored = SweepFolder.open(self._sweep.path).record.trials
        planned = self._sweep.record.trials
        if [trial.name for trial in stored] != [trial.name for trial in planned]:
            raise InputError(
                f"{self._sweep.path} holds other trials than the benchmark's. Choose another --out."
            )
        for stored_trial, planned_trial in zip(stored, planned, strict=True):
            stored_trial.settings = planned_trial.settings
            stored_trial.retry_on_resume = stored_trial.status == "failed"
        self._sweep.record.trials = stored
        self._sweep.prepare_to_resume()


def check_recipes_run(plan: BenchmarkPlan, data: Mapping[str, TaskData]) -> None:
    """Tries out each recipe's model, reward and starting weights, before Ray starts.

    Raises:
        InputError: If one can't train.
    """
    from rllib_m4mr.training.runs.preflight import check_runnable

    pairs = {(trial.recipe, trial.tasks[0]) for trial in _plan_trials(plan, data)}
    for recipe, task in sorted(pairs):
        try:
            check_runnable(plan.recipe(recipe), training_task(data[task]))
        except InputError as error:
            raise InputError(f"The recipe {recipe}: {error}") from error


def training_task(data: TaskData) -> AnyTask:
    """Splits a task's training data, to validate on every eighth snapshot or network."""
    if not isinstance(data, TreeData):
        return TraceTask.split(data.training)
    networks = list(dict.fromkeys(snapshot.topology for snapshot in data.training))
    if len(networks) == 1:
        validation = data.training[::VALIDATE_ONE_IN]
        return Task(_without(data.training, validation), validation, [], data.group)
    held_out = set(networks[::VALIDATE_ONE_IN])
    validation = [snapshot for snapshot in data.training if snapshot.topology in held_out]
    return ManyNetworksTask(_without(data.training, validation), validation, [], None)


def _without(snapshots: Sequence[Snapshot], others: Sequence[Snapshot]) -> list[Snapshot]:
    left_out = set(others)
    return [snapshot for snapshot in snapshots if snapshot not in left_out]


def _plan_trials(plan: BenchmarkPlan, data: Mapping[str, TaskData]) -> list[PlannedTrial]:
    """Lists the trials. Tasks with the same training data share theirs."""
    trials: dict[tuple[str, str, int], PlannedTrial] = {}
    for task, task_plan in plan.tasks.items():
        for recipe in task_plan.recipes:
            for seed in plan.seeds_of(recipe):
                key = (data[task].training_digest, recipe, seed)
                trials.setdefault(key, PlannedTrial(recipe, seed, [])).tasks.append(task)
    return list(trials.values())


def _make_record(plan: BenchmarkPlan, trials: Sequence[PlannedTrial]) -> SweepRecord:
    """Describes the trials as a sweep in which each one has every setting of its own."""
    return SweepRecord(
        version=FORMAT_VERSION,
        grid=Grid(seeds=list(range(plan.seeds))),
        recipe=Recipe().model_dump(mode="json"),
        data=DataRecord(origin="a benchmark", nodes=[], links=[], group=None),
        trials=[
            TrialRecord(
                name=f"trial-{number}",
                settings=plan.recipe(trial.recipe).model_dump(mode="json") | {"seed": trial.seed},
            )
            for number, trial in enumerate(trials, start=1)
        ],
    )
