"""The time of `m4mr route` on the paper's network, against importing its three main libraries."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from _shared import parser, show

from rllib_m4mr import simulate, write_snapshots

M4MR = [sys.executable, "-P", "-m", "rllib_m4mr"]
IMPORTS = [sys.executable, "-c", "import networkx, numba, onnxruntime"]


def seconds(command: list[str], cache: str) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "ORT_DISABLE_TELEMETRY": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An install has its bytecode.
    began = time.perf_counter()
    subprocess.run(command, env=environment, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def main() -> None:
    options, figures = parser(__doc__).parse_args(), {}
    for count in (1, 120):
        with tempfile.TemporaryDirectory() as folder:
            write_snapshots(simulate("paper", count), file := Path(folder, "snapshots.csv"))
            route = [*M4MR, "route", str(file), "--source", "12", "--receivers", "2,4,11"]
            first_s = seconds(route, folder)
            time.sleep(40)  # For the compiling that the first command began.
            runs = [(seconds(route, folder), seconds(IMPORTS, folder)) for _ in range(7)]
            warm_s, imports_s = map(min, zip(*runs, strict=True))
        figures[f"{count} snapshots"] = {
            "first_s": first_s,
            "warm_s": warm_s,
            "first_vs_imports": first_s / imports_s,
            "warm_vs_imports": warm_s / imports_s,
        }
    show(figures, options.json)


if __name__ == "__main__":
    main()
