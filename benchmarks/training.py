"""Measures replayed samples a second: bare PyTorch, stock RLlib and the array engine, in one run.

All three have the same model, optimizer and batch size. Bare PyTorch only makes updates, on one
batch held in memory. The two that sample replay each step four times, and make four updates after
each step of their environments: in stock RLlib, by `training_intensity`. Both the recipe `default`
and a plain DQN are timed. The first has a smaller model and Muon, and the second fused Adam.

In the output, `ours` is the array engine. `vs_stock` is its speed over stock RLlib's, and
`of_floor` is its share of bare PyTorch's speed.
"""

import copy
import time
from collections.abc import Callable
from statistics import median
from typing import Any

from _shared import make_parser, print_results

from rllib_m4mr import Recipe, load_recipe
from rllib_m4mr.collectors.topologies.paper_network import PAPER_GROUP
from rllib_m4mr.training.cpu import torch_cpu_settings, usable_cores
from rllib_m4mr.training.ray_runtime import ray_session
from rllib_m4mr.training.task import load_task

# Replayed samples for each environment step.
REPLAY_RATIO = 4
PAPER_REPLAY_RATIO = 8

BATCH_SIZES = (64, 256)
TASK = load_task(group=PAPER_GROUP)
STATE_SHAPE = (4, 14, 14)  # On the paper's network.
LINKS = 23

Workload = Callable[[], int]  # Makes some updates, and returns how many samples they replayed.


def benchmark_recipe(
    base: Recipe, batch_size: int, updates: int, replay_ratio: int = REPLAY_RATIO, **changes: Any
) -> Recipe:
    """Sets up a recipe for timing: nearly greedy, learning at once and never ending.

    Args:
        base: The recipe to change.
        batch_size: Samples in an update.
        updates: Updates in an iteration.
        replay_ratio: Replayed samples for each environment step.
        **changes: Further settings.

    Returns:
        The changed recipe.
    """
    updates_per_round = changes.get("updates_per_round", 1)
    envs = updates_per_round * batch_size // replay_ratio
    settings = {
        "batch_size": batch_size,
        "envs": envs,
        "n_step": 1,
        "learning_starts": batch_size,
        "remix": 0,
        "epsilon_start": 0.05,
        "epsilon_end": 0.05,
        "mask_actions": True,
        "steps": 10**9,
        "report_every_steps": updates * envs // updates_per_round,
    }
    return base.changed(settings | changes)


class TimedTrainer:
    """An algorithm that trains without validating, so that only training is timed.

    Args:
        recipe: What to train.
        threads: PyTorch's threads.
    """

    def __init__(self, recipe: Recipe, threads: int = 1) -> None:
        from rllib_m4mr.training.dqn.algorithm import MulticastDQN

        self.algorithm = MulticastDQN({"recipe": recipe, "task": TASK, "threads": threads})
        self._threads = threads

    def run_iteration(self) -> int:
        """Trains for one iteration, and returns how many samples it replayed."""
        updates_before = self.algorithm.counters.updates
        with torch_cpu_settings(self._threads):
            self.algorithm.training_step()
        updates = self.algorithm.counters.updates - updates_before
        return updates * self.algorithm.recipe.batch_size


def bare_pytorch(trainer: TimedTrainer, batch_size: int, updates: int, fused: bool) -> Workload:
    """Makes a workload of double DQN updates on one random batch.

    Args:
        trainer: Its model is copied.
        batch_size: Samples in an update.
        updates: Updates in each call of the workload.
        fused: Whether to use the trainer's optimizer, and not PyTorch's plain Adam.

    Returns:
        The workload, which runs on one thread.
    """
    import torch

    from rllib_m4mr.training.base.muon import MuonWithAdam

    online = copy.deepcopy(trainer.algorithm.q_module.network)
    target = copy.deepcopy(online)
    uses_muon = fused and trainer.algorithm.recipe.optimizer == "muon"
    matrices = online.hidden_matrices() if uses_muon else []
    others = [values for values in online.parameters() if not any(values is m for m in matrices)]
    optimizers = [torch.optim.Adam(others, 1e-5, fused=fused)]
    if matrices:  # PyTorch's own Muon is far slower on a CPU, and would flatter us.
        optimizers.append(MuonWithAdam(matrices, matrices, 1e-5))
    states, next_states = torch.rand(2, batch_size, *STATE_SHAPE)
    actions = torch.randint(LINKS, (batch_size, 1))
    rewards = torch.rand(batch_size, 1)

    @torch_cpu_settings(threads=1)
    def workload() -> int:
        for _ in range(updates):
            with torch.no_grad():
                next_actions = online(next_states).argmax(1, keepdim=True)
                next_values = target(next_states).gather(1, next_actions)
            values = online(states).gather(1, actions)
            loss = torch.nn.functional.huber_loss(values, rewards + next_values)
            loss.backward()
            for optimizer in optimizers:
                optimizer.step()
                optimizer.zero_grad()
        return updates * batch_size

    return workload


