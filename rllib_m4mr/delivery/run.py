"""A replay from start to finish: check the input, play each method, and write the results."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from rllib_m4mr.collectors import read_streams, read_trace, simulate_streams
from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.atomic import check_output_folder
from rllib_m4mr.collectors.logs.assembly import BYTES_PER_CELL
from rllib_m4mr.delivery.playback import play
from rllib_m4mr.delivery.registry import Method, make_dispatcher, named_methods
from rllib_m4mr.delivery.results import Replay
from rllib_m4mr.envs import InputError, Stream, Trace
from rllib_m4mr.envs.errors import counted
from rllib_m4mr.routing import Policy, load_policy


def replay(
    trace: str | Path | Trace,
    streams: str | Path | Sequence[Stream] | None = None,
    *,
    methods: Method | Sequence[Method] | Mapping[str, Method] | None = None,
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
        methods: A list of names, `StreamRouter`s and `Router`s, or names in one text with commas.
            A name is `learned`, `priced`, any that `make_router` takes, or your `StreamRouter` as
            `module:name`. An object's results go under its class's name, or under its key if you
            give a dict. By default they are `learned`, `priced`, `local-search` and `spt`, and
            `refined` too if `policy` is one for snapshots.
        policy: A policy, or its file, to replace the packaged one of its kind.
        seed: Seeds the random streams. By default it is 0.
        out: A folder for the tables and the report. By default nothing is written.
        overwrite: Whether earlier results in `out` may be replaced.

    Returns:
        Each method's trees and figures.

    Raises:
        InputError: If a file can't be read, a method or node is unknown, two streams share a name,
            no stream starts within the trace, no method uses `policy`, or `out` holds results.
            Also if a `StreamRouter` raises or gives no working tree: nothing plays in its place.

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
    methods_by_name = named_methods(methods, policy)
    if out is not None:
        # Matplotlib is slow to import, so only a replay that writes a report does so.
        from rllib_m4mr.delivery.report import RESULT_FILES, write_results

        check_output_folder(Path(out), RESULT_FILES, overwrite)
    if not isinstance(trace, Trace):
        trace = read_trace(trace)
    needed_bytes = BYTES_PER_CELL * trace.load_mbps.size
    with limits.enough_memory(f"replaying {counted(len(trace), 'step')}", needed_bytes):
        streams, notes = _prepare_streams(trace, streams, seed)
        dispatchers = {
            name: make_dispatcher(name, method, trace.topology, policy)
            for name, method in methods_by_name.items()
        }
        deliveries = {
            name: play(trace, streams, dispatcher, name) for name, dispatcher in dispatchers.items()
        }

    for delivery in deliveries.values():
        if delivery.fallbacks:
            notes.append(
                f"{counted(delivery.fallbacks, 'tree')} of {delivery.method} would have broken a "
                "reservation or a delay bound, so the stream's old tree or a priced one stood in."
            )
    if policy:
        notes.append(f"The policy {Path(policy.origin).name} may have seen this trace in training.")
        notes.append(policy.manifest.training_summary)
    result = Replay(_describe(trace, streams), trace, streams, deliveries, notes)
    if out is not None:
        write_results(result, Path(out), overwrite)
    return result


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
