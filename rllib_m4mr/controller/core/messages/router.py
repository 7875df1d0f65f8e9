"""Requests to the router and events from it, and the terms in which they speak of streams."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from rllib_m4mr.controller.core.flows import UNTAGGED, FlowMatch
from rllib_m4mr.controller.core.frames.packets import eth_type_for
from rllib_m4mr.controller.core.frames.vlans import vlan_of
from rllib_m4mr.envs import Group, Snapshot, Topology, TreeMetrics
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
        tag: The tag that its packets arrive and leave with.
    """

    address: str
    sender: str | None
    node: str
    port: int | None
    tag: int = UNTAGGED

    @classmethod
    def of_ingress(cls, node: str, match: FlowMatch) -> "StreamOrigin":
        """Return the origin of the packets that an ingress flow in a switch matches."""
        return cls(match.address or "", match.sender, node, match.in_port, match.tag or UNTAGGED)

    @property
    def vlan(self) -> int:
        """The VLAN that the stream stays in, or 0 for the native one."""
        return vlan_of(self.tag)

    def flow_match(self, in_port: int, tree_tag: int | None = None) -> FlowMatch:
        """Return the match for its packets on a port: from its source, or under a tree's tag."""
        tag = self.tag if tree_tag is None else tree_tag
        return FlowMatch(eth_type_for(self.address), in_port, tag, self.address, self.sender)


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
        required: The receivers that it must reach together if it has no `granted_terms`.
        cut_off: The receivers that a failure has just taken from it. `links` are what is left.
        barred: The working arcs that it may not use.
        shunned: The arcs that it may use only for want of others.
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
    required: tuple[str, ...] = ()
    cut_off: tuple[str, ...] = ()
    barred: tuple[Link, ...] = ()
    shunned: tuple[Link, ...] = ()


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
        committed_mbps: What is reserved on each arc by streams that can't be moved or stopped now.
        cables_mbps: For the arcs that are several cables, the capacity of each.
    """

    topology: Topology
    conditions: Conditions
    loss: Floats
    background_mbps: tuple[Mapping[Link, float], ...]
    demands: tuple[StreamDemand, ...]
    moves: int
    committed_mbps: Mapping[Link, float] = field(default_factory=dict)
    cables_mbps: Mapping[Link, tuple[float, ...]] = field(default_factory=dict)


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
