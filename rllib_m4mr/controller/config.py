"""The controller's config file. docs/controller.md describes every key."""

import re
from collections.abc import Callable, Collection
from ipaddress import IPv4Address, IPv4Network, IPv6Address, ip_address
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, IPvAnyAddress, field_validator, model_validator

from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.envs import EQUAL_WEIGHTS, Weights
from rllib_m4mr.envs.errors import InputError, suggest
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.routing.registry import DEFAULT_METHOD, METHODS, STREAM_METHODS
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

Address = IPv4Address | IPv6Address


class Endpoint(Settings):
    """Where hosts attach: one port of a node's switch, or without `port` all its host ports."""

    node: str
    port: int | None = Field(default=None, ge=1, le=LAST_PORT)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: object) -> object:
        return {"node": value} if isinstance(value, str | int | float) else value


class StaticGroup(Settings):
    address: IPvAnyAddress
    source: Endpoint | None = None
    receivers: tuple[Endpoint, ...] = ()
    rate_mbps: float | None = Field(default=None, gt=0, le=4e6)
    reserved: bool = False
    priority: int = Field(default=0, ge=-(2**31), lt=2**31)
    max_delay_ms: float | None = Field(default=None, ge=0)

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.source is None and not self.receivers:
            raise ValueError("Give the group a `source`, `receivers` or both")
        if self.reserved and not self.rate_mbps:
            raise ValueError("A reserved group needs `rate_mbps`")
        if self.priority and not self.reserved:
            raise ValueError("`priority` ranks reservations. Add `reserved: true`, or leave it out")
        if self.has_terms and self.source is None:
            raise ValueError("A rate or a delay bound needs a `source`")
        return self

    @property
    def has_terms(self) -> bool:
        return self.rate_mbps is not None or self.max_delay_ms is not None

    def renamed(self, node_named: Callable[[str], str]) -> Self:
        source, *receivers = (
            each and each.model_copy(update={"node": node_named(each.node)})
            for each in (self.source, *self.receivers)
        )
        return self.model_copy(update={"source": source, "receivers": tuple(receivers)})

    def check_version(self, ipv6: bool) -> None:
        if isinstance(self.address, IPv6Address) and not ipv6:
            raise InputError(f"{self.address} is an IPv6 group, and the config says `ipv6: false`.")

    @property
    def endpoints(self) -> tuple[Endpoint, ...]:
        return (self.source, *self.receivers) if self.source else self.receivers

    def check_nodes(self, nodes: Collection[str]) -> None:
        for node in (endpoint.node for endpoint in self.endpoints):
            if node not in nodes:
                raise InputError(f"{node!r} is not a node of the network. {suggest(node, nodes)}")

    @field_validator("address")
    @classmethod
    def _routable(cls, address: Address) -> Address:
        if isinstance(address, IPv6Address):
            if not address.is_multicast or address.packed[1] & 0xF <= 2 or address.scope_id:
                raise ValueError("Give a multicast address wider than one link, such as ff05::1234")
        elif not address.is_multicast or address in LINK_LOCAL_GROUPS:
            raise ValueError("Give a multicast address from 224.0.1.0 to 239.255.255.255")
        return address


class _Listener(Settings):
    host: str = "127.0.0.1"

    @field_validator("host")
    @classmethod
    def _numeric(cls, host: str) -> str:
        try:
            return str(ip_address(host))
        except ValueError:
            raise ValueError("Give an IP address of this machine, such as 127.0.0.1") from None


class Tls(Settings):
    """A switch must show a certificate that `ca_file` signed."""

    cert_file: Path
    key_file: Path
    ca_file: Path


class OpenFlow(_Listener):
    port: int = Field(default=6653, ge=1, le=65535)
    tls: Tls | None = None
    roles: bool = True
    replication: Literal["actions", "groups"] = "actions"


class Http(_Listener):
    port: int = Field(default=8080, ge=1, le=65535)
    token_file: Path | None = None

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if self.token_file is None and not ip_address(self.host).is_loopback:
            raise ValueError("HTTP beyond loopback needs a token. Give `token_file`")
        return self


