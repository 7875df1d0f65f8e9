"""The whole config file, and the checks that span its sections."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from rllib_m4mr.controller.config.groups import (
    StaticGroup,
)
from rllib_m4mr.controller.config.listeners import HttpConfig, OpenFlowConfig
from rllib_m4mr.controller.config.network import (
    IgmpConfig,
    LimitsConfig,
    MeasureConfig,
    RecordConfig,
)
from rllib_m4mr.controller.config.routing import (
    FileUnits,
    LinkStateConfig,
    ReservationsConfig,
    RoutingConfig,
)
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.routing.registry import DEFAULT_METHOD, STREAM_METHODS
from rllib_m4mr.settings import Settings


def _parse_hex_datapath_id(value: object) -> object:
    if isinstance(value, str):
        if not re.fullmatch(r"0[xX][0-9a-fA-F]+", value):
            raise ValueError("Write a datapath id in decimal, or in hexadecimal after 0x")
        return int(value, 16)
    return value


DatapathId = Annotated[
    int, Field(strict=True, ge=0, lt=2**64), BeforeValidator(_parse_hex_datapath_id)
]


class VersionedSettings(Settings):
    """Settings that fill a file, and so carry the version of its format."""

    version: Literal[1] = 1

    @field_validator("version", mode="before")
    @classmethod
    def _refuse_newer_version(cls, version: object) -> object:
        if isinstance(version, int) and version > 1:
            raise ValueError("This release reads version 1. Upgrade rllib-m4mr")
        return version


class ControllerConfig(VersionedSettings):
    """The whole config file. Every key is optional, and each section's class describes its own.

    Attributes:
        state_dir: The state folder. With None, nothing is stored.
        topology: A topology's name or file. With None, the network is discovered.
        unicast: Whether to forward ARP, broadcasts and unicast, or leave them to another app.
        ipv6: Whether to handle IPv6.
        switches: Datapath ids by node, which replace those that follow from the nodes' names.
        groups: The static groups.
    """

    openflow: OpenFlowConfig = OpenFlowConfig()
    http: HttpConfig = HttpConfig()
    state_dir: Path | None = None
    topology: str | None = None
    link_state: LinkStateConfig | None = None
    units: FileUnits = FileUnits()
    measure: MeasureConfig = MeasureConfig()
    record: RecordConfig = RecordConfig()
    routing: RoutingConfig = RoutingConfig()
    reservations: ReservationsConfig = ReservationsConfig()
    igmp: IgmpConfig = IgmpConfig()
    unicast: bool = True
    ipv6: bool = True
    limits: LimitsConfig = LimitsConfig()
    switches: dict[str, DatapathId] = Field(default_factory=dict)
    groups: tuple[StaticGroup, ...] = ()

    @property
    def method(self) -> str | None:
        """The routing method that the config names, or that its other keys imply.

        With None, the policy's kind decides, or without a policy the default for streams applies.
        """
        if self.routing.method:
            return self.routing.method
        return DEFAULT_METHOD if self._snapshot_router_keys() else None

    def check_keys_suit_method(self, is_stream_router: bool) -> None:
        """Check that the method has a use for each key that is about routing.

        Args:
            is_stream_router: Whether the method is a user's `StreamRouter`, which only importing
                it can show.

        Raises:
            InputError: If it has no use for one.
        """
        snapshot_keys = self._snapshot_router_keys()
        if snapshot_keys and (is_stream_router or self.method in STREAM_METHODS):
            raise InputError(
                f"Method {self.method} routes by measured load, and has no use for "
                f"`{snapshot_keys[0]}`. Leave one of them out"
            )
        if "timeout_s" in self.routing.model_fields_set and not is_stream_router:
            raise InputError(
                "`routing.timeout_s` is for a StreamRouter of your own. Name one in "
                "`routing.method`, or leave it out"
            )

    def _snapshot_router_keys(self) -> list[str]:
        """The keys in the file that only a router of snapshots has a use for."""
        routing_keys = {"weights", "reroute_gain"} & self.routing.model_fields_set
        keys = [f"routing.{key}" for key in sorted(routing_keys)]
        if self.link_state:
            keys.append("link_state")
        return keys

    @model_validator(mode="after")
    def _check_consistent(self) -> Self:
        if not is_plugin(self.method or ""):
            self.check_keys_suit_method(is_stream_router=False)
        if len(self.groups) > self.limits.groups:
            raise ValueError(f"There are over {self.limits.groups} groups. Raise `limits.groups`")
        seen_addresses = set()
        for group in self.groups:
            group.check_ip_version(self.ipv6)
            if group.address in seen_addresses:
                raise ValueError(f"Two groups have the address {group.address}. Change one")
            seen_addresses.add(group.address)
        return self
