"""How much of its budget a run has spent, and the ε and learning rate that follow."""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel

from rllib_m4mr.training.recipe import Recipe


class Counters(BaseModel):
    format_version: Literal[1] = 1
    steps: int = 0
    episodes: int = 0
    updates: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class Schedule:
    recipe: Recipe
    episodes_in_a_pass: int

    def progress(self, counters: Counters) -> float:
        recipe = self.recipe
        if recipe.minutes:
            return min(1.0, counters.seconds / (60 * recipe.minutes))
        if recipe.passes:
            return min(1.0, counters.episodes / (recipe.passes * self.episodes_in_a_pass))
        return min(1.0, counters.steps / (recipe.steps or 1))

    def next_report(self, counters: Counters) -> int:
        """In steps."""
        every = self.recipe.report_every_steps
        return (counters.steps // every + 1) * every

    def figures(self, counters: Counters) -> dict[str, float | bool]:
        progress = self.progress(counters)
        return {
            **counters.model_dump(exclude={"format_version"}),
            "progress": progress,
            "epsilon": self.recipe.epsilon_at(progress),
            "learning_rate": self.recipe.lr_at(progress),
            "done": progress >= 1,
        }
