"""Events from the switches, and commands to them. In each, `node` names the switch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from rllib_m4mr.collectors.recording.measurement import PortCounters
from rllib_m4mr.controller.core.flows import Flow, FlowKey, FlowMatch, SharedMeter

# Events from switches.


@dataclass(frozen=True)
class SwitchConnected:
    """A switch has connected, for the first time or again.

    Attributes:
        ports_up: Whether each port is up, by its number.
        flows: Those of our flows that the switch already holds.
        speeds_mbps: The speeds that its ports report.
        name: What the switch calls itself, such as "s1".
        has_meters: Whether it can limit a flow's rate.
    """

    node: str
    ports_up: Mapping[int, bool]
    flows: Sequence[Flow] = ()
    speeds_mbps: Mapping[int, float] = field(default_factory=dict)
    name: str = ""
    has_meters: bool = False


@dataclass(frozen=True)
class SwitchLost:
    """A switch's connection has ended."""

    node: str


@dataclass(frozen=True)
class PortChanged:
    """A port has gone up or down. One that was removed counts as down, and speed 0 as unknown."""

    node: str
    port: int
    up: bool
    speed_mbps: float = 0.0


@dataclass(frozen=True)
class PacketIn:
    """A switch has sent the controller a frame that arrived on `port`."""

    node: str
    port: int
    frame: bytes


@dataclass(frozen=True)
class BarrierPassed:
    """A switch has carried out every command before the `Barrier` with this number."""

    node: str
    number: int


@dataclass(frozen=True)
class FlowRefused:
    """A switch has refused the flow with this key. `is_bad_action` rules out a lack of room."""

    node: str
    key: FlowKey
    reason: str
    is_bad_action: bool = False


@dataclass(frozen=True)
class MeterSet:
    """The answer to a `SetMeter` that has a rate."""

    request: "SetMeter"
    is_accepted: bool


@dataclass(frozen=True)
class EchoAnswered:
    """The answer to `SendEcho`."""

    node: str
    sent_at: float


@dataclass(frozen=True)
class PortsCounted:
    """The answer to `CountPorts`: each port's counters, by its number."""

    node: str
    round_number: int
    ports: Mapping[int, PortCounters]


@dataclass(frozen=True)
class StreamsCounted:
    """The answer to `CountStreams`: each ingress flow's bytes, or None if they aren't counted."""

    node: str
    byte_counts: Mapping[FlowMatch, int | None]


@dataclass(frozen=True)
class PacketsCounted:
    """The answer to `CountPackets`. It leaves out the flows whose packets aren't counted."""

    request: "CountPackets"
    packet_counts: Mapping[FlowMatch, int]


@dataclass(frozen=True)
class FlowsCounted:
    """The answer to `CountFlows`."""

    request: "CountFlows"
    count: int


@dataclass(frozen=True)
class FlowsListed:
    """The answer to `ListFlows`."""

    request: "ListFlows"
    flows: Sequence[Flow]


# Commands to switches.


@dataclass(frozen=True)
class AddFlow:
    """Add a flow, in place of any with the same priority and match."""

    node: str
    flow: Flow


@dataclass(frozen=True)
class DeleteFlow:
    """Delete the flow with this one's priority and match."""

    node: str
    flow: Flow


@dataclass(frozen=True)
class SetMeter:
    """Add a shared meter, or change its rate. With a rate of 0, it goes once no flow uses it."""

    node: str
    meter: SharedMeter
    rate_kbps: int


@dataclass(frozen=True)
class Barrier:
    """Answer with `BarrierPassed` once every earlier command is carried out."""

    node: str
    number: int


@dataclass(frozen=True)
class SendFrame:
    """Send a frame out of each of these ports."""

    node: str
    ports: tuple[int, ...]
    frame: bytes


@dataclass(frozen=True)
class SendEcho:
    """Send an echo request, which shows that the switch is alive and times its connection."""

    node: str
    sent_at: float


@dataclass(frozen=True)
class CountPorts:
    """Read the counters of every port."""

    node: str
    round_number: int


@dataclass(frozen=True)
class CountStreams:
    """Read the byte counters of the ingress flows."""

    node: str


@dataclass(frozen=True)
class CountPackets:
    """Read the packet counters of the flows that have this cookie."""

    node: str
    cookie: int
    round_number: int


@dataclass(frozen=True)
class CountFlows:
    """Count our flows in a switch, which should hold `expected` of them."""

    node: str
    expected: int


@dataclass(frozen=True)
class ListFlows:
    """Read our flows from a switch. `version` counts the changes made to its table so far."""

    node: str
    version: int


@dataclass(frozen=True)
class DropSwitch:
    """End the connection of a switch that has stopped answering."""

    node: str
