"""Which trial Tune starts next, and which it stops early. Both follow from the sweep's folder."""

import math
from collections.abc import Callable, Mapping
from statistics import fmean
from types import SimpleNamespace
from typing import Any, Self

import ray
from ray.tune.schedulers import ASHAScheduler, FIFOScheduler
from ray.tune.search import Searcher

from rllib_m4mr.envs import InputError
from rllib_m4mr.sweep.folder import SweepFolder
from rllib_m4mr.sweep.grid import EarlyStopping
from rllib_m4mr.sweep.record import TrialRecord
from rllib_m4mr.sweep.search import next_point
from rllib_m4mr.training.checkpointing.pretrained import pretrained_weights
from rllib_m4mr.training.user_code import UserCode

METRIC = "best_validation_score"

Config = dict[str, Any]


class Unpickled:
    """Tune copies and pickles its plug-ins. Ours stay one object, with their state on disk."""

    def __getstate__(self) -> dict[str, Any]:
        return {}

    def __deepcopy__(self, memo: object) -> Self:
        return self


class TrialQueue(Unpickled, Searcher):
    """Hands Tune the unfinished trials in order, each with its latest checkpoint.

    To Tune, every attempt at a trial is a new trial. `admit` says whether one can run here.
    """

    def __init__(
        self, folder: SweepFolder, limit: float, admit: Callable[[TrialRecord, Config], bool]
    ) -> None:
        super().__init__(metric=METRIC, mode="max")
        self.folder = folder
        self.limit = limit
        self.admit = admit
        self.waiting = [trial for trial in folder.record.trials if not trial.has_ended]
        self.attempts: dict[str, TrialRecord] = {}
        self.under_way: set[str] = set()

    def suggest(self, trial_id: str) -> Config | str | None:
        while self.waiting and len(self.under_way) < self.limit:
            trial = self.waiting.pop(0)
            if config := self._config(trial):
                trial.attempts += 1
                self.attempts[trial_id] = trial
                self.under_way.add(trial_id)
                return config
        # A trial under way may yet lose its node and come back.
        return None if self.under_way else Searcher.FINISHED

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        self.under_way.discard(trial_id)

    def _config(self, trial: TrialRecord) -> Config | None:
        record = self.folder.record
        if not record.grid.vary.keys() <= trial.settings.keys():
            self._draw_settings(trial)
        try:
            recipe = record.recipe_of(trial).model_dump(mode="json")
            saved = self.folder.read_checkpoint(trial)
        except InputError as error:
            trial.status, trial.error = "failed", str(error)
            return None
        config = {"recipe": recipe, "threads": record.grid.threads}
        if not self.admit(trial, config):
            return None
        if names := record.recipe_of(trial).plugins:
            config["user_code"] = UserCode(names)
        if saved:
            return config | {"restore_from": ray.put(saved)}
        if start := recipe["start_from"]:
            try:
                config["start_weights"] = ray.put(
                    pretrained_weights(start, record.recipe_of(trial).for_streams)
                )
            except InputError as error:
                trial.fail_for_now(str(error))
                return None
        return config

    def _draw_settings(self, trial: TrialRecord) -> None:
        record = self.folder.record
        seeds, first = len(record.grid.for_each_seed({})), record.trials.index(trial)
        scored = []
        for start in range(0, first, seeds):
            alike = record.trials[start : start + seeds]
            if all(each.has_ended for each in alike):
                scores = [each.score for each in alike if each.score is not None]
                scored.append((alike[0].settings, fmean(scores) if len(scores) == seeds else None))
        point = next_point(record.grid, record.recipe, scored, first // seeds)
        for each in record.trials[first : first + seeds]:
            each.settings = point | each.settings


class ResumableASHA(Unpickled, FIFOScheduler):
    """Tune's ASHA, told of earlier reports, and knowing a trial by name across its attempts."""

    def __init__(self, folder: SweepFolder, stopping: EarlyStopping) -> None:
        super().__init__()
        # By share of the budget, so that trials with different budgets meet at the same checks.
        self.asha = ASHAScheduler(
            time_attr="progress",
            metric=METRIC,
            mode="max",
            max_t=1.0,
            grace_period=stopping.first_check,
            reduction_factor=1 / stopping.keep,
        )
        for trial in folder.record.trials:
            for report in folder.read_history(trial):
                self.decide(trial.name, report)

    def on_trial_result(self, tune_controller: Any, trial: Any, result: Config) -> str:
        return self.decide(trial.custom_trial_name, result)

    def decide(self, name: str, report: Mapping[str, Any]) -> str:
        if report[METRIC] is None or not math.isfinite(report[METRIC]):
            return self.CONTINUE
        trial = SimpleNamespace(trial_id=name)
        self.asha.on_trial_add(None, trial)
        return self.asha.on_trial_result(None, trial, report)
