"""Compares the two engines' validation regret after the same number of steps, over three seeds."""

from statistics import fmean

from _shared import make_parser, print_results

from rllib_m4mr import Recipe
from rllib_m4mr.collectors.topologies.paper_network import PAPER_GROUP
from rllib_m4mr.training.ray_runtime import ray_session
from rllib_m4mr.training.task import Task, load_task

SEEDS = range(3)


def final_regret(task: Task, engine: str, steps: int, seed: int) -> float:
    """Trains a plain DQN for `steps`, and returns its validation regret."""
    from rllib_m4mr.training.dqn.algorithm import MulticastDQN

    changes = {"steps": steps, "report_every_steps": steps, "engine": engine, "seed": seed}
    algorithm = MulticastDQN({"recipe": Recipe().changed(changes), "task": task})
    result = algorithm.train()
    algorithm.stop()
    return result["validation_regret"]


def main() -> None:
    """Runs the benchmark and prints its figures."""
    arguments = make_parser(__doc__)
    arguments.add_argument("--snapshots", help="default: simulated traffic on the paper's network")
    arguments.add_argument("--steps", type=int, default=32_000)
    options = arguments.parse_args()
    task = load_task(snapshots=options.snapshots, group=PAPER_GROUP)
    figures = {}
    with ray_session(cpus=1):
        for engine in ("arrays", "stock"):
            regrets = [final_regret(task, engine, options.steps, seed) for seed in SEEDS]
            figures[engine] = {"regrets": regrets, "mean": fmean(regrets)}
    print_results(figures, options.json)


if __name__ == "__main__":
    main()
