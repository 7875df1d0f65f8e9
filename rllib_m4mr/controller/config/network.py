"""The sections about measuring links, serving hosts and limiting them."""

from typing import Literal

from pydantic import Field

from rllib_m4mr.controller.config.groups import MAX_SWITCH_PORT, MAX_VLAN_ID
from rllib_m4mr.settings import Settings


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


class RouterPortConfig(Settings):
    """A port that leads to a multicast router, on one VLAN or else untagged."""

    node: str
    port: int = Field(ge=1, le=MAX_SWITCH_PORT)
    vlan: int | None = Field(default=None, strict=True, ge=1, le=MAX_VLAN_ID)


class IgmpConfig(Settings):
    """The `igmp` section: how membership is kept, for MLD too.

    Attributes:
        query_interval_s: The time between general queries.
        last_member_interval_s: The time between the two queries that follow a leave.
        fast_leave: Whether a port is pruned as soon as the last host known to want a stream leaves.
        learn_routers: Whether a port that sends queries or PIM hellos becomes a router port.
        router_ports: The ports that always are.
    """

    query_interval_s: float = Field(default=125.0, ge=1, le=3600)
    last_member_interval_s: float = Field(default=1.0, ge=0.1, le=10)
    fast_leave: bool = False
    learn_routers: bool = True
    router_ports: tuple[RouterPortConfig, ...] = ()


class LimitsConfig(Settings):
    """The `limits` section: bounds on what hosts and API clients can make the controller do.

    Attributes:
        groups: Static and joined group addresses.
        streams: Pairs of a source and a group address.
        hosts: Known unicast hosts.
        vlans: VLANs in use, besides the native one and those that static groups name.
        packet_ins_per_s: Packets sent to the controller, for each port and kind of packet.
        flooded_per_s: Copies of broadcasts sent to host ports, for each of ARP, IPv4 and IPv6.
        policy_bytes: The size of a policy that is uploaded to the API.
    """

    groups: int = Field(default=1024, ge=1)
    streams: int = Field(default=2048, ge=1)
    hosts: int = Field(default=1024, ge=1)
    vlans: int = Field(default=64, ge=0, le=4094)
    packet_ins_per_s: float = Field(default=500.0, ge=20)
    flooded_per_s: float = Field(default=3000.0, ge=100)
    policy_bytes: int = Field(default=64 * 2**20, ge=1)
