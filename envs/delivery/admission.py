"""Finds a reserved stream room: where it is free, by moving others, and last by displacing them."""

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.delivery.ledger import ROUNDING, LinkLedger, StreamState

OVERBOOKING_COST = 1e3
# Trees tried for a newcomer, and then for a stream that it would move, before giving up.
ATTEMPTS = (6, 2)
MAX_MOVERS = 12  # Tried for each way.


def admit(ledger: LinkLedger, job: StreamState) -> list[StreamState] | None:
    """Books the job, and returns those that it displaced. If it can't: None, and no change."""
    if _place(ledger, job, 0, {job}):
        return []
    # Ways that would have room without the lower priorities.
    staying_mbps = np.zeros(len(ledger.sent_mbps))
    for other, arcs in ledger.jobs.items():
        if other.stream.reserved and other.stream.priority >= job.stream.priority:
            staying_mbps[arcs] += other.stream.rate_mbps
    sure = _prices_where_it_fits(ledger, job, staying_mbps)
    if not any(_yields_to(other, job) for other in ledger.jobs):
        return None
    for prices in (sure, _prices_where_it_fits(ledger, job, 0.0)):
        before = _trees(ledger)
        tree, cost, _ = ledger.cheapest(job, ledger.costs(job, prices))
        if cost < np.inf:
            ledger.put(job, tree)
            displaced: list[StreamState] = []
            for arc in ledger.jobs[job]:
                _clear(ledger, arc, 1, {job})
                displaced += shed(ledger, arc, job)
            if not ledger.lacking_room(0).any():
                return displaced
            _restore(ledger, before)
    return None


def shed(ledger: LinkLedger, arc: int, newcomer: StreamState | None = None) -> list[StreamState]:
    """Takes streams off an overbooked way: the lowest priority first, and no more than need be."""
    on_it = [
        job for job in _reserved_on(ledger, arc) if newcomer is None or _yields_to(job, newcomer)
    ]
    on_it.sort(key=lambda job: job.stream.priority)
    excess_mbps = ledger.reserved_mbps[arc] - _room_mbps(ledger)[arc]
    chosen = []
    for job in on_it:
        if excess_mbps > 0:
            chosen.append(job)
            excess_mbps -= job.stream.rate_mbps
    for job in reversed(chosen.copy()):
        if excess_mbps + job.stream.rate_mbps <= 0:
            chosen.remove(job)
            excess_mbps += job.stream.rate_mbps
    for job in chosen:
        ledger.take(job)
    return chosen


def _place(ledger: LinkLedger, job: StreamState, depth: int, fixed: set[StreamState]) -> bool:
    tree, cost, _ = ledger.cheapest(job, ledger.costs(job))
    if cost < np.inf:
        ledger.put(job, tree)
        return True
    if depth >= len(ATTEMPTS):
        return False
    prices = _prices_where_it_fits(ledger, job, 0.0)
    prices[ledger.lacking_room(0)] = np.inf  # Those that are being cleared.
    for _ in range(ATTEMPTS[depth]):
        tree, cost, _ = ledger.cheapest(job, ledger.costs(job, prices))
        if cost == np.inf:
            break
        before = _trees(ledger)
        ledger.put(job, tree)
        arcs = ledger.jobs[job]
        stuck = next((arc for arc in arcs if not _clear(ledger, arc, depth + 1, fixed)), None)
        if stuck is None:
            return True
        _restore(ledger, before)
        prices[stuck] = np.inf
    return False


def _clear(ledger: LinkLedger, arc: int, depth: int, fixed: set[StreamState]) -> bool:
    """Moves streams off the way until it is no longer overbooked."""
    if not ledger.lacking_room(0)[arc]:
        return True
    movers = [job for job in _reserved_on(ledger, arc) if job not in fixed and not job.pinned]
    # First those that can go without moving any more.
    for level in sorted({len(ATTEMPTS), depth}, reverse=True):
        for mover in movers[:MAX_MOVERS]:
            if arc in ledger.jobs[mover]:
                tree = ledger.take(mover)
                if not _place(ledger, mover, level, fixed | {mover}):
                    ledger.put(mover, tree)
                elif not ledger.lacking_room(0)[arc]:
                    return True
    return False


def _reserved_on(ledger: LinkLedger, arc: int) -> list[StreamState]:
    """The smallest that would make enough room first, and then the others, largest first."""
    excess_mbps = ledger.reserved_mbps[arc] - _room_mbps(ledger)[arc]
    jobs = [job for job, arcs in ledger.jobs.items() if job.stream.reserved and arc in arcs]
    spare = {job: job.stream.rate_mbps - excess_mbps for job in jobs}
    return sorted(jobs, key=lambda job: (spare[job] < 0, abs(spare[job]), job.stream.name))


def _yields_to(job: StreamState, newcomer: StreamState) -> bool:
    return job.stream.reserved and job.stream.priority < newcomer.stream.priority


def _room_mbps(ledger: LinkLedger) -> Floats:
    return ledger.outlook.capacity_mbps * (1 + ROUNDING)


def _prices_where_it_fits(
    ledger: LinkLedger, job: StreamState, staying_mbps: Floats | float
) -> Floats:
    fits = staying_mbps + job.stream.rate_mbps <= _room_mbps(ledger)
    return np.where(fits, OVERBOOKING_COST, np.inf)


def _trees(ledger: LinkLedger) -> dict[StreamState, Ints]:
    return {job: job.tree for job in ledger.jobs if job.tree is not None}


def _restore(ledger: LinkLedger, trees: dict[StreamState, Ints]) -> None:
    for job in [job for job in ledger.jobs if job.tree is not trees.get(job)]:
        ledger.take(job)
    for job, tree in trees.items():
        if job.tree is None:
            ledger.put(job, tree)