class MeasureConfig(Settings):
    interval_s: float = Field(default=1.0, ge=0.1, le=30)
    duplex: Literal["shared", "full"] = "shared"
    default_capacity_mbps: float = Field(default=1000.0, gt=0)


class Record(Settings):
    keep: int = Field(default=10_000, ge=0)


class Igmp(Settings):
    query_interval_s: float = Field(default=125.0, ge=1, le=3600)
    last_member_interval_s: float = Field(default=1.0, ge=0.1, le=10)


class Limits(Settings):
    groups: int = Field(default=1024, ge=1)
    streams: int = Field(default=2048, ge=1)
    hosts: int = Field(default=1024, ge=1)
    packet_ins_per_s: float = Field(default=500.0, ge=20)
    flooded_per_s: float = Field(default=3000.0, ge=100)
    policy_bytes: int = Field(default=64 * 2**20, ge=1)


class LinkState(Settings):
    file: Path
    snapshot: str | None = None


class FileUnits(Settings):
    """Of the numbers that `topology` and `link_state` give with none. And how to read the rest."""

    bw: str | None = None
    delay: str | None = None
    loss: str | None = None
    columns: dict[str, str] | str | None = None
    bad_readings: str | None = None

    def for_readers(self) -> Hints:
        return Hints(
            self.bw, self.delay, self.loss, None, self.columns, self.bad_readings, "config"
        )


class Routing(Settings):
    method: str | None = None
    policy: Path | None = None
    weights: tuple[float, float, float] = EQUAL_WEIGHTS
    reroute_gain: float = Field(default=0.1, ge=0)
    hold_s: float = Field(default=10.0, ge=0)
    protect: bool = False

    @field_validator("method")
    @classmethod
    def _known(cls, method: str | None) -> str | None:
        known = [*STREAM_METHODS, *METHODS]
        if method is not None and method not in known and not is_plugin(method):
            raise ValueError(f"There is no such method. {suggest(method, known)}")
        return method

    @field_validator("weights")
    @classmethod
    def _usable(cls, weights: tuple[float, float, float]) -> tuple[float, float, float]:
        return Weights.parse(weights)


class Versioned(Settings):
    version: Literal[1] = 1

    @field_validator("version", mode="before")
    @classmethod
    def _readable(cls, version: object) -> object:
        if isinstance(version, int) and version > 1:
            raise ValueError("This release reads version 1. Upgrade rllib-m4mr")
        return version


class ControllerConfig(Versioned):
    openflow: OpenFlow = OpenFlow()
    http: Http = Http()
    state_dir: Path | None = None
    topology: str | None = None
    link_state: LinkState | None = None
    units: FileUnits = FileUnits()
    measure: MeasureConfig = MeasureConfig()
    record: Record = Record()
    routing: Routing = Routing()
    igmp: Igmp = Igmp()
    unicast: bool = True
    ipv6: bool = True
    limits: Limits = Limits()
    switches: dict[str, DatapathId] = Field(default_factory=dict)
    groups: tuple[StaticGroup, ...] = ()

    @property
    def method(self) -> str | None:
        """None leaves it to the policy's kind, or with no policy to the default for streams."""
        return self.routing.method or (DEFAULT_METHOD if self._for_scores() else None)

    def _for_scores(self) -> list[str]:
        """The keys given that only a router of snapshots uses."""
        given = sorted({"weights", "reroute_gain"} & self.routing.model_fields_set)
        return [f"routing.{key}" for key in given] + ["link_state"] * bool(self.link_state)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.method in STREAM_METHODS and (keys := self._for_scores()):
            raise ValueError(
                f"Method {self.method} routes by measured load, and has no use for `{keys[0]}`. "
                "Leave one of them out"
            )
        if len(self.groups) > self.limits.groups:
            raise ValueError(f"There are over {self.limits.groups} groups. Raise `limits.groups`")
        seen = set()
        for group in self.groups:
            group.check_version(self.ipv6)
            if group.address in seen:
                raise ValueError(f"Two groups have the address {group.address}. Change one")
            seen.add(group.address)
        return self
