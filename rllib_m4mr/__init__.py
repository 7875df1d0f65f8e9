"""Learned multicast routing for software-defined networks.

The names in `__all__` are the public Python interface. Each is imported on first use, so that
routing loads neither Ray nor PyTorch.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from rllib_m4mr import moved_modules

if TYPE_CHECKING:
    from rllib_m4mr.benchmark import BenchmarkResult, run_benchmark, write_benchmark_data
    from rllib_m4mr.collectors import (
        InputWarning,
        load_topology,
        read_demands,
        read_snapshots,
        read_streams,
        read_trace,
        simulate,
        simulate_streams,
        simulate_trace,
        snapshot_from_graph,
        write_snapshots,
        write_streams,
        write_trace,
    )
    from rllib_m4mr.delivery import Delivery, Replay, StreamReview, StreamRouter, replay
    from rllib_m4mr.envs import (
        DELIVERY_ENV_ID,
        ENV_ID,
        Group,
        InputError,
        Snapshot,
        Stream,
        Topology,
        Trace,
        Tree,
        TreeMetrics,
        UnreachableError,
        Weights,
    )
    from rllib_m4mr.envs.tree_env.rewards import GrowthStep
    from rllib_m4mr.evaluation import Evaluation, evaluate
    from rllib_m4mr.export import export_module, export_policy
    from rllib_m4mr.models.base import QNetwork
    from rllib_m4mr.models.rl_module import MulticastRLModule
    from rllib_m4mr.routing import Policy, Router, load_policy, make_router
    from rllib_m4mr.routing.measuring import measure
    from rllib_m4mr.sweep import run_sweep
    from rllib_m4mr.training import (
        Recipe,
        algorithm_config,
        dqn_config,
        load_recipe,
        ray_session,
        train,
    )
    from rllib_m4mr.training.dqn.algorithm import MulticastDQN
    from rllib_m4mr.training.dqn.config import MulticastDQNConfig

__all__ = [
    "DELIVERY_ENV_ID",
    "ENV_ID",
    "BenchmarkResult",
    "Delivery",
    "Evaluation",
    "Group",
    "GrowthStep",
    "InputError",
    "InputWarning",
    "MulticastDQN",
    "MulticastDQNConfig",
    "MulticastRLModule",
    "Policy",
    "QNetwork",
    "Recipe",
    "Replay",
    "Router",
    "Snapshot",
    "Stream",
    "StreamReview",
    "StreamRouter",
    "Topology",
    "Trace",
    "Tree",
    "TreeMetrics",
    "UnreachableError",
    "Weights",
    "algorithm_config",
    "dqn_config",
    "evaluate",
    "export_module",
    "export_policy",
    "load_policy",
    "load_recipe",
    "load_topology",
    "make_router",
    "measure",
    "ray_session",
    "read_demands",
    "read_snapshots",
    "read_streams",
    "read_trace",
    "replay",
    "run_benchmark",
    "run_sweep",
    "simulate",
    "simulate_streams",
    "simulate_trace",
    "snapshot_from_graph",
    "train",
    "write_benchmark_data",
    "write_snapshots",
    "write_streams",
    "write_trace",
]

moved_modules.install()

# A public name is looked up in each of these packages in turn. The quickest to import come first.
_PACKAGES = (
    "envs",
    "collectors",
    "routing",
    "evaluation",
    "delivery",
    "training",
    "sweep",
    "export",
    "benchmark",
)
# The public names that none of those packages exports.
_MODULE_OF_NAME = {
    "measure": "routing.measuring",
    "GrowthStep": "envs.tree_env.rewards",
    "QNetwork": "models.base",
    "MulticastRLModule": "models.rl_module",
    "MulticastDQN": "training.dqn.algorithm",
    "MulticastDQNConfig": "training.dqn.config",
}


def __getattr__(name: str) -> object:
    """Imports a public name when it is used."""
    if name in _MODULE_OF_NAME:
        module = import_module(f"{__name__}.{_MODULE_OF_NAME[name]}")
        return getattr(module, name)
    if name in __all__:
        for package_name in _PACKAGES:
            package = import_module(f"{__name__}.{package_name}")
            if name in package.__all__:
                return getattr(package, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
