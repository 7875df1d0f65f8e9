"""What the core is told (events) and what it asks for (commands).

In every message, `node` is the name of the switch that it comes from or goes to.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rllib_m4mr.collectors.recording.measurement import PortCounters
from rllib_m4mr.controller.config import StaticGroup
from rllib_m4mr.controller.core.flows import UNTAGGED, Flow, FlowMatch
from rllib_m4mr.controller.core.frames.packets import eth_type_for
from rllib_m4mr.envs import Group, Snapshot, Topology, Trace, TreeMetrics
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.delivery.trace import Conditions
from rllib_m4mr.envs.problem.topology import Link


class StreamOrigin(NamedTuple):
    """The identity of a stream: its group, and where it enters the network.

    Attributes:
        address: The group's address.
        sender: The source's IP address, or None for any sender.
        node: The source's switch.
        port: The source's port, or None for all the switch's host ports.
    """

    address: str
    sender: str | None
    node: str
    port: int | None

    def flow_match(self, in_port: int, tag: int = UNTAGGED) -> FlowMatch:
        """Return the match for this stream's packets that arrive on a port with a tag."""
        return FlowMatch(eth_type_for(self.address), in_port, tag, self.address, self.sender)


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
    """A switch has refused a flow with this cookie."""

    node: str
    cookie: int
    reason: str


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


# Requests to the router, and events from it.


@dataclass(frozen=True)
class RouterChanged:
    """The router has started, stopped, or changed its policy.

    Attributes:
        ready: Whether it can be asked for trees.
        method: The name of its routing method.
        policy: The name of the policy in use, if any.
        warning: What to warn of until the next change, if anything.
        is_stream_router: Whether the method is a user's `StreamRouter`.
    """

    ready: bool
    method: str
    policy: str | None = None
    warning: str | None = None
    is_stream_router: bool = False


@dataclass(frozen=True)
class FindTree:
    """Route one group off the event loop, and answer with `TreeFound`.

    Attributes:
        origin: The stream that the tree is for.
        snapshot: The links' state, as it would be without this stream.
        group: The stream's source and the receivers that it reaches.
        links: The stream's present tree, to be scored beside the new one.
        score_only: Whether to score the present tree without looking for another.
    """

    origin: StreamOrigin
    snapshot: Snapshot
    group: Group
    links: tuple[Link, ...]
    score_only: bool = False


@dataclass(frozen=True)
class TreeFound:
    """The answer to `FindTree`.

    Attributes:
        request: What was asked.
        links: The router's tree, or nothing if the router failed.
        before: The metrics of the request's own tree.
        after: The metrics of the router's tree.
        warning: What went wrong, if anything.
        by_own_objective: Whether the router aims at something that those metrics don't measure.
    """

    request: FindTree
    links: tuple[Link, ...] = ()
    before: TreeMetrics | None = None
    after: TreeMetrics | None = None
    warning: str | None = None
    by_own_objective: bool = False


class StreamTerms(NamedTuple):
    """What a static group asks of the network.

    Attributes:
        rate_mbps: Its declared rate, or 0 if it declares none.
        reserved: Whether that rate is to be reserved on every arc of its tree.
        priority: Its rank among reservations. A higher one may displace a lower one.
        max_delay_ms: The bound on the delay to each receiver, if any.
    """

    rate_mbps: float = 0.0
    reserved: bool = False
    priority: int = 0
    max_delay_ms: float | None = None


class StreamDemand(NamedTuple):
    """One stream and its present tree, as the router is told of them.

    Attributes:
        origin: The stream's identity.
        links: Its present tree.
        receivers: The nodes that its tree should reach.
        terms: What it asks for, if anything.
        granted_terms: The terms that its present tree was admitted on, if any.
        rate_mbps: Its measured rate.
        provisional: Whether the tree yields to any better one.
        held: Whether the tree stays, unless it breaks or a reservation needs its capacity.
        pinned: Whether the tree stays even then.
    """

    origin: StreamOrigin
    links: tuple[Link, ...]
    receivers: tuple[str, ...]
    terms: StreamTerms | None
    granted_terms: StreamTerms | None
    rate_mbps: float
    provisional: bool
    held: bool
    pinned: bool


@dataclass(frozen=True, eq=False)
class PlanTrees:
    """Route all the streams together off the event loop, and answer with `TreesPlanned`.

    Attributes:
        topology: The network.
        conditions: Each arc's capacity and delay, and whether it is up.
        loss: The share of packets that each arc loses whatever its load.
        background_mbps: Each arc's other traffic, for each round since the last request.
        demands: The streams.
        moves: How often a stream moved to a better tree in those rounds.
    """

    topology: Topology
    conditions: Conditions
    loss: Floats
    background_mbps: tuple[Mapping[Link, float], ...]
    demands: tuple[StreamDemand, ...]
    moves: int


class TreePlan(NamedTuple):
    """The router's decision about one `StreamDemand`.

    Attributes:
        links: The tree to use, or nothing if the stream is not carried.
        detail: What a move to that tree gains, in words.
        granted: Whether its terms are met. If not, `links` are on the terms that it held before.
        refusal: Why it gets less than it asks for, if it does.
        blocking_arcs: The arcs that cause the refusal.
    """

    links: tuple[Link, ...]
    detail: str = ""
    granted: bool = False
    refusal: str | None = None
    blocking_arcs: tuple[Link, ...] = ()


@dataclass(frozen=True)
class TreesPlanned:
    """The answer to `PlanTrees`: a plan for each demand, or none at all if the router failed."""

    request: PlanTrees
    plans: tuple[TreePlan, ...] = ()
    warning: str | None = None


# Events from the operator.


@dataclass(frozen=True)
class SetGroup:
    """Add or replace the static group at an address. A `group` of None deletes it."""

    address: str
    group: StaticGroup | None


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
    | EchoAnswered
    | PortsCounted
    | StreamsCounted
    | FlowsCounted
    | FlowsListed
)
Event = SwitchEvent | Tick | RouterChanged | TreeFound | TreesPlanned | SetGroup | SetPin | SetDrain
SwitchRequest = Barrier | CountPorts | CountStreams | CountFlows | ListFlows
SwitchCommand = AddFlow | DeleteFlow | SendFrame | SendEcho | DropSwitch | SwitchRequest
Command = SwitchCommand | FindTree | PlanTrees | RecordRound
# The list that every part of the core appends its commands to.
Outbox = list[Command]
