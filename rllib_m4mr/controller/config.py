"""The schema of the controller's config file. docs/controller.md gives every key's default."""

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
MAX_SWITCH_PORT = 0xFFFFFF00
LINK_LOCAL_GROUPS = IPv4Network("224.0.0.0/24")
IPV6_LINK_LOCAL_SCOPE = 2


def _parse_hex_datapath_id(value: object) -> object:
    if isinstance(value, str):
        if not re.fullmatch(r"0[xX][0-9a-fA-F]+", value):
            raise ValueError("Write a datapath id in decimal, or in hexadecimal after 0x")
        return int(value, 16)
    return value


DatapathId = Annotated[
    int, Field(strict=True, ge=0, lt=2**64), BeforeValidator(_parse_hex_datapath_id)
]


class Endpoint(Settings):
    """Where hosts attach: one port of a node's switch, or without `port` all its host ports.

    A bare node name is accepted in place of the mapping.
    """

    node: str
    port: int | None = Field(default=None, ge=1, le=MAX_SWITCH_PORT)

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_name(cls, value: object) -> object:
        return {"node": value} if isinstance(value, str | int | float) else value

    @field_validator("node")
    @classmethod
    def _check_storable(cls, node: str) -> str:
        # JSON can spell half of a surrogate pair, which no file can hold as UTF-8.
        if re.search("[\ud800-\udfff]", node):
            raise ValueError("Give a name that is valid Unicode")
        return node


class StaticGroup(Settings):
    """A multicast group that an operator sets up, in the config file or through the API.

    Attributes:
        address: The group's multicast address, which must reach beyond one link.
        source: Where its packets may enter. None accepts whoever sends.
        receivers: Who gets its packets, besides the hosts that join.
        rate_mbps: The rate that the source sends at.
        reserved: Whether `rate_mbps` is reserved on every link of the tree.
        priority: The rank of the reservation. A higher one may displace a lower one.
        max_delay_ms: A bound on the delay from the source to each receiver.
    """

    address: IPvAnyAddress
    source: Endpoint | None = None
    receivers: tuple[Endpoint, ...] = ()
    rate_mbps: float | None = Field(default=None, gt=0, le=4e6)
    reserved: bool = False
    priority: int = Field(default=0, ge=-(2**31), lt=2**31)
    max_delay_ms: float | None = Field(default=None, ge=0)

    @property
    def has_terms(self) -> bool:
        """Whether the group states a rate or a delay bound."""
        return self.rate_mbps is not None or self.max_delay_ms is not None

    @property
    def endpoints(self) -> tuple[Endpoint, ...]:
        """The source, if there is one, and then the receivers."""
        return (self.source, *self.receivers) if self.source else self.receivers

    def with_renamed_nodes(self, rename: Callable[[str], str]) -> Self:
        """Copy the group with its nodes renamed.

        Args:
            rename: Gives the new name for a node's present name.

        Returns:
            The copy.
        """

        def rename_endpoint(endpoint: Endpoint) -> Endpoint:
            return endpoint.model_copy(update={"node": rename(endpoint.node)})

        source = rename_endpoint(self.source) if self.source else None
        receivers = tuple(rename_endpoint(receiver) for receiver in self.receivers)
        return self.model_copy(update={"source": source, "receivers": receivers})

    def check_ip_version(self, ipv6: bool) -> None:
        """Check that the controller handles the group's IP version.

        Args:
            ipv6: Whether the config enables IPv6.

        Raises:
            InputError: If this is an IPv6 group and IPv6 is disabled.
        """
        if isinstance(self.address, IPv6Address) and not ipv6:
            raise InputError(f"{self.address} is an IPv6 group, and the config says `ipv6: false`.")

    def check_nodes(self, nodes: Collection[str]) -> None:
        """Check that the source and the receivers are in the network.

        Args:
            nodes: The names of the network's nodes.

        Raises:
            InputError: If the group names any other node.
        """
        for endpoint in self.endpoints:
            node = endpoint.node
            if node not in nodes:
                raise InputError(f"{node!r} is not a node of the network. {suggest(node, nodes)}")

    @field_validator("address")
    @classmethod
    def _check_routable(cls, address: IPv4Address | IPv6Address) -> IPv4Address | IPv6Address:
        if isinstance(address, IPv6Address):
            scope = address.packed[1] & 0xF  # The S of ff0S::.
            if not address.is_multicast or scope <= IPV6_LINK_LOCAL_SCOPE or address.scope_id:
                raise ValueError("Give a multicast address wider than one link, such as ff05::1234")
        elif not address.is_multicast or address in LINK_LOCAL_GROUPS:
            raise ValueError("Give a multicast address from 224.0.1.0 to 239.255.255.255")
        return address

    @model_validator(mode="after")
    def _check_consistent(self) -> Self:
        if self.source is None and not self.receivers:
            raise ValueError("Give the group a `source`, `receivers` or both")
        if self.reserved and not self.rate_mbps:
            raise ValueError("A reserved group needs `rate_mbps`")
        if self.priority and not self.reserved:
            raise ValueError("`priority` ranks reservations. Add `reserved: true`, or leave it out")
        if self.has_terms and self.source is None:
            raise ValueError("A rate or a delay bound needs a `source`")
        return self


class _ListenConfig(Settings):
    """A section that names the IP address to listen on."""

    host: str = "127.0.0.1"

    @field_validator("host")
    @classmethod
    def _check_ip_address(cls, host: str) -> str:
        try:
            return str(ip_address(host))
        except ValueError:
            raise ValueError("Give an IP address of this machine, such as 127.0.0.1") from None


