"""Makes RLlib's config for a recipe and its data."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

from rllib_m4mr.envs import Group, InputError, Snapshot, Topology, Trace
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.recipe_files import load_recipe
from rllib_m4mr.training.task import AnyTask, load_task_for_recipe

if TYPE_CHECKING:
    from rllib_m4mr.training.base.config import RecipeConfig
    from rllib_m4mr.training.dqn.config import MulticastDQNConfig


def algorithm_config(
    recipe: Recipe | str | Path = "default",
    *,
    snapshots: str | Path | Sequence[Snapshot] | None = None,
    topology: str | Path | Topology | None = None,
    group: Group | None = None,
    trace: str | Path | Trace | None = None,
) -> "RecipeConfig":
    """Makes RLlib's config for what `train` would do, to change, to build or to give to Tune.

    Args:
        recipe: A `Recipe`, a built-in recipe's name, or the path of a YAML file.
        snapshots: The measured snapshots to learn from, or their file.
        topology: The network to simulate traffic on if there are no snapshots, as in `train`.
        group: The one group to learn. None learns random groups.
        trace: For a `delivery` recipe, the trace to learn from, or its file.

    Returns:
        A `DQNConfig`, `PPOConfig` or `APPOConfig`, as the recipe's `algorithm` says, with the data
            in it. It also has `recipe` and `with_recipe`, as `MulticastDQNConfig` does. Call its
            `build_algo` inside `ray_session`, or give it and its `algo_class` to Tune.

    Raises:
        InputError: If the recipe or the data is wrong.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> config = m4mr.algorithm_config("ppo", snapshots=m4mr.simulate("paper", 4))
        >>> config.training(clip_param=0.1).recipe.clip_range
        0.1
    """
    recipe = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
    task = load_task_for_recipe(
        recipe, snapshots=snapshots, topology=topology, group=group, trace=trace
    )
    return make_config(recipe, task)


def dqn_config(
    recipe: Recipe | str | Path = "default",
    *,
    snapshots: str | Path | Sequence[Snapshot] | None = None,
    topology: str | Path | Topology | None = None,
    group: Group | None = None,
    trace: str | Path | Trace | None = None,
) -> "MulticastDQNConfig":
    """Makes the config of `MulticastDQN`. It is `algorithm_config`, for DQN's recipes alone.

    Args:
        recipe: A `Recipe`, a built-in recipe's name, or the path of a YAML file.
        snapshots: The measured snapshots to learn from, or their file.
        topology: The network to simulate traffic on if there are no snapshots, as in `train`.
        group: The one group to learn. None learns random groups.
        trace: For a `delivery` recipe, the trace to learn from, or its file.

    Returns:
        The config, with the data in it. Call its `build_algo` inside `ray_session`.

    Raises:
        InputError: If the recipe or the data is wrong, or the recipe is for another algorithm.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> config = m4mr.dqn_config("paper", snapshots=m4mr.simulate("paper", 4))
        >>> config = config.training(gamma=0.5).with_recipe(batch_size=32)
        >>> config.recipe.gamma, config.train_batch_size_per_learner
        (0.5, 32)
    """
    recipe = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
    if recipe.algorithm != "dqn":
        raise InputError(f"The recipe is for {recipe.algorithm}, not DQN. Use algorithm_config.")
    config = algorithm_config(
        recipe, snapshots=snapshots, topology=topology, group=group, trace=trace
    )
    return cast("MulticastDQNConfig", config)


def make_config(recipe: Recipe, task: AnyTask) -> "RecipeConfig":
    """Checks that a recipe can train on a task, and makes the config of its algorithm.

    Args:
        recipe: The run's settings.
        task: The run's data.

    Returns:
        The config, with the data and any code of the user's in it.

    Raises:
        InputError: If `check_runnable` finds a fault.
    """
    # Imported late: they load RLlib and PyTorch, which bad input shouldn't have to wait for.
    from rllib_m4mr.training.algorithms import ALGORITHMS
    from rllib_m4mr.training.runs.preflight import check_runnable

    check_runnable(recipe, task)
    config = ALGORITHMS[recipe.algorithm].get_default_config()
    config.with_recipe(recipe).with_user_code()
    config.task = task
    return config
