"""What sweep.json holds: the grid, the data, and how far each trial has come."""

import math
from typing import Any, Literal

from pydantic import BaseModel, Field

from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.settings import validate
from rllib_m4mr.sweep.grid import Grid
from rllib_m4mr.training.recipe import Recipe

FORMAT_VERSION = 1
RECORD = "sweep.json"

Status = Literal["waiting", "running", "finished", "stopped early", "interrupted", "failed"]


class TrialRecord(BaseModel):
    """`checkpoint` is the latest one: a path within the folder. `nodes` are Ray's node IDs."""

    name: str = Field(pattern=r"^trial-[0-9]+$")
    settings: dict[str, Any]
    status: Status = "waiting"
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

    @property
    def has_ended(self) -> bool:
        return self.status in ("finished", "stopped early", "failed")

    @property
    def score(self) -> float | None:
        """What it is ranked by."""
        return None if self.status == "failed" else self.best_validation_score

    def fail_for_now(self, cause: str) -> None:
        """For a fault of the machine, which the next one may not have."""
        self.status, self.error, self.retry_on_resume = "failed", cause, True


class GroupRecord(BaseModel):
    source: str
    receivers: list[str]


class DataRecord(BaseModel):
    """The order of `nodes` and `links` gives the network's inputs and outputs their meaning."""

    origin: str
    nodes: list[str]
    links: list[tuple[str, str]]
    group: GroupRecord | None
    generated: bool = False  # If so, the package makes the data, and none is stored.
    traces: bool = False  # If so, they are traces and not snapshots.


class SweepRecord(BaseModel):
    """`recipe` is complete, so that a later change to a default can't alter a stored sweep."""

    version: int
    grid: Grid
    recipe: dict[str, Any]
    data: DataRecord
    trials: list[TrialRecord]

    @property
    def plugins(self) -> set[str]:
        """The user's own code that any of its trials names."""
        given = (self.recipe, *(trial.settings for trial in self.trials))
        names = [each.get(key) for each in given for key in ("model", "reward")]
        names += [name for key in ("model", "reward") for name in self.grid.listed.get(key, ())]
        return {str(name) for name in names if is_plugin(str(name))}

    def base_recipe(self) -> Recipe:
        return validate(Recipe, self.recipe, RECORD)

    def recipe_of(self, trial: TrialRecord) -> Recipe:
        return self.base_recipe().changed(trial.settings, f"{RECORD}, {trial.name}")

    def trials_that_study(self, key: str) -> list[TrialRecord]:
        """Those to compare for one setting: in a one-at-a-time study, no other is changed."""
        others = self.grid.vary.keys() - {key} if self.grid.search == "one-at-a-time" else set()
        return [t for t in self.trials if all(t.settings[k] == self.recipe[k] for k in others)]

    def ranked(self) -> list[TrialRecord]:
        """Best first. Trials that failed or have no score come last."""

        def order(trial: TrialRecord) -> tuple[bool, float]:
            score = trial.best_validation_score
            return trial.status == "failed", math.inf if score is None else -score

        return sorted(self.trials, key=order)

    def best(self) -> TrialRecord | None:
        """The best trial that has a network to export."""
        usable = (t for t in self.ranked() if t.status != "failed" and t.checkpoint)
        return next(usable, None)
