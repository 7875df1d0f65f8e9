"""The sweep's page, with its learning curves."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from rllib_m4mr.evaluation.pages import embedded, render_page
from rllib_m4mr.evaluation.plots import Curve, curve_panels
from rllib_m4mr.evaluation.tables import ReportTable
from rllib_m4mr.sweep.grid import Range
from rllib_m4mr.sweep.record import SweepRecord, TrialRecord
from rllib_m4mr.sweep.results.tables import as_cell

BANDS = 4

Histories = Mapping[str, Sequence[Mapping[str, float | None]]]


def learning_curves(record: SweepRecord, histories: Histories) -> Figure | None:
    """Validation regret, or the score unless every trial logged it. None with nothing to show."""

    def curves_of(figure: str) -> dict[str, Curve]:
        return {
            name: curve
            for name, rows in histories.items()
            if (curve := [(r["steps"] or 0, y) for r in rows if (y := r.get(figure)) is not None])
        }

    scores, regrets = curves_of("validation_score"), curves_of("validation_regret")
    name, curves = (
        ("regret", regrets)
        if len(regrets) >= len(scores) and not record.data.traces
        else ("score", scores)
    )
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
    summary: str,
    tables: Sequence[ReportTable],
    record: SweepRecord,
    histories: Histories | None = None,
) -> str:
    """One HTML page that loads nothing else. `histories` are by trial name."""
    curves = learning_curves(record, histories or {})
    return render_page(
        "sweep/results/report.html",
        title="Sweep report",
        summary=summary,
        for_streams=record.data.traces,
        tables=tables,
        curves=curves and embedded(curves),
        shared={
            key: as_cell(v) for key, v in record.recipe.items() if key not in record.grid.varied
        },
    )


def _legend_entry(record: SweepRecord, key: str, trial: TrialRecord) -> str:
    """A range is cut into a few bands, or every trial would have an entry of its own."""
    values = record.grid.vary.get(key)
    if not isinstance(values, Range):
        return str(as_cell(trial.settings.get(key, trial.name)))
    edges = (np.geomspace if values.log else np.linspace)(values.low, values.high, BANDS + 1)
    band = np.searchsorted(edges[1:-1], trial.settings[key], side="right")
    return f"{edges[band]:.3g} to {edges[band + 1]:.3g}"
