"""A replay's tables, charts and folder: see docs/delivery.md."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rllib_m4mr.collectors.files.atomic import check_folder, write_atomically
from rllib_m4mr.delivery.results import Delivery, Replay
from rllib_m4mr.delivery.tables import busiest_table, summary_table
from rllib_m4mr.evaluation.pages import embedded, render_page
from rllib_m4mr.evaluation.plots import panels

FORMAT_VERSION = 1
JSON, SUMMARY_CSV, STEPS, REPORT = "replay.json", "summary.csv", "steps.jsonl", "report.html"
LINK_CSV = "links.csv"
CONTENTS = (JSON, SUMMARY_CSV, LINK_CSV, STEPS, REPORT)
MIN_SHOWN = 1e-4


def write_results(result: Replay, folder: Path, overwrite: bool) -> None:
    check_folder(folder, CONTENTS, overwrite)
    summary, busiest = summary_table(result.methods.values()), busiest_table(result)
    document = {
        "format_version": FORMAT_VERSION,
        "description": result.description,
        "notes": result.notes,
        "summary": {name: each.figures() for name, each in result.methods.items()},
    }
    lines = (line for each in result.methods.values() for line in each.json_lines())
    page = render_page(
        "delivery/report.html",
        title="Replay report",
        result=result,
        tables=[summary, busiest],
        chart=embedded(loss_over_time(result.methods.values())),
    )
    for name, content in (
        (JSON, json.dumps(document, indent=1) + "\n"),
        (SUMMARY_CSV, summary.as_csv()),
        (LINK_CSV, busiest.as_csv()),
        (STEPS, "".join(f"{line}\n" for line in lines)),
        (REPORT, page),
    ):
        write_atomically(folder / name, content)


def loss_over_time(deliveries: Iterable[Delivery]) -> Figure:
    figure, (each_step, so_far) = panels(2, 3.6)
    for number, (method, (steps, lost, wanted)) in enumerate(_series(deliveries)):
        style: dict[str, Any] = {
            "color": f"C{number}",
            "ls": ("-", "--", "-.", ":")[number % 4],
            "label": method,
        }
        each_step.plot(steps, lost / wanted, lw=0.9, **style)
        so_far.plot(steps, lost.cumsum() / wanted.sum(), lw=1.8, **style)
    each_step.set(xlabel="Step", ylabel="Loss at each step")
    so_far.set(xlabel="Step", ylabel="Lost so far, of all the traffic\n(log scale above 0.01%)")
    so_far.set_yscale("symlog", linthresh=MIN_SHOWN, linscale=0.4)
    for chart in (each_step, so_far):
        chart.set_ylim(0, max(MIN_SHOWN, 1.3 * chart.dataLim.y1))
        chart.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    each_step.yaxis.set_major_formatter(PercentFormatter(1))
    so_far.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    figure.legend(handles=so_far.lines, loc="outside upper center", ncols=6, frameon=False)
    return figure


def _series(deliveries: Iterable[Delivery]) -> Iterator[tuple[str, np.ndarray]]:
    """Over the steps at which a stream runs."""
    for each in deliveries:
        rows = [(n, s.lost_mbps, s.wanted_mbps) for n, s in enumerate(each.steps) if s.wanted_mbps]
        yield each.method, np.transpose(rows)
