"""A replay from start to finish: check, play each method, and write the results."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from rllib_m4mr.collectors import read_streams, read_trace, simulate_streams
from rllib_m4mr.collectors.files.atomic import check_folder
from rllib_m4mr.delivery.methods import SnapshotRule, StreamRouter
from rllib_m4mr.delivery.playback import play
from rllib_m4mr.delivery.results import Replay
from rllib_m4mr.envs import InputError, Stream, Topology, Trace
from rllib_m4mr.envs.errors import counted, suggest
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.routing import METHODS, Policy, load_policy, make_router
from rllib_m4mr.routing.policy import packaged_delivery_policy
from rllib_m4mr.routing.registry import POLICY_METHODS, STREAM_METHODS

COMPARED = (*STREAM_METHODS, "local-search", "spt")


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
    """Plays `streams`, or random ones from `seed`, with each of `methods`, and reports to `out`.

    The methods are by default `learned`, `priced`, `local-search` and `spt`, and `refined` too
    if `policy` is one for snapshots.
    """
    if policy is not None and not isinstance(policy, Policy):
        policy = load_policy(policy)
    names = _method_names(methods, policy)
    if out is not None:
        from rllib_m4mr.delivery.report import CONTENTS, write_results

        check_folder(Path(out), CONTENTS, overwrite)
    trace = trace if isinstance(trace, Trace) else read_trace(trace)
    chosen, notes = _streams(trace, streams, seed)
    routers = {name: stream_router(name, trace.topology, policy) for name in names}
    deliveries = {name: play(trace, chosen, router, name) for name, router in routers.items()}
    notes += [
        f"{counted(each.fallbacks, 'tree')} of {each.method} would have broken a reservation or a "
        "delay bound, so priced trees stood in."
        for each in deliveries.values()
        if each.fallbacks
    ]
    if policy:
        notes.append(f"The policy {Path(policy.origin).name} may have seen this trace in training.")
    topology = trace.topology
    description = (
        f"{topology.name or 'The trace'}: {counted(len(chosen), 'stream')} over "
        f"{counted(len(trace), 'step')}, on {len(topology.nodes)} nodes and "
        f"{counted(len(topology.links), 'link')}."
    )
    result = Replay(description, trace, chosen, deliveries, notes)
    if out is not None:
        write_results(result, Path(out), overwrite)
    return result


def stream_router(method: str, topology: Topology, policy: Policy | None = None) -> StreamRouter:
    """`policy` goes to a method that uses its kind."""
    policy = policy if policy and _uses(method, policy) else None
    if method == "learned":
        return StreamRouter(topology, (policy or packaged_delivery_policy()).forecast)
    if method == "priced":
        return StreamRouter(topology)
    return SnapshotRule(topology, make_router(method, policy=policy))


def _uses(method: str, policy: Policy) -> bool:
    return (
        method == "learned"
        if policy.manifest.for_streams
        else method in POLICY_METHODS or is_plugin(method)
    )


def _method_names(methods: str | Sequence[str] | None, policy: Policy | None) -> list[str]:
    if methods is None:
        methods = COMPARED if not policy or policy.manifest.for_streams else ("refined", *COMPARED)
    elif isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    known = [*STREAM_METHODS, *METHODS]
    for name in methods or [""]:
        if name not in known and not is_plugin(name):
            raise InputError(f"There is no method {name!r}. {suggest(name, known)}")
    if policy and not any(_uses(name, policy) for name in methods):
        users = "learned" if policy.manifest.for_streams else " or ".join(POLICY_METHODS)
        raise InputError(f"None of these methods uses {policy.origin}. Give --method {users}.")
    return list(dict.fromkeys(methods))


def _streams(
    trace: Trace, given: str | Path | Sequence[Stream] | None, seed: int | None
) -> tuple[list[Stream], list[str]]:
    if given is None:
        note = f"The streams are random, from seed {seed or 0}."
        return simulate_streams(trace, seed=seed or 0), [note]
    if isinstance(given, str | Path):
        given = read_streams(given, trace.topology)
    for stream in given:
        stream.check_nodes(trace.topology)
    for name, count in Counter(stream.name for stream in given).most_common(1):
        if count > 1:
            raise InputError(f"{count} streams are called {name!r}. Give each its own name.")
    late = sum(stream.start >= len(trace) for stream in given)
    if late == len(given):
        raise InputError(
            f"No stream starts within the trace's {counted(len(trace), 'step')}. "
            "`start` counts steps from 0, whatever their times."
        )
    notes = [f"Left out {counted(late, 'stream')}, which start after the trace ends."] * bool(late)
    if ranked := sum(bool(stream.priority) and not stream.reserved for stream in given):
        notes.append(f"Priority does nothing for {counted(ranked, 'stream')} that reserve nothing.")
    if seed is not None:
        notes.append("The seed draws streams, so with these given it changes nothing.")
    return [stream for stream in given if stream.start < len(trace)], notes
