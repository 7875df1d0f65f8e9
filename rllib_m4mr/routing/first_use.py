"""Answers a command's first requests quickly, before the searches have been compiled.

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

# A request's size is its links times its receivers. This total is some seconds of plain Python.
MAX_INTERPRETED_TOTAL_SIZE = 12_000
# On one large request, the searches' own budgets allow far more work than its size suggests.
MAX_INTERPRETED_REQUEST_SIZE = MAX_INTERPRETED_TOTAL_SIZE / 20


def without_waiting(
    work: Callable[[], Result],
    method: str,
    effort: float,
    requests: Sequence[tuple[Snapshot, Group]],
    with_terms: bool,
) -> Result:
    """Runs a command's routing, as plain Python if that is quicker than compiling first.

    Args:
        work: Routes the requests. It may be begun twice.
        method: The name of the router that it uses.
        effort: The multiplier on that router's work.
        requests: What it routes.
        with_terms: Whether any request has a rate or a delay bound.

    Returns:
        What `work` returns.
    """
    sizes = [len(snapshot.up) * len(group.receivers) for snapshot, group in requests]
    small = (
        max(sizes) <= MAX_INTERPRETED_REQUEST_SIZE
        and effort * sum(sizes) <= MAX_INTERPRETED_TOTAL_SIZE
    )
    if method not in METHODS or method == "exact" or with_terms or not small:
        return work()
    # This succeeds if all that the work needs is in the cache.
    with suppress(compiled.NotCompiled), compiled.refusing_to_compile():
        return work()
    with compiled.interpreting():
        result = work()
    if compiled.can_cache():
        _compile_in_background(method)
    return result


def _compile_in_background(method: str) -> None:
    compiled.print_if_terminal("Compiling in the background, so that later commands are quicker.")
    subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, method],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def compile_routers(methods: Sequence[str], with_terms: bool = False) -> None:
    """Compiles and caches what some routers need, by routing a tiny request with each.

    Args:
        methods: The routers' names.
        with_terms: Whether to compile the search within a delay bound too.
    """
    readings = [("a", "b", 9, 5, 0), ("b", "c", 9, 5, 0), ("a", "c", 1, 1, 0)]
    snapshot = Snapshot.from_readings(readings)
    group = Group("a", ["b", "c"])
    for method in methods:
        measure(snapshot, make_router(method).route(snapshot, group))
    if with_terms:
        make_router().route(snapshot, group, rate_mbps=1, max_delay_ms=5)


if __name__ == "__main__":
    from filelock import FileLock, Timeout

    # Of several commands in a row, only the first compiles.
    with suppress(Timeout), FileLock(compiled.cache_folder() / "compiling.lock", timeout=0):
        compile_routers(sys.argv[1:])
