"""The time of `m4mr route` on the paper's network, against importing its three main libraries."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from _shared import make_parser, print_results

from rllib_m4mr import simulate, write_snapshots

M4MR_COMMAND = [sys.executable, "-P", "-m", "rllib_m4mr"]
IMPORT_COMMAND = [sys.executable, "-c", "import networkx, numba, onnxruntime"]
# How long to wait for the compiling that the first command starts in the background.
COMPILE_WAIT_SECONDS = 40
WARM_ROUNDS = 7


def time_command(command: list[str], cache_dir: str) -> float:
    """Returns a command's wall-clock time in seconds, with Numba's cache in `cache_dir`."""
    environment = os.environ | {"NUMBA_CACHE_DIR": cache_dir, "ORT_DISABLE_TELEMETRY": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An install has its bytecode.
    start = time.perf_counter()
    subprocess.run(command, env=environment, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def measure_start_up(snapshot_count: int) -> dict[str, float]:
    """Times `m4mr route` on this many snapshots, with Numba's cache first empty and then full."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "snapshots.csv")
        write_snapshots(simulate("paper", snapshot_count), file)
        route = [*M4MR_COMMAND, "route", str(file), "--source", "12", "--receivers", "2,4,11"]
        first_s = time_command(route, folder)
        time.sleep(COMPILE_WAIT_SECONDS)
        route_times = []
        import_times = []
        for _ in range(WARM_ROUNDS):
            route_times.append(time_command(route, folder))
            import_times.append(time_command(IMPORT_COMMAND, folder))
    warm_s = min(route_times)
    imports_s = min(import_times)
    return {
        "first_s": first_s,
        "warm_s": warm_s,
        "first_vs_imports": first_s / imports_s,
        "warm_vs_imports": warm_s / imports_s,
    }


def main() -> None:
    """Runs the benchmark and prints its results."""
    options = make_parser(__doc__).parse_args()
    results = {f"{count} snapshots": measure_start_up(count) for count in (1, 120)}
    print_results(results, options.json)


if __name__ == "__main__":
    main()
