"""Writes a replay's folder of results: tables, trees, and a report. See docs/delivery.md."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rllib_m4mr.collectors.files.atomic import check_output_folder, write_atomically
from rllib_m4mr.delivery.results import Delivery, Replay
from rllib_m4mr.delivery.tables import busiest_table, summary_table
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.evaluation.pages import figure_data_url, render_page
from rllib_m4mr.evaluation.plots import make_panels

FORMAT_VERSION = 1

REPLAY_JSON = "replay.json"
SUMMARY_CSV = "summary.csv"
LINKS_CSV = "links.csv"
STEPS_JSONL = "steps.jsonl"
REPORT_HTML = "report.html"
RESULT_FILES = (REPLAY_JSON, SUMMARY_CSV, LINKS_CSV, STEPS_JSONL, REPORT_HTML)

# The charts' axes reach at least this loss, and the logarithmic one is linear below it.
SMALL_LOSS = 1e-4
LINE_STYLES = ("-", "--", "-.", ":")


def write_results(result: Replay, folder: Path, overwrite: bool) -> None:
    """Writes all of `RESULT_FILES`.

    Args:
        result: The replay.
        folder: Where to write them.
        overwrite: Whether earlier results there may be replaced.

    Raises:
        InputError: If the folder already holds results, and `overwrite` is not set.
    """
    check_output_folder(folder, RESULT_FILES, overwrite)
    deliveries = result.methods.values()
    summary = summary_table(deliveries)
    busiest = busiest_table(result)
    document = {
        "format_version": FORMAT_VERSION,
        "description": result.description,
        "notes": result.notes,
        "summary": {method: delivery.figures() for method, delivery in result.methods.items()},
    }
    step_lines = (line for delivery in deliveries for line in delivery.json_lines())
    page = render_page(
        "delivery/report.html",
        title="Replay report",
        result=result,
        tables=[summary, busiest],
        chart=figure_data_url(loss_over_time(deliveries)),
    )
    contents = {
        REPLAY_JSON: json.dumps(document, indent=1) + "\n",
        SUMMARY_CSV: summary.as_csv(),
        LINKS_CSV: busiest.as_csv(),
        STEPS_JSONL: "".join(f"{line}\n" for line in step_lines),
        REPORT_HTML: page,
    }
    for name, content in contents.items():
        write_atomically(folder / name, content)


def loss_over_time(deliveries: Iterable[Delivery]) -> Figure:
    """Draws two charts: the loss at each step, and the loss up to each step.

    Args:
        deliveries: The methods' runs, each of which gets a line in both.
    """
    figure, (per_step, cumulative) = make_panels(2, 3.6)
    for index, delivery in enumerate(deliveries):
        steps, lost_mbps, wanted_mbps = _loss_series(delivery)
        style: dict[str, Any] = {
            "color": f"C{index}",
            "linestyle": LINE_STYLES[index % len(LINE_STYLES)],
            "label": delivery.method,
        }
        per_step.plot(steps, lost_mbps / wanted_mbps, linewidth=0.9, **style)
        cumulative.plot(steps, lost_mbps.cumsum() / wanted_mbps.sum(), linewidth=1.8, **style)
    per_step.set(xlabel="Step", ylabel="Loss at each step")
    cumulative.set(xlabel="Step", ylabel="Lost so far, of all the traffic\n(log scale above 0.01%)")
    cumulative.set_yscale("symlog", linthresh=SMALL_LOSS, linscale=0.4)
    for chart in (per_step, cumulative):
        chart.set_ylim(0, max(SMALL_LOSS, 1.3 * chart.dataLim.y1))
        chart.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    per_step.yaxis.set_major_formatter(PercentFormatter(1))
    cumulative.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    figure.legend(handles=cumulative.lines, loc="outside upper center", ncols=6, frameon=False)
    return figure


def _loss_series(delivery: Delivery) -> Floats:
    """Returns three rows: the steps at which a stream runs, and the traffic lost and wanted."""
    points = [
        (number, step.lost_mbps, step.wanted_mbps)
        for number, step in enumerate(delivery.steps)
        if step.wanted_mbps
    ]
    return np.transpose(points)
