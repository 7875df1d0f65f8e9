"""A sweep from start to finish: check, train, rank, export, compare and report."""

from dataclasses import dataclass
from pathlib import Path

from rich.console import Console

from rllib_m4mr.collectors.atomic import write_atomically
from rllib_m4mr.envs import Group
from rllib_m4mr.sweep.comparison import MethodMeans, compare
from rllib_m4mr.sweep.folder import COMPARISON_CSV, REPORT, TRIALS_CSV, SweepFolder, TrialRecord
from rllib_m4mr.sweep.grid import load_plan
from rllib_m4mr.sweep.progress import say, showing_progress
from rllib_m4mr.sweep.tables import comparison_table, report_page, trials_table
from rllib_m4mr.training.checkpoint import BEST as BEST_NETWORK
from rllib_m4mr.training.ray_runtime import ray_session
from rllib_m4mr.training.task import Task, load_task

PAPER_GROUP = Group("12", ["2", "4", "11"])


@dataclass(frozen=True)
class SweepResult:
    """`trials` are best first. If none left a network, `policy` is None and `comparison` empty."""

    folder: Path
    trials: list[TrialRecord]
    policy: Path | None
    comparison: list[MethodMeans]

    @property
    def interrupted(self) -> bool:
        return any(trial.status in ("waiting", "interrupted") for trial in self.trials)


def run_sweep(
    grid: str | Path = "default",
    *,
    out: str | Path | None = None,
    snapshots: str | Path | None = None,
    topology: str | Path | None = None,
    group: Group | None = None,
    parallel: int | None = None,
    console: Console | None = None,
) -> SweepResult:
    """Runs `grid`, a built-in name or a YAML file, and leaves the results in `out`.

    With no `snapshots`, traffic is simulated on `topology`. With no `group`, trials learn random
    groups, except that the paper's network with simulated traffic gets the paper's group.
    """
    console = console or Console()
    plan = load_plan(grid)
    if group is None and snapshots is None and topology in (None, "paper"):
        group = PAPER_GROUP
    hold_out = plan.grid.hold_out
    task = load_task(snapshots=snapshots, topology=topology, group=group, hold_out_test=hold_out)
    if not hold_out and not task.validates_on_training:
        everything = [*task.train, *task.validation]
        task = Task(train=everything, validation=everything, test=[], group=group)
    name = Path(snapshots or topology or "paper").name
    origin = name if snapshots else f"simulated traffic on {name}"
    folder = SweepFolder.create(out, plan, task, origin)
    say(console, f"{_summary(folder, task)}\nResults go to {folder.path}")
    with ray_session(dashboard=True) as session:
        say(console, session.dashboard_help)
        # Imported late: it loads RLlib and PyTorch, which bad input shouldn't have to wait for.
        from rllib_m4mr.sweep.tuning import run_trials

        with showing_progress(console, folder.record) as on_change:
            run_trials(folder, task, on_change, parallel)
    return _conclude(folder, task, console)


def _conclude(folder: SweepFolder, task: Task, console: Console) -> SweepResult:
    from rllib_m4mr.export import export_policy

    record = folder.record
    tables, means = [trials_table(record)], []
    write_atomically(folder.path / TRIALS_CSV, tables[0].as_csv())
    if best := record.best():
        export_policy(folder.path / str(best.checkpoint) / BEST_NETWORK, folder.policy_path)
        recipe, judged = record.recipe_of(best), task.test or task.train
        means = compare(folder.policy_path, task.requests(judged, recipe), recipe.weights)
        tables.append(comparison_table(means, best.name, len(judged), bool(task.test)))
        write_atomically(folder.path / COMPARISON_CSV, tables[1].as_csv())
    histories = {trial.name: folder.read_history(trial) for trial in record.trials}
    page = report_page(_summary(folder, task), tables, record, histories)
    write_atomically(folder.path / REPORT, page)
    for table in tables:
        say(console, f"\n{table.title}")
        console.print(table.for_console())
    say(console, f"Policy: {folder.policy_path}" if best else "No trial left a policy to export.")
    say(console, f"Trials: {folder.path / TRIALS_CSV}\nReport: {folder.path / REPORT}")
    return SweepResult(folder.path, record.ranked(), folder.policy_path if best else None, means)


def _summary(folder: SweepFolder, task: Task) -> str:
    record = folder.record
    trials = f"{len(record.trials)} trial{'s' * (len(record.trials) != 1)}"
    group = f"group {task.group}" if task.group else "random groups"
    if not task.test:
        return (
            f"{trials} for {group}, from {record.data.origin}: {len(task.train)} snapshots. "
            "None is held out, so every figure is on snapshots seen in training."
        )
    reused = " Too few were given to set validation apart, so it is on the training snapshots."
    return (
        f"{trials} for {group}, from {record.data.origin}: {len(task.train)} training, "
        f"{len(task.validation)} validation and {len(task.test)} test snapshots."
        f"{reused if task.validates_on_training else ''}"
    )
