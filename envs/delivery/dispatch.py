"""Gives every running stream its tree for a step. Replay and the controller share this."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.delivery.admission import admit, shed
from rllib_m4mr.envs.delivery.arcs import arc_names, arcs_of
from rllib_m4mr.envs.delivery.ledger import LinkLedger, StreamState
from rllib_m4mr.envs.delivery.prices import LINK_COST, outlook_of
from rllib_m4mr.envs.delivery.trace import Conditions
from rllib_m4mr.envs.delivery.tree_search import KEEP, quickest_tree
from rllib_m4mr.envs.problem.snapshot import Snapshot
from rllib_m4mr.envs.problem.topology import Topology

# A move must save half a link and a twentieth of the tree's cost, and more while streams have been
# moving faster than `MOVES_AIMED_AT` a step.
MIN_GAIN, MIN_SHARE = LINK_COST / 2, 0.05
MOVES_AIMED_AT, PRICE_RISE, MAX_DEBT = 0.07, 3.0, 4.0
MAX_NAMED = 6
SLACK = 0.2  # Beyond the least delay, for a stream that is late anyway.


class Dispatcher:
    def __init__(self, topology: Topology) -> None:
        self.topology, self.arcs = topology, arcs_of(topology)
        self.debt = 0.0  # Moves for each stream, beyond those aimed at.
        self._up, self._components = np.zeros(0, bool), np.zeros(0, int)

    def step(
        self,
        jobs: Sequence[StreamState],
        conditions: Conditions,
        forecast: Floats,
        loss: Floats | None = None,
    ) -> None:
        """Sets each job's `tree`: first for those that lack one that works, then for the rest."""
        before = {job: job.tree for job in jobs}
        self.begin(jobs, conditions, forecast, loss)
        late = {
            job: text for job in jobs if job.tolerant and (text := self._loosen(job, before[job]))
        }
        by_rate = sorted(jobs, key=lambda job: -job.stream.rate_mbps)
        self._admit([job for job in by_rate if job.tree is None and job.stream.reserved])
        for job in by_rate:
            if job.tree is None and not job.stream.reserved and not self.place(job):
                self._explain(job)
        unmet = self._grant(
            [job for job in by_rate if job.pending_request and job.tree is not None]
        )
        placed = [job for job in by_rate if job.tree is not before[job]]
        for job in (job for job in by_rate if job.tree is before[job]):
            if job.tree is not None and not job.pinned and (job.provisional or not job.held):
                self.review(job, job.provisional)
        for job in placed:  # The others have answered, and another change costs no further move.
            if job.tree is not None and len(jobs) > 1:
                self.review(job, True)
        for job in jobs:
            if job.tree is not None:
                job.admitted = True
                job.refusal, job.in_the_way = unmet.get(job, (late.get(job), []))

    def count_moves(self, moves: int, streams: int) -> None:
        """Call once a step."""
        self.debt = min(MAX_DEBT, max(0.0, self.debt + moves / max(1, streams) - MOVES_AIMED_AT))

    def begin(
        self,
        jobs: Sequence[StreamState],
        conditions: Conditions,
        forecast: Floats,
        loss: Floats | None = None,
    ) -> None:
        """Books the trees that still work, and takes the others away."""
        outlook = outlook_of(conditions, forecast, loss)
        self.ledger = ledger = LinkLedger(self.arcs, outlook, conditions.delay_ms)
        self._usual_mbps = fmean(job.wanted_mbps for job in jobs) if jobs else 1.0
        if not np.array_equal(self._up, conditions.up):
            self._up = conditions.up
            self._components = Snapshot.bare(self.topology, conditions.up[::2]).components
        for job in jobs:
            self._find_served(job)
            tree, job.tree = job.tree, None
            if tree is not None and len(job.served) and ledger.works(job, tree):
                ledger.put(job, tree)
        for arc in np.flatnonzero(ledger.lacking_room(0)).tolist():
            shed(ledger, arc)

    def place(self, job: StreamState) -> bool:
        """Books a job that has no tree, where there is room for it."""
        if not len(job.served):
            return False
        tree, cost, _ = self.ledger.cheapest(job, self.ledger.costs(job))
        if cost < np.inf:
            self.ledger.put(job, tree)
        return cost < np.inf

    def review(self, job: StreamState, for_free: bool) -> None:
        ledger, present = self.ledger, self.ledger.take(job)
        tree, cost, present_cost = ledger.cheapest(job, ledger.costs(job), present)
        price = MIN_GAIN * math.expm1(PRICE_RISE * self.debt) * self._usual_mbps
        enough = MIN_GAIN + MIN_SHARE * present_cost + price / job.wanted_mbps
        if moves := present_cost - cost > (0 if for_free else enough):
            job.review_costs = present_cost, cost
        ledger.put(job, tree if moves else present)

    def _admit(self, waiting: list[StreamState]) -> None:
        displacer: dict[StreamState, StreamState] = {}
        while waiting:
            waiting.sort(key=lambda job: (-job.stream.priority, not job.admitted))
            job = waiting.pop(0)
            whole = len(job.served) == len(job.receivers)
            displaced = None
            if whole or (job.admitted and len(job.served)):
                displaced = [] if self.place(job) else admit(self.ledger, job)
            if displaced is None:
                self._explain(job)
                if job in displacer:
                    name = displacer[job].stream.name
                    job.refusal = f"Displaced by {name}, of higher priority. {job.refusal}"
            else:
                displacer |= dict.fromkeys(displaced, job)
                waiting += displaced

    def _grant(self, wishing: list[StreamState]) -> dict[StreamState, tuple[str | None, list[int]]]:
        """Returns why each wish that can't be met can't. Those jobs stay as they were."""
        unmet: dict[StreamState, tuple[str | None, list[int]]] = {}
        for job in sorted(wishing, key=lambda job: -(job.pending_request or job.stream).priority):
            if job.tree is None or job.pending_request is None:
                continue
            tree, held = self.ledger.take(job), (job.stream, job.receivers, job.served)
            job.stream, job.receivers = (
                job.pending_request,
                StreamState.of(job.pending_request, self.topology).receivers,
            )
            self._find_served(job)
            if self.ledger.fits(job, tree):
                self.ledger.put(job, tree)
            elif job.stream.reserved:
                self._admit([job])
            elif not self.place(job):
                self._explain(job)
            if job.tree is None:
                unmet[job] = f"It keeps what it had. {job.refusal}", job.in_the_way
                job.stream, job.receivers, job.served = held
                self.ledger.put(job, tree)
            else:
                job.pending_request = None
        return unmet

    def _loosen(self, job: StreamState, tree: Ints | None) -> str | None:
        """Says so, if an admitted job's bound has to give."""
        if job.tree is not None or not job.admitted or not (text := self._lateness(job)):
            return None
        job.stream = replace(job.stream, max_delay_ms=(1 + SLACK) * text[1])
        if tree is not None and self.ledger.fits(job, tree):
            self.ledger.put(job, tree)
        return f"It is late. {text[0]}"

    def _lateness(self, job: StreamState) -> tuple[str, float] | None:
        if (bound := job.stream.max_delay_ms) is None:
            return None
        idle = self.ledger.bounded(job, self.ledger.outlook.base, self.ledger.outlook.loss)
        _, least_ms = quickest_tree(self.arcs, idle, job.source)
        if not len(late := job.served[least_ms[job.served] * KEEP > bound]):
            return None
        least = float(least_ms[late].max())
        return (
            f"No path reaches {self._named(late)} within {bound:g} ms. "
            f"The least bound that can be met is {least:g} ms."
        ), least

    def _find_served(self, job: StreamState) -> None:
        piece = self._components
        job.served = job.receivers[piece[job.receivers] == piece[job.source]]

    def _explain(self, job: StreamState) -> None:
        ledger, stream, job.in_the_way = self.ledger, job.stream, []
        base, zeros = ledger.outlook.base, np.zeros(len(self.arcs.tail))
        if late := self._lateness(job):
            job.refusal = late[0]
        elif len(job.served) < len(job.receivers) and not (job.admitted and len(job.served)):
            cut_off = np.setdiff1d(job.receivers, job.served)
            job.refusal = f"No working path reaches {self._named(cut_off)}."
        else:
            full = ledger.lacking_room(stream.rate_mbps) & (base < np.inf)
            roomy = ledger.bounded(job, np.where(full, np.inf, base), zeros)
            _, with_room_ms = quickest_tree(self.arcs, roomy, job.source)
            # The full ways that would lead somewhere new, or sooner.
            useful = with_room_ms[self.arcs.tail] + roomy.delay_ms < with_room_ms[self.arcs.head]
            if stream.max_delay_ms is None:
                useful &= with_room_ms[self.arcs.head] == np.inf
            job.in_the_way = np.flatnonzero(full & useful).tolist()
            names = arc_names(self.topology)
            listed = _listed([">".join(names[arc]) for arc in job.in_the_way])
            job.refusal = f"There is no room for {stream.rate_mbps:g} Mbit/s on {listed}."

    def _named(self, nodes: Ints) -> str:
        return _listed([self.topology.nodes[node] for node in nodes])


def _listed(names: list[str]) -> str:
    more = len(names) - MAX_NAMED
    return ", ".join(names[:MAX_NAMED]) + f" and {more} more" * (more > 0)
