"""How much of its budget a run has spent, and the ε and learning rate that follow."""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel

from rllib_m4mr.training.recipe import Recipe


class Counters(BaseModel):
    """How much a run has done since it began. A checkpoint stores it as `training.json`.

    Attributes:
        format_version: The version of that file's format.
        steps: Environment steps taken.
        episodes: Episodes ended.
        updates: Gradient steps made.
        seconds: Time spent on training and validating.
    """

    format_version: Literal[1] = 1
    steps: int = 0
    episodes: int = 0
    updates: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class TrainingSchedule:
    """Measures a run's counters against its recipe's budget.

    Attributes:
        recipe: Has the budget, and the schedules of ε and the learning rate.
        episodes_per_pass: The number of training snapshots, for a budget in passes.
    """

    recipe: Recipe
    episodes_per_pass: int

    def progress(self, counters: Counters) -> float:
        """Returns the share of the budget that `counters` have spent, from 0 to 1."""
        recipe = self.recipe
        if recipe.minutes:
            return min(1.0, counters.seconds / (60 * recipe.minutes))
        if recipe.passes:
            return min(1.0, counters.episodes / (recipe.passes * self.episodes_per_pass))
        return min(1.0, counters.steps / (recipe.steps or 1))

    def next_report_step(self, counters: Counters) -> int:
        """Returns the next multiple of `report_every_steps` above the steps so far."""
        interval = self.recipe.report_every_steps
        return (counters.steps // interval + 1) * interval

    def metrics(self, counters: Counters) -> dict[str, float | bool]:
        """Returns the counters and the schedules' values, as an iteration's result names them."""
        progress = self.progress(counters)
        metrics = {
            **counters.model_dump(exclude={"format_version"}),
            "progress": progress,
            "learning_rate": self.recipe.lr_at(progress),
            "done": progress >= 1,
        }
        if self.recipe.algorithm == "dqn":
            metrics["epsilon"] = self.recipe.epsilon_at(progress)
        return metrics
