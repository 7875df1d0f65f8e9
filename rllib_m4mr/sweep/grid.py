"""A grid file: a base recipe, the settings to vary, and how to choose among their values."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from rllib_m4mr.envs import InputError
from rllib_m4mr.settings import Settings, load_settings
from rllib_m4mr.training.recipe import Recipe, find_config, load_recipe

MOST_TRIALS = 10_000
# These decide what the validation score measures, so trials that differ in them can't be ranked.
YARDSTICK_SETTINGS = ("weights", "receivers")


class EarlyStopping(Settings):
    """ASHA. The checks fall at `first_check` of a trial's budget, then 1 / `keep` times later."""

    first_check: float = Field(default=0.25, gt=0, lt=1)
    keep: float = Field(default=0.5, gt=0, lt=1)


class Grid(Settings):
    version: Literal[1] = 1
    recipe: str = "default"
    fixed: dict[str, Any] = Field(default_factory=dict)
    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    search: Literal["grid", "one-at-a-time"] = "grid"
    seeds: Annotated[list[int], Field(min_length=1)] | None = None
    stop_early: EarlyStopping | None = EarlyStopping()
    hold_out: bool = True
    threads: int = Field(default=1, ge=1)

    @field_validator("stop_early", mode="before")
    @classmethod
    def _on_or_off(cls, given: object) -> object:
        return ({} if given else None) if isinstance(given, bool) else given

    @property
    def varied(self) -> list[str]:
        return [*self.vary, "seed"] if self.seeds else list(self.vary)

    def for_each_seed(self, settings: Mapping[str, Any]) -> list[dict[str, Any]]:
        return [{**settings, "seed": seed} for seed in self.seeds or ()] or [dict(settings)]


@dataclass(frozen=True)
class Plan:
    """A checked grid: each of `settings`, laid over `recipe`, is a valid recipe of its own.

    `recipe` is the first trial's.
    """

    grid: Grid
    recipe: Recipe
    settings: list[dict[str, Any]]


def load_plan(name_or_path: str | Path) -> Plan:
    """From a built-in grid's name or a YAML file. Needs no Ray."""
    path = find_config("grid", name_or_path)
    grid = load_settings(Grid, path)
    _check_varied(grid, path)
    beside_grid = path.parent / grid.recipe
    try:
        base = load_recipe(beside_grid if beside_grid.is_file() else grid.recipe)
    except InputError as error:
        raise InputError(f"{path}, recipe: {error}") from error
    if grid.search == "grid":
        combinations = itertools.product(*grid.vary.values())
        points = [dict(zip(grid.vary, values, strict=True)) for values in combinations]
    else:
        points = [{}, *({key: value} for key, values in grid.vary.items() for value in values)]
    recipes: dict[Recipe, dict[str, Any]] = {}
    for point in points:
        for each in grid.for_each_seed(point):
            # Fixed and varied settings are checked together: they may be valid only as a whole.
            earlier = recipes.setdefault(base.changed(grid.fixed | each, str(path)), each)
            if earlier is not each and earlier.keys() == each.keys():
                raise InputError(f"{path} gives the trial {each} twice. List each value once.")
    dumps = [recipe.model_dump(mode="json") for recipe in recipes]
    return Plan(grid, next(iter(recipes)), [{k: dump[k] for k in grid.varied} for dump in dumps])


def _check_varied(grid: Grid, path: Path) -> None:
    if not grid.varied:
        raise InputError(f"{path}: 'vary' is missing. Add it, or `seeds`.")
    if grid.seeds and "seed" in grid.fixed | grid.vary:
        raise InputError(f"{path}: both `seeds` and `seed` are given. Keep one.")
    for key in grid.vary:
        if key in grid.fixed:
            raise InputError(f"{path}: {key!r} is under both `fixed` and `vary`. Keep one.")
        if key in YARDSTICK_SETTINGS:
            raise InputError(
                f"{path}: {key!r} changes what the score measures, so trials that differ in it "
                "can't be ranked. Put it under `fixed`, and run a sweep for each value."
            )
    sizes = list(map(len, grid.vary.values()))
    count = (math.prod(sizes) if grid.search == "grid" else sum(sizes)) * len(grid.seeds or [0])
    if count > MOST_TRIALS:
        raise InputError(
            f"{path} gives {count:,} trials, and the limit is {MOST_TRIALS:,}. List fewer values."
        )
