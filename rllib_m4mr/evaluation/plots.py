"""The charts in reports."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from rllib_m4mr.evaluation.results import (
    PAPER_METRICS,
    Evaluation,
    RequestResult,
    group_by_snapshot,
)

MAX_MARKERS_PER_LINE = 24
MARKERS = "os^vDPX<>*h"
COLOUR_COUNT = 10  # Matplotlib's default cycle has the colours C0 to C9.
WIDTH_INCHES = 10
# The regret axis is linear below this, so that it can show 0, and logarithmic above.
LINEAR_REGRET = 0.001

# The points (x, y) of a line.
Curve = Sequence[tuple[float, float]]


def make_panels(count: int, height_inches: float = 3.2) -> tuple[Figure, list[Axes]]:
    """Makes a figure of empty charts, two to a row.

    Args:
        count: How many charts.
        height_inches: The height of each row.

    Returns:
        The figure, and its charts in reading order.
    """
    rows = math.ceil(count / 2)
    columns = min(count, 2)
    figure = Figure(figsize=(WIDTH_INCHES, rows * height_inches), layout="constrained")
    charts = [figure.add_subplot(rows, columns, number) for number in range(1, count + 1)]
    for chart in charts:
        chart.grid(alpha=0.25)
        chart.spines[["top", "right"]].set_visible(False)
    return figure, charts


def plot_metrics_over_snapshots(evaluation: Evaluation) -> Figure:
    """Plots the paper's four metrics over the snapshots, with a line for each method."""
    figure, axes = make_panels(len(PAPER_METRICS))
    charts = dict(zip(PAPER_METRICS, axes, strict=True))
    for number, (method, outcomes) in enumerate(evaluation.outcomes.items()):
        by_snapshot = group_by_snapshot(outcomes)
        snapshots_per_point = math.ceil(len(by_snapshot) / MAX_MARKERS_PER_LINE)
        x_label = "Snapshot"
        if snapshots_per_point > 1:
            x_label += f" (each point is the mean of {snapshots_per_point})"
        for metric, chart in charts.items():
            x, y = _binned_means(by_snapshot, metric, snapshots_per_point)
            chart.plot(x, y, label=method, lw=1, ms=4, **_series_style(number))
            chart.set_ylabel(PAPER_METRICS[metric])
            chart.set_xlabel(x_label)
            chart.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    charts["loss"].yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(handles=axes[0].lines, loc="outside upper center", ncols=5, frameon=False)
    return figure


def plot_regret_against_time(evaluation: Evaluation) -> Figure:
    """Plots each method's mean regret, with its 95% interval, against its time per tree."""
    figure, (chart,) = make_panels(1, height_inches=4)
    summaries = evaluation.summary.values()
    for number, means in enumerate(summaries):
        style = _series_style(number)
        chart.plot(means.ms, means.regret, label=means.method, ls="", ms=8, clip_on=False, **style)
        if means.regret_low is not None and means.regret_high is not None:
            chart.vlines(means.ms, means.regret_low, means.regret_high, color=style["color"])
    highest_regret = max(means.regret_high or means.regret for means in summaries)
    chart.set_xscale("log")
    chart.set_yscale("symlog", linthresh=LINEAR_REGRET)
    chart.set_ylim(0, max(LINEAR_REGRET, 2 * highest_regret))
    chart.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for axis in (chart.xaxis, chart.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    chart.set_xlabel("Time per tree (ms, log scale)")
    chart.set_ylabel(
        f"Regret against the {evaluation.regret_against}\n(log scale above {LINEAR_REGRET})"
    )
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def plot_curves(
    curves: Mapping[str, Mapping[str, Sequence[Curve]]], x_label: str, y_label: str
) -> Figure:
    """Plots curves, such as learning curves, in several panels.

    Args:
        curves: The curves by panel title, and then by legend entry. Those of one entry share a
            style.
        x_label: The label of every x axis, whose values are whole numbers.
        y_label: The label of every y axis.

    Returns:
        A Matplotlib figure.
    """
    figure, charts = make_panels(len(curves))
    for chart, (title, entries) in zip(charts, curves.items(), strict=True):
        legend_lines = []
        for number, entry_curves in enumerate(entries.values()):
            style = {"lw": 1.2, "ms": 4, "alpha": 0.8, **_series_style(number)}
            for curve in entry_curves:
                style["markevery"] = math.ceil(len(curve) / MAX_MARKERS_PER_LINE)
                (line,) = chart.plot(*np.transpose(curve), **style)
            legend_lines.append(line)
        chart.legend(legend_lines, list(entries), fontsize=9)
        chart.set(title=title, xlabel=x_label, ylabel=y_label)
        chart.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        chart.xaxis.set_major_formatter("{x:,.0f}")
    return figure


def _series_style(number: int) -> dict[str, Any]:
    """Returns a colour and a marker. Both differ, for readers who can't tell colours apart."""
    return {"color": f"C{number % COLOUR_COUNT}", "marker": MARKERS[number % len(MARKERS)]}


def _binned_means(
    by_snapshot: Sequence[Sequence[RequestResult]], metric: str, bin_size: int
) -> tuple[list[float], list[float]]:
    """Returns the middle of each run of `bin_size` snapshots, from 1, and the metric's mean."""
    middles = []
    means = []
    for start in range(0, len(by_snapshot), bin_size):
        indexes = range(start, min(start + bin_size, len(by_snapshot)))
        outcomes = [outcome for index in indexes for outcome in by_snapshot[index]]
        middles.append(fmean(indexes) + 1)
        means.append(fmean(getattr(outcome.metrics, metric) for outcome in outcomes))
    return middles, means
