"""What a request may ask besides a good score: a rate, and a bound on each receiver's delay."""

import math
from numbers import Real

import numpy as np

from rllib_m4mr.envs import Group, InputError, Snapshot, Tree, UnreachableError, Weights
from rllib_m4mr.envs.problem.score import score_scale

MAX_NAMED = 20


def with_rounding(max_delay_ms: float) -> float:
    return max_delay_ms * (1 + 1e-12)


def check_terms(rate_mbps: float | None, max_delay_ms: float | None) -> None:
    if rate_mbps is not None and not (isinstance(rate_mbps, Real) and 0 < rate_mbps < math.inf):
        raise InputError(f"rate_mbps is {rate_mbps!r}. Give a finite number above 0.")
    bound = max_delay_ms
    if bound is not None and not (isinstance(bound, Real) and 0 <= bound < math.inf):
        raise InputError(f"max_delay_ms is {bound!r}. Give a finite number, 0 or more.")


def with_room(snapshot: Snapshot, group: Group, rate_mbps: float) -> Snapshot:
    """Only the links with that much left. Raises if they don't reach every receiver."""
    up = snapshot.up & (snapshot.bw_mbps >= rate_mbps)
    readings = snapshot.bw_mbps, snapshot.delay_ms, snapshot.loss
    roomy = Snapshot(snapshot.topology, *readings, up=up, label=snapshot.label)
    if cut_off := group.unreachable(roomy):
        piece = roomy.components
        inside = (piece == piece[snapshot.topology.node_index[group.source]])[
            snapshot.topology.ends
        ]
        cut = np.flatnonzero(snapshot.up & (inside[:, 0] != inside[:, 1]))
        links = [f"{'-'.join(snapshot.topology.links[n])} ({snapshot.bw_mbps[n]:g})" for n in cut]
        raise UnreachableError(
            f"Snapshot {snapshot.label!r}: no path to {_listed(list(map(repr, cut_off)))} has "
            f"{rate_mbps:g} Mbit/s left. In the way: {_listed(links)}. Ask for less.",
            cut_off,
        )
    return roomy


def same_ranking(weights: Weights, whole: Snapshot, part: Snapshot, group: Group) -> Weights:
    """The score is scaled by the links that are up. With these, `part` ranks trees as `whole`."""
    old, new = (
        score_scale(each.bw_mbps, each.delay_ms, each.up, len(group.receivers) + 1)
        for each in (whole, part)
    )
    scaled = Weights(
        weights.bw * new.bw_span_mbps / (old.bw_span_mbps or 1),
        weights.delay * new.delay_span_ms / (old.delay_span_ms or 1),
        weights.loss,
    )
    return scaled if any(scaled) else weights


def late_receivers(snapshot: Snapshot, tree: Tree, max_delay_ms: float) -> dict[str, float]:
    arrival_ms, index = {tree.group.source: 0.0}, snapshot.topology.link_index
    for parent, child in tree.links:
        arrival_ms[child] = arrival_ms[parent] + float(snapshot.delay_ms[index[parent, child]])
    return {
        n: arrival_ms[n]
        for n in tree.group.receivers
        if arrival_ms[n] > with_rounding(max_delay_ms)
    }


def check_in_reach(snapshot: Snapshot, group: Group, max_delay_ms: float) -> None:
    import networkx as nx

    graph = nx.Graph((u, v, {"weight": delay_ms}) for u, v, _, delay_ms, _ in snapshot.readings())
    least_ms = nx.single_source_dijkstra_path_length(graph, group.source)
    if late := {
        n: least_ms[n] for n in group.receivers if least_ms[n] > with_rounding(max_delay_ms)
    }:
        raise UnreachableError(
            f"Snapshot {snapshot.label!r}: no tree is within {max_delay_ms:g} ms. The least delay "
            f"possible is {with_delays(late)}. Raise the bound, or drop those receivers.",
            tuple(late),
        )


def with_delays(delays_ms: dict[str, float]) -> str:
    slowest_first = sorted(delays_ms, key=delays_ms.__getitem__, reverse=True)
    return _listed([f"{delays_ms[node]:.13g} ms to {node!r}" for node in slowest_first])


def _listed(texts: list[str]) -> str:
    more = len(texts) - MAX_NAMED
    return ", ".join(texts[:MAX_NAMED]) + f" and {more} more" * (more > 0)
