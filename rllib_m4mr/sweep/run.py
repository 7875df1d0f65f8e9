"""A sweep from start to finish: check, train, rank, export, compare and report."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rich.console import Console

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.collectors.topologies.paper_network import PAPER_GROUP
from rllib_m4mr.envs import Group, InputError, Snapshot, Topology
from rllib_m4mr.envs.errors import counted
from rllib_m4mr.sweep.comparison import MethodMeans, compare
from rllib_m4mr.sweep.folder import (
    COMPARISON_CSV,
    POLICY,
    REPORT,
    SEEDS_CSV,
    TRIALS_CSV,
    SweepFolder,
)
from rllib_m4mr.sweep.plan import Plan, load_plan
from rllib_m4mr.sweep.progress import say, showing_progress
from rllib_m4mr.sweep.record import TrialRecord
from rllib_m4mr.sweep.report import report_page
from rllib_m4mr.sweep.storage import Storage, holding
from rllib_m4mr.sweep.tables import comparison_table, seeds_table, trials_table
from rllib_m4mr.training.keeping.checkpoint import BEST as BEST_NETWORK
from rllib_m4mr.training.ray_runtime import check_address, ray_session
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import GeneratedTask, Task, load_task

Source = str | Path | Topology | None
Measured = str | Path | Sequence[Snapshot] | None


@dataclass(frozen=True)
class SweepResult:
    """`trials` are best first. If none left a network, `policy` is None and `comparison` empty.

    When `out` is a URI, `folder` and `policy` are the local copies.
    """

    folder: Path
    trials: list[TrialRecord]
    policy: Path | None
    comparison: list[MethodMeans]

    @property
    def interrupted(self) -> bool:
        return not all(trial.has_ended for trial in self.trials)


def run_sweep(
    grid: str | Path | None = None,
    *,
    out: str | Path | None = None,
    snapshots: Measured = None,
    topology: str | Path | Topology | None = None,
    group: Group | None = None,
    address: str | None = None,
    resume: bool = False,
    parallel: int | None = None,
    console: Console | None = None,
) -> SweepResult:
    """Runs `grid`, a built-in name or a YAML file, and leaves the results in `out`, a path or URI.

    With no `snapshots`, traffic is simulated on `topology`. With no `group`, trials learn random
    groups, except that the paper's network with simulated traffic gets the paper's group.
    `address` is a Ray cluster's. `resume` continues the sweep in `out`, and needs no other input.
    """
    console = console or Console()
    if parallel is not None and parallel < 1:
        raise InputError(f"parallel is {parallel}. Give 1 or more.")
    if address is not None:
        check_address(address)
    if not resume:
        plan = load_plan("default" if grid is None else grid)
        one_group = not plan.recipe.fits_any_topology
        if one_group and group is None and snapshots is None and topology in (None, "paper"):
            group = PAPER_GROUP
        task = _load_task(snapshots, topology, group, plan.grid.hold_out, plan.recipe)
    with holding(out, resume) as storage:
        if resume:
            folder = SweepFolder.open(storage.path)
            task = folder.read_task()
            _check_same_grid(folder, None if grid is None else load_plan(grid), storage)
            _check_same_task(task, snapshots, topology, group, storage)
            folder.prepare_to_resume()
        else:
            folder = SweepFolder.create(
                storage.path, plan, task, _origin(task, snapshots, topology)
            )
        storage.push()
        say(console, f"{_summary(folder, task)}\nResults go to {storage.shown()}")
        left = [trial for trial in folder.record.trials if not trial.has_ended]
        if resume:
            saved = sum(trial.checkpoint is not None for trial in left)
            say(console, f"Trials left: {len(left)}, of which {saved} go on from a checkpoint.")
        if left:
            _train(folder, task, storage, address, parallel, console)
        return _conclude(folder, task, storage, console)


def _load_task(
    snapshots: Measured,
    topology: Source,
    group: Group | None,
    hold_out: bool,
    recipe: Recipe | None = None,
) -> Task:
    task = load_task(
        snapshots=snapshots, topology=topology, group=group, hold_out_test=hold_out, recipe=recipe
    )
    if hold_out or isinstance(task, GeneratedTask) or task.validates_on_training:
        return task
    everything = [*task.train, *task.validation]
    return Task(train=everything, validation=everything, test=[], group=group)


def _origin(task: Task, snapshots: Measured, topology: Source) -> str:
    if isinstance(task, GeneratedTask):
        return "generated networks"
    given = snapshots or topology
    name = Path(given).name if isinstance(given, str | Path) else task.topology.name
    return name if snapshots else f"simulated traffic on {name}"


def _check_same_grid(folder: SweepFolder, plan: Plan | None, storage: Storage) -> None:
    if plan is None:
        return
    record = folder.record
    for given, stored in (
        (plan.grid.model_dump(mode="json"), record.grid.model_dump(mode="json")),
        (plan.recipe.model_dump(mode="json"), record.recipe),
    ):
        if changed := [key for key in stored if given.get(key) != stored[key]]:
            raise _mismatch(storage, f"another `{changed[0]}`", "the grid")


def _check_same_task(
    task: Task, snapshots: Measured, topology: Source, group: Group | None, storage: Storage
) -> None:
    def members(each: Group | None) -> object:
        return each and (each.source, set(each.receivers))

    if group and members(group) != members(task.group):
        raise _mismatch(storage, "another group", "--source and --receivers")
    if snapshots or topology:
        given = _load_task(snapshots, topology, task.group, bool(task.test))
        if given.fingerprint() != task.fingerprint():
            raise _mismatch(storage, "other snapshots", "--snapshots and --topology")


def _mismatch(storage: Storage, what: str, argument: str) -> InputError:
    return InputError(
        f"The sweep in {storage.shown()} began with {what}. Leave out {argument} to resume it as "
        "it was, or start anew with another --out."
    )


def _train(
    folder: SweepFolder,
    task: Task,
    storage: Storage,
    address: str | None,
    parallel: int | None,
    console: Console,
) -> None:
    with ray_session(address=address, dashboard=True) as session:
        say(console, session.dashboard_help)
        # Imported late: it loads RLlib and PyTorch, which bad input shouldn't have to wait for.
        from rllib_m4mr.sweep.tuning import run_trials

        with showing_progress(console, folder.record) as show:

            def on_change() -> None:
                storage.push()
                show()

            run_trials(folder, task, on_change, parallel, on_cluster=not session.is_private)


def _conclude(folder: SweepFolder, task: Task, storage: Storage, console: Console) -> SweepResult:
    from rllib_m4mr.export import export_policy

    record = folder.record
    tables, means = {TRIALS_CSV: trials_table(record)}, []
    write_atomically(folder.path / TRIALS_CSV, tables[TRIALS_CSV].as_csv())  # Even if export fails.
    if by_seeds := seeds_table(record):
        tables[SEEDS_CSV] = by_seeds
    if best := record.best():
        export_policy(folder.path / str(best.checkpoint) / BEST_NETWORK, folder.policy_path)
        recipe, judged = record.recipe_of(best), task.test or task.train
        requests = task.requests(judged, recipe)
        say(console, f"Comparing with the baselines on {counted(len(requests), 'request')}.")
        means = compare(folder.policy_path, requests, recipe.weights)
        tables[COMPARISON_CSV] = comparison_table(means, best.name, len(judged), bool(task.test))
    for name, table in tables.items():
        write_atomically(folder.path / name, table.as_csv())
        say(console, f"\n{table.title}")
        table.print_to(console)
    histories = {trial.name: folder.read_history(trial) for trial in record.trials}
    page = report_page(_summary(folder, task), list(tables.values()), record, histories)
    write_atomically(folder.path / REPORT, page)
    storage.push(final=True)
    say(
        console, f"Policy: {storage.shown(POLICY)}" if best else "No trial left a policy to export."
    )
    say(console, f"Trials: {storage.shown(TRIALS_CSV)}\nReport: {storage.shown(REPORT)}")
    result = SweepResult(folder.path, record.ranked(), folder.policy_path if best else None, means)
    if result.interrupted:
        say(console, f"To go on, run: m4mr sweep --resume --out {shlex.quote(storage.shown())}")
    return result


def _summary(folder: SweepFolder, task: Task) -> str:
    record = folder.record
    trials = counted(len(record.trials), "trial")
    group = f"group {task.group}" if task.group else "random groups"
    if not task.test:
        return (
            f"{trials} for {group}, from {record.data.origin}: {len(task.train)} snapshots. "
            "None is held out, so every figure is on snapshots seen in training."
        )
    reused = " Too few were given to set validation apart, so it is on the training snapshots."
    return (
        f"{trials} for {group}, from {record.data.origin}: {len(task.train):,} training, "
        f"{len(task.validation):,} validation and {len(task.test):,} test snapshots."
        f"{reused if task.validates_on_training else ''}"
    )
