"""A replay from start to finish: check the input, play each method, and write the results."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from rllib_m4mr.collectors import read_streams, read_trace, simulate_streams
from rllib_m4mr.collectors.files.atomic import check_output_folder
from rllib_m4mr.delivery.methods import PricedDispatcher, SnapshotDispatcher
from rllib_m4mr.delivery.playback import play
from rllib_m4mr.delivery.results import Replay
from rllib_m4mr.envs import InputError, Stream, Topology, Trace
from rllib_m4mr.envs.errors import counted, suggest
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.routing import METHODS, Policy, load_policy, make_router
from rllib_m4mr.routing.policy import packaged_delivery_policy
from rllib_m4mr.routing.registry import POLICY_METHODS, STREAM_METHODS

DEFAULT_METHODS = (*STREAM_METHODS, "local-search", "spt")


def replay(
    trace: str | Path | Trace,
    streams: str | Path | Sequence[Stream] | None = None,
    *,
    methods: str | Sequence[str] | None = None,
    policy: Policy | str | os.PathLike[str] | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Replay:
    """Plays streams over a trace with each of several methods, and measures what they deliver.

    At each step a method chooses trees from the load before that step. An overloaded link then
    drops the same share of everything on it.

    Args:
        trace: The network and its background load, or a file that holds them.
        streams: The streams, or a file of them. By default they are random.
        methods: Names in a list, or in one text with commas: `learned`, `priced`, or any that
            `make_router` takes. By default they are `learned`, `priced`, `local-search` and `spt`,
            and `refined` too if `policy` is one for snapshots.
        policy: A policy, or its file, to replace the packaged one of its kind.
        seed: Seeds the random streams. By default it is 0.
        out: A folder for the tables and the report. By default nothing is written.
        overwrite: Whether earlier results in `out` may be replaced.

    Returns:
        Each method's trees and figures.

    Raises:
        InputError: If a file can't be read, a method or node is unknown, two streams share a name,
            no stream starts within the trace, no method uses `policy`, or `out` holds results.

    Example:
        Two streams of 60 Mbit/s don't fit on one link of 100. `priced` sends one the long way
        round, and shortest paths lose a sixth of the traffic.

        >>> import numpy as np
        >>> import rllib_m4mr as m4mr
        >>> triangle = m4mr.Topology.from_links([("a", "b"), ("b", "c"), ("a", "c")])
        >>> trace = m4mr.Trace(triangle, capacity_mbps=100, delay_ms=1, load_mbps=np.zeros((4, 6)))
        >>> streams = [m4mr.Stream(name, "a", ["b"], rate_mbps=60) for name in ("tv1", "tv2")]
        >>> result = m4mr.replay(trace, streams, methods=["priced", "spt"])
        >>> {method: round(delivery.loss, 3) for method, delivery in result.methods.items()}
        {'priced': 0.0, 'spt': 0.167}
    """
    if policy is not None and not isinstance(policy, Policy):
        policy = load_policy(policy)
    method_names = _checked_methods(methods, policy)
    if out is not None:
        # Matplotlib is slow to import, so only a replay that writes a report does so.
        from rllib_m4mr.delivery.report import RESULT_FILES, write_results

        check_output_folder(Path(out), RESULT_FILES, overwrite)
    if not isinstance(trace, Trace):
        trace = read_trace(trace)
    streams, notes = _prepare_streams(trace, streams, seed)

    routers = {name: make_dispatcher(name, trace.topology, policy) for name in method_names}
    deliveries = {name: play(trace, streams, router, name) for name, router in routers.items()}

    for delivery in deliveries.values():
        if delivery.fallbacks:
            notes.append(
                f"{counted(delivery.fallbacks, 'tree')} of {delivery.method} would have broken a "
                "reservation or a delay bound, so priced trees stood in."
            )
    if policy:
        notes.append(f"The policy {Path(policy.origin).name} may have seen this trace in training.")
        notes.append(policy.manifest.training_summary)
    result = Replay(_describe(trace, streams), trace, streams, deliveries, notes)
    if out is not None:
        write_results(result, Path(out), overwrite)
    return result


def make_dispatcher(
    method: str, topology: Topology, policy: Policy | None = None
) -> PricedDispatcher:
    """Makes the router that plays streams for a method.

    Args:
        method: `learned`, `priced`, or any name that `make_router` takes.
        topology: The network.
        policy: Replaces the packaged policy, if the method uses one of its kind.
    """
    if policy and not _uses_policy(method, policy):
        policy = None
    if method == "learned":
        policy = policy or packaged_delivery_policy()
        return PricedDispatcher(topology, policy.forecast)
    if method == "priced":
        return PricedDispatcher(topology)
    return SnapshotDispatcher(topology, make_router(method, policy=policy))


def _uses_policy(method: str, policy: Policy) -> bool:
    if policy.manifest.for_streams:
        return method == "learned"
    return method in POLICY_METHODS or is_plugin(method)


def _checked_methods(methods: str | Sequence[str] | None, policy: Policy | None) -> list[str]:
    """Returns the names of the methods to play, each once."""
    if methods is None:
        methods = DEFAULT_METHODS
        if policy and not policy.manifest.for_streams:
            methods = ("refined", *methods)
    elif isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    known = [*STREAM_METHODS, *METHODS]
    # An empty list is refused as an empty name would be.
    for name in methods or [""]:
        if name not in known and not is_plugin(name):
            raise InputError(f"There is no method {name!r}. {suggest(name, known)}")
    if policy and not any(_uses_policy(name, policy) for name in methods):
        suitable = "learned" if policy.manifest.for_streams else " or ".join(POLICY_METHODS)
        raise InputError(f"None of these methods uses {policy.origin}. Give --method {suitable}.")
    return list(dict.fromkeys(methods))


def _prepare_streams(
    trace: Trace, streams: str | Path | Sequence[Stream] | None, seed: int | None
) -> tuple[list[Stream], list[str]]:
    """Draws, or reads and checks, the streams to play. Returns them, and notes for the user."""
    if streams is None:
        seed = seed or 0
        return simulate_streams(trace, seed=seed), [f"The streams are random, from seed {seed}."]
    if isinstance(streams, str | Path):
        streams = read_streams(streams, trace.topology)
    for stream in streams:
        stream.check_nodes(trace.topology)
    for name, count in Counter(stream.name for stream in streams).most_common(1):
        if count > 1:
            raise InputError(f"{count} streams are called {name!r}. Give each its own name.")
    playable = [stream for stream in streams if stream.start < len(trace)]
    if not playable:
        raise InputError(
            f"No stream starts within the trace's {counted(len(trace), 'step')}. "
            "`start` counts steps from 0, whatever their times."
        )

    notes = []
    if left_out := len(streams) - len(playable):
        notes.append(f"Left out {counted(left_out, 'stream')}, which start after the trace ends.")
    needless_priorities = [stream for stream in streams if stream.priority and not stream.reserved]
    if needless_priorities:
        how_many = counted(len(needless_priorities), "stream")
        notes.append(f"Priority does nothing for {how_many} that reserve nothing.")
    if seed is not None:
        notes.append("The seed draws streams, so with these given it changes nothing.")
    return playable, notes


def _describe(trace: Trace, streams: Sequence[Stream]) -> str:
    topology = trace.topology
    return (
        f"{topology.name or 'The trace'}: {counted(len(streams), 'stream')} over "
        f"{counted(len(trace), 'step')}, on {len(topology.nodes)} nodes and "
        f"{counted(len(topology.links), 'link')}."
    )
