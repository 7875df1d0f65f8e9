"""A grid file: a base recipe, the settings to vary, and how to choose among their values."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from rllib_m4mr.settings import Settings, with_plain_keys

MAX_TRIALS = 10_000
# These decide what the validation score measures, so trials that differ in them can't be ranked.
YARDSTICK_SETTINGS = ("weights", "receivers")


class EarlyStopping(Settings):
    """ASHA. The checks fall at `first_check` of a trial's budget, then 1 / `keep` times later."""

    first_check: float = Field(default=0.25, gt=0, lt=1)
    keep: float = Field(default=0.5, ge=0.01, le=0.99)


class Range(Settings):
    """Both ends are included."""

    low: float
    high: float
    log: bool = False

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.low >= self.high:
            raise ValueError("Make low less than high")
        if self.log and self.low <= 0:
            raise ValueError("With log, make low more than 0")
        return self


Values = Annotated[
    Annotated[list[Any], Field(min_length=1), Tag("list")] | Annotated[Range, Tag("range")],
    Discriminator(lambda given: "range" if isinstance(given, dict | Range) else "list"),
]


class Grid(Settings):
    version: Literal[1] = 1
    recipe: str = "default"
    fixed: dict[str, Any] = Field(default_factory=dict)
    vary: dict[str, Values] = Field(default_factory=dict)
    search: Literal["grid", "one-at-a-time", "random", "optuna"] = "grid"
    samples: int | None = Field(default=None, ge=1)
    search_seed: int = Field(default=0, ge=0, lt=2**31)
    seeds: Annotated[list[int], Field(min_length=1)] | None = None
    stop_early: EarlyStopping | None = EarlyStopping()
    hold_out: bool = True
    threads: int = Field(default=1, ge=1)

    @model_validator(mode="before")
    @classmethod
    def _studies_run_in_full(cls, given: Any) -> Any:
        """Stopping some trials early would skew a mean over seeds, and cut a study's curves."""
        if isinstance(given, dict) and (
            given.get("seeds") or given.get("search") == "one-at-a-time"
        ):
            return {"stop_early": None} | given
        return given

    @field_validator("fixed", "vary")
    @classmethod
    def _in_any_letter_case(cls, given: dict[str, Any]) -> dict[str, Any]:
        return with_plain_keys(given)

    @field_validator("stop_early", mode="before")
    @classmethod
    def _on_or_off(cls, given: object) -> object:
        return ({} if given else None) if isinstance(given, bool) else given

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if not self.vary and (self.is_sampled or not self.seeds):
            raise ValueError("'vary' is missing. Add it")
        if self.is_sampled and not self.samples:
            raise ValueError(f"{self.search} search needs `samples`: how many settings to try")
        if self.samples and not self.is_sampled:
            raise ValueError("`samples` needs `search: random` or `search: optuna`")
        if self.seeds and "seed" in self.fixed | self.vary:
            raise ValueError("Both `seeds` and `seed` are given. Keep one")
        if self.seeds and len(set(self.seeds)) < len(self.seeds):
            raise ValueError("`seeds` has a seed twice. List each once")
        for key, values in self.vary.items():
            if key in self.fixed:
                raise ValueError(f"{key!r} is under both `fixed` and `vary`. Keep one")
            if key in YARDSTICK_SETTINGS:
                raise ValueError(
                    f"{key!r} changes what the score measures, so trials that differ in it can't "
                    "be ranked. Put it under `fixed`, and run a sweep for each value"
                )
            if isinstance(values, Range) and not self.is_sampled:
                raise ValueError(
                    f"{key!r} is a range, which needs `search: random` or `search: optuna`"
                )
        return self

    @property
    def is_sampled(self) -> bool:
        return self.search in ("random", "optuna")

    @property
    def varied(self) -> list[str]:
        return [*self.vary, "seed"] if self.seeds else list(self.vary)

    @property
    def listed(self) -> dict[str, list[Any]]:
        """Each varied setting's values. A range stands for its ends."""
        return {k: [v.low, v.high] if isinstance(v, Range) else v for k, v in self.vary.items()}

    def for_each_seed(self, settings: Mapping[str, Any]) -> list[dict[str, Any]]:
        return [{**settings, "seed": seed} for seed in self.seeds or ()] or [dict(settings)]