def measure_rates(workloads: dict[str, Workload], rounds: int) -> dict[str, float]:
    """Times workloads in turns, so that a busy moment slows all alike.

    Args:
        workloads: What to time, by name.
        rounds: How many turns of each to count, after a warm-up.

    Returns:
        The median samples a second of each.
    """
    rates: dict[str, list[float]] = {name: [] for name in workloads}
    warm_up_rounds = max(1, rounds // 4)  # PyTorch compiles a kernel for each new size of batch.
    for _ in range(warm_up_rounds + rounds):
        for name, workload in workloads.items():
            started = time.perf_counter()
            samples = workload()
            rates[name].append(samples / (time.perf_counter() - started))
    return {name: median(values[warm_up_rounds:]) for name, values in rates.items()}


def compare_engines(base: Recipe, batch_size: int, rounds: int) -> dict[str, float]:
    """Times both engines and bare PyTorch on a recipe's model, on one core."""
    updates = 1024 // batch_size
    recipe = benchmark_recipe(base, batch_size, updates, updates_per_round=4)
    arrays = TimedTrainer(recipe)
    stock = TimedTrainer(recipe.changed({"engine": "stock"}))
    workloads = {
        "stock": stock.run_iteration,
        "bare": bare_pytorch(arrays, batch_size, updates, fused=True),
        "ours": arrays.run_iteration,
    }
    # Many short turns, since a virtual machine's speed drifts within seconds.
    rates = measure_rates(workloads, 5 * rounds)
    return rates | {
        "vs_stock": rates["ours"] / rates["stock"],
        "of_floor": rates["ours"] / rates["bare"],
    }


def compare_with_paper(rounds: int) -> dict[str, float]:
    """Times the paper's model: our best settings on two cores, against its own settings on one."""
    import torch

    cores = min(2, usable_cores())
    recipe = benchmark_recipe(
        load_recipe("paper"),
        batch_size=512,
        updates=12,
        replay_ratio=PAPER_REPLAY_RATIO,
        updates_per_round=4,
    )
    float32 = TimedTrainer(recipe, cores)
    workloads = {
        "bare": bare_pytorch(float32, batch_size=8, updates=60, fused=False),
        "float32": float32.run_iteration,
    }
    if torch.cpu._is_avx512_bf16_supported():
        bfloat16 = TimedTrainer(recipe.changed({"bfloat16": True}), cores)
        workloads["bfloat16"] = bfloat16.run_iteration
    rates = measure_rates(workloads, rounds)
    fastest = max(rates["float32"], rates.get("bfloat16", 0))
    return rates | {"vs_paper": fastest / rates["bare"]}


def compare_parallel_trials(rounds: int) -> dict[str, float]:
    """Times one trial against two at once, each in a Ray actor of its own, as under Tune."""
    import ray

    recipe = benchmark_recipe(Recipe(), batch_size=64, updates=160)
    actors = [ray.remote(TimedTrainer).remote(recipe) for _ in range(2)]

    def run_trials(count: int) -> int:
        return sum(ray.get([actor.run_iteration.remote() for actor in actors[:count]]))

    rates = measure_rates({"one": lambda: run_trials(1), "two": lambda: run_trials(2)}, rounds)
    return rates | {"speed_up": rates["two"] / rates["one"]}


def main() -> None:
    """Runs the benchmark and prints its figures."""
    arguments = make_parser(__doc__)
    arguments.add_argument("--rounds", type=int, default=5)
    options = arguments.parse_args()
    with ray_session(cpus=2):
        by_batch = {
            f"batch_{size}": compare_engines(load_recipe("default"), size, options.rounds)
            for size in BATCH_SIZES
        }
        by_batch |= {
            f"plain_batch_{size}": compare_engines(Recipe(), size, options.rounds)
            for size in BATCH_SIZES
        }
        paper = compare_with_paper(options.rounds)
        trials = compare_parallel_trials(options.rounds)
    worst = {
        ratio: min(figures[ratio] for figures in by_batch.values())
        for ratio in ("vs_stock", "of_floor")
    }
    print_results(worst | by_batch | {"paper": paper, "trials": trials}, options.json)


if __name__ == "__main__":
    main()
