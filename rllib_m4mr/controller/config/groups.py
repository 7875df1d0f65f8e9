"""Static groups, as the config file and the API give them."""

import re
from collections.abc import Callable, Collection
from ipaddress import IPv4Address, IPv4Network, IPv6Address
from typing import Self

from pydantic import Field, IPvAnyAddress, field_validator, model_validator

from rllib_m4mr.envs.errors import InputError, suggest
from rllib_m4mr.settings import Settings

# OpenFlow reserves the numbers above this one for the controller, the switch itself and so on.
MAX_SWITCH_PORT = 0xFFFFFF00
MAX_VLAN_ID = 4094
LINK_LOCAL_GROUPS = IPv4Network("224.0.0.0/24")
IPV6_LINK_LOCAL_SCOPE = 2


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
        vlan: The VLAN id on its packets, or 0 if they are priority-tagged. None is untagged.
    """

    address: IPvAnyAddress
    source: Endpoint | None = None
    receivers: tuple[Endpoint, ...] = ()
    rate_mbps: float | None = Field(default=None, gt=0, le=4e6)
    reserved: bool = False
    priority: int = Field(default=0, ge=-(2**31), lt=2**31)
    max_delay_ms: float | None = Field(default=None, ge=0)
    vlan: int | None = Field(default=None, strict=True, ge=0, le=MAX_VLAN_ID)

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
