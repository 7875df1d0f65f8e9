"""Every setting of a training run."""

import math
import os
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveInt, ValidationInfo, field_validator, model_validator

from rllib_m4mr.collectors.files.assumptions import warn
from rllib_m4mr.envs import EQUAL_WEIGHTS, InputError, Weights
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.envs.tree_env.observations import OBSERVERS
from rllib_m4mr.envs.tree_env.rewards import REWARDS
from rllib_m4mr.settings import Settings, read_yaml, validate, with_plain_keys

TUNE_CONFIGS = Path(str(resources.files("rllib_m4mr.tune_configs")))
BUDGETS = ("steps", "passes", "minutes")
OBSERVATION_OF_MODEL = {"conv": "matrices", "graph": "paths", "forecast": "history"}
# What the forecast model has no use for. It values one step, so it has no target network.
FOR_TREES_ONLY = (
    *("weights", "random_weights", "receivers", "reward", "step_reward_ratio", "mask_actions"),
    *("max_episode_steps", "remix", "channels", "rounds", "bfloat16", "n_step", "passes"),
    *("target_update_every", "tau", "double_q", "engine"),
)

Share = Annotated[float, Field(ge=0, le=1)]


class Recipe(Settings):
    """The defaults are the `default` recipe's. docs/training.md describes each setting."""

    version: Literal[1] = 1

    # The problem
    weights: Weights = EQUAL_WEIGHTS
    random_weights: bool = False
    receivers: tuple[PositiveInt, PositiveInt] = (2, 5)
    reward: str = "outlook"
    step_reward_ratio: float = 0.1
    mask_actions: bool = True
    max_episode_steps: PositiveInt | None = None
    remix: Share = 0.9

    # The network
    model: str = "conv"
    observation: Literal["matrices", "paths", "history"] = "matrices"
    scaled: bool = False
    channels: PositiveInt = 8
    hidden: tuple[PositiveInt, ...] = Field(default=(256,), min_length=1)
    rounds: int = Field(default=2, ge=0, le=16)
    bfloat16: bool = False
    start_from: str | None = None

    # Learning
    lr: float = Field(default=2e-3, gt=0)
    lr_end_share: Share = 0.02
    batch_size: int = Field(default=64, ge=2)
    gamma: Share = 1.0
    n_step: int = Field(default=1, ge=1, le=100)
    target_update_every: PositiveInt = 50
    tau: float = Field(default=1.0, gt=0, le=1)
    double_q: bool = True
    td_loss: Literal["huber", "mse"] = "huber"
    grad_clip: float | None = Field(default=None, gt=0)
    buffer_size: int = Field(default=50_000, ge=2, le=100_000_000)
    priority_alpha: Share = 0.6
    priority_beta: Share = 0.4
    learning_starts: int = Field(default=512, ge=0)
    envs: int = Field(default=32, ge=1, le=65_536)
    updates_per_round: PositiveInt = 1
    supervised_share: Share = 0.0

    # Exploration
    epsilon_start: Share = 1.0
    epsilon_end: Share = 0.02
    epsilon_decay: float = Field(default=0.1, gt=0)

    # The budget: exactly one of the three
    steps: PositiveInt | None = 400_000
    passes: PositiveInt | None = None
    minutes: float | None = Field(default=None, gt=0)

    # Running
    seed: int = Field(default=0, ge=0, lt=2**31)
    report_every_steps: PositiveInt = 16_000
    engine: Literal["arrays", "stock"] = "arrays"
    env_runners: int = Field(default=0, ge=0)
    learners: int = Field(default=0, ge=0)
    gpus: float = Field(default=0, ge=0, le=1)

    @model_validator(mode="before")
    @classmethod
    def _observed(cls, given: Any) -> Any:
        if isinstance(given, dict):
            given = with_plain_keys(given, cls.model_fields)
            if given.get("observation") is None:
                given["observation"] = _usual_observation(given.get("model", "conv"))
        return given

    @field_validator("model", "reward")
    @classmethod
    def _known(cls, name: str, about: ValidationInfo) -> str:
        """Your own is only checked for its form: stored recipes pass here, and must run no code."""
        known = REWARDS if about.field_name == "reward" else OBSERVATION_OF_MODEL
        if name not in known and not is_plugin(name):
            raise ValueError(f"{suggest(name, known)} Or name your own, as module:name")
        return name

    @field_validator("weights", mode="before")
    @classmethod
    def _parse_weights(cls, given: Any) -> Weights:
        try:
            return Weights.parse(given)
        except InputError as error:
            raise ValueError(str(error)) from None

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if sum(getattr(self, budget) is not None for budget in BUDGETS) != 1:
            raise ValueError("Give exactly one of steps, passes and minutes")
        if self.receivers[0] > self.receivers[1]:
            raise ValueError("Give receivers as [fewest, most]")
        if self.buffer_size < self.batch_size:
            raise ValueError("buffer_size must be at least batch_size")
        seen = (
            [OBSERVATION_OF_MODEL[self.model]] if self.model in OBSERVATION_OF_MODEL else OBSERVERS
        )
        if self.observation not in seen:
            raise ValueError(f"The observation of this model is {' or '.join(seen)}")
        if self.scaled and self.model != "conv":
            raise ValueError("scaled needs the conv model")
        if self.supervised_share and (self.observation == "paths" or self.engine == "stock"):
            raise ValueError("supervised_share is not for the stock engine or the graph model")
        if self.for_streams:
            fields = type(self).model_fields
            if idle := [n for n in FOR_TREES_ONLY if getattr(self, n) != fields[n].default]:
                raise ValueError(f"The forecast model has no use for {idle[0]}. Leave it out")
            if self.gamma:
                raise ValueError("The forecast model needs gamma 0. Start from `base: delivery`")
        elif self.observation == "paths":
            if (
                self.reward in ("paper", "receiver")
                or self.engine != "arrays"
                or not self.mask_actions
            ):
                raise ValueError(
                    "The graph model needs the outlook reward, the arrays engine and mask_actions. "
                    "Start from `base: graph`"
                )
        elif self.random_weights:
            raise ValueError("random_weights needs the graph model")
        if self.engine == "stock" and (self.n_step > 1 or self.passes):
            raise ValueError(
                "The stock engine needs n_step 1, since RLlib's buffer never replays the last "
                "n − 1 steps of an episode, and a budget in steps or minutes"
            )
        return self

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle from an earlier release lacks the later settings."""
        usual = {name: field.default for name, field in type(self).model_fields.items()}
        usual["observation"] = _usual_observation(state["__dict__"]["model"])
        super().__setstate__(state | {"__dict__": usual | state["__dict__"]})

    @property
    def for_streams(self) -> bool:
        return self.model == "forecast"

    @property
    def plugins(self) -> list[str]:
        """The user's own code that it names."""
        return [name for name in (self.model, self.reward) if is_plugin(name)]

    @property
    def fits_any_topology(self) -> bool:
        return self.for_streams or OBSERVERS[self.observation].fits_any_topology

    def epsilon_at(self, progress: float) -> float:
        """The paper's exponential decay. `progress` is the share of the budget spent."""
        remaining = math.exp(-progress / self.epsilon_decay)
        return self.epsilon_end + (self.epsilon_start - self.epsilon_end) * remaining

    def lr_at(self, progress: float) -> float:
        return self.lr * (1 - min(progress, 1) * (1 - self.lr_end_share))

    def learning_differences(self, other: "Recipe") -> list[str]:
        """The settings that differ, other than the budget and where and how the run is watched."""
        free = {*BUDGETS, "report_every_steps", "env_runners", "gpus"}
        return [name for name, value in self if name not in free and getattr(other, name) != value]

    def changed(self, changes: Mapping[str, Any], origin: str = "The recipe") -> "Recipe":
        """A checked copy. A new budget replaces the old one, whatever its unit."""
        settings = self.model_dump(mode="json")
        if any(changes.get(budget) is not None for budget in BUDGETS):
            settings |= dict.fromkeys(BUDGETS)
        if changes.get("model", self.model) != self.model:
            settings["observation"] = None
        return validate(Recipe, settings | dict(changes), origin)


