"""Time and memory to read 10,000 snapshots of the paper's network, against 1,000."""

import tempfile
import time
import tracemalloc
from pathlib import Path

from _shared import make_parser, print_results

from rllib_m4mr import load_topology, read_snapshots, simulate, write_snapshots

COUNTS = (1_000, 10_000)
ROUNDS = 3


def time_reading(file: Path) -> float:
    """Returns the processor time taken to read a file of snapshots, in seconds."""
    start = time.process_time()
    read_snapshots(file)
    return time.process_time() - start


def peak_memory_mb(file: Path) -> float:
    """Returns the most memory allocated while reading a file of snapshots, in MB."""
    tracemalloc.start()
    read_snapshots(file)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak_bytes / 1e6


def main() -> None:
    """Runs the benchmark and prints its results."""
    options = make_parser(__doc__).parse_args()
    snapshots = simulate(load_topology("paper"), max(COUNTS))
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"{count}.csv" for count in COUNTS]
        for count, file in zip(COUNTS, files, strict=True):
            write_snapshots(snapshots[:count], file)
        # In turns, so that a busy spell slows both.
        rounds = [[time_reading(file) for file in files] for _ in range(ROUNDS)]
        small_seconds, large_seconds = [min(times) for times in zip(*rounds, strict=True)]
        small_mb, large_mb = [peak_memory_mb(file) for file in files]
    results = {
        "snapshots": COUNTS,
        "seconds": [small_seconds, large_seconds],
        "peak_mb": [small_mb, large_mb],
        "time_ratio": large_seconds / small_seconds,
        "memory_ratio": large_mb / small_mb,
    }
    print_results(results, options.json)


if __name__ == "__main__":
    main()
