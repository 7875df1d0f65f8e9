"""Runs seeds until enough events have passed. From tests/: `python -m fault_simulation --help`."""

import argparse
import ctypes
import gc
import itertools
import os
import sys
import time
from collections import Counter

ADDR_NO_RANDOMIZE = 0x0040000
NOT_EVENTS = ("table changes", "seconds")
SEEDS_PER_REPORT = 20


def main():
    parser = argparse.ArgumentParser(prog="fault_simulation", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--events", type=int, default=1, help="run seeds until this many events")
    parser.add_argument("--keep-going", action="store_true", help="go on after a seed fails")
    parser.add_argument("--no-shrink", action="store_true", help="only name a failing seed")
    parser.add_argument("--verbose", action="store_true", help="print what happens")
    parser.add_argument("--thorough", action="store_true", help="read the API after every event")
    parser.add_argument(
        "--without-fix",
        type=int,
        nargs="+",
        choices=range(1, 13),
        metavar="N",
        help="take out each of these fixes in turn, and look for a seed that then fails",
    )
    arguments = parser.parse_args()
    _fix_hashes()
    # The controller is imported only now, so that starting Python again costs little.
    import fault_simulation.runner  # noqa: F401

    gc.freeze()  # Collections would otherwise go through all that was imported, again and again.
    if arguments.without_fix:
        found = [_finds_fault(number, arguments) for number in arguments.without_fix]
        sys.exit(not all(found))
    sys.exit(not _run_seeds(arguments))


def _run_seeds(arguments):
    """Return whether every seed passes. The events of one that fails are not counted."""
    from fault_simulation.runner import run
    from fault_simulation.scenario import draw_scenario

    totals = Counter()
    failed_seeds = []
    started_at = time.process_time()
    for seed in itertools.count(arguments.seed):
        scenario = draw_scenario(seed)
        try:
            totals.update(run(scenario, arguments.verbose, arguments.thorough))
        except Exception as failure:
            print(f"Seed {seed} fails. {failure}", flush=True)
            if not arguments.no_shrink:
                _print_shrunk(scenario)
            if not arguments.keep_going:
                raise
            failed_seeds.append(seed)
        events = _count_events(totals)
        if events >= arguments.events:
            break
        if seed % SEEDS_PER_REPORT == SEEDS_PER_REPORT - 1:
            print(f"Up to seed {seed}: {events:,} events.", flush=True)
    seeds = f"Seeds {arguments.seed} to {seed}"
    if failed_seeds:
        seeds += f", without {', '.join(map(str, failed_seeds))}, which failed"
    print(f"{seeds}: {events:,} events broke no invariant.")
    for kind, count in totals.most_common():
        print(f"{round(count):14,} {kind}")
    print(f"{round(time.process_time() - started_at):14,} seconds of processor time")
    return not failed_seeds


def _finds_fault(number, arguments):
    """Return whether a seed fails without one fix, and passes with it."""
    import pytest

    from fault_simulation.invariants import ViolationError
    from fault_simulation.mutations import MUTATIONS
    from fault_simulation.runner import run
    from fault_simulation.scenario import draw_scenario

    mutate, is_relevant = MUTATIONS[number - 1]
    tried = 0
    totals = Counter()
    for seed in itertools.count(arguments.seed):
        scenario = draw_scenario(seed)
        if not is_relevant(scenario):
            continue
        tried += 1
        try:
            with pytest.MonkeyPatch.context() as patch:
                mutate(patch)
                totals.update(run(scenario))
        except ViolationError as failure:
            run(scenario)
            print(f"{number} ({mutate.__name__}): try {tried}, seed {seed}. {failure}", flush=True)
            return True
        if _count_events(totals) >= arguments.events:
            print(f"{number} ({mutate.__name__}): not found in {tried} tries.", flush=True)
            return False


def _count_events(totals):
    return sum(count for kind, count in totals.items() if kind not in NOT_EVENTS)


def _print_shrunk(scenario):
    from fault_simulation.shrinking import failure_of, shrink

    shrunk = shrink(scenario)
    print(f"{shrunk}\n{failure_of(shrunk)}", flush=True)


def _fix_hashes():
    """Start Python again with fixed hashes, since the order of a set decides what happens first.

    Before Python 3.12 the hash of None is its address, so that must be fixed too.
    """
    if os.environ.get("PYTHONHASHSEED") != "0":
        if sys.platform == "linux":
            ctypes.CDLL(None).personality(ADDR_NO_RANDOMIZE)
        os.execve(sys.executable, sys.orig_argv, {**os.environ, "PYTHONHASHSEED": "0"})


if __name__ == "__main__":
    main()
