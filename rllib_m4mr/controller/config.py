"""The controller's config file. docs/controller.md describes every key."""

import re
from ipaddress import IPv4Address, IPv4Network, ip_address
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from rllib_m4mr.envs import EQUAL_WEIGHTS, Weights
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.routing import METHODS
from rllib_m4mr.settings import Settings

# OpenFlow reserves the numbers above this one for the controller, the switch itself and so on.
LAST_PORT = 0xFFFFFF00
LINK_LOCAL_GROUPS = IPv4Network("224.0.0.0/24")


def _datapath_id(value: object) -> object:
    if isinstance(value, str):
        if not re.fullmatch(r"0[xX][0-9a-fA-F]+", value):
            raise ValueError("Write a datapath id in decimal, or in hexadecimal after 0x")
        return int(value, 16)
    return value


DatapathId = Annotated[int, Field(strict=True, ge=0, lt=2**64), BeforeValidator(_datapath_id)]


class Endpoint(Settings):
    """Where hosts attach: one port of a node's switch, or without `port` all its host ports."""

    node: str
    port: int | None = Field(default=None, ge=1, le=LAST_PORT)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: object) -> object:
        return {"node": value} if isinstance(value, str | int | float) else value


class StaticGroup(Settings):
    address: IPv4Address
    source: Endpoint
    receivers: tuple[Endpoint, ...] = Field(min_length=1)

    @field_validator("address")
    @classmethod
    def _routable(cls, address: IPv4Address) -> IPv4Address:
        if not address.is_multicast or address in LINK_LOCAL_GROUPS:
            raise ValueError("Give a multicast address from 224.0.1.0 to 239.255.255.255")
        return address


class OpenFlow(Settings):
    host: str = "127.0.0.1"
    port: int = Field(default=6653, ge=1, le=65535)

    @field_validator("host")
    @classmethod
    def _numeric(cls, host: str) -> str:
        try:
            return str(ip_address(host))
        except ValueError:
            raise ValueError("Give an IP address of this machine, such as 127.0.0.1") from None


class LinkState(Settings):
    file: Path
    snapshot: str | None = None


class Routing(Settings):
    method: str = "policy"
    policy: Path | None = None
    weights: tuple[float, float, float] = EQUAL_WEIGHTS

    @field_validator("method")
    @classmethod
    def _known(cls, method: str) -> str:
        if method not in METHODS:
            raise ValueError(f"There is no such method. {suggest(method, METHODS)}")
        return method

    @field_validator("weights")
    @classmethod
    def _usable(cls, weights: tuple[float, float, float]) -> tuple[float, float, float]:
        return Weights.parse(weights)


class ControllerConfig(Settings):
    version: Literal[1] = 1
    openflow: OpenFlow = OpenFlow()
    topology: str | None = None
    link_state: LinkState | None = None
    routing: Routing = Routing()
    switches: dict[str, DatapathId] = Field(default_factory=dict)
    groups: tuple[StaticGroup, ...] = ()

    @field_validator("version", mode="before")
    @classmethod
    def _readable(cls, version: object) -> object:
        if isinstance(version, int) and version > 1:
            raise ValueError("This release reads version 1. Upgrade rllib-m4mr")
        return version

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.topology is None and self.link_state is None:
            raise ValueError("The network is not described. Give `topology`, `link_state` or both")
        seen = set()
        for group in self.groups:
            if group.address in seen:
                raise ValueError(f"Two groups have the address {group.address}. Change one")
            seen.add(group.address)
        return self
