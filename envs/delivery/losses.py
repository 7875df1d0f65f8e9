"""What the streams lose in a step, once its load is known. Replay and the environment share it."""

from collections.abc import Sequence

import numpy as np

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.delivery.ledger import StreamState
from rllib_m4mr.envs.delivery.search.tree_costs import path_sums
from rllib_m4mr.envs.kernels.adjacency import Adjacency


def passed_shares(capacity_mbps: Floats, offered_mbps: Floats) -> Floats:
    """Returns the share of its traffic that each arc passes: min(1, capacity ÷ offered).

    Args:
        capacity_mbps: Each arc's capacity.
        offered_mbps: All the traffic offered to each arc.
    """
    overloaded = offered_mbps > capacity_mbps
    return np.divide(capacity_mbps, offered_mbps, out=np.ones(len(overloaded)), where=overloaded)


def lost_traffic_mbps(arcs: Adjacency, states: Sequence[StreamState], shares: Floats) -> float:
    """Adds up the traffic that does not reach the streams' receivers.

    Args:
        arcs: The network.
        states: The running streams. One that has no tree loses everything.
        shares: The share of its traffic that each arc passes.
    """
    # A receiver gets the product of the shares on its path, which is a sum of their logarithms.
    with np.errstate(divide="ignore"):
        log_shares = np.log(shares)
    lost_mbps = 0.0
    for state in states:
        missing_copies = float(len(state.receivers))
        if state.tree is not None:
            arriving_shares = np.exp(path_sums(arcs, log_shares, state.served, state.tree))
            missing_copies -= float(arriving_shares.sum())
        lost_mbps += state.stream.rate_mbps * missing_copies
    return lost_mbps
