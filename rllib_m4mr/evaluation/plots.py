"""The reports' charts."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from rllib_m4mr.evaluation.results import PAPER_FIGURES, Evaluation, by_snapshot

MAX_POINTS = 24
MARKERS = "os^vDPX<>*h"
WIDTH_INCHES = 10


def series_style(number: int) -> dict[str, Any]:
    """Markers differ as well as colours, for readers who can't tell the colours apart."""
    return {"color": f"C{number % 10}", "marker": MARKERS[number % len(MARKERS)]}


def panels(count: int, height_inches: float = 3.2) -> tuple[Figure, list[Axes]]:
    """`count` empty charts, two abreast."""
    rows = math.ceil(count / 2)
    figure = Figure(figsize=(WIDTH_INCHES, rows * height_inches), layout="constrained")
    charts = [figure.add_subplot(rows, min(count, 2), place + 1) for place in range(count)]
    for chart in charts:
        chart.grid(alpha=0.25)
        chart.spines[["top", "right"]].set_visible(False)
    return figure, charts


def over_snapshots(result: Evaluation) -> Figure:
    figure, charts = panels(len(PAPER_FIGURES))
    for number, (method, outcomes) in enumerate(result.outcomes.items()):
        gathered = by_snapshot(outcomes)
        step = math.ceil(len(gathered) / MAX_POINTS)
        spans = [range(len(gathered))[at : at + step] for at in range(0, len(gathered), step)]
        for chart, (name, heading) in zip(charts, PAPER_FIGURES.items(), strict=True):
            means = [
                fmean(getattr(each.metrics, name) for at in span for each in gathered[at])
                for span in spans
            ]
            middles = [fmean(span) + 1 for span in spans]
            chart.plot(middles, means, label=method, lw=1, ms=4, **series_style(number))
            chart.set_ylabel(heading)
            chart.set_xlabel("Snapshot" + f" (each point is the mean of {step})" * (step > 1))
            chart.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    loss = charts[list(PAPER_FIGURES).index("loss")]
    loss.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(handles=charts[0].lines, loc="outside upper center", ncols=5, frameon=False)
    return figure


def regret_against_time(result: Evaluation) -> Figure:
    figure, (chart,) = panels(1, 4)
    for number, means in enumerate(result.summary.values()):
        style = series_style(number)
        chart.plot(means.ms, means.regret, label=means.method, ls="", ms=8, clip_on=False, **style)
        if means.regret_low is not None and means.regret_high is not None:
            chart.vlines(means.ms, means.regret_low, means.regret_high, color=style["color"])
    highest = max(means.regret_high or means.regret for means in result.summary.values())
    chart.set_xscale("log")
    chart.set_yscale("symlog", linthresh=0.001)
    chart.set_ylim(0, max(0.001, 2 * highest))
    chart.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for axis in (chart.xaxis, chart.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    chart.set_xlabel("Time per tree (ms, log scale)")
    chart.set_ylabel(f"Regret against the {result.regret_against}\n(log scale above 0.001)")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


Curve = Sequence[tuple[float, float]]


def curve_panels(
    curves: Mapping[str, Mapping[str, Sequence[Curve]]], x_label: str, y_label: str
) -> Figure:
    """`curves` are by panel, then by legend entry. The curves of one entry share a style."""
    figure, charts = panels(len(curves))
    for chart, (title, entries) in zip(charts, curves.items(), strict=True):
        handles = []
        for number, alike in enumerate(entries.values()):
            style = {"lw": 1.2, "ms": 4, "alpha": 0.8, **series_style(number)}
            for curve in alike:
                style["markevery"] = math.ceil(len(curve) / MAX_POINTS)
                (line,) = chart.plot(*np.transpose(curve), **style)
            handles.append(line)
        chart.legend(handles, list(entries), fontsize=9)
        chart.set(title=title, xlabel=x_label, ylabel=y_label)
        chart.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        chart.xaxis.set_major_formatter("{x:,.0f}")
    return figure
