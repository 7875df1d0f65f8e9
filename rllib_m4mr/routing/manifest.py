"""What a policy file or checkpoint says about its model."""

import json
from functools import cached_property
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from rllib_m4mr.envs import Group, InputError, Topology, Weights
from rllib_m4mr.envs.objectives.proxy import ObjectiveProxy
from rllib_m4mr.envs.problem.attributes import MAX_ATTRIBUTES
from rllib_m4mr.envs.problem.objective import name_of_objective
from rllib_m4mr.envs.tree_env.observations import ObservationKind
from rllib_m4mr.envs.tree_env.rules import Rules
from rllib_m4mr.routing.training_kinds import describe_training, training_kind

FORMAT_VERSION = 3  # The newest that this release reads.
# A policy is written in the oldest version that can describe it, so that more releases read it.
SNAPSHOT_POLICY_VERSION = 1
STREAM_POLICY_VERSION = 2
OWN_INPUTS_VERSION = 3  # It has link attributes or a proxy, which older releases would ignore.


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
        objective: The name of the objective that took the score's place, or None. It is only
            text, and is never imported.
        link_attributes: The further link attributes that the model sees, in order.
        proxy: The numbers by which a graph model's paths are chosen for that objective, or None.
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
    objective: str | None = None
    link_attributes: tuple[str, ...] = Field(default=(), max_length=MAX_ATTRIBUTES)
    proxy: ObjectiveProxy | None = None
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
        absent = {"objective": None, "link_attributes": (), "proxy": None}
        super().__setstate__(state | {"__dict__": inferred | absent | stored})

    @property
    def training_summary(self) -> str:
        """A sentence or two on how the model was trained, for people."""
        summary = describe_training(self.trained_by, self.recipe)
        if self.objective:
            summary += f" Its objective was {self.objective}."
        if self.needed_attributes:
            summary += f" It reads the link attributes {', '.join(self.needed_attributes)}."
        return summary

    @property
    def needed_attributes(self) -> tuple[str, ...]:
        """The further link attributes that a snapshot must have for this policy to route on it."""
        proxy_attributes = self.proxy.attributes if self.proxy else {}
        return tuple(dict.fromkeys([*self.link_attributes, *proxy_attributes]))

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


def objective_fields(rules: Rules) -> dict[str, Any]:
    """Returns the manifest's fields for an environment's objective and further link attributes."""
    has_own_inputs = rules.link_attributes or rules.path_proxy
    return {
        "format_version": OWN_INPUTS_VERSION if has_own_inputs else SNAPSHOT_POLICY_VERSION,
        "objective": None if rules.objective is None else name_of_objective(rules.objective),
        "link_attributes": rules.link_attributes,
        "proxy": rules.path_proxy,
    }
