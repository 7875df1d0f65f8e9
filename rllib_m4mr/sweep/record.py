"""The schema of sweep.json: the grid, the data, and how far each trial has come."""

import math
from pathlib import PurePath
from typing import Any, Literal

from pydantic import BaseModel, Field, field_validator

from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.settings import normalize_keys, validate
from rllib_m4mr.sweep.grid import Grid
from rllib_m4mr.training.recipe import PLUGIN_SETTINGS, Recipe
from rllib_m4mr.training.recipe_rules import settings_foreign_to

FORMAT_VERSION = 1
RECORD_FILE = "sweep.json"

TrialStatus = Literal["waiting", "running", "finished", "stopped early", "interrupted", "failed"]


class TrialRecord(BaseModel):
    """One trial of a sweep, as of its latest report.

    Attributes:
        name: `trial-N`, counting from 1.
        settings: Its values of the varied settings. Optuna's are absent until they are drawn.
        status: `waiting`, `running`, `finished`, `stopped early`, `interrupted` or `failed`.
        steps: The environment steps that it has trained for.
        progress: The share of its budget that it has spent.
        seconds: The time that it has spent on training and validation.
        best_validation_score: Its best mean score in validation. None before it has one.
        best_validation_regret: The regret that goes with that score.
        regret_against: The method that regret is measured against.
        checkpoint: Its latest checkpoint, as a path within the sweep's folder.
        attempts: How many times it has been started.
        nodes: The IDs of the Ray nodes that it has run on.
        error: Why it failed, or why it is waiting.
        retry_on_resume: Whether resuming the sweep runs it again although it failed.
    """

    name: str = Field(pattern=r"^trial-[0-9]+$")
    settings: dict[str, Any]
    status: TrialStatus = "waiting"
    steps: int = 0
    progress: float = 0.0
    seconds: float = 0.0
    best_validation_score: float | None = None
    best_validation_regret: float | None = None
    regret_against: str | None = None
    checkpoint: str | None = None
    attempts: int = 0
    nodes: list[str] = Field(default_factory=list)
    error: str | None = None
    retry_on_resume: bool = False

    @field_validator("checkpoint")
    @classmethod
    def _check_within_folder(cls, path: str | None) -> str | None:
        if path and (PurePath(path).is_absolute() or ".." in PurePath(path).parts):
            raise ValueError("Give a path within the sweep's folder")
        return path

    @property
    def has_ended(self) -> bool:
        """Whether it finished, was stopped early or failed."""
        return self.status in ("finished", "stopped early", "failed")

    @property
    def score(self) -> float | None:
        """The score that it is ranked by: its best in validation, or None if it failed."""
        return None if self.status == "failed" else self.best_validation_score

    def fail_for_now(self, cause: str) -> None:
        """Marks it as failed until the sweep is resumed.

        This is for a fault of the machine, which the next machine may not have.

        Args:
            cause: What went wrong, for the table of trials.
        """
        self.status = "failed"
        self.error = cause
        self.retry_on_resume = True


class GroupRecord(BaseModel):
    """The multicast group that a sweep's trials learn.

    Attributes:
        source: The name of the sending node.
        receivers: The names of the receiving nodes.
    """

    source: str
    receivers: list[str]


class DataRecord(BaseModel):
    """What a sweep trains on.

    The order of `nodes` and `links` gives the model's inputs and outputs their meaning. Both are
    empty for traces and for generated data.

    Attributes:
        origin: A phrase that says where the data came from.
        nodes: The topology's node names, in order.
        links: The topology's links, in order.
        group: The one group to learn, or None for random groups.
        generated: Whether the package generates the data, so that none is stored.
        traces: Whether the data are traces, rather than snapshots.
    """

    origin: str
    nodes: list[str]
    links: list[tuple[str, str]]
    group: GroupRecord | None
    generated: bool = False
    traces: bool = False


class SweepRecord(BaseModel):
    """The contents of sweep.json.

    Attributes:
        version: The format of the sweep's folder.
        grid: The grid, with its defaults filled in.
        recipe: The recipe on top of which each trial's settings go. It lists every setting, so
            that a later change to a default can't alter a stored sweep.
        data: What the trials train on.
        trials: The trials, in the order in which they start.
    """

    version: int
    grid: Grid
    recipe: dict[str, Any]
    data: DataRecord
    trials: list[TrialRecord]

    @property
    def plugins(self) -> set[str]:
        """The user's own code that any trial names, or could draw, as `module:name`."""
        # The validated recipe, since it also takes keys such as `Objective`.
        values: list[object] = list(self.base_recipe().plugins)
        trial_settings = [normalize_keys(trial.settings) for trial in self.trials]
        for key in PLUGIN_SETTINGS:
            values.extend(settings.get(key) for settings in trial_settings)
            values.extend(self.grid.listed_values.get(key, ()))
        return {str(value) for value in values if is_plugin(str(value))}

    @property
    def objective(self) -> str | None:
        """The name of the objective that ranks the trials, or None. It is only for display."""
        name = normalize_keys(self.recipe).get("objective")
        return None if name is None else str(name)

    def base_recipe(self) -> Recipe:
        """Returns the stored recipe, validated."""
        return validate(Recipe, self.recipe, RECORD_FILE)

    def recipe_of(self, trial: TrialRecord) -> Recipe:
        """Builds a trial's recipe.

        Args:
            trial: One of `trials`.

        Returns:
            The base recipe with the trial's settings on top.

        Raises:
            InputError: If they don't make a valid recipe.
        """
        base = self.base_recipe()
        foreign = settings_foreign_to(trial.settings.get("algorithm", base.algorithm))
        settings = {name: value for name, value in trial.settings.items() if name not in foreign}
        return base.changed(settings, f"{RECORD_FILE}, {trial.name}")

    def trials_to_compare(self, key: str) -> list[TrialRecord]:
        """Selects the trials to compare to see the effect of one setting.

        Args:
            key: A varied setting.

        Returns:
            In a one-at-a-time study, the trials that change no other setting. Otherwise all.
        """
        if self.grid.search != "one-at-a-time":
            return list(self.trials)
        other_keys = self.grid.vary.keys() - {key}
        return [
            trial
            for trial in self.trials
            if all(trial.settings[other] == self.recipe[other] for other in other_keys)
        ]

    def ranked_trials(self) -> list[TrialRecord]:
        """Returns the trials, best first. Those that failed or have no score come last."""

        def sort_key(trial: TrialRecord) -> tuple[bool, float]:
            score = trial.best_validation_score
            return trial.status == "failed", math.inf if score is None else -score

        return sorted(self.trials, key=sort_key)

    def best_trial(self) -> TrialRecord | None:
        """Returns the best trial that has a model to export, or None if none has."""
        for trial in self.ranked_trials():
            if trial.status != "failed" and trial.checkpoint:
                return trial
        return None
