"""A command's first trees, before the searches have been compiled.

Compiling takes many times longer than plain Python needs for a few small requests. So those are
answered that way, while another process compiles for the commands to come. Run as a program, this
compiles what the methods named need.
"""

import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from rllib_m4mr.envs import Group, Snapshot, compiled, measure
from rllib_m4mr.routing.registry import METHODS, make_router

Result = TypeVar("Result")

# Of links times receivers, over all requests: some seconds of plain Python.
MAX_INTERPRETED = 12_000


def without_waiting(
    work: Callable[[], Result],
    method: str,
    effort: float,
    requests: Sequence[tuple[Snapshot, Group]],
    with_terms: bool,
) -> Result:
    """`work` may be begun twice."""
    sizes = [len(snapshot.up) * len(group.receivers) for snapshot, group in requests]
    # On one large request, the searches' own budgets allow far more than its size suggests.
    small = max(sizes) <= MAX_INTERPRETED / 20 and effort * sum(sizes) <= MAX_INTERPRETED
    if method not in METHODS or method == "exact" or with_terms or not small:
        return work()
    with suppress(compiled.NotCompiled), compiled.refusing_to_compile():
        return work()
    with compiled.interpreting():
        result = work()
    if compiled.can_cache():
        compiled.tell("Compiling in the background, so that later commands are quicker.")
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, method], start_new_session=True, **quiet
        )  # type: ignore[call-overload]
    return result


def compile_routers(methods: Sequence[str], with_terms: bool = False) -> None:
    readings = [("a", "b", 9, 5, 0), ("b", "c", 9, 5, 0), ("a", "c", 1, 1, 0)]
    snapshot, group = Snapshot.from_readings(readings), Group("a", ["b", "c"])
    for method in methods:
        measure(snapshot, make_router(method).route(snapshot, group))
    if with_terms:
        make_router().route(snapshot, group, rate_mbps=1, max_delay_ms=5)


if __name__ == "__main__":
    from filelock import FileLock, Timeout

    # Of several commands in a row, only the first compiles.
    with suppress(Timeout), FileLock(compiled.cache_folder() / "compiling.lock", timeout=0):
        compile_routers(sys.argv[1:])
