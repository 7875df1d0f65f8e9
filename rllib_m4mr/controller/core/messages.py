"""What the core is told (events) and what it asks for (commands). Switches go by node name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rllib_m4mr.collectors.recording.measurement import PortCounters
from rllib_m4mr.controller.config import StaticGroup
from rllib_m4mr.controller.core.flows import Flow, Match
from rllib_m4mr.envs import Group, Snapshot, Topology, Trace, TreeMetrics
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.delivery.trace import Conditions
from rllib_m4mr.envs.problem.topology import Link


class Origin(NamedTuple):
    """Names a stream. None stands for any sender, or for all the node's host ports."""

    address: str
    sender: str | None
    node: str
    port: int | None


@dataclass(frozen=True)
class SwitchConnected:
    """`flows` are those of ours that the switch already holds. `name` is what it calls itself."""

    node: str
    ports_up: Mapping[int, bool]
    flows: Sequence[Flow] = ()
    speeds_mbps: Mapping[int, float] = field(default_factory=dict)
    name: str = ""
    has_meters: bool = False


@dataclass(frozen=True)
class SwitchLost:
    node: str


@dataclass(frozen=True)
class PortChanged:
    """A port that was removed counts as down."""

    node: str
    port: int
    up: bool
    speed_mbps: float = 0.0


@dataclass(frozen=True)
class PacketIn:
    node: str
    port: int
    frame: bytes


@dataclass(frozen=True)
class BarrierPassed:
    node: str
    number: int


@dataclass(frozen=True)
class FlowRefused:
    node: str
    cookie: int
    reason: str


@dataclass(frozen=True)
class EchoHeard:
    node: str
    sent_at: float


@dataclass(frozen=True)
class PortsCounted:
    node: str
    round_number: int
    ports: Mapping[int, PortCounters]


@dataclass(frozen=True)
class StreamsCounted:
    """The bytes that each ingress flow has taken in, or None if the switch doesn't count them."""

    node: str
    byte_counts: Mapping[Match, int | None]


@dataclass(frozen=True)
class FlowsCounted:
    request: "CountFlows"
    count: int


@dataclass(frozen=True)
class FlowsListed:
    request: "ListFlows"
    flows: Sequence[Flow]


@dataclass(frozen=True)
class Tick:
    """Time has passed."""


@dataclass(frozen=True)
class RouterChanged:
    """`policy` names the one in use. Without `ready`, no tree can be asked for."""

    ready: bool
    method: str
    policy: str | None = None
    warning: str | None = None


@dataclass(frozen=True)
class FindTree:
    """Route this off the event loop, score `links` beside it, and answer with `TreeFound`."""

    origin: Origin
    snapshot: Snapshot
    group: Group
    links: tuple[Link, ...]
    score_only: bool = False


@dataclass(frozen=True)
class TreeFound:
    """`links` is empty if the router failed. `before` scores the request's own links."""

    request: FindTree
    links: tuple[Link, ...] = ()
    before: TreeMetrics | None = None
    after: TreeMetrics | None = None
    warning: str | None = None


class Terms(NamedTuple):
    """What a static group asks for."""

    rate_mbps: float = 0.0
    reserved: bool = False
    priority: int = 0
    max_delay_ms: float | None = None


class Demand(NamedTuple):
    """A stream and its present tree. `StreamState` says what the flags mean."""

    origin: Origin
    links: tuple[Link, ...]
    receivers: tuple[str, ...]
    terms: Terms | None
    granted: Terms | None
    rate_mbps: float
    provisional: bool
    held: bool
    pinned: bool


@dataclass(frozen=True, eq=False)
class PlanTrees:
    """Route all these off the event loop, and answer with `TreesPlanned`.

    `background_mbps` has a reading for each round since the last request, and `moves` counts the
    moves in those rounds.
    """

    topology: Topology
    conditions: Conditions
    loss: Floats
    background_mbps: tuple[Mapping[Link, float], ...]
    demands: tuple[Demand, ...]
    moves: int


class TreePlan(NamedTuple):
    """Unless the terms are `granted`, any `links` are on the terms that the stream held before."""

    links: tuple[Link, ...]
    detail: str = ""
    granted: bool = False
    refusal: str | None = None
    in_the_way: tuple[Link, ...] = ()


@dataclass(frozen=True)
class TreesPlanned:
    """A plan for each demand, or none at all if the router failed."""

    request: PlanTrees
    plans: tuple[TreePlan, ...] = ()
    warning: str | None = None


@dataclass(frozen=True)
class SetGroup:
    """None deletes the static group."""

    address: str
    group: StaticGroup | None


@dataclass(frozen=True)
class SetPin:
    """None hands the group back to the router."""

    address: str
    links: tuple[Link, ...] | None


@dataclass(frozen=True)
class SetDrain:
    """`nodes` are one switch, or the two ends of a link."""

    nodes: tuple[str, ...]
    drained: bool


@dataclass(frozen=True)
class AddFlow:
    """Replaces a flow with the same priority and match."""

    node: str
    flow: Flow


@dataclass(frozen=True)
class DeleteFlow:
    node: str
    flow: Flow


@dataclass(frozen=True)
class Barrier:
    node: str
    number: int


@dataclass(frozen=True)
class SendFrame:
    node: str
    ports: tuple[int, ...]
    frame: bytes


@dataclass(frozen=True)
class SendEcho:
    node: str
    sent_at: float


@dataclass(frozen=True)
class CountPorts:
    node: str
    round_number: int


@dataclass(frozen=True)
class CountStreams:
    node: str


@dataclass(frozen=True)
class CountFlows:
    node: str
    expected: int


@dataclass(frozen=True)
class ListFlows:
    """`version` is that of the switch's table when this is sent."""

    node: str
    version: int


@dataclass(frozen=True)
class DropSwitch:
    """End its connection: it has stopped answering."""

    node: str


@dataclass(frozen=True)
class RecordRound:
    """`trace` has one step."""

    snapshot: Snapshot
    trace: Trace


SwitchEvent = (
    SwitchConnected
    | SwitchLost
    | PortChanged
    | PacketIn
    | BarrierPassed
    | FlowRefused
    | EchoHeard
    | PortsCounted
    | StreamsCounted
    | FlowsCounted
    | FlowsListed
)
Event = SwitchEvent | Tick | RouterChanged | TreeFound | TreesPlanned | SetGroup | SetPin | SetDrain
Question = Barrier | CountPorts | CountStreams | CountFlows | ListFlows
SwitchCommand = AddFlow | DeleteFlow | SendFrame | SendEcho | DropSwitch | Question
Command = SwitchCommand | FindTree | PlanTrees | RecordRound
Outbox = list[Command]
