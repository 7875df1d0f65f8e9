"""Finds a reserved stream room: where it is free, by moving others, and last by displacing them."""

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.delivery.bookings import ROUNDING, Bookings, Job

OVERBOOKING_COST = 1e3
# Trees tried for a newcomer, and then for a stream that it would move, before giving up.
ATTEMPTS = (6, 2)
MOST_MOVERS = 12  # Tried for each way.


def admit(bookings: Bookings, job: Job) -> list[Job] | None:
    """Books the job, and returns those that it displaced. If it can't: None, and no change."""
    if _place(bookings, job, 0, {job}):
        return []
    # Ways that would have room without the lower priorities.
    staying_mbps = np.zeros(len(bookings.sent_mbps))
    for other, ways in bookings.jobs.items():
        if other.stream.reserved and other.stream.priority >= job.stream.priority:
            staying_mbps[ways] += other.stream.rate_mbps
    sure = _prices_where_it_fits(bookings, job, staying_mbps)
    if not any(_yields_to(other, job) for other in bookings.jobs):
        return None
    for prices in (sure, _prices_where_it_fits(bookings, job, 0.0)):
        before = _trees(bookings)
        tree, cost, _ = bookings.cheapest(job, bookings.costs(job, prices))
        if cost < np.inf:
            bookings.put(job, tree)
            displaced: list[Job] = []
            for way in bookings.jobs[job]:
                _clear(bookings, way, 1, {job})
                displaced += shed(bookings, way, job)
            if not bookings.lacking_room(0).any():
                return displaced
            _restore(bookings, before)
    return None


def shed(bookings: Bookings, way: int, newcomer: Job | None = None) -> list[Job]:
    """Takes streams off an overbooked way: the lowest priority first, and no more than need be."""
    on_it = [
        job for job in _reserved_on(bookings, way) if newcomer is None or _yields_to(job, newcomer)
    ]
    on_it.sort(key=lambda job: job.stream.priority)
    excess_mbps = bookings.reserved_mbps[way] - _room_mbps(bookings)[way]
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
        bookings.take(job)
    return chosen


def _place(bookings: Bookings, job: Job, depth: int, fixed: set[Job]) -> bool:
    tree, cost, _ = bookings.cheapest(job, bookings.costs(job))
    if cost < np.inf:
        bookings.put(job, tree)
        return True
    if depth >= len(ATTEMPTS):
        return False
    prices = _prices_where_it_fits(bookings, job, 0.0)
    prices[bookings.lacking_room(0)] = np.inf  # Those that are being cleared.
    for _ in range(ATTEMPTS[depth]):
        tree, cost, _ = bookings.cheapest(job, bookings.costs(job, prices))
        if cost == np.inf:
            break
        before = _trees(bookings)
        bookings.put(job, tree)
        ways = bookings.jobs[job]
        stuck = next((way for way in ways if not _clear(bookings, way, depth + 1, fixed)), None)
        if stuck is None:
            return True
        _restore(bookings, before)
        prices[stuck] = np.inf
    return False


def _clear(bookings: Bookings, way: int, depth: int, fixed: set[Job]) -> bool:
    """Moves streams off the way until it is no longer overbooked."""
    if not bookings.lacking_room(0)[way]:
        return True
    movers = [job for job in _reserved_on(bookings, way) if job not in fixed and not job.pinned]
    # First those that can go without moving any more.
    for level in sorted({len(ATTEMPTS), depth}, reverse=True):
        for mover in movers[:MOST_MOVERS]:
            if way in bookings.jobs[mover]:
                tree = bookings.take(mover)
                if not _place(bookings, mover, level, fixed | {mover}):
                    bookings.put(mover, tree)
                elif not bookings.lacking_room(0)[way]:
                    return True
    return False


def _reserved_on(bookings: Bookings, way: int) -> list[Job]:
    """The smallest that would make enough room first, and then the others, largest first."""
    excess_mbps = bookings.reserved_mbps[way] - _room_mbps(bookings)[way]
    jobs = [job for job, ways in bookings.jobs.items() if job.stream.reserved and way in ways]
    spare = {job: job.stream.rate_mbps - excess_mbps for job in jobs}
    return sorted(jobs, key=lambda job: (spare[job] < 0, abs(spare[job]), job.stream.name))


def _yields_to(job: Job, newcomer: Job) -> bool:
    return job.stream.reserved and job.stream.priority < newcomer.stream.priority


def _room_mbps(bookings: Bookings) -> Floats:
    return bookings.outlook.capacity_mbps * (1 + ROUNDING)


def _prices_where_it_fits(bookings: Bookings, job: Job, staying_mbps: Floats | float) -> Floats:
    fits = staying_mbps + job.stream.rate_mbps <= _room_mbps(bookings)
    return np.where(fits, OVERBOOKING_COST, np.inf)


def _trees(bookings: Bookings) -> dict[Job, Ints]:
    return {job: job.tree for job in bookings.jobs if job.tree is not None}


def _restore(bookings: Bookings, trees: dict[Job, Ints]) -> None:
    for job in [job for job in bookings.jobs if job.tree is not trees.get(job)]:
        bookings.take(job)
    for job, tree in trees.items():
        if job.tree is None:
            bookings.put(job, tree)
