"""What a benchmark is to run, checked before anything starts, and kept so that it can resume."""

import hashlib
import os
import platform
import re
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field

from rllib_m4mr.benchmark.methods import BUILT_IN_METHODS, is_for_streams_only
from rllib_m4mr.benchmark.tasks.cases import TaskData, TreeData
from rllib_m4mr.benchmark.tasks.catalogue import TASKS
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.plugins import is_plugin, plugin_source
from rllib_m4mr.evaluation.baselines import kind_of
from rllib_m4mr.evaluation.scorecard import CLASSICAL
from rllib_m4mr.settings import validate
from rllib_m4mr.training.checkpointing.pretrained import load_starting_policy
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.recipe_files import load_recipe

PLAN_FILE = "plan.json"
DEFAULT_SEEDS = 3
MAX_SEEDS = 100
MAX_RECIPES = 30
# A recipe's name is part of its policies' file names.
RECIPE_NAME = re.compile(r"[^/\\:\x00-\x1f]{1,100}")
RECORDED_PACKAGES = ("rllib-m4mr", "ray", "torch", "numpy", "numba", "networkx", "onnxruntime")

Recipes = Sequence[str | Path] | Mapping[str, Recipe | str | Path]


class TaskPlan(BaseModel):
    """What runs on one task.

    Attributes:
        digest: The digest of the task's data.
        recipes: The names of the recipes that suit it.
        methods: The methods that suit it.
    """

    digest: str
    recipes: list[str]
    methods: list[str]


class BenchmarkPlan(BaseModel):
    """The contents of plan.json.

    Attributes:
        format_version: The format of the benchmark's folder.
        tasks: What runs on each task, by its name.
        recipes: Every setting of each recipe, by its name.
        recipe_files: For each recipe, a digest of the user's code and policy file that it names.
        seeds: How many seeds each recipe trains with, and each of the user's routers runs with.
        data: The folder of other people's data, if a task needs one.
        versions: The versions of Python and the main libraries when the benchmark began.
        machine: The processor of the machine that began it, and its number of cores.
    """

    format_version: Literal[1] = 1
    tasks: dict[str, TaskPlan] = Field(min_length=1)
    recipes: dict[str, dict[str, Any]]
    recipe_files: dict[str, str]
    seeds: int = Field(ge=1, le=MAX_SEEDS)
    data: str | None
    versions: dict[str, str]
    machine: str

    @property
    def plugins(self) -> list[str]:
        """The user's own code that it names, each as `module:name`."""
        methods = [name for task in self.tasks.values() for name in task.methods if is_plugin(name)]
        in_recipes = [plugin for name in self.recipes for plugin in self.recipe(name).plugins]
        return sorted({*methods, *in_recipes})

    def recipe(self, name: str) -> Recipe:
        """Returns one of the recipes, validated."""
        return validate(Recipe, self.recipes[name], f"{PLAN_FILE}, recipe {name}")

    def seeds_of(self, recipe_name: str) -> range:
        """Returns the seeds that a recipe trains with. They count up from its own `seed`."""
        first = self.recipe(recipe_name).seed
        return range(first, first + self.seeds)

    def difference_from(self, other: "BenchmarkPlan") -> str | None:
        """Names the first way in which another plan would give other results, if there is one."""
        if list(self.tasks) != list(other.tasks):
            return "other tasks"
        if self.seeds != other.seeds:
            return "another number of seeds"
        if self.recipes.keys() != other.recipes.keys():
            return "other recipes"
        for name in self.recipes:
            if self.recipe(name) != other.recipe(name):
                return f"other settings in the recipe {name}"
            if self.recipe_files.get(name) != other.recipe_files.get(name):
                return f"other code or starting weights for the recipe {name}"
        for name, task in self.tasks.items():
            if task.digest != other.tasks[name].digest:
                return f"other data for {name}"
            if task != other.tasks[name]:
                return "other methods"
        return None


