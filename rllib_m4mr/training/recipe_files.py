"""Finds and reads the files of recipes and grids, built in or the user's own."""

import os
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any, Literal

from rllib_m4mr.collectors.files.assumptions import warn
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.settings import read_yaml
from rllib_m4mr.training.recipe import Recipe

TUNE_CONFIGS = Path(str(resources.files("rllib_m4mr.tune_configs")))


def _built_in_configs(kind: Literal["recipe", "grid"]) -> dict[str, Path]:
    return {path.stem: path for path in sorted((TUNE_CONFIGS / f"{kind}s").glob("*.yaml"))}


def find_config(kind: Literal["recipe", "grid"], name_or_path: str | Path) -> Path:
    """Finds the YAML file of a recipe or grid.

    Args:
        kind: Which of the two to look for.
        name_or_path: A built-in name, or else a path.

    Returns:
        The file's path.

    Raises:
        InputError: If it is neither a built-in name nor a path that exists.
    """
    built_in = _built_in_configs(kind)
    if str(name_or_path) in built_in:
        return built_in[str(name_or_path)]
    if not os.path.exists(name_or_path):  # noqa: PTH110 (pathlib raises for a very long name)
        raise InputError(
            f"{name_or_path} is neither a file nor a built-in {kind}. "
            f"{suggest(str(name_or_path), built_in)}"
        )
    return Path(name_or_path)


def load_recipe(name_or_path: str | Path = "default") -> Recipe:
    """Loads a built-in recipe, or one from a YAML file.

    Args:
        name_or_path: A built-in name, such as `paper` or `graph`, or a file's path. What a file
            leaves out comes from the built-in recipe that its `base` names. With no `base`, it
            comes from `Recipe`'s own defaults, or for PPO and APPO from the recipe of that name.

    Returns:
        The checked recipe.

    Raises:
        InputError: If there is no such recipe, or one of its settings is wrong.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> recipe = m4mr.load_recipe("paper")
        >>> recipe.batch_size, recipe.hidden
        (8, (512, 256))
    """
    path = find_config("recipe", name_or_path)
    changes = read_yaml(path)
    if not changes:
        warn(f"{path} is empty, so every setting has its default.")
    base = changes.pop("base", None)
    if base is None and changes.get("algorithm") in ("ppo", "appo"):
        base = changes["algorithm"]
    if base is None:
        return Recipe().changed(changes, str(path))
    built_in = list(_built_in_configs("recipe"))
    if base not in built_in:
        raise InputError(
            f"{path}: base {base!r} is not a built-in recipe. {suggest(str(base), built_in)}"
        )
    return load_recipe(base).changed(changes, str(path))


def as_begun(recipe: Recipe, stored: Mapping[str, Any]) -> Recipe:
    """Adapts a recipe for resuming a run that began before the recipe `default` was tuned.

    In the first two releases, `default` was `Recipe`'s own defaults. The command that began such a
    run now asks for the tuned settings, which the run's model was not built with.

    Args:
        recipe: What the command asks for.
        stored: The settings in the run's checkpoint or the sweep's record.

    Returns:
        `recipe`, but with the stored value of each setting that differs only for that reason. An
        `InputWarning` names those settings.
    """
    asked = recipe.model_dump(mode="json")
    tuned = load_recipe("default").model_dump(mode="json")
    plain = Recipe().model_dump(mode="json")
    restored = {
        name: plain[name]
        for name, value in asked.items()
        if value == tuned[name] != plain[name] == stored.get(name, plain[name])
    }
    # No command of those releases could name these, so both differ in every such run.
    if not restored.keys() >= {"optimizer", "symlog"}:
        return recipe
    warn(
        "This run began with a plain DQN's settings, as the recipe `default` once had, and keeps "
        f"its own {', '.join(restored)}."
    )
    return recipe.changed(restored)
