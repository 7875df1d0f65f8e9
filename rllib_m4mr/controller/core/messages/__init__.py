"""What the core is told (events) and what it asks for (commands).

Those of the switches and the router have their own modules, and can be imported from here.
"""

from dataclasses import dataclass

from rllib_m4mr.controller.config import ControllerConfig, StaticGroup
from rllib_m4mr.controller.core.messages.router import (
    FindTree,
    PlanTrees,
    RouterChanged,
    StreamDemand,
    StreamOrigin,
    StreamTerms,
    TreeFound,
    TreePlan,
    TreesPlanned,
)
from rllib_m4mr.controller.core.messages.switches import (
    AddFlow,
    Barrier,
    BarrierPassed,
    CountFlows,
    CountPackets,
    CountPorts,
    CountStreams,
    DeleteFlow,
    DropSwitch,
    EchoAnswered,
    FlowRefused,
    FlowsCounted,
    FlowsListed,
    ListFlows,
    MeterSet,
    PacketIn,
    PacketsCounted,
    PortChanged,
    PortsCounted,
    SendEcho,
    SendFrame,
    SetMeter,
    StreamsCounted,
    SwitchConnected,
    SwitchLost,
)
from rllib_m4mr.envs import Snapshot, Trace
from rllib_m4mr.envs.problem.topology import Link

__all__ = [
    "AddFlow",
    "Barrier",
    "BarrierPassed",
    "Command",
    "CountFlows",
    "CountPackets",
    "CountPorts",
    "CountStreams",
    "DeleteFlow",
    "DropSwitch",
    "EchoAnswered",
    "Event",
    "FindTree",
    "FlowRefused",
    "FlowsCounted",
    "FlowsListed",
    "ListFlows",
    "LocateHost",
    "MeterSet",
    "OperatorChange",
    "Outbox",
    "PacketIn",
    "PacketsCounted",
    "PlanTrees",
    "PortChanged",
    "PortsCounted",
    "Reconfigure",
    "RecordRound",
    "RouterChanged",
    "SendEcho",
    "SendFrame",
    "SetDrain",
    "SetGroup",
    "SetMeter",
    "SetPin",
    "StreamDemand",
    "StreamOrigin",
    "StreamTerms",
    "StreamsCounted",
    "SwitchCommand",
    "SwitchConnected",
    "SwitchEvent",
    "SwitchLost",
    "SwitchRequest",
    "Tick",
    "TreeFound",
    "TreePlan",
    "TreesPlanned",
]

# Events from the operator.


@dataclass(frozen=True)
class SetGroup:
    """Add, replace or delete the static group at an address.

    Attributes:
        address: The group's address.
        group: The group, or None to delete it.
        unix_time: When the operator asked. It ranks the change against those that another
            controller made, and that this one has not seen.
    """

    address: str
    group: StaticGroup | None
    unix_time: float = 0.0


@dataclass(frozen=True)
class SetPin:
    """Pin a group to the tree of these `links`. None hands the group back to the router."""

    address: str
    links: tuple[Link, ...] | None


@dataclass(frozen=True)
class SetDrain:
    """Start or stop keeping traffic off `nodes`, which are one switch or the two ends of a link."""

    nodes: tuple[str, ...]
    drained: bool


@dataclass(frozen=True)
class Reconfigure:
    """Take on the `groups` and `routing` of a config, whose other keys are those in force."""

    config: ControllerConfig


@dataclass(frozen=True)
class LocateHost:
    """Ask the hosts on some VLANs which of them has an IP address."""

    ip: str
    vlans: tuple[int, ...]


# The clock and the recorder.


@dataclass(frozen=True)
class Tick:
    """The event that time has passed."""


@dataclass(frozen=True)
class RecordRound:
    """The command to store one round's measurements, as a snapshot and as a trace of one step."""

    snapshot: Snapshot
    trace: Trace


SwitchEvent = (
    SwitchConnected
    | SwitchLost
    | PortChanged
    | PacketIn
    | BarrierPassed
    | FlowRefused
    | MeterSet
    | EchoAnswered
    | PortsCounted
    | StreamsCounted
    | PacketsCounted
    | FlowsCounted
    | FlowsListed
)
OperatorChange = SetGroup | SetPin | SetDrain
Event = (
    SwitchEvent
    | Tick
    | RouterChanged
    | TreeFound
    | TreesPlanned
    | OperatorChange
    | Reconfigure
    | LocateHost
)
SwitchRequest = Barrier | CountPorts | CountStreams | CountPackets | CountFlows | ListFlows
SwitchCommand = AddFlow | DeleteFlow | SetMeter | SendFrame | SendEcho | DropSwitch | SwitchRequest
Command = SwitchCommand | FindTree | PlanTrees | RecordRound
# The list that every part of the core appends its commands to.
Outbox = list[Command]
