"""A sweep's tables: its trials, their means over seeds, and the winner beside the baselines."""

import json
from collections.abc import Sequence
from dataclasses import astuple
from statistics import fmean, stdev
from typing import Any, NamedTuple

from rllib_m4mr.evaluation.tables import OBJECTIVE_FORMAT, Cell, ReportColumn, ReportTable
from rllib_m4mr.sweep.grid import ValueRange
from rllib_m4mr.sweep.record import SweepRecord, TrialRecord
from rllib_m4mr.sweep.results.comparison import MethodMeans


class _SeedStatistics(NamedTuple):
    """The results of trials that differ only in their seed, in the order of the table's columns."""

    scored_count: int
    failed_count: int
    mean_score: float
    score_sd: float | None
    mean_regret: float | None


def trials_table(record: SweepRecord) -> ReportTable:
    """Builds the table of trials.csv.

    Args:
        record: The sweep's record.

    Returns:
        A row for each trial, best first. A trial with no score has no rank.
    """
    varied_keys = record.grid.varied_keys
    number_format = score_format(record.objective)
    columns = [
        ReportColumn("rank", "Rank"),
        ReportColumn("trial", "Trial"),
        *(_setting_column(record, key) for key in varied_keys),
        ReportColumn("status", "Status"),
        ReportColumn("best_validation_score", "Score", number_format),
        ReportColumn("best_validation_regret", "Regret", number_format),
        ReportColumn("steps_done", "Steps", ","),
        ReportColumn("seconds", "Seconds", ".0f"),
        ReportColumn("error", "Cause"),
    ]
    rows = [
        [
            None if trial.score is None else rank,
            trial.name,
            *_setting_cells(trial, varied_keys),
            trial.status,
            trial.best_validation_score,
            trial.best_validation_regret,
            trial.steps,
            trial.seconds,
            trial.error,
        ]
        for rank, trial in enumerate(record.ranked_trials(), start=1)
    ]
    return ReportTable(_trials_title(record), columns, rows)


def seeds_table(record: SweepRecord) -> ReportTable | None:
    """Builds the table of seeds.csv: means over the trials that differ only in their seed.

    Args:
        record: The sweep's record.

    Returns:
        A row for each point that has a score, best first. None if there is no such point, or the
        sweep has only one seed.
    """
    seeds = {trial.settings["seed"] for trial in record.trials if "seed" in trial.settings}
    if len(seeds) < 2:
        return None
    keys = [key for key in record.grid.varied_keys if key != "seed"]
    statistics = {
        point: _summarise_seeds(trials)
        for point, trials in trials_by_point(record).items()
        if any(trial.score is not None for trial in trials)
    }
    if not statistics:
        return None

    ranked_points = sorted(statistics, key=lambda point: -statistics[point].mean_score)
    number_format = score_format(record.objective)
    columns = [
        ReportColumn("rank", "Rank"),
        *(_setting_column(record, key) for key in keys),
        ReportColumn("seeds", "Seeds"),
        ReportColumn("failed", "Failed"),
        ReportColumn("mean_score", "Mean score", number_format),
        ReportColumn("score_sd", "SD", number_format),
        ReportColumn("mean_regret", "Mean regret", number_format),
    ]
    rows = [[rank, *point, *statistics[point]] for rank, point in enumerate(ranked_points, start=1)]
    return ReportTable("Settings, ranked by their mean over seeds", columns, rows)


def trials_by_point(record: SweepRecord) -> dict[tuple[Cell, ...], list[TrialRecord]]:
    """Groups the trials that differ only in their seed, by their other varied settings."""
    keys = [key for key in record.grid.varied_keys if key != "seed"]
    grouped: dict[tuple[Cell, ...], list[TrialRecord]] = {}
    for trial in record.trials:
        grouped.setdefault(_setting_cells(trial, keys), []).append(trial)
    return grouped


def comparison_table(
    means: Sequence[MethodMeans],
    trial_name: str,
    snapshot_count: int,
    held_out: bool,
    objective: str | None = None,
) -> ReportTable:
    """Builds the table of comparison.csv, for a policy for trees.

    Args:
        means: The results of the policy and of each baseline.
        trial_name: The trial that the policy came from.
        snapshot_count: How many snapshots the means cover.
        held_out: Whether those snapshots were kept out of training.
        objective: The name of the objective that the scores are values of, if any.

    Returns:
        A row for each method.
    """
    number_format = score_format(objective)
    columns = [
        ReportColumn("method", "Method"),
        ReportColumn("score", "Score", number_format),
        ReportColumn("bw_mbps", "Bandwidth (Mbit/s)", ".2f"),
        ReportColumn("delay_ms", "Delay (ms)", ".1f"),
        ReportColumn("loss", "Loss", ".3%"),
        ReportColumn("links", "Links", ".1f"),
        ReportColumn("regret", "Regret", number_format),
        ReportColumn("regret_against", "Against"),
        ReportColumn("seen_in_training", "Seen"),
    ]
    data = "held-out snapshots" if held_out else "snapshots seen in training"
    title = f"The policy of {trial_name} and the baselines: means over {snapshot_count:,} {data}"
    seen_in_training = None if held_out else "yes"
    rows = [(*astuple(method_means), seen_in_training) for method_means in means]
    return ReportTable(title, columns, rows)


def score_format(objective: str | None) -> str:
    """Returns the format of scores and regrets. An objective's may be of any size."""
    return OBJECTIVE_FORMAT if objective else ".4f"


def setting_as_cell(value: Any) -> Cell:
    """Returns a setting's value for a table: text or a number as it is, anything else as JSON."""
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        return value
    return json.dumps(value, ensure_ascii=False)


def _trials_title(record: SweepRecord) -> str:
    if record.data.traces:
        data = "validation steps"
    elif record.grid.hold_out:
        data = "validation snapshots"
    else:
        data = "snapshots seen in training"
    measured = record.objective or "score"
    title = f"Trials, ranked by their best mean {measured} on the {data}"
    references = {trial.regret_against for trial in record.trials if trial.regret_against}
    if references:
        title += f", with regret against {' or '.join(sorted(references))}"
    return title


def _summarise_seeds(trials: Sequence[TrialRecord]) -> _SeedStatistics:
    """Averages the trials that have a score. Regret has a mean only if all of those have one."""
    scores = [trial.score for trial in trials if trial.score is not None]
    regrets = [
        trial.best_validation_regret
        for trial in trials
        if trial.score is not None and trial.best_validation_regret is not None
    ]
    failed = [trial for trial in trials if trial.status == "failed"]
    return _SeedStatistics(
        scored_count=len(scores),
        failed_count=len(failed),
        mean_score=fmean(scores),
        score_sd=stdev(scores) if len(scores) > 1 else None,
        mean_regret=fmean(regrets) if len(regrets) == len(scores) else None,
    )


def _setting_column(record: SweepRecord, key: str) -> ReportColumn:
    """Returns a setting's column, which rounds real numbers that were drawn from a range."""
    is_drawn = isinstance(record.grid.vary.get(key), ValueRange)
    number_format = ".3g" if is_drawn and isinstance(record.recipe[key], float) else ""
    return ReportColumn(key, key, number_format)


def _setting_cells(trial: TrialRecord, keys: Sequence[str]) -> tuple[Cell, ...]:
    """Returns a trial's values of these settings, with None for any that Optuna has yet to draw."""
    return tuple(
        setting_as_cell(trial.settings[key]) if key in trial.settings else None for key in keys
    )
