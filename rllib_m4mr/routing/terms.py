"""A request's terms: a rate that every link must have left, and a bound on each path's delay."""

import numpy as np

from rllib_m4mr.envs import Group, Snapshot, Tree, UnreachableError, Weights
from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.delivery.stream import check_delay_bound, check_rate
from rllib_m4mr.envs.errors import abridged_list
from rllib_m4mr.envs.problem.score import delays_from_source, score_scale

MAX_NAMED = 20  # Nodes or links in one message.


def with_rounding(max_delay_ms: float) -> float:
    """Widens a delay bound just enough that rounding can't make a path on the bound late."""
    return max_delay_ms * (1 + 1e-12)


def check_terms(rate_mbps: float | None, max_delay_ms: float | None) -> None:
    """Checks a request's terms.

    Args:
        rate_mbps: A finite number above 0, or None.
        max_delay_ms: A finite number, 0 or more, or None.

    Raises:
        InputError: If either is anything else.
    """
    if rate_mbps is not None:
        check_rate(rate_mbps)
    if max_delay_ms is not None:
        check_delay_bound(max_delay_ms)


def without_narrow_links(snapshot: Snapshot, group: Group, rate_mbps: float) -> Snapshot:
    """Returns the snapshot with every link down that has less than a rate left.

    Args:
        snapshot: The state of the links.
        group: The group that the remaining links must join.
        rate_mbps: The bandwidth that a link must have left.

    Raises:
        UnreachableError: If that cuts a receiver off. The message names the links in the way.
    """
    topology = snapshot.topology
    restricted = Snapshot(
        topology,
        snapshot.bw_mbps,
        snapshot.delay_ms,
        snapshot.loss,
        up=snapshot.up & (snapshot.bw_mbps >= rate_mbps),
        label=snapshot.label,
        attributes=snapshot.attributes,
    )
    if cut_off := group.unreachable(restricted):
        receivers = abridged_list([repr(node) for node in cut_off], MAX_NAMED)
        narrow_links = [
            f"{'-'.join(topology.links[link])} ({snapshot.bw_mbps[link]:g})"
            for link in _links_across_cut(snapshot, restricted, group.source)
        ]
        raise UnreachableError(
            f"Snapshot {snapshot.label!r}: no path to {receivers} has {rate_mbps:g} Mbit/s left. "
            f"In the way: {abridged_list(narrow_links, MAX_NAMED)}. Ask for less.",
            cut_off,
        )
    return restricted


def rescaled_weights(
    weights: Weights, full: Snapshot, restricted: Snapshot, group: Group
) -> Weights:
    """Returns weights under which `restricted` ranks trees as `full` does under `weights`.

    The score is normalised over the links that are up, so taking some down would otherwise shift
    the balance of its terms.

    Args:
        weights: The weights that the user gave.
        full: The original snapshot.
        restricted: The same, with some links down.
        group: The group to be routed.
    """
    members = len(group.receivers) + 1
    old = score_scale(full.bw_mbps, full.delay_ms, full.up, members)
    new = score_scale(restricted.bw_mbps, restricted.delay_ms, restricted.up, members)
    rescaled = Weights(
        bw=weights.bw * new.bw_span_mbps / (old.bw_span_mbps or 1),
        delay=weights.delay * new.delay_span_ms / (old.delay_span_ms or 1),
        loss=weights.loss,
    )
    return rescaled if any(rescaled) else weights


def late_receivers(snapshot: Snapshot, tree: Tree, max_delay_ms: float) -> dict[str, float]:
    """Returns the delay of each receiver whose path in a tree is over a bound, by name.

    Args:
        snapshot: The links' delays.
        tree: The tree to check.
        max_delay_ms: The bound.
    """
    return _over_bound(delays_from_source(snapshot, tree), tree.group, max_delay_ms)


def check_bound_can_be_met(snapshot: Snapshot, group: Group, max_delay_ms: float) -> None:
    """Checks that some tree is within a delay bound, by Dijkstra's algorithm.

    Args:
        snapshot: The links' delays.
        group: A group whose receivers are all reachable.
        max_delay_ms: The bound on each receiver's path.

    Raises:
        UnreachableError: If even the quickest path to a receiver is over the bound.
    """
    import networkx as nx

    graph = nx.Graph((u, v, {"weight": delay_ms}) for u, v, _, delay_ms, _ in snapshot.readings())
    least_delays_ms = nx.single_source_dijkstra_path_length(graph, group.source)
    if late := _over_bound(least_delays_ms, group, max_delay_ms):
        raise UnreachableError(
            f"Snapshot {snapshot.label!r}: no tree is within {max_delay_ms:g} ms. The least delay "
            f"possible is {describe_delays(late)}. Raise the bound, or drop those receivers.",
            tuple(late),
        )


def describe_delays(delays_ms: dict[str, float]) -> str:
    """Lists nodes' delays for a message, the slowest first: "9 ms to 'b', 4 ms to 'a'"."""
    slowest_first = sorted(delays_ms, key=lambda node: delays_ms[node], reverse=True)
    phrases = [f"{delays_ms[node]:.13g} ms to {node!r}" for node in slowest_first]
    return abridged_list(phrases, MAX_NAMED)


def _over_bound(delays_ms: dict[str, float], group: Group, max_delay_ms: float) -> dict[str, float]:
    bound_ms = with_rounding(max_delay_ms)
    return {node: delays_ms[node] for node in group.receivers if delays_ms[node] > bound_ms}


def _links_across_cut(full: Snapshot, restricted: Snapshot, source: str) -> Ints:
    """Finds the links of `full` that lead out of the source's component in `restricted`."""
    topology = full.topology
    components = restricted.components
    with_source = components == components[topology.node_index[source]]
    u_with_source, v_with_source = with_source[topology.ends].T
    return np.flatnonzero(full.up & (u_with_source != v_with_source))
