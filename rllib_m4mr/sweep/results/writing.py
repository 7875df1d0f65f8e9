"""Writing a sweep's results: the best policy, the CSV tables and the HTML report."""

from collections.abc import Sequence

from rich.console import Console

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.delivery import Delivery
from rllib_m4mr.delivery.tables import summary_table
from rllib_m4mr.envs.errors import counted
from rllib_m4mr.evaluation.comparison import objective_note
from rllib_m4mr.evaluation.scorecard import scorecard_table
from rllib_m4mr.evaluation.tables import ReportTable
from rllib_m4mr.routing import load_policy
from rllib_m4mr.sweep.data import describe_sweep
from rllib_m4mr.sweep.folder import (
    COMPARISON_CSV,
    HELD_OUT_FILE,
    REPORT_FILE,
    SEEDS_CSV,
    TRIALS_CSV,
    SweepFolder,
)
from rllib_m4mr.sweep.record import TrialRecord
from rllib_m4mr.sweep.results.comparison import MethodMeans, compare_on_requests, compare_on_traces
from rllib_m4mr.sweep.results.held_out import judge_seeds
from rllib_m4mr.sweep.results.progress import print_plain
from rllib_m4mr.sweep.results.tables import comparison_table, seeds_table, trials_table
from rllib_m4mr.training.checkpointing.checkpoint import BEST_MODEL_FOLDER
from rllib_m4mr.training.dead_policy import dead_policy_warning
from rllib_m4mr.training.task import AnyTask
from rllib_m4mr.training.trace_task import TraceTask

MethodResults = Sequence[MethodMeans | Delivery]


def write_results(folder: SweepFolder, task: AnyTask, console: Console) -> MethodResults:
    """Ranks the trials, exports the best one's policy, and compares it with the baselines.

    Args:
        folder: The sweep's folder, into which the policy, the tables and the report go.
        task: The sweep's data.
        console: Where the tables are printed.

    Returns:
        The results of the policy and of each baseline. Empty if no trial left a model.
    """
    from rllib_m4mr.export import export_policy

    record = folder.record
    tables = {TRIALS_CSV: trials_table(record)}
    # Written at once, so that it exists even if the export fails.
    write_atomically(folder.path / TRIALS_CSV, tables[TRIALS_CSV].as_csv())
    means_over_seeds = seeds_table(record)
    if means_over_seeds:
        tables[SEEDS_CSV] = means_over_seeds

    comparison: MethodResults = []
    notes: list[str] = []
    best = record.best_trial()
    if best:
        export_policy(folder.path / str(best.checkpoint) / BEST_MODEL_FOLDER, folder.policy_path)
        comparison, tables[COMPARISON_CSV] = _compare_with_baselines(folder, best, task, console)
        policy = load_policy(folder.policy_path)
        notes.append(policy.manifest.training_summary)
        if record.objective:
            notes.append(objective_note(record.objective))
        if warning := dead_policy_warning(policy, task, record.recipe_of(best)):
            notes.append(f"Warning: {warning}")

    for file_name, table in tables.items():
        write_atomically(folder.path / file_name, table.as_csv())
    shown_tables = list(tables.values())
    if scorecard := judge_seeds(folder, task):
        write_atomically(folder.path / HELD_OUT_FILE, scorecard.model_dump_json(indent=1) + "\n")
        shown_tables.append(scorecard_table(scorecard, scorecard.title))

    for table in shown_tables:
        print_plain(console, f"\n{table.title}")
        table.print_to(console)
    for note in notes:
        print_plain(console, note)
    summary = " ".join([describe_sweep(record, task), *notes])
    histories = {trial.name: folder.read_history(trial) for trial in record.trials}
    # Late: it loads Matplotlib, and each trial's process imports this package.
    from rllib_m4mr.sweep.results.report import report_page

    page = report_page(summary, shown_tables, record, histories)
    write_atomically(folder.path / REPORT_FILE, page)
    return comparison


def _compare_with_baselines(
    folder: SweepFolder, best: TrialRecord, task: AnyTask, console: Console
) -> tuple[MethodResults, ReportTable]:
    """Compares on the test data or, if none was held out, on the training snapshots."""
    if isinstance(task, TraceTask):
        print_plain(console, "Replaying the test steps.")
        deliveries = compare_on_traces(folder.policy_path, task.test)
        title = f"The policy of {best.name} and the baselines: random streams on held-out steps"
        return deliveries, summary_table(deliveries, title)

    recipe = folder.record.recipe_of(best)
    snapshots = task.test or task.train
    requests = task.requests(snapshots, recipe)
    print_plain(console, f"Comparing with the baselines on {counted(len(requests), 'request')}.")
    means = compare_on_requests(folder.policy_path, requests, recipe.weights, recipe.objective)
    return means, comparison_table(
        means, best.name, len(snapshots), bool(task.test), recipe.objective
    )