class TlsConfig(Settings):
    """The `openflow.tls` section: the PEM files for encrypted connections to switches.

    Attributes:
        cert_file: The controller's certificate.
        key_file: That certificate's private key, with no password.
        ca_file: The authority that must have signed each switch's certificate.
    """

    cert_file: Path
    key_file: Path
    ca_file: Path


class OpenFlowConfig(_ListenConfig):
    """The `openflow` section: how switches connect, and which of their features are used.

    Attributes:
        port: The TCP port that switches connect to.
        tls: The files for TLS. None uses plain TCP.
        roles: Whether to claim the master role, which allows a standby controller.
        replication: Whether a packet is copied by several output actions or by an ALL group.
    """

    port: int = Field(default=6653, ge=1, le=65535)
    tls: TlsConfig | None = None
    roles: bool = True
    replication: Literal["actions", "groups"] = "actions"


class HttpConfig(_ListenConfig):
    """The `http` section: where the API, the metrics and the live page are served.

    Attributes:
        port: The TCP port. If it is left out, the first free one from the default up is used.
        token_file: A file that holds the API's bearer token. It is required beyond loopback.
    """

    port: int = Field(default=8080, ge=1, le=65535)
    token_file: Path | None = None

    @model_validator(mode="after")
    def _require_token_beyond_loopback(self) -> Self:
        if self.token_file is None and not ip_address(self.host).is_loopback:
            raise ValueError("HTTP beyond loopback needs a token. Give `token_file`")
        return self


class MeasureConfig(Settings):
    """The `measure` section: how links are measured.

    Attributes:
        interval_s: The length of a round, which is one poll of the counters and one snapshot.
        duplex: Whether a link's two directions share one capacity, or each has its own.
        default_capacity_mbps: The capacity of a link for which no topology gives one.
    """

    interval_s: float = Field(default=1.0, ge=0.1, le=30)
    duplex: Literal["shared", "full"] = "shared"
    default_capacity_mbps: float = Field(default=1000.0, gt=0)


class RecordConfig(Settings):
    """The `record` section: how many rounds of measurements the state folder keeps. 0 is none."""

    keep: int = Field(default=10_000, ge=0)


class IgmpConfig(Settings):
    """The `igmp` section: the querier's timers, for MLD too.

    Attributes:
        query_interval_s: The time between general queries.
        last_member_interval_s: The time between the two queries that follow a leave.
    """

    query_interval_s: float = Field(default=125.0, ge=1, le=3600)
    last_member_interval_s: float = Field(default=1.0, ge=0.1, le=10)


class LimitsConfig(Settings):
    """The `limits` section: bounds on what hosts and API clients can make the controller do.

    Attributes:
        groups: Static and joined group addresses.
        streams: Pairs of a source and a group address.
        hosts: Known unicast hosts.
        packet_ins_per_s: Packets sent to the controller, for each port and kind of packet.
        flooded_per_s: Copies of broadcasts sent to host ports, for each of ARP, IPv4 and IPv6.
        policy_bytes: The size of a policy that is uploaded to the API.
    """

    groups: int = Field(default=1024, ge=1)
    streams: int = Field(default=2048, ge=1)
    hosts: int = Field(default=1024, ge=1)
    packet_ins_per_s: float = Field(default=500.0, ge=20)
    flooded_per_s: float = Field(default=3000.0, ge=100)
    policy_bytes: int = Field(default=64 * 2**20, ge=1)


class LinkStateConfig(Settings):
    """The `link_state` section: a stored snapshot to route on, in place of measurements.

    Attributes:
        file: A file of snapshots.
        snapshot: The label of the one to use. None takes the last.
    """

    file: Path
    snapshot: str | None = None


class FileUnits(Settings):
    """The `units` section: how to read the files that `topology` and `link_state` name.

    Attributes:
        bw: The unit of bandwidths that the file gives without one.
        delay: The same for delays.
        loss: The same for losses.
        columns: Which column holds what.
        bad_readings: Whether to `stop` at a bad reading or `skip` it.
    """

    bw: str | None = None
    delay: str | None = None
    loss: str | None = None
    columns: dict[str, str] | str | None = None
    bad_readings: str | None = None

    def to_hints(self) -> Hints:
        """Convert the section to the form that the file readers take."""
        return Hints(
            bw=self.bw,
            delay=self.delay,
            loss=self.loss,
            columns=self.columns,
            bad_readings=self.bad_readings,
            interface="config",
        )


class RoutingConfig(Settings):
    """The `routing` section: how trees are chosen, and when they are replaced.

    Attributes:
        method: A router's name. See `ControllerConfig.method` for what None means.
        policy: An exported policy or a checkpoint folder. None uses the packaged policy.
        weights: The score's weights for bandwidth, delay and loss.
        reroute_gain: The gain in score that a re-route must exceed.
        hold_s: How long a tree is kept before a better one may replace it.
        protect: Whether to install detours, which a switch takes by itself when a link fails.
        timeout_s: How long a user's `StreamRouter` may take to choose all the streams' trees.
    """

    method: str | None = None
    policy: Path | None = None
    weights: tuple[float, float, float] = EQUAL_WEIGHTS
    reroute_gain: float = Field(default=0.1, ge=0)
    hold_s: float = Field(default=10.0, ge=0)
    protect: bool = False
    timeout_s: float = Field(default=5.0, gt=0, le=3600)

    @field_validator("method")
    @classmethod
    def _check_method(cls, method: str | None) -> str | None:
        built_in = [*STREAM_METHODS, *METHODS]
        if method is not None and method not in built_in and not is_plugin(method):
            raise ValueError(f"There is no such method. {suggest(method, built_in)}")
        return method

    @field_validator("weights")
    @classmethod
    def _check_weights(cls, weights: tuple[float, float, float]) -> tuple[float, float, float]:
        return Weights.parse(weights)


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
