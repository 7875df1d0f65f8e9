"""Turning a grid file into a list of trials, each checked before Ray starts."""

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from rllib_m4mr.envs import InputError
from rllib_m4mr.settings import load_settings
from rllib_m4mr.sweep.grid import MAX_TRIALS, Grid, SearchPoint
from rllib_m4mr.sweep.search import draw_random_points
from rllib_m4mr.training.checkpointing.pretrained import load_starting_policy
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.recipe_files import find_config, load_recipe
from rllib_m4mr.training.recipe_rules import settings_foreign_to


@dataclass(frozen=True)
class SweepPlan:
    """The trials that a grid asks for.

    Attributes:
        grid: The grid file's contents.
        recipe: A complete recipe, on top of which each trial's settings go. In a one-at-a-time
            study it is the base, from which the other trials differ.
        settings: The varied settings of each trial. Optuna's are filled in as the sweep goes.
        plugin_recipes: One recipe for each choice of the user's own code and link attributes.
    """

    grid: Grid
    recipe: Recipe
    settings: list[SearchPoint]
    plugin_recipes: tuple[Recipe, ...] = ()


def load_plan(name_or_path: str | Path) -> SweepPlan:
    """Reads a grid, and checks the recipe of every trial.

    Args:
        name_or_path: A built-in grid's name, or a YAML file.

    Returns:
        The sweep's trials.

    Raises:
        InputError: If the grid, a trial's recipe or a starting policy is invalid, or there are
            more than `MAX_TRIALS` trials.
    """
    path = find_config("grid", name_or_path)
    grid = load_settings(Grid, path)
    _check_trial_count(grid, path)
    base = _load_base_recipe(grid, path)

    recipes = _build_recipes(grid, base, _enumerate_points(grid), path)
    shared_recipe = _most_complete(recipes, base, grid)
    _check_same_kind_of_data(grid, recipes, path)
    _check_starting_policies(recipes, path)
    for recipe in recipes:
        recipe.warn_of_idle_settings()
    recipe_by_plugins = {
        (*recipe.plugins, recipe.link_attributes): recipe
        for recipe in recipes
        if recipe.plugins or recipe.link_attributes
    }

    if grid.search == "optuna":
        # Each point is drawn just before it runs, so only the seeds are known now.
        settings = [seed for _ in range(grid.samples or 0) for seed in grid.expand_seeds({})]
    elif grid.search == "random":
        points = draw_random_points(grid, shared_recipe.model_dump())
        settings = _varied_settings(grid, shared_recipe, _build_recipes(grid, base, points, path))
    else:
        settings = _varied_settings(grid, shared_recipe, recipes)
    return SweepPlan(grid, shared_recipe, settings, tuple(recipe_by_plugins.values()))


def _load_base_recipe(grid: Grid, path: Path) -> Recipe:
    beside_grid = path.parent / grid.recipe
    try:
        is_file = os.path.isfile(beside_grid)  # noqa: PTH113 (pathlib raises for a very long name)
        return load_recipe(beside_grid if is_file else grid.recipe)
    except InputError as error:
        raise InputError(f"{path}, recipe: {error}") from error


def _enumerate_points(grid: Grid) -> Iterator[SearchPoint]:
    """Yields the points to run or, for a sampled search, the extremes that it could draw."""
    listed = grid.listed_values
    single_changes = [{key: value} for key, values in listed.items() for value in values]
    combinations = (
        dict(zip(listed, values, strict=True)) for values in itertools.product(*listed.values())
    )
    if grid.search == "one-at-a-time":
        yield {}  # The base recipe.
        yield from single_changes
    elif grid.search == "grid":
        yield from combinations
    else:
        # There may be too many combinations to check, so first check every value once.
        first_values = {key: values[0] for key, values in listed.items()}
        for change in single_changes:
            yield first_values | change
        yield from itertools.islice(combinations, MAX_TRIALS // grid.trials_per_point)


def _build_recipes(
    grid: Grid, base: Recipe, points: Iterable[SearchPoint], path: Path
) -> list[Recipe]:
    """Returns the distinct recipes that the points give with each seed, in order."""
    settings_by_recipe: dict[Recipe, SearchPoint] = {}
    for point in points:
        for settings in grid.expand_seeds(point):
            # Fixed and varied settings are checked together: they may be valid only as a whole.
            recipe = base.changed(grid.fixed | settings, str(path))
            if recipe not in settings_by_recipe:
                settings_by_recipe[recipe] = settings
            elif settings_by_recipe[recipe].keys() == settings.keys() and not grid.is_sampled:
                # With other keys, it would be a study's base recipe coming up again: no mistake.
                raise InputError(f"{path} gives the trial {settings} twice. List each value once.")
    return list(settings_by_recipe)


def _most_complete(recipes: Sequence[Recipe], base: Recipe, grid: Grid) -> Recipe:
    """Returns the first of the recipes that keep the most of the base's unvaried settings.

    Another algorithm or model drops the settings that it can't use, and other trials need them.
    """
    kept_names = base.model_dump().keys() - {*grid.varied_keys, "observation"}

    def count_kept(recipe: Recipe) -> int:
        own_names = kept_names - settings_foreign_to(recipe.algorithm)
        return sum(getattr(recipe, name) == getattr(base, name) for name in own_names)

    return max(recipes, key=count_kept)


def _varied_settings(grid: Grid, shared: Recipe, recipes: Sequence[Recipe]) -> list[SearchPoint]:
    # In a one-at-a-time study, the trial of another algorithm may lack a varied setting.
    shared_settings = shared.model_dump(mode="json")
    all_settings = (shared_settings | recipe.model_dump(mode="json") for recipe in recipes)
    return [{key: settings[key] for key in grid.varied_keys} for settings in all_settings]


def _check_same_kind_of_data(grid: Grid, recipes: Sequence[Recipe], path: Path) -> None:
    """All trials share one task, so either all learn from traces or none does."""
    for_streams = recipes[0].for_streams
    if any(recipe.for_streams != for_streams for recipe in recipes):
        raise InputError(f"{path} mixes the forecast model with others. Run a sweep for each.")
    if for_streams and not grid.hold_out:
        raise InputError(f"{path}: the forecast model always holds steps out. Remove `hold_out`.")


def _check_starting_policies(recipes: Sequence[Recipe], path: Path) -> None:
    names = {recipe.start_from for recipe in recipes if recipe.start_from}
    for name in sorted(names):
        try:
            load_starting_policy(name, recipes[0].for_streams)
        except InputError as error:
            raise InputError(f"{path}, start_from: {error}") from error


def _check_trial_count(grid: Grid, path: Path) -> None:
    value_counts = [len(values) for values in grid.listed_values.values()]
    if grid.samples:
        point_count = grid.samples
    elif grid.search == "grid":
        point_count = math.prod(value_counts)
    else:
        point_count = sum(value_counts)
    trial_count = point_count * grid.trials_per_point
    if trial_count > MAX_TRIALS:
        raise InputError(
            f"{path} gives {trial_count:,} trials, and the limit is {MAX_TRIALS:,}. Ask for fewer."
        )
