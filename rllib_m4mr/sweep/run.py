"""A sweep from start to finish: check, train, rank, export, compare and report."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.console import Console

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.delivery import Delivery
from rllib_m4mr.delivery.tables import summary_table
from rllib_m4mr.envs import Group, InputError, Snapshot, Topology, Trace
from rllib_m4mr.envs.errors import counted
from rllib_m4mr.sweep.data import GivenData, summary
from rllib_m4mr.sweep.folder import (
    COMPARISON_CSV,
    POLICY,
    REPORT,
    SEEDS_CSV,
    TRIALS_CSV,
    SweepFolder,
)
from rllib_m4mr.sweep.plan import SweepPlan, load_plan
from rllib_m4mr.sweep.record import TrialRecord
from rllib_m4mr.sweep.results.comparison import MethodMeans, compare, compare_on_traces
from rllib_m4mr.sweep.results.progress import say, showing_progress
from rllib_m4mr.sweep.results.report import report_page
from rllib_m4mr.sweep.results.tables import comparison_table, seeds_table, trials_table
from rllib_m4mr.sweep.storage import Storage, holding
from rllib_m4mr.training.checkpointing.checkpoint import BEST as BEST_NETWORK
from rllib_m4mr.training.ray_runtime import check_address, ray_session
from rllib_m4mr.training.runs.callbacks import sorted_callbacks
from rllib_m4mr.training.task import AnyTask
from rllib_m4mr.training.trace_task import TraceTask


@dataclass(frozen=True)
class SweepResult:
    """`trials` are best first. If none left a network, `policy` is None and `comparison` empty.

    When `out` is a URI, `folder` and `policy` are the local copies.
    """

    folder: Path
    trials: list[TrialRecord]
    policy: Path | None
    comparison: Sequence[MethodMeans | Delivery]

    @property
    def interrupted(self) -> bool:
        return not all(trial.has_ended for trial in self.trials)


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
    """Runs `grid`, a built-in name or a YAML file, and leaves the results in `out`, a path or URI.

    With no `snapshots`, traffic is simulated on `topology`. With no `group`, trials learn random
    groups, except that the paper's network with simulated traffic gets the paper's group.
    A grid for streams learns from `trace`, or from generated ones. `address` is a Ray cluster's.
    `resume` continues the sweep in `out`, and needs no other input unless its recipe names your
    own code: then give `grid` again. `callbacks` are Tune's and RLlib's.
    """
    console = console or Console()
    if parallel is not None and parallel < 1:
        raise InputError(f"parallel is {parallel}. Give 1 or more.")
    if address is not None:
        check_address(address)
    for_tune, for_rllib = sorted_callbacks(callbacks)
    given = GivenData(snapshots, topology, group, trace)
    if not resume:
        plan = load_plan("default" if grid is None else grid)
        task = given.task(plan.recipe, plan.grid.hold_out)
        _check_own_code(plan, task)
    with holding(out, resume) as storage:
        if resume:
            folder = SweepFolder.open(storage.path)
            task = folder.read_task()
            _check_same_grid(folder, None if grid is None else load_plan(grid), storage)
            if difference := given.difference(task, folder.record.base_recipe()):
                raise _mismatch(storage, *difference)
            folder.prepare_to_resume()
        else:
            folder = SweepFolder.create(storage.path, plan, task, given.origin(task))
        storage.push()
        say(console, f"{summary(folder.record, task)}\nResults go to {storage.shown()}")
        left = [trial for trial in folder.record.trials if not trial.has_ended]
        if resume:
            saved = sum(trial.checkpoint is not None for trial in left)
            say(console, f"Trials left: {len(left)}, of which {saved} go on from a checkpoint.")
        if left:
            _train(folder, task, storage, address, parallel, console, (for_tune, for_rllib))
        return _conclude(folder, task, storage, console)


def _check_own_code(plan: SweepPlan, task: AnyTask) -> None:
    for recipe in plan.with_own_code:
        from rllib_m4mr.training.runs.preflight import check_runnable

        check_runnable(recipe, task)


def _check_same_grid(folder: SweepFolder, plan: SweepPlan | None, storage: Storage) -> None:
    record = folder.record
    if plan is None:
        # Anyone could have written the folder, so it can't name code to run.
        if names := sorted(record.plugins):
            raise InputError(
                f"The sweep in {storage.shown()} runs your own code: {', '.join(names)}. "
                "To resume it, give its grid again."
            )
        return
    for given, stored in (
        (plan.grid.model_dump(mode="json"), record.grid.model_dump(mode="json")),
        (plan.recipe.model_dump(mode="json"), record.recipe),
    ):
        if changed := [key for key in stored if given.get(key) != stored[key]]:
            raise _mismatch(storage, f"another `{changed[0]}`", "the grid")
    if record.plugins - {name for recipe in plan.with_own_code for name in recipe.plugins}:
        raise _mismatch(storage, "other code", "--resume")


def _mismatch(storage: Storage, what: str, argument: str) -> InputError:
    return InputError(
        f"The sweep in {storage.shown()} began with {what}. Leave out {argument} to resume it as "
        "it was, or start anew with another --out."
    )


def _train(
    folder: SweepFolder,
    task: AnyTask,
    storage: Storage,
    address: str | None,
    parallel: int | None,
    console: Console,
    callbacks: tuple[list[Any], list[type]],
) -> None:
    with ray_session(address=address, dashboard=True) as session:
        say(console, session.dashboard_help)
        # Imported late: it loads RLlib and PyTorch, which bad input shouldn't have to wait for.
        from rllib_m4mr.sweep.tuning import run_trials

        with showing_progress(console, folder.record) as show:

            def on_change() -> None:
                storage.push()
                show()

            run_trials(folder, task, on_change, parallel, not session.is_private, *callbacks)


def _conclude(
    folder: SweepFolder, task: AnyTask, storage: Storage, console: Console
) -> SweepResult:
    from rllib_m4mr.export import export_policy

    record = folder.record
    folder.drop_spare_checkpoints()
    tables = {TRIALS_CSV: trials_table(record)}
    means: Sequence[MethodMeans | Delivery] = []
    write_atomically(folder.path / TRIALS_CSV, tables[TRIALS_CSV].as_csv())  # Even if export fails.
    if by_seeds := seeds_table(record):
        tables[SEEDS_CSV] = by_seeds
    if best := record.best():
        export_policy(folder.path / str(best.checkpoint) / BEST_NETWORK, folder.policy_path)
        if isinstance(task, TraceTask):
            say(console, "Replaying the test steps.")
            means = replayed = compare_on_traces(folder.policy_path, task.test)
            title = f"The policy of {best.name} and the baselines: random streams on held-out steps"
            tables[COMPARISON_CSV] = summary_table(replayed, title)
        else:
            recipe, judged = record.recipe_of(best), task.test or task.train
            requests = task.requests(judged, recipe)
            say(console, f"Comparing with the baselines on {counted(len(requests), 'request')}.")
            means = routed = compare(folder.policy_path, requests, recipe.weights)
            table = comparison_table(routed, best.name, len(judged), bool(task.test))
            tables[COMPARISON_CSV] = table
    for name, table in tables.items():
        write_atomically(folder.path / name, table.as_csv())
        say(console, f"\n{table.title}")
        table.print_to(console)
    histories = {trial.name: folder.read_history(trial) for trial in record.trials}
    page = report_page(summary(folder.record, task), list(tables.values()), record, histories)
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
