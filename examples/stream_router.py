"""A router for streams that keeps them off the arcs that were lately nearly full.

To try it, run these commands from this folder:

    m4mr simulate paper --trace --out trace.csv
    m4mr replay trace.csv --method stream_router:Headroom,priced,spt
"""

import numpy as np

import rllib_m4mr as m4mr

RECENT_STEPS = 8
STEEPNESS = 10  # How fast an arc's cost grows as it fills.
MIN_SAVING = 0.3  # The share of its cost that a move must save.


class Headroom(m4mr.StreamRouter):
    """Charges for each arc by how full it would be at its recent peak, and moves reluctantly."""

    def choose_tree(self, review):
        """Returns the cheapest tree, with a discount on the arcs that the stream is on."""
        peak_mbps = review.past_load_mbps[-RECENT_STEPS:].max(axis=0, initial=0)
        offered_mbps = peak_mbps + review.streams_mbps + review.stream.rate_mbps
        use = offered_mbps / np.maximum(review.capacity_mbps, 1e-9)
        cost = 0.01 + np.minimum(use, 10) ** STEEPNESS
        if review.tree:
            is_on_tree = [arc in review.tree.links for arc in review.arcs]
            cost[is_on_tree] *= 1 - MIN_SAVING
        return review.cheapest_tree(cost)
