"""Admission control: finds capacity for a reserved stream.

There are three ways, tried in order:

1. Book it where capacity is spare.
2. Move other reserved streams aside. This is a backtracking search: book the newcomer on a tree
   that overbooks some arcs, and clear each of them by moving streams, which may in turn move
   others. If an arc can't be cleared, undo all that and try a tree without it.
3. Displace streams of lower priority.

The search is a heuristic, and may miss an arrangement that exists. `ATTEMPTS_BY_DEPTH` and
`MAX_MOVERS_PER_ARC` bound it, so that it makes O(t²) tree searches for trees of t arcs.
"""

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.delivery.ledger import LinkLedger, StreamState

OVERBOOKING_COST = 1e3  # Far above other costs, so that a tree overbooks as few arcs as it can.
# How many trees are tried for a newcomer, and then for a stream that it would move.
ATTEMPTS_BY_DEPTH = (6, 2)
MAX_DEPTH = len(ATTEMPTS_BY_DEPTH)  # A stream at this depth may move no other.
MAX_MOVERS_PER_ARC = 12


def admit(ledger: LinkLedger, newcomer: StreamState) -> list[StreamState] | None:
    """Books a reserved stream, moving or displacing others if it must.

    Args:
        ledger: The bookings, which are changed in place.
        newcomer: A reserved stream that is not booked.

    Returns:
        The streams that it displaced, which now have no tree. If it can't be admitted, None, and
        every stream keeps its tree.
    """
    if _book_by_moving(ledger, newcomer, depth=0, immovable={newcomer}):
        return []
    if not any(_yields_to(other, newcomer) for other in ledger.booked_arcs):
        return None

    undisplaceable_mbps = np.zeros(len(ledger.sent_mbps))
    for other, arcs in ledger.booked_arcs.items():
        if other.stream.reserved and not _yields_to(other, newcomer):
            undisplaceable_mbps[arcs] += other.stream.rate_mbps
    # First try only the arcs where displacing is sure to be enough, and then all that are wide
    # enough for the newcomer alone.
    for staying_mbps in (undisplaceable_mbps, 0.0):
        overbooking_cost = _overbooking_costs(ledger, newcomer, staying_mbps)
        displaced = _book_by_displacing(ledger, newcomer, overbooking_cost)
        if displaced is not None:
            return displaced
    return None


def shed(ledger: LinkLedger, arc: int, newcomer: StreamState | None = None) -> list[StreamState]:
    """Releases reserved streams from an overbooked arc: lowest priority first, and none needlessly.

    Args:
        ledger: The bookings, which are changed in place.
        arc: The arc to relieve.
        newcomer: If given, only streams of lower priority than this one are released, which may
            leave the arc overbooked.

    Returns:
        The streams released.
    """
    candidates = _reserved_streams_on(ledger, arc)
    if newcomer is not None:
        candidates = [state for state in candidates if _yields_to(state, newcomer)]
    candidates.sort(key=lambda state: state.stream.priority)

    chosen: list[StreamState] = []
    for state in candidates:
        if not ledger.overbooked_without(arc, chosen):
            break
        chosen.append(state)
    # A later choice may have freed so much that an earlier one can stay.
    for state in reversed(chosen.copy()):
        others = [other for other in chosen if other is not state]
        if not ledger.overbooked_without(arc, others):
            chosen = others
    for state in chosen:
        ledger.release(state)
    return chosen


def _book_by_displacing(
    ledger: LinkLedger, newcomer: StreamState, overbooking_cost: Floats
) -> list[StreamState] | None:
    """Books the cheapest tree, and returns the streams displaced. On failure it undoes that."""
    tree, cost, _ = ledger.find_tree(newcomer, ledger.costs(newcomer, overbooking_cost))
    if cost == np.inf:
        return None
    saved_trees = _save_trees(ledger)
    ledger.book(newcomer, tree)
    displaced: list[StreamState] = []
    for arc in ledger.booked_arcs[newcomer]:
        _clear_arc(ledger, arc, depth=1, immovable={newcomer})
        displaced += shed(ledger, arc, newcomer)
    if ledger.overbooked().any():
        _restore_trees(ledger, saved_trees)
        return None
    return displaced


