"""Writing a task's result: JSON, each case's figures, tables in Markdown and LaTeX, and a plot."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullLocator

from rllib_m4mr.benchmark.results import RESULT_FILE, BenchmarkResult
from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.evaluation.pages import save_figure
from rllib_m4mr.evaluation.plots import make_panels
from rllib_m4mr.evaluation.scorecard import (
    CLASSICAL,
    FIGURE_HEADINGS,
    NO_MODEL,
    OPTIMUM,
    REFERENCE,
    MethodRuns,
    scale_and_unit,
    scorecard_table,
)
from rllib_m4mr.evaluation.tables import ReportColumn, ReportTable, escape_markdown

# The plot's axis is linear below this, so that it can show 0, and logarithmic above.
LINEAR_BELOW = 1e-4
# It is linear throughout if the worst mean is within this factor of the best.
MAX_LINEAR_RATIO = 20
ROW_HEIGHT_INCHES = 0.32
MARGINS_INCHES = 1.4
WITHOUT_MODEL_STYLE: dict[str, Any] = {"color": "C0", "marker": "s"}
OTHER_STYLE: dict[str, Any] = {"color": "C1", "marker": "o"}
SEED_STYLE: dict[str, Any] = {"color": "black", "marker": "|", "ls": "", "ms": 11}


def write_result(
    result: BenchmarkResult, runs: Mapping[str, MethodRuns], cases: Sequence[str], folder: Path
) -> None:
    """Writes all of a task's result files.

    Args:
        result: The result.
        runs: Each method's figure on every case.
        cases: The cases' names.
        folder: Where the files go.
    """
    write_atomically(folder / "cases.csv", _cases_table(result, runs, cases).as_csv())
    write_atomically(folder / "benchmark.md", f"# {result.task}\n\n{as_markdown(result)}")
    if result.methods:
        write_atomically(folder / "benchmark.tex", result_table(result).as_latex())
        figure = plot_result(result)
        save_figure(figure, folder / "benchmark.png")
        save_figure(figure, folder / "benchmark.pdf")
    # Last, so that the others exist if it does.
    write_atomically(folder / RESULT_FILE, result.model_dump_json(indent=1) + "\n")


def result_table(result: BenchmarkResult) -> ReportTable:
    """Tabulates a result, under the task's name and summary."""
    return scorecard_table(result, f"{result.task}: {result.summary}")


def remarks(result: BenchmarkResult) -> list[str]:
    """Returns the result's notes, and a sentence or two on each failure."""
    failures = [f"{name} has no figures. {cause}" for name, cause in result.failures.items()]
    return [*result.notes, *failures]


def as_markdown(result: BenchmarkResult) -> str:
    """Returns the task's summary, its table, the remarks and the versions, as Markdown."""
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    setting = f"The data's digest is {result.digest}. Run on {result.machine}, with {versions}."
    paragraphs = [escape_markdown(result.summary)]
    if result.methods:
        paragraphs.append(result_table(result).as_markdown().rstrip())
    paragraphs += [escape_markdown(text) for text in (*remarks(result), setting)]
    return "\n\n".join(paragraphs) + "\n"


def plot_result(result: BenchmarkResult) -> Figure:
    """Plots each method's mean and interval on a row of its own, with a tick for each seed."""
    height_inches = MARGINS_INCHES + ROW_HEIGHT_INCHES * len(result.methods)
    figure, (chart,) = make_panels(1, height_inches)
    legend = {}
    for row, method in enumerate(result.methods.values()):
        has_no_model = method.kind in (CLASSICAL, NO_MODEL, OPTIMUM, REFERENCE)
        style = WITHOUT_MODEL_STYLE if has_no_model else OTHER_STYLE
        chart.hlines(row, method.low, method.high, color=style["color"], lw=2)
        chart.plot(method.mean, row, clip_on=False, **style)
        legend["No model" if has_no_model else "Learned, or your own"] = style
        if method.seeds:
            rows = [row] * len(method.per_seed)
            chart.plot(method.per_seed, rows, clip_on=False, **SEED_STYLE)
            legend["One seed"] = SEED_STYLE
    chart.set_yticks(range(len(result.methods)), list(result.methods))
    chart.set_ylim(len(result.methods) - 0.5, -0.5)

    label = f"{FIGURE_HEADINGS[result.figure]}: mean and 95% interval. Lower is better."
    scale, unit = scale_and_unit(result.figure)
    means = [method.mean for method in result.methods.values()]
    if max(means) > max(LINEAR_BELOW, MAX_LINEAR_RATIO * min(means)):
        chart.set_xscale("symlog", linthresh=LINEAR_BELOW)
        chart.xaxis.set_minor_locator(NullLocator())
        label += f" The scale is logarithmic above {scale * LINEAR_BELOW:g}{unit}."
    chart.set_xlim(left=min(0, *(method.low for method in result.methods.values())))
    chart.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{scale * x:g}{unit}"))
    chart.set(title=result.task, xlabel=label)
    handles = [Line2D([], [], label=name, **style) for name, style in legend.items()]
    figure.legend(handles=handles, loc="outside right upper", frameon=False)
    return figure


def _cases_table(
    result: BenchmarkResult, runs: Mapping[str, MethodRuns], cases: Sequence[str]
) -> ReportTable:
    """Tabulates the main figure of every method, seed and case."""
    columns = [ReportColumn(name, name) for name in ("method", "seed", "case", result.figure)]
    rows = []
    for name, method in runs.items():
        seeds: Sequence[int | None] = [None] if method.seeds is None else method.seeds
        for seed, values in zip(seeds, method.values.tolist(), strict=True):
            rows += [[name, seed, case, value] for case, value in zip(cases, values, strict=True)]
    return ReportTable("Every case", columns, rows)
