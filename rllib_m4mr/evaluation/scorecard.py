"""A scorecard: methods judged on the same cases, with intervals over seeds and cases.

A benchmark reports one for each task, and so does a sweep with several seeds.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pydantic import BaseModel

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.evaluation.intervals import Interval, bootstrap_interval
from rllib_m4mr.evaluation.tables import Cell, ReportColumn, ReportTable

# What is measured on each case. Lower is always better.
FigureName = Literal["regret", "excess", "loss"]
FIGURE_HEADINGS = {"regret": "Regret", "excess": "Excess cost", "loss": "Traffic lost"}
SIGNIFICANT_DIGITS = 3
MAX_DECIMALS = 5  # Smaller figures get fewer digits, but always one.

# The kinds of method that the best classical one is chosen from.
CLASSICAL = "classical"
NO_MODEL = "no model"
# These are left out of that choice, since the difference from them is the regret itself.
OPTIMUM = "optimum"
REFERENCE = "reference"


@dataclass(frozen=True)
class MethodRuns:
    """One method's figure on every case, for each of its runs.

    Attributes:
        kind: `CLASSICAL`, `NO_MODEL`, `OPTIMUM`, or a phrase that says how the method learned.
        values: The figures, shape (runs, cases).
        ms_per_tree: The mean time to find a tree, in milliseconds.
        seeds: The seed of each run. None if the method runs once, because no seed changes it.
        training_seconds: How long each run trained for. None if the method was not trained here.
        further: Means of further figures, by name.
    """

    kind: str
    values: Floats
    ms_per_tree: float
    seeds: Sequence[int] | None = None
    training_seconds: Sequence[float] | None = None
    further: Mapping[str, float] = field(default_factory=dict)


class MethodFigures(Interval):
    """One method's row of a scorecard. `mean`, `low` and `high` are of the main figure.

    Attributes:
        kind: `classical`, `no model`, `optimum`, or a phrase that says how the method learned.
        seeds: The seed of each run. None if no seed changes the method.
        per_seed: The mean over the cases, for each seed.
        minus_best_classical: Its figure less the best classical method's, paired case by case. It
            is better than that method if `high` is negative. None for that method itself.
        training_seconds: How long each seed trained for. None if it was not trained here.
        ms_per_tree: The mean time to find a tree, in milliseconds.
        further: Means of further figures, such as the share of trees that are `optimal`.
    """

    kind: str
    seeds: list[int] | None
    per_seed: list[float]
    minus_best_classical: Interval | None
    training_seconds: list[float] | None
    ms_per_tree: float
    further: dict[str, float]


class Scorecard(BaseModel):
    """Several methods' figures on the same cases.

    Attributes:
        format_version: The version of its format as a file.
        figure: The main figure: `regret`, `excess` or `loss`. Lower is better.
        cases: How many requests or sets of streams each method was judged on.
        best_classical: The method with no model that has the lowest mean, `exact` aside.
        methods: Each method's figures, by its name, from the best to the worst.
    """

    format_version: Literal[1] = 1
    figure: FigureName
    cases: int
    best_classical: str | None
    methods: dict[str, MethodFigures]


def make_scorecard(
    figure: FigureName,
    runs: Mapping[str, MethodRuns],
    clusters: Sequence[Hashable],
    seed_count: int,
) -> Scorecard:
    """Summarises each method, and pairs it with the best classical one.

    Args:
        figure: What the runs' values are.
        runs: Each method's runs, by its name. Of classical methods that tie, the first is best.
        clusters: A label for each case, as `bootstrap_interval` takes them.
        seed_count: How often `per_seed` repeats the figure of a method that no seed changes.
    """
    ranked = sorted(runs, key=lambda name: runs[name].values.mean())
    best = next((name for name in ranked if runs[name].kind in (CLASSICAL, NO_MODEL)), None)
    methods = {}
    for name in ranked:
        method = runs[name]
        per_seed = method.values.mean(axis=1).tolist()
        difference = None
        if best is not None and name != best:
            difference = bootstrap_interval(method.values - runs[best].values, clusters)
        methods[name] = MethodFigures(
            **bootstrap_interval(method.values, clusters).model_dump(),
            kind=method.kind,
            seeds=list(method.seeds) if method.seeds else None,
            per_seed=per_seed if method.seeds else per_seed * seed_count,
            minus_best_classical=difference,
            training_seconds=list(method.training_seconds) if method.training_seconds else None,
            ms_per_tree=method.ms_per_tree,
            further=dict(method.further),
        )
    return Scorecard(figure=figure, cases=len(clusters), best_classical=best, methods=methods)


def scorecard_table(card: Scorecard, title: str) -> ReportTable:
    """Tabulates a scorecard, with a row for each method."""
    columns = [
        ReportColumn("method", "Method"),
        ReportColumn("kind", "Kind"),
        ReportColumn("seeds", "Seeds", "d"),
        ReportColumn(card.figure, f"{FIGURE_HEADINGS[card.figure]} (95% interval)"),
        ReportColumn("minus_best_classical", f"Minus {card.best_classical}, paired"),
        ReportColumn("optimal", "Optimal", ".1%"),
        ReportColumn("as_good_as_known", "As good as known", ".1%"),
        ReportColumn("moves", "Moves", ".2f"),
        ReportColumn("training_seconds", "Training (s)", ".0f"),
        ReportColumn("ms_per_tree", "Per tree (ms)", ".2f"),
    ]
    rows: list[list[Cell]] = []
    for name, method in card.methods.items():
        difference = method.minus_best_classical
        rows.append(
            [
                name,
                method.kind,
                len(method.seeds) if method.seeds else None,
                format_interval(method, card.figure),
                format_interval(difference, card.figure) if difference else None,
                method.further.get("optimal"),
                method.further.get("as_good_as_known"),
                method.further.get("moves"),
                float(np.mean(method.training_seconds)) if method.training_seconds else None,
                method.ms_per_tree,
            ]
        )
    return ReportTable(title, columns, rows)


def format_interval(interval: Interval, figure: FigureName) -> str:
    """Returns text such as "0.0057 (0.0041 to 0.0076)". An interval of no width is left out."""
    mean = format_figure(interval.mean, figure)
    low = format_figure(interval.low, figure)
    high = format_figure(interval.high, figure)
    return mean if low == high else f"{mean} ({low} to {high})"


def format_figure(value: float, figure: FigureName) -> str:
    """Rounds a figure for people, without an exponent."""
    scale, unit = scale_and_unit(figure)
    scaled = scale * value
    if scaled == 0:
        return f"0{unit}"
    leading_place = math.floor(math.log10(abs(scaled)))
    decimals = min(SIGNIFICANT_DIGITS - 1 - leading_place, MAX_DECIMALS)
    return f"{scaled:.{max(decimals, -leading_place, 0)}f}{unit}"


def scale_and_unit(figure: FigureName) -> tuple[int, str]:
    """Returns a figure's factor and unit for people. Any but regret is a share, in percent."""
    return (1, "") if figure == "regret" else (100, "%")