def _book_by_moving(
    ledger: LinkLedger, state: StreamState, depth: int, immovable: set[StreamState]
) -> bool:
    """Books a stream on spare capacity, or else by moving others.

    Args:
        ledger: The bookings. On failure every stream keeps its tree.
        state: A reserved stream that is not booked.
        depth: 0 for the newcomer, 1 for a stream that it moves, and so on.
        immovable: The streams that are being placed further up in the search.

    Returns:
        Whether it was booked.
    """
    tree, cost, _ = ledger.find_tree(state, ledger.costs(state))
    if cost < np.inf:
        ledger.book(state, tree)
        return True
    if depth >= MAX_DEPTH:
        return False

    overbooking_cost = _overbooking_costs(ledger, state, staying_mbps=0.0)
    overbooking_cost[ledger.overbooked()] = np.inf  # Those are being cleared further up.
    for _ in range(ATTEMPTS_BY_DEPTH[depth]):
        tree, cost, _ = ledger.find_tree(state, ledger.costs(state, overbooking_cost))
        if cost == np.inf:
            break
        saved_trees = _save_trees(ledger)
        ledger.book(state, tree)
        for arc in ledger.booked_arcs[state]:
            if not _clear_arc(ledger, arc, depth + 1, immovable):
                _restore_trees(ledger, saved_trees)
                overbooking_cost[arc] = np.inf
                break
        else:
            return True
    return False


def _clear_arc(ledger: LinkLedger, arc: int, depth: int, immovable: set[StreamState]) -> bool:
    """Moves streams off an arc until it is no longer overbooked, and returns whether it is not."""
    if not ledger.overbooked()[arc]:
        return True
    movers = [
        state
        for state in _reserved_streams_on(ledger, arc)
        if state not in immovable and not state.pinned
    ]
    # First try those that can go without moving any other stream.
    depths = [MAX_DEPTH] if depth == MAX_DEPTH else [MAX_DEPTH, depth]
    for mover_depth in depths:
        for mover in movers[:MAX_MOVERS_PER_ARC]:
            if arc not in ledger.booked_arcs[mover]:
                continue  # It has moved already.
            old_tree = ledger.release(mover)
            if not _book_by_moving(ledger, mover, mover_depth, immovable | {mover}):
                ledger.book(mover, old_tree)
            elif not ledger.overbooked()[arc]:
                return True
    return False


def _reserved_streams_on(ledger: LinkLedger, arc: int) -> list[StreamState]:
    """Lists an arc's reserved streams, in the order in which to take them off.

    Those that would end its overbooking alone come first, from the smallest up. The others follow,
    from the largest down.
    """
    excess_mbps = _excess_mbps(ledger, arc)

    def preference(state: StreamState) -> tuple[bool, float, str]:
        surplus_mbps = state.stream.rate_mbps - excess_mbps
        too_small = surplus_mbps < 0
        return too_small, abs(surplus_mbps), state.stream.name

    on_arc = [
        state for state, arcs in ledger.booked_arcs.items() if state.stream.reserved and arc in arcs
    ]
    return sorted(on_arc, key=preference)


def _yields_to(state: StreamState, newcomer: StreamState) -> bool:
    return state.stream.reserved and state.stream.priority < newcomer.stream.priority


def _excess_mbps(ledger: LinkLedger, arc: int) -> float:
    return ledger.reserved_mbps[arc] - ledger.reservable_mbps[arc]


def _overbooking_costs(
    ledger: LinkLedger, state: StreamState, staying_mbps: Floats | float
) -> Floats:
    """Lets a stream overbook only the arcs that could carry it beside `staying_mbps`."""
    wide_enough = staying_mbps + state.stream.rate_mbps <= ledger.reservable_mbps
    return np.where(wide_enough, OVERBOOKING_COST, np.inf)


def _save_trees(ledger: LinkLedger) -> dict[StreamState, Ints]:
    return {state: state.tree for state in ledger.booked_arcs if state.tree is not None}


def _restore_trees(ledger: LinkLedger, saved_trees: dict[StreamState, Ints]) -> None:
    changed = [state for state in ledger.booked_arcs if state.tree is not saved_trees.get(state)]
    for state in changed:
        ledger.release(state)
    for state, tree in saved_trees.items():
        if state.tree is None:
            ledger.book(state, tree)
