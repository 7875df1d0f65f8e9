"""The tree environment, as every algorithm's EnvRunners build it."""

from typing import Any

from rllib_m4mr.envs.tree_env.vector import MulticastTreeVectorEnv
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import Task


class TrainingEnv(MulticastTreeVectorEnv):
    """The vector environment for trees, as RLlib builds it.

    Args:
        context: RLlib's `env_config`, with the `task` and the `recipe`. If `held_out` is set,
            episodes are played on the validation snapshots. If `with_info` is, steps give infos.
    """

    def __init__(self, context: dict[str, Any]) -> None:
        task: Task = context["task"]
        recipe: Recipe = context["recipe"]
        super().__init__(
            task.validation if context.get("held_out") else task.training_pool(recipe),
            recipe.envs,
            with_info=context.get("with_info", False),
            **vars(task.rules(recipe)),
        )