def make_plan(
    data: Mapping[str, TaskData],
    recipes: Recipes,
    seeds: int | None,
    methods: Sequence[str] | None,
    folder: Path | None,
) -> BenchmarkPlan:
    """Checks a benchmark's arguments, and gives each task the recipes and methods that suit it.

    Args:
        data: Each task's data, by the task's name.
        recipes: As `run_benchmark` takes them.
        seeds: How many seeds, or None for the default.
        methods: The methods, or None for each task's own.
        folder: The folder of other people's data, if there is one.

    Raises:
        InputError: If a recipe or method is faulty, or suits none of the tasks.
    """
    seeds = DEFAULT_SEEDS if seeds is None else seeds
    if not 1 <= seeds <= MAX_SEEDS:
        raise InputError(f"--seeds is {seeds}. Give a number from 1 to {MAX_SEEDS}.")
    if methods is not None and not methods:
        raise InputError(f"--methods names no method. Choose from {', '.join(BUILT_IN_METHODS)}.")
    named_recipes = _load_recipes(recipes)
    for name, recipe in named_recipes.items():
        objections = [_objection_to(recipe, task, data[task]) for task in data]
        if all(objections):
            raise InputError(f"The recipe {name} {objections[0]}")
        recipe.changed({"seed": recipe.seed + seeds - 1}, f"The last seed of {name}")
        recipe.warn_of_idle_settings()
    has_streams = any(TASKS[task].for_streams for task in data)
    for method in methods or ():
        if is_for_streams_only(method) and not has_streams:
            raise InputError(f"Method {method} routes streams over time. Give it streams-v1.")

    tasks = {}
    for task, task_data in data.items():
        suitable = [
            name
            for name, recipe in named_recipes.items()
            if not _objection_to(recipe, task, task_data)
        ]
        tasks[task] = TaskPlan(
            digest=task_data.digest, recipes=suitable, methods=_methods_for(task, methods)
        )
    return BenchmarkPlan(
        tasks=tasks,
        recipes={name: recipe.model_dump(mode="json") for name, recipe in named_recipes.items()},
        recipe_files={name: _digest_files(recipe) for name, recipe in named_recipes.items()},
        seeds=seeds,
        data=str(folder.resolve()) if folder else None,
        versions=installed_versions(),
        machine=_describe_machine(),
    )


def installed_versions() -> dict[str, str]:
    """Returns the versions of Python and of those `RECORDED_PACKAGES` that are installed."""
    versions = {"python": platform.python_version()}
    for package in RECORDED_PACKAGES:
        for distribution in metadata.distributions(name=package):
            versions.setdefault(package, distribution.version)
    return versions


def _describe_machine() -> str:
    """Returns this machine's processor and its number of cores. It does not identify it."""
    processor = platform.processor() or platform.machine()
    cpuinfo = Path("/proc/cpuinfo")
    if cpuinfo.exists():
        for line in cpuinfo.read_text().splitlines():
            key, _, value = line.partition(":")
            if key.strip() == "model name":
                processor = value.strip()
    return f"{processor}, {os.cpu_count()} cores available"


def _digest_files(recipe: Recipe) -> str:
    digest = hashlib.sha256()
    for plugin in recipe.plugins:
        digest.update(plugin_source(plugin))
    if recipe.start_from:
        digest.update(load_starting_policy(recipe.start_from, recipe.for_streams).network)
    return digest.hexdigest()[:16]


def _load_recipes(recipes: Recipes) -> dict[str, Recipe]:
    if isinstance(recipes, Mapping):
        pairs = list(recipes.items())
    elif any(isinstance(recipe, Recipe) for recipe in recipes):
        raise InputError('A Recipe has no name. Give the recipes as a dict: {"mine": recipe}.')
    else:
        pairs = [(Path(recipe).stem, recipe) for recipe in recipes]
    if len(pairs) > MAX_RECIPES:
        raise InputError(f"There are {len(pairs)} recipes, and the limit is {MAX_RECIPES}.")
    named: dict[str, Recipe] = {}
    for name, recipe in pairs:
        loaded = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
        if name in named or name in BUILT_IN_METHODS:
            owner = "another recipe" if name in named else "a method"
            raise InputError(f"The recipe {name} has the name of {owner}. Rename it.")
        if not RECIPE_NAME.fullmatch(name):
            raise InputError(f"{name!r:.120} can't be part of a file's name. Rename the recipe.")
        named[name] = loaded
    return named


def _objection_to(recipe: Recipe, task: str, data: TaskData) -> str | None:
    """Says why a recipe can't train for a task, in words that follow the recipe's name."""
    if not isinstance(data, TreeData):
        if recipe.for_streams:
            return None
        return f"learns single trees, and {task} is for streams. Start from the recipe `delivery`."
    if recipe.for_streams:
        return f"is for streams, and {task} is for single trees. Give it streams-v1."
    if data.group is None and not recipe.fits_any_topology:
        return f"learns one network, and {task} has many. Start from the recipe `graph`."
    return None


def _methods_for(task: str, methods: Sequence[str] | None) -> list[str]:
    """Returns the methods that suit a task. If none is classical, the strongest such is added."""
    default = TASKS[task].methods
    if methods is None:
        return list(default)
    suitable = [
        method
        for method in dict.fromkeys(methods)
        if TASKS[task].for_streams or not is_for_streams_only(method)
    ]
    if not any(kind_of(method) == CLASSICAL for method in suitable):
        suitable.append(default[0])
    return suitable
