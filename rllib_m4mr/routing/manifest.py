"""What a policy file or checkpoint says about its model."""

import json
from functools import cached_property
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from rllib_m4mr.envs import Group, InputError, Topology, Weights
from rllib_m4mr.envs.tree_env.observations import ObservationKind
from rllib_m4mr.routing.training_kinds import describe_training, training_kind

FORMAT_VERSION = 2  # The newest that this release reads.
# A policy for snapshots is still written as version 1, which every release reads.
SNAPSHOT_POLICY_VERSION = 1


class Manifest(BaseModel):
    """What a model takes as input, and what it was trained on.

    Attributes:
        format_version: The version of the policy file's format.
        observation: What the model sees: `matrices` or `paths` to grow a tree on a snapshot, or
            `history` to forecast load for streams.
        nodes: The nodes in the order that the model expects, or None if it fits any topology.
        links: The links, likewise.
        source: The source of the group that it was trained for, or None for random groups.
        receivers: That group's receivers, or None.
        weights: The score's weights in training.
        recipe: The training recipe's settings.
        trained_by: `reinforcement`, `imitation`, `supervised`, or several joined by ` and `. It
            includes the training of any policy that the run started from.
        data: A digest of the training data.
        steps: The number of environment steps that it was trained for.
        validation: Its figures on the validation data.
    """

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="null")

    format_version: int = SNAPSHOT_POLICY_VERSION
    observation: ObservationKind | Literal["history"]
    nodes: list[str] | None
    links: list[tuple[str, str]] | None
    source: str | None
    receivers: list[str] | None
    weights: Weights
    recipe: dict[str, Any]
    trained_by: str = ""
    data: str = ""
    steps: int = 0
    validation: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _fill_in_trained_by(cls, fields: Any) -> Any:
        """Infers it from the recipe, for a manifest from a release that did not record it."""
        if isinstance(fields, dict) and isinstance(fields.get("recipe"), dict):
            return {"trained_by": training_kind(fields["recipe"])} | fields
        return fields

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Does the same for a pickle in one of RLlib's checkpoints."""
        stored = state["__dict__"]
        inferred = {"trained_by": training_kind(stored["recipe"])}
        super().__setstate__(state | {"__dict__": inferred | stored})

    @property
    def training_summary(self) -> str:
        """A sentence or two on how the model was trained, for people."""
        return describe_training(self.trained_by, self.recipe)

    @property
    def for_streams(self) -> bool:
        """Whether it forecasts for `learned`, and does not grow trees on snapshots."""
        return self.observation == "history"

    @cached_property
    def topology(self) -> Topology | None:
        """The topology that the model is tied to, or None if it fits any."""
        return Topology(self.nodes, self.links) if self.nodes and self.links else None

    @cached_property
    def group(self) -> Group | None:
        """The group that the model was trained for, or None for random groups."""
        return Group(self.source, self.receivers) if self.source and self.receivers else None

    @classmethod
    def parse(cls, text: bytes, origin: str) -> "Manifest":
        """Reads and checks a manifest.

        Args:
            text: The manifest, as JSON.
            origin: The file that it came from, for messages.

        Raises:
            InputError: If it is damaged, or in a newer format than this release reads.
        """
        damaged = f"{origin} has a damaged manifest"
        try:
            fields = json.loads(text)
            version = int(fields["format_version"])
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            raise InputError(f"{damaged}: it is not JSON with a format_version.") from None
        if version > FORMAT_VERSION:
            raise InputError(
                f"{origin} is in format {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade rllib-m4mr."
            )
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            first_error = error.errors()[0]
            field = first_error["loc"][0]
            raise InputError(f"{damaged}: {field}: {first_error['msg']}.") from None
