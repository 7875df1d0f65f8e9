"""Time and memory to read 10,000 snapshots of the paper's network, against 1,000."""

import tempfile
import time
import tracemalloc
from pathlib import Path

from _shared import parser, show

from rllib_m4mr import load_topology, read_snapshots, simulate, write_snapshots

COUNTS = (1_000, 10_000)
ROUNDS = 3


def seconds(file: Path) -> float:
    began = time.process_time()
    read_snapshots(file)
    return time.process_time() - began


def peak_mb(file: Path) -> float:
    tracemalloc.start()
    read_snapshots(file)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    arguments = parser(__doc__).parse_args()
    snapshots = simulate(load_topology("paper"), max(COUNTS))
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"{count}.csv" for count in COUNTS]
        for count, file in zip(COUNTS, files, strict=True):
            write_snapshots(snapshots[:count], file)
        # In turns, so that a busy spell slows both.
        rounds = [[seconds(file) for file in files] for _ in range(ROUNDS)]
        times = [min(each) for each in zip(*rounds, strict=True)]
        peaks = [peak_mb(file) for file in files]
    figures = {
        "snapshots": COUNTS,
        "seconds": times,
        "peak_mb": peaks,
        "time_ratio": times[1] / times[0],
        "memory_ratio": peaks[1] / peaks[0],
    }
    show(figures, arguments.json)


if __name__ == "__main__":
    main()
