"""What routes streams: `priced`, `learned`, and any router under the controller's rule."""

from collections.abc import Callable, Sequence

import numpy as np

from rllib_m4mr.envs import Group, Snapshot, Topology, Tree, measure
from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.delivery.arcs import arc_names, as_links, as_parent_arc
from rllib_m4mr.envs.delivery.dispatch import Dispatcher
from rllib_m4mr.envs.delivery.features import arc_features
from rllib_m4mr.envs.delivery.history import History
from rllib_m4mr.envs.delivery.ledger import StreamState
from rllib_m4mr.envs.delivery.trace import Conditions
from rllib_m4mr.routing import Router

REROUTE_GAIN = 0.1

# From a row of features for each way to its forecast.
Forecaster = Callable[[Floats], Floats]


class StreamRouter(Dispatcher):
    """`priced`, or with a `forecaster`, `learned`. Each step, call `route` and then `observe`."""

    fallbacks = 0

    def __init__(self, topology: Topology, forecaster: Forecaster | None = None) -> None:
        super().__init__(topology)
        self.history, self._forecaster = History(len(self.arcs.tail)), forecaster
        self._forecast: Floats | None = None

    def route(
        self, jobs: Sequence[StreamState], conditions: Conditions, loss: Floats | None = None
    ) -> None:
        if jobs:
            self.step(jobs, conditions, self.forecast(), loss)

    def observe(self, load_mbps: Floats, capacity_mbps: Floats, read: Bools) -> None:
        """The background load that came, on the ways that were `read`."""
        self.history.add(load_mbps, capacity_mbps, read)
        self._forecast = None

    def forecast(self) -> Floats:
        if self._forecast is None and self._forecaster:
            learned = self._forecaster(arc_features(self.history))
            self._forecast = np.sort(np.maximum(learned, 0, dtype=np.float64), axis=1)
        elif self._forecast is None:
            self._forecast = self.history.forecast()
        return self._forecast

    def on(self, topology: Topology) -> "StreamRouter":
        """For another topology, keeping what is known of the links that they share."""
        rows = {arc: row for row, arc in enumerate(arc_names(self.topology))}
        other = StreamRouter(topology, self._forecaster)
        old_rows = np.array([rows.get(arc, -1) for arc in arc_names(topology)], int)
        other.history, other.debt = self.history.taken_over(old_rows), self.debt
        return other


class SnapshotRule(StreamRouter):
    """A router sees the last step's snapshot without the stream, which moves for a gain in score.

    It knows nothing of reservations or delay bounds. Where its tree would break one, the stream
    gets the priced tree, and that counts in `fallbacks`.
    """

    def __init__(self, topology: Topology, router: Router) -> None:
        super().__init__(topology)
        self._router = router

    def place(self, job: StreamState) -> bool:
        if len(job.served) and (tree := self._proposal(job, self._snapshot())) is not None:
            self.ledger.put(job, tree)
            return True
        self.fallbacks += (placed := super().place(job))
        return placed

    def review(self, job: StreamState, for_free: bool) -> None:
        if for_free:
            return
        present = self.ledger.take(job)
        snapshot, weights = self._snapshot(), self._router.weights
        tree = self._proposal(job, snapshot)
        if tree is not None and (tree != present).any():
            before, after = (
                measure(snapshot, Tree(self._group(job), as_links(self.topology, each)), weights)
                for each in (present, tree)
            )
            present = tree if after.score - before.score > REROUTE_GAIN else present
        self.ledger.put(job, present)

    def _group(self, job: StreamState) -> Group:
        return Group(job.stream.source, [self.topology.nodes[node] for node in job.served])

    def _proposal(self, job: StreamState, snapshot: Snapshot) -> Ints | None:
        links = self._router.route(snapshot, self._group(job)).links
        tree = as_parent_arc(self.topology, job.stream.source, links)
        return tree if self.ledger.fits(job, tree) else None

    def _snapshot(self) -> Snapshot:
        """As the controller measures by default: both directions draw on one capacity."""
        ledger = self.ledger
        capacity_mbps = ledger.outlook.capacity_mbps
        offered_mbps = self.history.uses[:, 0] * capacity_mbps + np.maximum(ledger.sent_mbps, 0)
        shared_mbps = capacity_mbps.reshape(-1, 2).min(axis=1)
        left_mbps = np.maximum(shared_mbps - offered_mbps.reshape(-1, 2).sum(axis=1), 0)
        loss = 1 - passed_shares(capacity_mbps, offered_mbps).reshape(-1, 2).min(axis=1)
        delay_ms = ledger.delay_ms.reshape(-1, 2).max(axis=1)
        up = ledger.outlook.base[::2] < np.inf
        return Snapshot(self.topology, left_mbps, delay_ms, loss, up=up, label="replay")


def passed_shares(capacity_mbps: Floats, offered_mbps: Floats) -> Floats:
    """What each way passes of the traffic offered to it."""
    over = offered_mbps > capacity_mbps
    return np.divide(capacity_mbps, offered_mbps, np.ones(len(over)), where=over)
