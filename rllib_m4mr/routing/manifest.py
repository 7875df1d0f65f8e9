"""What a policy file or checkpoint says about its network."""

import json
from functools import cached_property
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from rllib_m4mr.envs import Group, InputError, Topology, Weights
from rllib_m4mr.envs.tree_env.observations import ObservationKind

# A policy for snapshots is still written as version 1, which every release reads.
FORMAT_VERSION, FOR_SNAPSHOTS_VERSION = 2, 1


class Manifest(BaseModel):
    """`nodes` and `links` are in the network's order, and None if it fits any topology.

    `source` and `receivers` name the group it was trained for, or are None for random groups.
    `data` is a digest of the training data.
    """

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="null")

    format_version: int = FOR_SNAPSHOTS_VERSION
    observation: ObservationKind | Literal["history"]
    nodes: list[str] | None
    links: list[tuple[str, str]] | None
    source: str | None
    receivers: list[str] | None
    weights: Weights
    recipe: dict[str, Any]
    data: str = ""
    steps: int = 0
    validation: dict[str, Any] = Field(default_factory=dict)

    @property
    def for_streams(self) -> bool:
        """Whether it forecasts for `learned`, and does not grow trees on snapshots."""
        return self.observation == "history"

    @cached_property
    def topology(self) -> Topology | None:
        return Topology(self.nodes, self.links) if self.nodes and self.links else None

    @cached_property
    def group(self) -> Group | None:
        return Group(self.source, self.receivers) if self.source and self.receivers else None

    @classmethod
    def parse(cls, text: bytes, origin: str) -> "Manifest":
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
            first = error.errors()[0]
            raise InputError(f"{damaged}: {first['loc'][0]}: {first['msg']}.") from None
