"""The result of a benchmark on one task, and how it follows from the jobs' verdicts."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from rllib_m4mr.benchmark.judging import Verdict
from rllib_m4mr.benchmark.tasks.cases import TaskData, TreeData
from rllib_m4mr.benchmark.tasks.catalogue import BenchmarkTask
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.evaluation.comparison import SCORE_TOLERANCE
from rllib_m4mr.evaluation.scorecard import MethodRuns, Scorecard

RESULT_FILE = "benchmark.json"


class BenchmarkResult(Scorecard):
    """The result on one task, as `run_benchmark` returns it and benchmark.json holds it.

    `methods` has each method's and recipe's figures by its name, from the best to the worst. Their
    `per_seed`, `mean`, `low` and `high` are of the task's main `figure`, and lower is better.
    `minus_best_classical` is the paired difference from the method that `best_classical` names.

    Attributes:
        task: The task's name.
        summary: A sentence on the task.
        digest: The digest of the data. Figures can be compared if their digests are equal.
        recipes: Every setting of each recipe, by its name.
        versions: The versions of Python and the main libraries.
        machine: The processor of the machine that began the benchmark, and its number of cores.
        notes: What a reader of the figures should know.
        failures: Why a method or recipe has no figures, by its name.
    """

    task: str
    summary: str
    digest: str
    recipes: dict[str, dict[str, Any]]
    versions: dict[str, str]
    machine: str
    notes: list[str]
    failures: dict[str, str]


def best_values(data: TaskData, reference: Verdict | None) -> Floats | None:
    """Returns the score or cost that each tree is held against. Streams need none.

    Args:
        data: The task's data. A case's `best_known` comes first.
        reference: The verdict of the task's reference method, if some case needs it.
    """
    if not isinstance(data, TreeData):
        return None
    found = reference.values if reference else [np.nan] * len(data.cases)
    known = [case.best_known for case in data.cases]
    return np.array([f if k is None else k for k, f in zip(known, found, strict=True)])


def combine_verdicts(
    task: BenchmarkTask,
    kind: str,
    verdicts: Mapping[int | None, Verdict],
    best: Floats | None,
    training_seconds: Sequence[float] | None,
) -> MethodRuns:
    """Turns one method's verdicts into the task's main figure on every case.

    Args:
        task: The task.
        kind: What the method is.
        verdicts: Its verdict for each seed. A built-in method has one, under None.
        best: What `best_values` returned.
        training_seconds: How long each seed trained for, if the method is a recipe.
    """
    runs = list(verdicts.values())
    values = np.array([run.values for run in runs])
    further = {name: fmean(run.further[name] for run in runs) for name in runs[0].further}
    if best is not None:
        if task.figure == "excess":
            values = (values - best) / np.where(best > 0, best, 1)
        else:
            values = best - values
        values[np.abs(values) <= SCORE_TOLERANCE] = 0
        share_name = "optimal" if task.reference == "exact" else "as_good_as_known"
        further[share_name] = float(np.mean(values <= 0))
    return MethodRuns(
        kind=kind,
        values=values,
        ms_per_tree=fmean(run.ms_per_tree for run in runs),
        seeds=[seed for seed in verdicts if seed is not None] or None,
        training_seconds=training_seconds,
        further=further,
    )
