"""Traffic that has moved between trees, and that the port counters don't show in full yet.

A port's rate is a mean over `RATE_ROUNDS` rounds, so a move takes that long to show. Until then the
missing part is added to the reading, so that the next stream doesn't follow onto the same links.
"""

from collections import defaultdict
from collections.abc import Iterable

from rllib_m4mr.collectors.recording.measurement import RATE_ROUNDS
from rllib_m4mr.envs.problem.topology import Link

# A move may fall anywhere in its round, so it is taken to fall in the middle, give or take this.
HALF_ROUND = 0.5


class RecentMoves:
    """The changes of load that the moves of the last few rounds have made on each arc."""

    def __init__(self) -> None:
        # The present round comes first.
        self._changes_mbps: list[dict[Link, float]] = [defaultdict(float)]

    def add(self, old_tree: Iterable[Link], new_tree: Iterable[Link], rate_mbps: float) -> None:
        """Record that a stream of this rate has moved from one tree to another."""
        this_round = self._changes_mbps[0]
        for arc in old_tree:
            this_round[arc] -= rate_mbps
        for arc in new_tree:
            this_round[arc] += rate_mbps

    def end_round(self) -> None:
        """Start a new round, and forget the moves that the counters now show in full."""
        self._changes_mbps = [defaultdict(float), *self._changes_mbps[:RATE_ROUNDS]]

    def corrected_mbps(self, arc: Link, measured_mbps: float) -> float:
        """Return an arc's measured load, plus the part of each move that it doesn't show yet."""
        load_mbps = measured_mbps
        for age, changes_mbps in enumerate(self._changes_mbps):
            unseen_share = min(1.0, 1 - (age - HALF_ROUND) / RATE_ROUNDS)
            load_mbps += changes_mbps.get(arc, 0.0) * unseen_share
        return load_mbps

    def uncertainty_mbps(self) -> dict[Link, float]:
        """Return how far off `corrected_mbps` may be, for each arc that a move touched."""
        uncertainty_mbps: dict[Link, float] = defaultdict(float)
        for changes_mbps in self._changes_mbps:
            for arc, change_mbps in changes_mbps.items():
                uncertainty_mbps[arc] += abs(change_mbps) * HALF_ROUND / RATE_ROUNDS
        return uncertainty_mbps
