"""Replayed samples a second: bare PyTorch updates, stock RLlib and our engine, in one run.

All three have the same network and batch, and the two that sample replay each step four times.
Both step four times as many environments at once, and then make four updates: in stock RLlib, by
`training_intensity`. Both use fused Adam.
`of_floor` is ours over bare PyTorch, which only makes updates, on one batch held in memory.
"""

import copy
import time
from collections.abc import Callable
from statistics import median
from typing import Any

from _shared import parser, show

from rllib_m4mr import Recipe, load_recipe
from rllib_m4mr.collectors.topologies.paper_network import PAPER_GROUP
from rllib_m4mr.training.cpu import training_on, usable_cores
from rllib_m4mr.training.ray_runtime import ray_session
from rllib_m4mr.training.task import load_task

REPLAY_RATIO, PAPER_REPLAY_RATIO = 4, 8
TASK = load_task(group=PAPER_GROUP)

Work = Callable[[], int]  # Does some updates, and says how many samples they replayed.


def recipe_for(
    name: str, batch: int, updates: int, replay_ratio: int = REPLAY_RATIO, **changes: Any
) -> Recipe:
    each_round = changes.get("updates_per_round", 1)
    envs = each_round * batch // replay_ratio
    common = {"batch_size": batch, "envs": envs, "n_step": 1, "learning_starts": batch, "remix": 0}
    greedy = {"epsilon_start": 0.05, "epsilon_end": 0.05, "mask_actions": True}
    budget = {"steps": 10**9, "report_every_steps": updates * envs // each_round}
    return load_recipe(name).changed(common | greedy | budget | changes)


class Trainer:
    def __init__(self, recipe: Recipe, threads: int = 1) -> None:
        from rllib_m4mr.training.dqn.algorithm import MulticastDQN

        self.algorithm = MulticastDQN({"recipe": recipe, "task": TASK, "threads": threads})
        self._threads = threads

    def work(self) -> int:
        before = self.algorithm.counters.updates
        with training_on(self._threads):
            self.algorithm.training_step()
        return (self.algorithm.counters.updates - before) * self.algorithm.recipe.batch_size


def bare(trainer: Trainer, batch: int, updates: int, fused: bool) -> Work:
    import torch

    network, target = (copy.deepcopy(trainer.algorithm.q_module.network) for _ in range(2))
    optimizer = torch.optim.Adam(network.parameters(), 1e-5, fused=fused)
    before, after = torch.rand(2, batch, 4, 14, 14)
    actions, rewards = torch.randint(23, (batch, 1)), torch.rand(batch, 1)

    @training_on(threads=1)
    def work() -> int:
        for _ in range(updates):
            with torch.no_grad():
                onward = target(after).gather(1, network(after).argmax(1, keepdim=True))
            loss = torch.nn.functional.huber_loss(
                network(before).gather(1, actions), rewards + onward
            )
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
        return updates * batch

    return work


def rates(contenders: dict[str, Work], rounds: int) -> dict[str, float]:
    """Median samples a second. They take turns, so that a busy moment slows all alike."""
    measured: dict[str, list[float]] = {name: [] for name in contenders}
    warming = max(1, rounds // 4)  # PyTorch compiles a kernel for each new size of batch.
    for _ in range(warming + rounds):
        for name, work in contenders.items():
            began = time.perf_counter()
            measured[name].append(work() / (time.perf_counter() - began))
    return {name: median(values[warming:]) for name, values in measured.items()}


def engines(batch: int, rounds: int) -> dict[str, float]:
    updates = 1024 // batch
    ours = Trainer(recipe_for("default", batch, updates, updates_per_round=4))
    stock = Trainer(recipe_for("default", batch, updates, engine="stock", updates_per_round=4))
    floor = bare(ours, batch, updates, fused=True)
    # Many short turns, since a virtual machine's speed drifts within seconds.
    found = rates({"stock": stock.work, "bare": floor, "ours": ours.work}, 5 * rounds)
    ours_rate = found["ours"]
    return found | {"vs_stock": ours_rate / found["stock"], "of_floor": ours_rate / found["bare"]}


def paper_network(rounds: int) -> dict[str, float]:
    """Our best settings on two cores, at the paper's replay ratio, against its own on one."""
    import torch

    cores = min(2, usable_cores())
    recipe = recipe_for("paper", 512, 12, PAPER_REPLAY_RATIO, updates_per_round=4)
    plain = Trainer(recipe, cores)
    contenders = {"bare": bare(plain, 8, 60, fused=False), "float32": plain.work}
    if torch.cpu._is_avx512_bf16_supported():
        contenders["bfloat16"] = Trainer(recipe.changed({"bfloat16": True}), cores).work
    found = rates(contenders, rounds)
    return found | {"vs_paper": max(found["float32"], found.get("bfloat16", 0)) / found["bare"]}


def two_trials(rounds: int) -> dict[str, float]:
    """Each in a Ray actor of its own, as under Tune."""
    import ray

    actors = [ray.remote(Trainer).remote(recipe_for("default", 64, 160)) for _ in range(2)]

    def first(count: int) -> Work:
        return lambda: sum(ray.get([actor.work.remote() for actor in actors[:count]]))

    found = rates({"one": first(1), "two": first(2)}, rounds)
    return found | {"speed_up": found["two"] / found["one"]}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--rounds", type=int, default=5)
    options = arguments.parse_args()
    with ray_session(cpus=2):
        batches = {f"batch_{batch}": engines(batch, options.rounds) for batch in (64, 256)}
        others = {"paper": paper_network(options.rounds), "trials": two_trials(options.rounds)}
    worst = {key: min(each[key] for each in batches.values()) for key in ("vs_stock", "of_floor")}
    show(worst | batches | others, options.json)


if __name__ == "__main__":
    main()
