"""The schema of a grid file: a base recipe, the settings to vary, and how to search them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from rllib_m4mr.settings import Settings, normalize_keys

MAX_TRIALS = 10_000
# These decide what the validation score measures, so trials that differ in them can't be ranked.
SCORE_DEFINING_SETTINGS = ("weights", "receivers", "objective")

# A point of the search space: values of recipe settings, by name.
SearchPoint = dict[str, Any]


class EarlyStopping(Settings):
    """The settings of early stopping by ASHA (asynchronous successive halving).

    Attributes:
        first_check: The share of its budget after which a trial is first checked. Each later
            check comes when the trial has run 1 / `keep` times as long.
        keep: The share of trials that pass each check.
    """

    first_check: float = Field(default=0.25, gt=0, lt=1)
    keep: float = Field(default=0.5, ge=0.01, le=0.99)


class ValueRange(Settings):
    """An interval from which a setting's values are drawn.

    Attributes:
        low: The smallest value, which is included.
        high: The largest value, which is included.
        log: Whether to draw on a logarithmic scale.
    """

    low: float
    high: float
    log: bool = False

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.low >= self.high:
            raise ValueError("Make low less than high")
        if self.log and self.low <= 0:
            raise ValueError("With log, make low more than 0")
        return self


def _tag_of_values(values: object) -> str:
    return "range" if isinstance(values, dict | ValueRange) else "list"


# The values of one varied setting. The tags make pydantic report errors for one form, not both.
SettingValues = Annotated[
    Annotated[list[Any], Field(min_length=1), Tag("list")] | Annotated[ValueRange, Tag("range")],
    Discriminator(_tag_of_values),
]


class Grid(Settings):
    """The contents of a grid file. docs/sweeps.md has examples.

    Attributes:
        version: The file's format.
        recipe: The base recipe: a built-in name, or a file beside the grid.
        fixed: Changes to the base recipe for every trial.
        vary: For each setting to vary, a list or a range of values.
        search: How points are chosen. `grid` tries every combination. `one-at-a-time` tries the
            base recipe, then each other value alone. `random` and `optuna` draw points.
        samples: How many points `random` or `optuna` draws.
        search_seed: The seed of those draws.
        seeds: Training seeds, with each of which every point is run. None uses the recipe's.
        stop_early: When to stop weak trials. None runs every trial in full.
        hold_out: Whether to keep snapshots out of training, for validation and testing.
        threads: The cores for each trial.
    """

    version: Literal[1] = 1
    recipe: str = "default"
    fixed: dict[str, Any] = Field(default_factory=dict)
    vary: dict[str, SettingValues] = Field(default_factory=dict)
    search: Literal["grid", "one-at-a-time", "random", "optuna"] = "grid"
    samples: int | None = Field(default=None, ge=1)
    search_seed: int = Field(default=0, ge=0, lt=2**31)
    seeds: Annotated[list[int], Field(min_length=1)] | None = None
    stop_early: EarlyStopping | None = EarlyStopping()
    hold_out: bool = True
    threads: int = Field(default=1, ge=1)

    @property
    def is_sampled(self) -> bool:
        """Whether points are drawn, rather than enumerated."""
        return self.search in ("random", "optuna")

    @property
    def varied_keys(self) -> list[str]:
        """The settings in which trials differ: those under `vary`, and `seed` given `seeds`."""
        return [*self.vary, "seed"] if self.seeds else list(self.vary)

    @property
    def listed_values(self) -> dict[str, list[Any]]:
        """The values of each setting under `vary`. A range is represented by its two ends."""
        return {
            key: [values.low, values.high] if isinstance(values, ValueRange) else values
            for key, values in self.vary.items()
        }

    @property
    def trials_per_point(self) -> int:
        """How many trials run each point: one for each seed."""
        return len(self.seeds) if self.seeds else 1

    def expand_seeds(self, point: Mapping[str, Any]) -> list[SearchPoint]:
        """Lists the settings of the trials that run one point.

        Args:
            point: Values of the varied settings.

        Returns:
            A copy of `point` for each of `seeds`, with `seed` added. With no seeds, one copy.
        """
        if not self.seeds:
            return [dict(point)]
        return [{**point, "seed": seed} for seed in self.seeds]

    @model_validator(mode="before")
    @classmethod
    def _default_to_full_runs_in_studies(cls, data: Any) -> Any:
        """Stopping some trials early would skew a mean over seeds, and cut a study's curves."""
        if isinstance(data, dict) and (data.get("seeds") or data.get("search") == "one-at-a-time"):
            return {"stop_early": None} | data
        return data

    @field_validator("fixed", "vary")
    @classmethod
    def _normalise_keys(cls, settings: dict[str, Any]) -> dict[str, Any]:
        return normalize_keys(settings)

    @field_validator("stop_early", mode="before")
    @classmethod
    def _accept_true_and_false(cls, value: object) -> object:
        if value is True:
            return {}  # The defaults of `EarlyStopping`.
        if value is False:
            return None
        return value

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if not self.vary and (self.is_sampled or not self.seeds):
            raise ValueError("'vary' is missing. Add it")
        if self.is_sampled and not self.samples:
            raise ValueError(f"{self.search} search needs `samples`: how many settings to try")
        if self.samples and not self.is_sampled:
            raise ValueError("`samples` needs `search: random` or `search: optuna`")
        if self.seeds and ("seed" in self.fixed or "seed" in self.vary):
            raise ValueError("Both `seeds` and `seed` are given. Keep one")
        if self.seeds and len(set(self.seeds)) < len(self.seeds):
            raise ValueError("`seeds` has a seed twice. List each once")
        for key in self.vary:
            self._check_varied_setting(key)
        return self

    def _check_varied_setting(self, key: str) -> None:
        if key in self.fixed:
            raise ValueError(f"{key!r} is under both `fixed` and `vary`. Keep one")
        if key in SCORE_DEFINING_SETTINGS:
            raise ValueError(
                f"{key!r} changes what the score measures, so trials that differ in it can't "
                "be ranked. Put it under `fixed`, and run a sweep for each value"
            )
        if isinstance(self.vary[key], ValueRange) and not self.is_sampled:
            raise ValueError(
                f"{key!r} is a range, which needs `search: random` or `search: optuna`"
            )
