"""The searcher and scheduler for Tune: which trial starts next, and which stops early.

Both rebuild their state from the sweep's folder, so resuming needs none of Tune's pickles.
"""

import math
import threading
from collections.abc import Callable, Mapping
from statistics import fmean
from types import SimpleNamespace
from typing import Any, Self

import ray
from ray.tune import Stopper
from ray.tune.schedulers import ASHAScheduler, FIFOScheduler
from ray.tune.search import Searcher

from rllib_m4mr.envs import InputError
from rllib_m4mr.sweep.folder import SweepFolder
from rllib_m4mr.sweep.grid import EarlyStopping
from rllib_m4mr.sweep.record import TrialRecord
from rllib_m4mr.sweep.search import ScoredPoint, draw_tpe_point
from rllib_m4mr.training.checkpointing.pretrained import load_starting_policy, pretrained_weights
from rllib_m4mr.training.task import AnyTask
from rllib_m4mr.training.user_code import UserCode

RANKING_METRIC = "best_validation_score"

# What Tune passes to a trial's trainable.
TrialConfig = dict[str, Any]


class NeverCopiedMixin:
    """Keeps Tune from duplicating a searcher, scheduler or callback.

    Tune deep-copies and pickles these objects. Ours keep their state in the sweep's folder, and
    share one record of it. So a deep copy is the object itself, and a pickle is empty.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {}

    def __deepcopy__(self, memo: object) -> Self:
        return self


class TrialQueue(NeverCopiedMixin, Searcher):
    """A Tune searcher that hands out the unfinished trials in order, each with its checkpoint.

    To Tune, every attempt at a trial is a new trial with an ID of its own.

    Args:
        folder: The sweep's folder.
        max_concurrent: The most attempts under way at once. It may be infinite.
        admit: Says whether a trial with this config can run here. If not, it is skipped.

    Attributes:
        waiting: The trials yet to be handed out, the next one first.
        trial_by_tune_id: The trial that each attempt belongs to.
        active_tune_ids: The attempts that have been handed out and have not ended.
    """

    def __init__(
        self,
        folder: SweepFolder,
        max_concurrent: float,
        admit: Callable[[TrialRecord, TrialConfig], bool],
    ) -> None:
        super().__init__(metric=RANKING_METRIC, mode="max")
        self.folder = folder
        self.max_concurrent = max_concurrent
        self.admit = admit
        self.waiting = [trial for trial in folder.record.trials if not trial.has_ended]
        self.trial_by_tune_id: dict[str, TrialRecord] = {}
        self.active_tune_ids: set[str] = set()
        self._task_by_trial: dict[str, ray.ObjectRef] = {}

    def share_tasks(self, task_by_trial: Mapping[str, AnyTask]) -> None:
        """Gives each trial data of its own, by its name. Ray stores each distinct task once."""
        distinct = {id(task): task for task in task_by_trial.values()}
        stored = {key: ray.put(task) for key, task in distinct.items()}
        self._task_by_trial = {name: stored[id(task)] for name, task in task_by_trial.items()}

    def suggest(self, trial_id: str) -> TrialConfig | str | None:
        """Hands out the next trial that can run.

        Args:
            trial_id: Tune's ID for the new attempt.

        Returns:
            The trial's config, None if Tune should ask again later, or `Searcher.FINISHED`.
        """
        while self.waiting and len(self.active_tune_ids) < self.max_concurrent:
            trial = self.waiting.pop(0)
            config = self._prepare_config(trial)
            if config is not None:
                trial.attempts += 1
                self.trial_by_tune_id[trial_id] = trial
                self.active_tune_ids.add(trial_id)
                return config
        # A trial under way may yet lose its node and come back to the queue.
        return None if self.active_tune_ids else Searcher.FINISHED

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        """Frees the attempt's place for the next trial, however it ended."""
        self.active_tune_ids.discard(trial_id)

    def _prepare_config(self, trial: TrialRecord) -> TrialConfig | None:
        """Returns the trial's config, or None if it can't run. Its record then says why."""
        record = self.folder.record
        if any(key not in trial.settings for key in record.grid.vary):
            self._draw_settings(trial)
        try:
            recipe = record.recipe_of(trial)
            checkpoint = self.folder.read_checkpoint(trial)
        except InputError as error:
            trial.status = "failed"
            trial.error = str(error)
            return None

        config = {"recipe": recipe.model_dump(mode="json"), "threads": record.grid.threads}
        if not self.admit(trial, config):
            return None
        if trial.name in self._task_by_trial:
            config["task"] = self._task_by_trial[trial.name]
        if recipe.plugins:
            config["user_code"] = UserCode(recipe.plugins)
        if checkpoint:
            config["restore_from"] = ray.put(checkpoint)
        elif recipe.start_from:
            try:
                policy = load_starting_policy(recipe.start_from, recipe.for_streams)
            except InputError as error:
                trial.fail_for_now(str(error))
                return None
            config["start_weights"] = ray.put(pretrained_weights(policy))
            config["start_trained_by"] = policy.manifest.trained_by
        return config

    def _draw_settings(self, trial: TrialRecord) -> None:
        """Has Optuna draw a point for this trial and the next ones, which run its other seeds."""
        record = self.folder.record
        seed_count = record.grid.trials_per_point
        index = record.trials.index(trial)
        history = []
        for start in range(0, index, seed_count):
            repeats = record.trials[start : start + seed_count]
            if all(repeat.has_ended for repeat in repeats):
                scores = [repeat.score for repeat in repeats if repeat.score is not None]
                mean_score = fmean(scores) if len(scores) == seed_count else None
                history.append(ScoredPoint(repeats[0].settings, mean_score))
        point = draw_tpe_point(record.grid, record.recipe, history, index // seed_count)
        for repeat in record.trials[index : index + seed_count]:
            repeat.settings = point | repeat.settings


class ResumableASHA(NeverCopiedMixin, FIFOScheduler):
    """Early stopping by Tune's ASHA (asynchronous successive halving), made to survive a resume.

    At each check, ASHA stops a trial unless its score is among the best of those that reached that
    check before it. This wrapper first replays the stored reports to it, and identifies a trial
    by name, so that all attempts at it count as one.

    Args:
        folder: The sweep's folder, with the reports made so far.
        early_stopping: When the checks fall, and what share of trials passes each.
    """

    def __init__(self, folder: SweepFolder, early_stopping: EarlyStopping) -> None:
        super().__init__()
        # Time is a share of the budget, so trials with different budgets meet at the same checks.
        self.asha = ASHAScheduler(
            time_attr="progress",
            metric=RANKING_METRIC,
            mode="max",
            max_t=1.0,
            grace_period=early_stopping.first_check,
            reduction_factor=1 / early_stopping.keep,
        )
        for trial in folder.record.trials:
            for report in folder.read_history(trial):
                self.decide(trial.name, report)

    def on_trial_result(self, tune_controller: Any, trial: Any, result: dict[str, Any]) -> str:
        """Decides by the trial's name, rather than by Tune's ID for this attempt."""
        return self.decide(trial.custom_trial_name, result)

    def decide(self, trial_name: str, report: Mapping[str, Any]) -> str:
        """Passes a report to ASHA. One with no finite score is ignored.

        Args:
            trial_name: The trial's name in the sweep's record.
            report: Its metrics, including `progress` and `RANKING_METRIC`.

        Returns:
            Tune's decision: "CONTINUE" or "STOP".
        """
        score = report[RANKING_METRIC]
        if score is None or not math.isfinite(score):
            return self.CONTINUE
        trial = SimpleNamespace(trial_id=trial_name)  # ASHA reads nothing else of a trial.
        self.asha.on_trial_add(None, trial)
        return self.asha.on_trial_result(None, trial, report)


class EventStopper(NeverCopiedMixin, Stopper):
    """Ends Tune's whole run once an event is set.

    Args:
        event: The event, which a signal handler or another thread sets.
    """

    def __init__(self, event: threading.Event) -> None:
        self.event = event

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        """Stops no single trial, which would then count as having ended."""
        return False

    def stop_all(self) -> bool:
        """Returns whether the event is set."""
        return self.event.is_set()
