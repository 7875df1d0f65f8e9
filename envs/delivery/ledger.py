"""Which streams are on which ways at one step, and what one more would cost there."""

from dataclasses import dataclass, field

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.delivery.arcs import Arcs
from rllib_m4mr.envs.delivery.history import BIN_PROBABILITIES
from rllib_m4mr.envs.delivery.prices import LinkForecast, priced_arcs, reserving_costs
from rllib_m4mr.envs.delivery.stream import Stream
from rllib_m4mr.envs.delivery.tree_search import (
    Costs,
    cheapest_tree,
    receivers_beyond,
    tree_cost,
)
from rllib_m4mr.envs.problem.topology import Topology
from rllib_m4mr.envs.problem.tree import OUTSIDE, ROOT

ROUNDING = 1e-12


@dataclass(eq=False)
class StreamState:
    """A running stream, by node numbers. `tree` is None while it is not carried, for `refusal`.

    `served` are the receivers that working links reach. A `provisional` tree yields to any better
    one. A `held` tree stays unless it breaks or room is needed, and a `pinned` one even then.

    A `pending_request` is other terms or receivers, which it takes on if it can. A `tolerant` job
    that is admitted stays, on the quickest paths, when none is within its bound any more.
    """

    stream: Stream
    source: int
    receivers: Ints
    served: Ints
    tree: Ints | None = None
    admitted: bool = False
    provisional: bool = False
    held: bool = False
    pinned: bool = False
    pending_request: Stream | None = None
    tolerant: bool = False
    review_costs: tuple[float, float] = (0.0, 0.0)  # Before and after its last move.
    refusal: str | None = None
    in_the_way: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, stream: Stream, topology: Topology) -> "StreamState":
        receivers = np.array([topology.node_index[node] for node in stream.receivers])
        return cls(stream, topology.node_index[stream.source], receivers, receivers)

    @property
    def wanted_mbps(self) -> float:
        return self.stream.rate_mbps * len(self.receivers)


class LinkLedger:
    """A job is booked on its `tree`. Take it off before asking what it would cost."""

    def __init__(self, arcs: Arcs, outlook: LinkForecast, delay_ms: Floats) -> None:
        self.arcs, self.outlook, self.delay_ms = arcs, outlook, delay_ms
        self.sent_mbps, self.wanted_mbps, self.reserved_mbps = np.zeros((3, len(arcs.tail)))
        self.jobs: dict[StreamState, Ints] = {}  # With the ways that each is on.

    def put(self, job: StreamState, tree: Ints) -> None:
        job.tree, self.jobs[job] = tree, tree[tree >= 0]
        self._add(job, tree, job.stream.rate_mbps)

    def take(self, job: StreamState) -> Ints:
        tree, job.tree = job.tree, None
        assert tree is not None
        self._add(job, tree, -job.stream.rate_mbps)
        del self.jobs[job]
        return tree

    def lacking_room(self, rate_mbps: float) -> Bools:
        return self.reserved_mbps + rate_mbps > self.outlook.capacity_mbps * (1 + ROUNDING)

    def costs(self, job: StreamState, overbooking: Floats | float = np.inf) -> Costs:
        """A reserved stream pays `overbooking` for a way that lacks room for it."""
        stream, rate_mbps = job.stream, float(job.stream.rate_mbps)
        once, each = priced_arcs(
            self.outlook, BIN_PROBABILITIES, self.sent_mbps, self.wanted_mbps, rate_mbps
        )
        if stream.reserved:
            once += reserving_costs(self.outlook.capacity_mbps, self.reserved_mbps, rate_mbps)
            once += np.where(self.lacking_room(rate_mbps), overbooking, 0)
        return self.bounded(job, once, each)

    def bounded(self, job: StreamState, once: Floats, each: Floats) -> Costs:
        bound = job.stream.max_delay_ms
        return Costs(once, each, self.delay_ms, np.inf if bound is None else float(bound))

    def cheapest(
        self, job: StreamState, costs: Costs, present: Ints | None = None
    ) -> tuple[Ints, float, float]:
        """The tree, its cost, and that of `present`. A cost is infinite for no tree."""
        if present is None:
            present = np.full(len(self.arcs.first) - 1, OUTSIDE)
            present[job.source] = ROOT
        return cheapest_tree(self.arcs, costs, job.source, job.served, present)

    def works(self, job: StreamState, tree: Ints) -> bool:
        """Whether it is on working ways, and reaches all who can be served in time."""
        costs = self.bounded(job, self.outlook.base, self.outlook.loss)
        return tree_cost(self.arcs, costs, job.served, tree) < np.inf

    def fits(self, job: StreamState, tree: Ints) -> bool:
        """Whether it works, and has room for a job that is not booked."""
        return tree_cost(self.arcs, self.costs(job), job.served, tree) < np.inf

    def _add(self, job: StreamState, tree: Ints, rate_mbps: float) -> None:
        on = self.jobs[job]
        self.sent_mbps[on] += rate_mbps
        self.wanted_mbps[on] += rate_mbps * receivers_beyond(self.arcs, job.served, tree)[tree >= 0]
        if job.stream.reserved:
            self.reserved_mbps[on] += rate_mbps
