"""A sweep's HTML report, with its learning curves."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from rllib_m4mr.evaluation.pages import figure_data_url, render_page
from rllib_m4mr.evaluation.plots import Curve, plot_curves
from rllib_m4mr.evaluation.tables import ReportTable
from rllib_m4mr.sweep.folder import TrialReport
from rllib_m4mr.sweep.grid import ValueRange
from rllib_m4mr.sweep.record import SweepRecord, TrialRecord
from rllib_m4mr.sweep.results.tables import setting_as_cell

# A range is cut into this many bands, or every trial would have a legend entry of its own.
LEGEND_BANDS = 4

# Each trial's reports, by the trial's name.
TrialHistories = Mapping[str, Sequence[TrialReport]]


def learning_curves(record: SweepRecord, histories: TrialHistories) -> Figure | None:
    """Plots validation results against training steps, with a panel for each varied setting.

    The curves show regret. They show the score instead for streams, or if some trial logged no
    regret.

    Args:
        record: The sweep's record.
        histories: Each trial's reports, by the trial's name.

    Returns:
        The figure, or None if no trial has a result to show.
    """
    score_curves = _curves_by_trial(histories, "validation_score")
    regret_curves = _curves_by_trial(histories, "validation_regret")
    if len(regret_curves) >= len(score_curves) and not record.data.traces:
        curves = regret_curves
        y_label = "Validation regret"
    else:
        curves = score_curves
        y_label = "Validation score"
    if not curves:
        return None

    panels = {}
    for key in record.grid.vary or ["trial"]:  # If only seeds vary, one panel names the trials.
        curves_by_label = _group_by_legend_label(record, key, curves)
        if curves_by_label:
            panels[key] = curves_by_label
    return plot_curves(panels, "Steps", y_label)


def report_page(
    summary: str,
    tables: Sequence[ReportTable],
    record: SweepRecord,
    histories: TrialHistories | None = None,
) -> str:
    """Renders a sweep's report.

    Args:
        summary: The opening paragraph.
        tables: The tables to show, in order.
        record: The sweep's record.
        histories: Each trial's reports, by the trial's name. None leaves the curves out.

    Returns:
        One HTML page that loads nothing else.
    """
    figure = learning_curves(record, histories or {})
    shared_settings = {
        key: setting_as_cell(value)
        for key, value in record.recipe.items()
        if key not in record.grid.varied_keys
    }
    return render_page(
        "sweep/results/report.html",
        title="Sweep report",
        summary=summary,
        for_streams=record.data.traces,
        tables=tables,
        curves=figure_data_url(figure) if figure else None,
        shared=shared_settings,
    )


def _curves_by_trial(histories: TrialHistories, metric: str) -> dict[str, Curve]:
    """Returns (steps, value) points for each trial that has logged the metric."""
    curves: dict[str, Curve] = {}
    for trial_name, reports in histories.items():
        points = []
        for report in reports:
            value = report.get(metric)
            if value is not None:
                points.append((report["steps"] or 0, value))
        if points:
            curves[trial_name] = points
    return curves


def _group_by_legend_label(
    record: SweepRecord, key: str, curves: Mapping[str, Curve]
) -> dict[str, list[Curve]]:
    """Groups the curves of one panel by their trials' value of the setting `key`."""
    trials = record.trials_to_compare(key)
    if isinstance(record.grid.vary.get(key), ValueRange):
        trials.sort(key=lambda trial: trial.settings.get(key, 0))
    curves_by_label: dict[str, list[Curve]] = {}
    for trial in trials:
        if trial.name in curves:
            label = _legend_label(record, key, trial)
            curves_by_label.setdefault(label, []).append(curves[trial.name])
    return curves_by_label


def _legend_label(record: SweepRecord, key: str, trial: TrialRecord) -> str:
    """Returns the trial's value of a setting or, for a range, the band that it falls in."""
    values = record.grid.vary.get(key)
    if not isinstance(values, ValueRange):
        return str(setting_as_cell(trial.settings.get(key, trial.name)))
    if values.log:
        edges = np.geomspace(values.low, values.high, LEGEND_BANDS + 1)
    else:
        edges = np.linspace(values.low, values.high, LEGEND_BANDS + 1)
    inner_edges = edges[1:-1]
    band = np.searchsorted(inner_edges, trial.settings[key], side="right")
    return f"{edges[band]:.3g} to {edges[band + 1]:.3g}"
