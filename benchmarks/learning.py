"""Validation regret after the same number of steps, with each engine, over three seeds."""

from statistics import fmean

from _shared import parser, show

from rllib_m4mr import Recipe
from rllib_m4mr.collectors.topologies.paper_network import PAPER_GROUP
from rllib_m4mr.training.ray_runtime import ray_session
from rllib_m4mr.training.task import load_task


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--snapshots", help="default: simulated traffic on the paper's network")
    arguments.add_argument("--steps", type=int, default=32_000)
    options, figures = arguments.parse_args(), {}
    task = load_task(snapshots=options.snapshots, group=PAPER_GROUP)
    with ray_session(cpus=1):
        from rllib_m4mr.training.dqn.algorithm import MulticastDQN

        for engine in ("arrays", "stock"):
            budget = dict.fromkeys(("steps", "report_every_steps"), options.steps)
            regrets = []
            for seed in range(3):
                recipe = Recipe().changed(budget | {"engine": engine, "seed": seed})
                algorithm = MulticastDQN({"recipe": recipe, "task": task})
                regrets.append(algorithm.train()["validation_regret"])
                algorithm.stop()
            figures[engine] = {"regrets": regrets, "mean": fmean(regrets)}
    show(figures, options.json)


if __name__ == "__main__":
    main()