def _usual_observation(model: object) -> str:
    return OBSERVATION_OF_MODEL.get(str(model), "matrices")


def find_config(kind: Literal["recipe", "grid"], name_or_path: str | Path) -> Path:
    """The file of a built-in recipe or grid, or else the path itself."""
    built_in = {path.stem: path for path in sorted((TUNE_CONFIGS / f"{kind}s").glob("*.yaml"))}
    if str(name_or_path) in built_in:
        return built_in[str(name_or_path)]
    if not os.path.exists(name_or_path):  # noqa: PTH110 (pathlib raises for a very long name)
        raise InputError(
            f"{name_or_path} is neither a file nor a built-in {kind}. "
            f"{suggest(str(name_or_path), built_in)}"
        )
    return Path(name_or_path)


def load_recipe(name_or_path: str | Path = "default") -> Recipe:
    """A built-in recipe or a YAML file. What a file leaves out comes from its built-in `base`."""
    path = find_config("recipe", name_or_path)
    if not (changes := read_yaml(path)):
        warn(f"{path} is empty, so every setting has its default.")
    if (base := changes.pop("base", None)) is None:
        return Recipe().changed(changes, str(path))
    built_in = [file.stem for file in sorted((TUNE_CONFIGS / "recipes").glob("*.yaml"))]
    if base not in built_in:
        raise InputError(
            f"{path}: base {base!r} is not a built-in recipe. {suggest(str(base), built_in)}"
        )
    return load_recipe(base).changed(changes, str(path))
