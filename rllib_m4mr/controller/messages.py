"""What the core is told (events) and what it asks for (commands). Switches go by datapath id."""

from collections.abc import Mapping
from dataclasses import dataclass
from ipaddress import IPv4Address

from rllib_m4mr.controller.flows import Flow
from rllib_m4mr.envs import Group, Snapshot, Tree


@dataclass(frozen=True)
class SwitchConnected:
    dpid: int
    ports_up: Mapping[int, bool]


@dataclass(frozen=True)
class SwitchLost:
    dpid: int


@dataclass(frozen=True)
class PortChanged:
    """A port that was removed counts as down."""

    dpid: int
    port: int
    up: bool


@dataclass(frozen=True)
class PacketIn:
    dpid: int
    port: int
    frame: bytes


@dataclass(frozen=True)
class Tick:
    """Time has passed."""


@dataclass(frozen=True)
class FindTree:
    """Route this off the event loop, and answer with `TreeFound`."""

    address: IPv4Address
    snapshot: Snapshot
    group: Group


@dataclass(frozen=True)
class TreeFound:
    """`tree` is None if the router failed."""

    request: FindTree
    tree: Tree | None


@dataclass(frozen=True)
class ClearFlows:
    """Remove our flows, and no other app's."""

    dpid: int


@dataclass(frozen=True)
class AddFlow:
    """Replaces a flow with the same priority and match."""

    dpid: int
    flow: Flow


@dataclass(frozen=True)
class DeleteFlow:
    dpid: int
    flow: Flow


@dataclass(frozen=True)
class SendFrame:
    dpid: int
    port: int
    frame: bytes


Event = SwitchConnected | SwitchLost | PortChanged | PacketIn | Tick | TreeFound
SwitchCommand = ClearFlows | AddFlow | DeleteFlow | SendFrame
Command = SwitchCommand | FindTree
