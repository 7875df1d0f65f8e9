"""Judging every seed of a sweep's best settings on the test data, as a benchmark would."""

import tempfile
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np

from rllib_m4mr.collectors import simulate_streams
from rllib_m4mr.delivery import replay
from rllib_m4mr.envs import Weights
from rllib_m4mr.evaluation.baselines import BASELINES, kind_of
from rllib_m4mr.evaluation.results import RegretReference
from rllib_m4mr.evaluation.scorecard import FigureName, MethodRuns, Scorecard, make_scorecard
from rllib_m4mr.export import export_policy
from rllib_m4mr.routing import Policy, load_policy
from rllib_m4mr.sweep.folder import SweepFolder
from rllib_m4mr.sweep.record import TrialRecord
from rllib_m4mr.sweep.results.comparison import COMPARED_ON_TRACES, evaluate_beside_baselines
from rllib_m4mr.sweep.results.tables import trials_by_point
from rllib_m4mr.training.checkpointing.checkpoint import BEST_MODEL_FOLDER
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import AnyTask, Task
from rllib_m4mr.training.trace_task import TraceTask

# Each trial takes seconds to export and judge, and the more are judged, the more the test set
# invites choosing by it.
MAX_POINTS = 8
MIN_STREAM_SETS = 5
NO_MODEL_METHOD = {"matrices": "outlook-links", "paths": "outlook-paths"}


class HeldOutScorecard(Scorecard):
    """The contents of held-out.json.

    Attributes:
        regret_against: "optimum", or "best tree found" if `exact` was left out. None for streams.
    """

    regret_against: RegretReference | None

    @property
    def title(self) -> str:
        """What its table shows."""
        title = "The settings that validated best, over all their seeds, on held-out data"
        if self.regret_against:
            title += f", with regret against the {self.regret_against}"
        return title


class _Run(NamedTuple):
    """One method's figure on each case, and its mean time for a tree."""

    values: list[float]
    ms_per_tree: float


class _Judged(NamedTuple):
    """The runs of the policies, in order, and of the baselines, and each case's cluster."""

    policies: list[_Run]
    baselines: dict[str, _Run]
    clusters: Sequence[Hashable]
    regret_against: RegretReference | None = None


def judge_seeds(folder: SweepFolder, task: AnyTask) -> HeldOutScorecard | None:
    """Judges the settings that validated best, over all their seeds, beside the baselines.

    Args:
        folder: The sweep's folder.
        task: The sweep's data.

    Returns:
        A row for each of up to `MAX_POINTS` combinations of settings, of those that finished with
        every seed. None if there is no such combination, only one seed, or no test data.
    """
    points = _best_points(folder)
    if not points or not task.test:
        return None
    trials = [trial for point in points.values() for trial in point]
    policies = [_export(folder, trial) for trial in trials]
    if isinstance(task, TraceTask):
        judged = _judge_streams(policies, task)
    else:
        judged = _judge_trees(policies, task, folder.record.recipe_of(trials[0]))

    runs = {
        method: MethodRuns(kind_of(method), np.array([run.values]), run.ms_per_tree)
        for method, run in judged.baselines.items()
    }
    for name, point in points.items():
        own_runs = [judged.policies[trials.index(trial)] for trial in point]
        runs[name] = MethodRuns(
            kind=policies[trials.index(point[0])].manifest.trained_by,
            values=np.array([run.values for run in own_runs]),
            ms_per_tree=fmean(run.ms_per_tree for run in own_runs),
            seeds=[trial.settings["seed"] for trial in point],
            training_seconds=[trial.seconds for trial in point],
        )
    seed_count = max(len(point) for point in points.values())
    figure: FigureName = "loss" if task.for_streams else "regret"
    card = make_scorecard(figure, runs, judged.clusters, seed_count)
    return HeldOutScorecard(**dict(card), regret_against=judged.regret_against)


def _best_points(folder: SweepFolder) -> Mapping[str, list[TrialRecord]]:
    """Returns the trials of the best points, by a name such as `lr=0.01`."""
    keys = [key for key in folder.record.grid.varied_keys if key != "seed"]
    complete = {}
    for point, trials in trials_by_point(folder.record).items():
        is_whole = all(trial.status == "finished" and trial.score is not None for trial in trials)
        if is_whole and len({trial.settings.get("seed") for trial in trials}) > 1:
            settings = ", ".join(f"{key}={value}" for key, value in zip(keys, point, strict=True))
            complete[settings or "policy"] = trials
    ranked = sorted(complete, key=lambda name: -fmean(t.score or 0 for t in complete[name]))
    return {name: complete[name] for name in ranked[:MAX_POINTS]}


def _export(folder: SweepFolder, trial: TrialRecord) -> Policy:
    if trial is folder.record.best_trial():
        return load_policy(folder.policy_path)
    with tempfile.TemporaryDirectory() as temporary:
        path = Path(temporary, f"{trial.name}.m4mr")
        export_policy(folder.path / str(trial.checkpoint) / BEST_MODEL_FOLDER, path)
        return load_policy(path)


def _judge_trees(policies: Sequence[Policy], task: Task, recipe: Recipe) -> _Judged:
    requests = task.requests(task.test, recipe)
    # These choose by the score, so they say nothing of a policy with another objective.
    observations = [] if recipe.objective else [p.manifest.observation for p in policies]
    no_model_methods = list(dict.fromkeys(NO_MODEL_METHOD[each] for each in observations))
    routers = [BASELINES[method](Weights.parse(recipe.weights)) for method in no_model_methods]
    evaluation = evaluate_beside_baselines(
        policies, requests, recipe.weights, recipe.objective, routers
    )
    runs = [
        _Run([outcome.regret for outcome in outcomes], evaluation.summary[method].ms)
        for method, outcomes in evaluation.outcomes.items()
    ]
    names = list(evaluation.outcomes)[len(policies) : len(runs) - len(routers)]
    baselines = dict(zip([*names, *no_model_methods], runs[len(policies) :], strict=True))

    snapshots = [snapshot for snapshot, _ in requests]
    networks = [snapshot.topology for snapshot in snapshots]
    clusters: Sequence[Hashable] = networks if len(set(networks)) > 1 else snapshots
    return _Judged(runs[: len(policies)], baselines, clusters, evaluation.regret_against)


def _judge_streams(policies: Sequence[Policy], task: TraceTask) -> _Judged:
    set_count = MIN_STREAM_SETS if len(task.test) < MIN_STREAM_SETS else 1
    cases = [
        (trace, simulate_streams(trace, seed=seed))
        for trace in task.test
        for seed in range(set_count)
    ]

    def play(method: str, policy: Policy | None) -> _Run:
        replays = [replay(*case, methods=method, policy=policy) for case in cases]
        deliveries = [result.methods[method] for result in replays]
        losses = [delivery.loss for delivery in deliveries]
        return _Run(losses, fmean(delivery.ms_per_review for delivery in deliveries))

    baselines = {method: play(method, None) for method in COMPARED_ON_TRACES if method != "learned"}
    return _Judged([play("learned", policy) for policy in policies], baselines, range(len(cases)))
