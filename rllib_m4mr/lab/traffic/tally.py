"""Counts what a receiver got of a numbered stream."""

from collections.abc import Sequence
from itertools import pairwise


def tally(arrivals: Sequence[int], sent: int, interval_ms: float) -> dict[str, float]:
    """Counts the packets that were received, lost and duplicated.

    Args:
        arrivals: The number of each packet that arrived, in any order.
        sent: How many packets were sent. They are numbered from 0.
        interval_ms: The time from one packet to the next.

    Returns:
        `received`, `lost` and `duplicated` packets, and `outage_ms`: the time that the longest run
        of lost packets took to send.
    """
    distinct = sorted(set(arrivals))
    # The numbers just outside the stream let losses at its start and end count as runs.
    bounded = [-1, *distinct, sent]
    longest_lost_run = max(after - before - 1 for before, after in pairwise(bounded))
    return {
        "received": len(distinct),
        "lost": sent - len(distinct),
        "duplicated": len(arrivals) - len(distinct),
        "outage_ms": longest_lost_run * interval_ms,
    }
