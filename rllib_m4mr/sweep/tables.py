"""The sweep's tables, learning curves and page."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

from matplotlib.figure import Figure

from rllib_m4mr.evaluation.pages import embedded, render_page
from rllib_m4mr.evaluation.plots import Curve, curve_panels
from rllib_m4mr.evaluation.tables import Cell, Column, Table
from rllib_m4mr.sweep.comparison import MethodMeans
from rllib_m4mr.sweep.folder import SweepRecord

Histories = Mapping[str, Sequence[Mapping[str, float | None]]]


def trials_table(record: SweepRecord) -> Table:
    varied = record.grid.varied
    columns = [
        Column("rank", "Rank"),
        Column("trial", "Trial"),
        *(Column(key, key) for key in varied),
        Column("status", "Status"),
        Column("best_validation_score", "Score", ".4f"),
        Column("steps_done", "Steps", ","),
        Column("seconds", "Seconds", ".0f"),
        Column("error", "Cause"),
    ]
    rows = [
        [
            None if trial.status == "failed" or trial.best_validation_score is None else rank,
            trial.name,
            *(_as_cell(trial.settings[key]) for key in varied),
            trial.status,
            trial.best_validation_score,
            trial.steps,
            trial.seconds,
            trial.error,
        ]
        for rank, trial in enumerate(record.ranked(), start=1)
    ]
    return Table(
        "Trials, ranked by their best mean score on the validation snapshots", columns, rows
    )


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
        Column("snapshots", "Snapshots"),
    ]
    kind = "held-out snapshots" if held_out else "snapshots seen in training"
    title = f"The policy of {trial} and the baselines: means over {snapshots} {kind}"
    data = "held out" if held_out else "seen in training"
    return Table(title, columns, [(*astuple(each), data) for each in means])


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
        for trial in record.trials_that_study(key):
            if trial.name in curves:
                label = str(_as_cell(trial.settings.get(key, trial.name)))
                entries.setdefault(label, []).append(curves[trial.name])
    return curve_panels(panels, "Steps", f"Validation {name}")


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


def _as_cell(setting: Any) -> Cell:
    is_plain = isinstance(setting, str | int | float) and not isinstance(setting, bool)
    return setting if is_plain else json.dumps(setting, ensure_ascii=False)
