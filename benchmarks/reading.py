"""Time and memory to read traces and snapshots, against pandas and against smaller files."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas
from _shared import make_parser, print_results

import rllib_m4mr as m4mr
from rllib_m4mr.collectors.files import limits

ROUNDS = 5
TRACE_ROWS = 2_000_000
SNAPSHOT_COUNTS = (1_000, 10_000)
READERS = ("read_trace", "read_csv")
FIRST_READ = """
import sys, time
from pandas import read_csv
from rllib_m4mr import read_trace
start = time.perf_counter()
{reader}(sys.argv[1])
print(time.perf_counter() - start)
"""


def best_seconds(
    *readers: Callable[[], object], clock: Callable[[], float] = time.process_time
) -> list[float]:
    """Returns each reader's least time. They take turns, so that a busy spell slows all."""
    rounds = []
    for _ in range(ROUNDS):
        seconds = []
        for read in readers:
            start = clock()
            read()
            seconds.append(clock() - start)
        rounds.append(seconds)
    return np.min(rounds, axis=0).tolist()


def first_read_seconds(reader: str, file: Path) -> float:
    """Returns the elapsed time of one read in a new process, as a command would make it."""
    program = FIRST_READ.format(reader=reader)
    return float(subprocess.check_output([sys.executable, "-c", program, str(file)]))


def peak_bytes(read: Callable[[], object]) -> int:
    """Returns the most memory that Python and NumPy hold while a reader runs."""
    tracemalloc.start()
    read()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def clean_trace(folder: Path) -> dict[str, Any]:
    """Reads two million rows on the paper's network, with dates, and loads of three decimals."""
    topology = m4mr.load_topology("paper")
    steps = -(-TRACE_ROWS // (2 * len(topology.links)))
    load_mbps = np.random.default_rng(0).uniform(0, 1000, (steps, 2 * len(topology.links)))
    times = np.datetime64("2025-01-01T00:00:00") + np.arange(steps) * np.timedelta64(5, "m")
    file = folder / "clean.csv"
    m4mr.write_trace(m4mr.Trace(topology, 1000, 2.5, load_mbps.round(3), times=times), file)
    readers = partial(m4mr.read_trace, file), partial(pandas.read_csv, file)
    results: dict[str, Any] = {"rows": load_mbps.size}
    first_reads = [[first_read_seconds(name, file) for name in READERS] for _ in range(ROUNDS)]
    ours, theirs = np.min(first_reads, axis=0).tolist()
    results["first_read"] = {"seconds": ours, "pandas_seconds": theirs, "ratio": ours / theirs}
    # Both use threads, so the two clocks can differ.
    for name, clock in (("elapsed", time.perf_counter), ("processor", time.process_time)):
        ours, theirs = best_seconds(*readers, clock=clock)
        results[name] = {"seconds": ours, "pandas_seconds": theirs, "ratio": ours / theirs}
    return results


def refusal(folder: Path) -> dict[str, Any]:
    """Times `m4mr replay` from its start, on a trace with one step more than the limit allows."""
    arcs = [(u, v) for link in m4mr.load_topology("paper").links for u, v in (link, link[::-1])]
    rows_of_a_step = "".join(f"TIME,{u},{v},1000,2.5,310.25\n" for u, v in arcs)
    steps = limits.MAX_TRACE_ROWS // len(arcs) + 1
    file = folder / "too-long.csv"
    with file.open("w") as lines:
        lines.write("time,u,v,capacity_mbps,delay_ms,load_mbps\n")
        lines.writelines(rows_of_a_step.replace("TIME", str(step)) for step in range(steps))
    start = time.monotonic()
    command = [sys.executable, "-m", "rllib_m4mr", "replay", str(file)]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    seconds = time.monotonic() - start
    if "which is the limit" not in result.stderr:
        raise RuntimeError(f"The trace was not refused for its size: {result.stderr}")
    return {"rows": steps * len(arcs), "megabytes": file.stat().st_size / 1e6, "seconds": seconds}


def sparse_trace(folder: Path) -> dict[str, Any]:
    """Measures the memory for a small file that has a new link at each step."""
    steps = 1500
    file = folder / "sparse.csv"
    rows = (f"{n},{n},{n + 1},9,1,1\n{n},{n + 1},{n},9,1,1\n" for n in range(steps))
    file.write_text("time,u,v,capacity_mbps,delay_ms,load_mbps\n" + "".join(rows))
    return {"bytes_per_step_and_arc": peak_bytes(lambda: m4mr.read_trace(file)) / (2 * steps**2)}


def snapshots(folder: Path) -> dict[str, Any]:
    """Reads 10,000 snapshots of the paper's network, against 1,000."""
    simulated = m4mr.simulate("paper", max(SNAPSHOT_COUNTS))
    readers = []
    for count in SNAPSHOT_COUNTS:
        m4mr.write_snapshots(simulated[:count], folder / f"{count}.csv")
        readers.append(partial(m4mr.read_snapshots, folder / f"{count}.csv"))
    small_seconds, large_seconds = best_seconds(*readers)
    small_mb, large_mb = (peak_bytes(read) / 1e6 for read in readers)
    return {
        "snapshots": SNAPSHOT_COUNTS,
        "seconds": [small_seconds, large_seconds],
        "peak_mb": [small_mb, large_mb],
        "time_ratio": large_seconds / small_seconds,
        "memory_ratio": large_mb / small_mb,
    }


PARTS = {"trace": clean_trace, "refusal": refusal, "sparse": sparse_trace, "snapshots": snapshots}


def main() -> None:
    """Runs the benchmark and prints its results."""
    parser = make_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        results = {part: PARTS[part](Path(folder)) for part in options.parts}
    print_results(results, options.json)


if __name__ == "__main__":
    main()
