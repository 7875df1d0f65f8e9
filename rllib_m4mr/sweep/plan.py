"""From a grid file to its trials, each checked. Needs no Ray."""

import itertools
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rllib_m4mr.envs import InputError
from rllib_m4mr.settings import load_settings
from rllib_m4mr.sweep.grid import MAX_TRIALS, Grid
from rllib_m4mr.sweep.search import Point, random_points
from rllib_m4mr.training.checkpointing.pretrained import starting_policy
from rllib_m4mr.training.recipe import Recipe, find_config, load_recipe


@dataclass(frozen=True)
class SweepPlan:
    """Each of `settings` goes on top of `recipe`. Optuna's are filled in as the sweep goes.

    In a one-at-a-time study, `recipe` is the base.
    """

    grid: Grid
    recipe: Recipe
    settings: list[dict[str, Any]]
    with_own_code: tuple[Recipe, ...] = ()  # One for each pair of model and reward that has any.


def load_plan(name_or_path: str | Path) -> SweepPlan:
    """From a built-in grid's name or a YAML file."""
    path = find_config("grid", name_or_path)
    grid = load_settings(Grid, path)
    _check_size(grid, path)
    beside_grid = path.parent / grid.recipe
    try:
        found = os.path.isfile(beside_grid)  # noqa: PTH113 (pathlib raises for a very long name)
        base = load_recipe(beside_grid if found else grid.recipe)
    except InputError as error:
        raise InputError(f"{path}, recipe: {error}") from error

    def checked(points: Iterator[Point] | list[Point]) -> list[Recipe]:
        recipes: dict[Recipe, Point] = {}
        for each in itertools.chain.from_iterable(map(grid.for_each_seed, points)):
            # Fixed and varied settings are checked together: they may be valid only as a whole.
            earlier = recipes.setdefault(base.changed(grid.fixed | each, str(path)), each)
            if earlier is not each and earlier.keys() == each.keys() and not grid.is_sampled:
                raise InputError(f"{path} gives the trial {each} twice. List each value once.")
        return list(recipes)

    recipes = checked(_listed_points(grid))
    first = recipes[0]
    if any(recipe.for_streams != first.for_streams for recipe in recipes):
        raise InputError(f"{path} mixes the forecast model with others. Run a sweep for each.")
    if first.for_streams and not grid.hold_out:
        raise InputError(f"{path}: the forecast model always holds steps out. Remove `hold_out`.")
    _check_policies({recipe.start_from for recipe in recipes if recipe.start_from}, first, path)
    own = tuple({tuple(each.plugins): each for each in recipes if each.plugins}.values())
    if grid.search == "optuna":
        undrawn = [each for _ in range(grid.samples or 0) for each in grid.for_each_seed({})]
        return SweepPlan(grid, first, undrawn, own)
    if grid.search == "random":
        recipes = checked(random_points(grid, first.model_dump()))
    dumps = (recipe.model_dump(mode="json") for recipe in recipes)
    return SweepPlan(grid, first, [{key: dump[key] for key in grid.varied} for dump in dumps], own)


def _listed_points(grid: Grid) -> Iterator[Point]:
    """The trials' settings. For a sampled search, the extremes that it could draw."""
    listed = grid.listed
    singles = [{key: value} for key, values in listed.items() for value in values]
    combinations = (dict(zip(listed, v, strict=True)) for v in itertools.product(*listed.values()))
    if grid.search == "one-at-a-time":
        yield from [{}, *singles]
    elif grid.search == "grid":
        yield from combinations
    else:
        yield from ({key: values[0] for key, values in listed.items()} | one for one in singles)
        yield from itertools.islice(combinations, MAX_TRIALS // len(grid.for_each_seed({})))


def _check_policies(names: set[str], recipe: Recipe, path: Path) -> None:
    for name in sorted(names):
        try:
            starting_policy(name, recipe.for_streams)
        except InputError as error:
            raise InputError(f"{path}, start_from: {error}") from error


def _check_size(grid: Grid, path: Path) -> None:
    sizes = [len(values) for values in grid.listed.values()]
    points = grid.samples or (math.prod(sizes) if grid.search == "grid" else sum(sizes))
    if (count := points * len(grid.for_each_seed({}))) > MAX_TRIALS:
        raise InputError(
            f"{path} gives {count:,} trials, and the limit is {MAX_TRIALS:,}. Ask for fewer."
        )
