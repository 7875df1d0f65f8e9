"""The sweep's tables: its trials, their means over seeds, and the winner beside the baselines."""

import json
from collections.abc import Sequence
from dataclasses import astuple
from statistics import fmean, stdev
from typing import Any

from rllib_m4mr.evaluation.tables import Cell, ReportColumn, ReportTable
from rllib_m4mr.sweep.grid import Range
from rllib_m4mr.sweep.record import SweepRecord, TrialRecord
from rllib_m4mr.sweep.results.comparison import MethodMeans


def trials_table(record: SweepRecord) -> ReportTable:
    varied = record.grid.varied
    columns = [
        ReportColumn("rank", "Rank"),
        ReportColumn("trial", "Trial"),
        *(_setting_column(record, key) for key in varied),
        ReportColumn("status", "Status"),
        ReportColumn("best_validation_score", "Score", ".4f"),
        ReportColumn("best_validation_regret", "Regret", ".4f"),
        ReportColumn("steps_done", "Steps", ","),
        ReportColumn("seconds", "Seconds", ".0f"),
        ReportColumn("error", "Cause"),
    ]
    rows = [
        [
            None if trial.score is None else rank,
            trial.name,
            *_setting_cells(trial, varied),
            trial.status,
            trial.best_validation_score,
            trial.best_validation_regret,
            trial.steps,
            trial.seconds,
            trial.error,
        ]
        for rank, trial in enumerate(record.ranked(), start=1)
    ]
    kind = "validation snapshots" if record.grid.hold_out else "snapshots seen in training"
    kind = "validation steps" if record.data.traces else kind
    title = f"Trials, ranked by their best mean score on the {kind}"
    if routers := sorted({trial.regret_against for trial in record.trials if trial.regret_against}):
        title += f", with regret against {' or '.join(routers)}"
    return ReportTable(title, columns, rows)


def seeds_table(record: SweepRecord) -> ReportTable | None:
    """Means over the trials that differ only in their seed. None unless there are several seeds."""
    if len({trial.settings["seed"] for trial in record.trials if "seed" in trial.settings}) < 2:
        return None
    varied = [key for key in record.grid.varied if key != "seed"]
    alike: dict[tuple[Cell, ...], list[TrialRecord]] = {}
    for trial in record.trials:
        alike.setdefault(_setting_cells(trial, varied), []).append(trial)
    ranked = []
    for cells, trials in alike.items():
        if scores := [trial.score for trial in trials if trial.score is not None]:
            regrets = [t.best_validation_regret for t in trials if t.score is not None]
            known = [regret for regret in regrets if regret is not None]
            spread = stdev(scores) if len(scores) > 1 else None
            regret = fmean(known) if known == regrets else None
            failed = sum(trial.status == "failed" for trial in trials)
            row = [*cells, len(scores), failed, fmean(scores), spread, regret]
            ranked.append((fmean(scores), row))
    ranked.sort(key=lambda pair: -pair[0])
    columns = [
        ReportColumn("rank", "Rank"),
        *(_setting_column(record, key) for key in varied),
        ReportColumn("seeds", "Seeds"),
        ReportColumn("failed", "Failed"),
        ReportColumn("mean_score", "Mean score", ".4f"),
        ReportColumn("score_sd", "SD", ".4f"),
        ReportColumn("mean_regret", "Mean regret", ".4f"),
    ]
    rows = [[rank, *row] for rank, (_, row) in enumerate(ranked, start=1)]
    return ReportTable("Settings, ranked by their mean over seeds", columns, rows) if rows else None


def comparison_table(
    means: Sequence[MethodMeans], trial: str, snapshots: int, held_out: bool
) -> ReportTable:
    columns = [
        ReportColumn("method", "Method"),
        ReportColumn("score", "Score", ".4f"),
        ReportColumn("bw_mbps", "Bandwidth (Mbit/s)", ".2f"),
        ReportColumn("delay_ms", "Delay (ms)", ".1f"),
        ReportColumn("loss", "Loss", ".3%"),
        ReportColumn("links", "Links", ".1f"),
        ReportColumn("regret", "Regret", ".4f"),
        ReportColumn("regret_against", "Against"),
        ReportColumn("seen_in_training", "Seen"),
    ]
    kind = "held-out snapshots" if held_out else "snapshots seen in training"
    title = f"The policy of {trial} and the baselines: means over {snapshots:,} {kind}"
    seen = None if held_out else "yes"
    return ReportTable(title, columns, [(*astuple(each), seen) for each in means])


def _setting_column(record: SweepRecord, key: str) -> ReportColumn:
    is_drawn = isinstance(record.grid.vary.get(key), Range)
    return ReportColumn(
        key, key, ".3g" if is_drawn and isinstance(record.recipe[key], float) else ""
    )


def _setting_cells(trial: TrialRecord, keys: Sequence[str]) -> tuple[Cell, ...]:
    """Empty until Optuna has drawn them."""
    return tuple(as_cell(trial.settings[key]) if key in trial.settings else None for key in keys)


def as_cell(setting: Any) -> Cell:
    is_plain = isinstance(setting, str | int | float) and not isinstance(setting, bool)
    return setting if is_plain else json.dumps(setting, ensure_ascii=False)
