"""What a receiver made of a numbered stream."""

from collections.abc import Sequence
from itertools import pairwise


def tally(arrivals: Sequence[int], sent: int, interval_ms: float) -> dict[str, float]:
    """`arrivals` are packet numbers, from 0. The outage is the longest run of lost packets."""
    distinct = sorted(set(arrivals))
    longest_run = max(after - before - 1 for before, after in pairwise([-1, *distinct, sent]))
    return {
        "received": len(distinct),
        "lost": sent - len(distinct),
        "duplicated": len(arrivals) - len(distinct),
        "outage_ms": longest_run * interval_ms,
    }
