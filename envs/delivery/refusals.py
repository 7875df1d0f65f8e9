"""Works out why a stream can't have a tree, in words for the user."""

from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.delivery.ledger import LinkLedger, StreamState
from rllib_m4mr.envs.delivery.search.arcs import arc_names
from rllib_m4mr.envs.delivery.search.tree_costs import ROUNDING_FACTOR, quickest_tree
from rllib_m4mr.envs.errors import abridged_list
from rllib_m4mr.envs.problem.topology import Topology

MAX_NAMED = 6  # Nodes or arcs in one message.


class Lateness(NamedTuple):
    """A delay bound that no tree can meet.

    Attributes:
        message: Which receivers can't be reached in time.
        least_bound_ms: The tightest bound that could be met.
    """

    message: str
    least_bound_ms: float


def find_lateness(topology: Topology, ledger: LinkLedger, state: StreamState) -> Lateness | None:
    """Checks a stream's delay bound against the quickest working paths, whatever their load.

    Args:
        topology: Gives the nodes' names.
        ledger: The step's arcs and delays.
        state: The stream.

    Returns:
        What is late, or None if the stream has no bound or the bound can be met.
    """
    bound_ms = state.stream.max_delay_ms
    if bound_ms is None:
        return None
    _, least_delay_ms = quickest_tree(ledger.arcs, ledger.idle_costs(state), state.source)
    late_receivers = state.served[least_delay_ms[state.served] * ROUNDING_FACTOR > bound_ms]
    if not len(late_receivers):
        return None
    least_bound_ms = float(least_delay_ms[late_receivers].max())
    message = (
        f"No path reaches {_node_list(topology, late_receivers)} within {bound_ms:g} ms. "
        f"The least bound that can be met is {least_bound_ms:g} ms."
    )
    return Lateness(message, least_bound_ms)


def explain_refusal(
    topology: Topology, ledger: LinkLedger, state: StreamState
) -> tuple[str, list[int]]:
    """Says why no tree was found for a stream: delay, a receiver cut off, or else capacity.

    Args:
        topology: Gives the nodes' names.
        ledger: The step's bookings.
        state: A stream that is not booked.

    Returns:
        The reason, and the arcs that lack spare capacity for it, if that is the reason.
    """
    if lateness := find_lateness(topology, ledger, state):
        return lateness.message, []

    some_cut_off = len(state.served) < len(state.receivers)
    may_serve_the_rest = state.admitted and len(state.served) > 0
    if some_cut_off and not may_serve_the_rest:
        cut_off = np.setdiff1d(state.receivers, state.served)
        return f"No working path reaches {_node_list(topology, cut_off)}.", []

    blocking_arcs = _find_blocking_arcs(ledger, state)
    names = arc_names(topology)
    if not blocking_arcs:
        return "No path that it may use has room for it.", []
    arc_list = abridged_list([">".join(names[arc]) for arc in blocking_arcs], MAX_NAMED)
    return f"There is no room for {state.stream.rate_mbps:g} Mbit/s on {arc_list}.", blocking_arcs


def _find_blocking_arcs(ledger: LinkLedger, state: StreamState) -> list[int]:
    """Finds the full arcs that would lead somewhere new or, under a delay bound, sooner."""
    arcs = ledger.arcs
    idle_cost = ledger.idle_costs(state).fixed_cost
    full = ledger.overbooked(state.stream.rate_mbps) & (idle_cost < np.inf)
    avoiding_full = ledger.custom_costs(
        state, fixed_cost=np.where(full, np.inf, idle_cost), per_receiver_cost=np.zeros(len(full))
    )
    _, arrival_ms = quickest_tree(arcs, avoiding_full, state.source)
    would_help = arrival_ms[arcs.tail] + ledger.delay_ms < arrival_ms[arcs.head]
    if state.stream.max_delay_ms is None:
        would_help &= arrival_ms[arcs.head] == np.inf
    return np.flatnonzero(full & would_help).tolist()


def _node_list(topology: Topology, nodes: Ints) -> str:
    return abridged_list([topology.nodes[node] for node in nodes], MAX_NAMED)
