"""The sweep's tables, learning curves and page."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from statistics import fmean, stdev
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rllib_m4mr.evaluation.pages import embedded, render_page
from rllib_m4mr.evaluation.plots import Curve, curve_panels
from rllib_m4mr.evaluation.tables import Cell, Column, Table
from rllib_m4mr.sweep.comparison import MethodMeans
from rllib_m4mr.sweep.folder import SweepRecord, TrialRecord
from rllib_m4mr.sweep.grid import Range

BANDS = 4

Histories = Mapping[str, Sequence[Mapping[str, float | None]]]


def trials_table(record: SweepRecord) -> Table:
    varied = record.grid.varied
    columns = [
        Column("rank", "Rank"),
        Column("trial", "Trial"),
        *(_setting_column(record, key) for key in varied),
        Column("status", "Status"),
        Column("best_validation_score", "Score", ".4f"),
        Column("best_validation_regret", "Regret", ".4f"),
        Column("steps_done", "Steps", ","),
        Column("seconds", "Seconds", ".0f"),
        Column("error", "Cause"),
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
    return Table(f"Trials, ranked by their best mean score on the {kind}", columns, rows)


def seeds_table(record: SweepRecord) -> Table | None:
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
        Column("rank", "Rank"),
        *(_setting_column(record, key) for key in varied),
        Column("seeds", "Seeds"),
        Column("failed", "Failed"),
        Column("mean_score", "Mean score", ".4f"),
        Column("score_sd", "SD", ".4f"),
        Column("mean_regret", "Mean regret", ".4f"),
    ]
    rows = [[rank, *row] for rank, (_, row) in enumerate(ranked, start=1)]
    return Table("Settings, ranked by their mean over seeds", columns, rows) if rows else None


def comparison_table(
    means: Sequence[MethodMeans], trial: str, snapshots: int, held_out: bool
) -> Table:
    columns = [
        Column("method", "Method"),
        Column("score", "Score", ".4f"),
        Column("bw_mbps", "Bandwidth (Mbit/s)", ".2f"),
        Column("delay_ms", "Delay (ms)", ".1f"),
        Column("loss", "Loss", ".3%"),
        Column("links", "Links", ".1f"),
        Column("regret", "Regret", ".4f"),
        Column("regret_against", "Against"),
        Column("seen_in_training", "Seen"),
    ]
    kind = "held-out snapshots" if held_out else "snapshots seen in training"
    title = f"The policy of {trial} and the baselines: means over {snapshots} {kind}"
    seen = None if held_out else "yes"
    return Table(title, columns, [(*astuple(each), seen) for each in means])


def learning_curves(record: SweepRecord, histories: Histories) -> Figure | None:
    """Validation regret, or the score unless every trial logged it. None with nothing to show."""

    def curves_of(figure: str) -> dict[str, Curve]:
        return {
            name: curve
            for name, rows in histories.items()
            if (curve := [(r["steps"] or 0, y) for r in rows if (y := r.get(figure)) is not None])
        }

    scores, regrets = curves_of("validation_score"), curves_of("validation_regret")
    name, curves = ("regret", regrets) if len(regrets) >= len(scores) else ("score", scores)
    if not curves:
        return None
    panels: dict[str, dict[str, list[Curve]]] = {}
    for key in record.grid.vary or ["trial"]:
        entries = panels[key] = {}
        trials = record.trials_that_study(key)
        if isinstance(record.grid.vary.get(key), Range):
            trials.sort(key=lambda trial: trial.settings.get(key, 0))
        for trial in trials:
            if trial.name in curves:
                label = _legend_entry(record, key, trial)
                entries.setdefault(label, []).append(curves[trial.name])
    return curve_panels(
        {key: each for key, each in panels.items() if each}, "Steps", f"Validation {name}"
    )


def report_page(
    summary: str, tables: Sequence[Table], record: SweepRecord, histories: Histories | None = None
) -> str:
    """One HTML page that loads nothing else. `histories` are by trial name."""
    curves = learning_curves(record, histories or {})
    return render_page(
        "sweep/report.html",
        title="Sweep report",
        summary=summary,
        tables=tables,
        curves=curves and embedded(curves),
        shared={
            key: _as_cell(v) for key, v in record.recipe.items() if key not in record.grid.varied
        },
    )


def _legend_entry(record: SweepRecord, key: str, trial: TrialRecord) -> str:
    """A range is cut into a few bands, or every trial would have an entry of its own."""
    values = record.grid.vary.get(key)
    if not isinstance(values, Range):
        return str(_as_cell(trial.settings.get(key, trial.name)))
    edges = (np.geomspace if values.log else np.linspace)(values.low, values.high, BANDS + 1)
    band = np.searchsorted(edges[1:-1], trial.settings[key], side="right")
    return f"{edges[band]:.3g} to {edges[band + 1]:.3g}"


def _setting_column(record: SweepRecord, key: str) -> Column:
    is_drawn = isinstance(record.grid.vary.get(key), Range)
    return Column(key, key, ".3g" if is_drawn and isinstance(record.recipe[key], float) else "")


def _setting_cells(trial: TrialRecord, keys: Sequence[str]) -> tuple[Cell, ...]:
    """Empty until Optuna has drawn them."""
    return tuple(_as_cell(trial.settings[key]) if key in trial.settings else None for key in keys)


def _as_cell(setting: Any) -> Cell:
    is_plain = isinstance(setting, str | int | float) and not isinstance(setting, bool)
    return setting if is_plain else json.dumps(setting, ensure_ascii=False)
