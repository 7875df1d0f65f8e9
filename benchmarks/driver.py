"""Measures a sweep's driver: its work for each report, and so how many trials it can feed.

It trains the default recipe briefly, to get a real report with its checkpoint and the time between
two reports. Then it runs a real sweep whose trials send that report again and again with no
pause, so that the driver is the bottleneck. Starting and ending trials is part of the time.

Usage: python benchmarks/driver.py [--trials 100] [--parallel 4] [--out folder|uri] [--terminal]
"""

import io
import tempfile
import time
from contextlib import chdir
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

from _shared import make_parser, print_results
from rich.console import Console

import rllib_m4mr as m4mr
from rllib_m4mr.collectors.topologies.paper_network import PAPER_GROUP

# The first iteration fills the buffer and loads compiled code, so it is not timed.
TIMED_ITERATIONS = 3


class Sample(NamedTuple):
    """What a real trial sends.

    Attributes:
        result: One report, with its checkpoint.
        interval_s: The processor time that a trial takes from one report to the next.
        count: The reports in a whole trial.
    """

    result: dict[str, Any]
    interval_s: float
    count: int


def take_sample() -> Sample:
    """Trains the default recipe on one core, and returns its last report and its pace."""
    from rllib_m4mr.sweep.trainable import CHECKPOINT_KEY, NODE_ID_KEY

    config = m4mr.algorithm_config("default", group=PAPER_GROUP)
    algorithm = config.build_algo()
    algorithm.train()
    started = time.process_time()
    for _ in range(TIMED_ITERATIONS):
        result = algorithm.train() | {CHECKPOINT_KEY: algorithm.plain_checkpoint()}
    interval_s = (time.process_time() - started) / TIMED_ITERATIONS
    algorithm.stop()
    count = (config.recipe.steps or 0) // config.recipe.report_every_steps
    return Sample(result | {NODE_ID_KEY: "node"}, interval_s, count)


def replaying_trainable(sample: Sample) -> type:
    """Returns a trainable that sends the sample's report as often as a whole trial would."""
    from dataclasses import replace

    import ray
    from ray import tune

    from rllib_m4mr.sweep.trainable import CHECKPOINT_KEY

    # Tune adds these, and the config would make a worker import RLlib.
    own_part = {
        key: value
        for key, value in sample.result.items()
        if key not in ("config", "training_iteration", "trial_id")
    }
    result_ref = ray.put(own_part)
    count = sample.count

    class Replaying(tune.Trainable):
        @classmethod
        def default_resource_request(cls, config: dict[str, Any]) -> Any:
            return tune.PlacementGroupFactory([{"CPU": 1}])

        def reset_config(self, new_config: dict[str, Any]) -> bool:
            return True

        def step(self) -> dict[str, Any]:
            result = ray.get(result_ref)
            number = self.iteration + 1
            steps = number * self.config["recipe"]["report_every_steps"]
            checkpoint = result[CHECKPOINT_KEY]
            counters = checkpoint.counters.model_copy(update={"steps": steps})
            return result | {
                CHECKPOINT_KEY: replace(checkpoint, counters=counters),
                "steps": steps,
                "progress": number / count,
                "done": number == count,
            }

        def save_checkpoint(self, checkpoint_dir: str) -> None:
            pass

    return Replaying


def time_driver(
    sample: Sample, trials: int, parallel: int, out: str, terminal: bool
) -> dict[str, float]:
    """Runs a sweep of replaying trials in the working folder, and times its reports.

    Args:
        sample: What each trial sends.
        trials: How many trials the sweep has.
        parallel: How many of them run at once.
        out: Where the results go: `folder`, or `uri` for a `file://` URI.
        terminal: Whether to draw the live table, as on a terminal.

    Returns:
        The driver's time for a report, and the number of real trials that would keep it busy.
    """
    from ray import tune

    clocks = []
    reporting = set()

    class Timer(tune.Callback):
        def on_trial_result(self, *, trial: Any, **_: Any) -> None:
            reporting.add(trial.trial_id)
            if len(reporting) >= min(parallel, trials):  # Every worker's process has started.
                clocks.append((time.perf_counter(), time.process_time()))

    # With nothing held out, the sweep does not end by exporting and judging every seed.
    Path("grid.yaml").write_text(f"{{seeds: {list(range(trials))}, hold_out: false}}")
    with mock.patch("rllib_m4mr.sweep.tuning.SweepTrial", replaying_trainable(sample)):
        m4mr.run_sweep(
            "grid.yaml",
            out=Path("bucket").resolve().as_uri() if out == "uri" else "out",
            parallel=parallel,
            console=Console(file=io.StringIO(), force_terminal=terminal, height=50),
            callbacks=[Timer()],
        )
    (first_s, first_cpu_s), (last_s, last_cpu_s) = clocks[0], clocks[-1]
    elapsed_s = (last_s - first_s) / (len(clocks) - 1)
    processor_s = (last_cpu_s - first_cpu_s) / (len(clocks) - 1)
    return {
        "reports_timed": len(clocks) - 1,
        "elapsed_ms_per_report": 1000 * elapsed_s,
        "processor_ms_per_report": 1000 * processor_s,
        "trials_fed_by_elapsed_time": int(sample.interval_s / elapsed_s),
        "trials_fed_by_processor_time": int(sample.interval_s / processor_s),
    }


def main() -> None:
    """Runs the benchmark, and prints its figures."""
    parser = make_parser(__doc__)
    parser.add_argument("--trials", type=int, default=100, help="trials in the sweep")
    parser.add_argument("--parallel", type=int, default=4, help="trials that send at once")
    parser.add_argument("--reports", type=int, help="reports in a trial (default: the recipe's)")
    parser.add_argument("--out", choices=["folder", "uri"], default="folder")
    parser.add_argument("--terminal", action="store_true", help="draw the live table")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),
        m4mr.ray_session(cpus=options.parallel),
    ):
        sample = take_sample()
        sample = sample._replace(count=options.reports or sample.count)
        timing = time_driver(
            sample, options.trials, options.parallel, options.out, options.terminal
        )
    print_results({"seconds_between_reports": sample.interval_s, **timing}, options.json)


if __name__ == "__main__":
    main()
