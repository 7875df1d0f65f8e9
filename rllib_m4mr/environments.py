"""The entry points that `gymnasium.make` calls.

Besides what the environments themselves take, they accept the plain values that an RLlib
`env_config` can hold, such as a path for the data and a dict for the group.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium

from rllib_m4mr.collectors import (
    load_topology,
    read_trace,
    simulate,
    simulate_trace,
)
from rllib_m4mr.collectors.formats.snapshot_files import as_snapshots
from rllib_m4mr.envs import Group
from rllib_m4mr.envs.delivery.environment import DeliveryEnv
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.tree_env.environment import MulticastTreeEnv
from rllib_m4mr.envs.tree_env.vector import MulticastTreeVectorEnv

# How much is simulated on the paper's network when no data is given.
SIMULATED_SNAPSHOTS = 240
SIMULATED_STEPS = 600


def tree_env(flat: bool = False, **options: Any) -> gymnasium.Env[Any, Any]:
    """Makes a `MulticastTreeEnv`.

    Args:
        flat: Whether to flatten the observation into one vector.
        **options: The environment's arguments. `snapshots` may be a file, and is simulated by
            default. `group` may be a dict with `source` and `receivers`.
    """
    env = MulticastTreeEnv(**_tree_env_arguments(**options))
    return gymnasium.wrappers.FlattenObservation(env) if flat else env


def tree_vector_env(
    flat: bool = False, **options: Any
) -> gymnasium.vector.VectorEnv[Any, Any, Any]:
    """Makes a `MulticastTreeVectorEnv`.

    Args:
        flat: Whether to flatten each observation into one vector.
        **options: `num_envs`, and the options of `tree_env`.
    """
    env = MulticastTreeVectorEnv(**_tree_env_arguments(**options))
    return gymnasium.wrappers.vector.FlattenObservation(env) if flat else env


def delivery_env(traces: Any = None, flat: bool = False, **options: Any) -> gymnasium.Env[Any, Any]:
    """Makes a `DeliveryEnv`.

    Args:
        traces: A trace, a list of them, or a file. By default one is simulated.
        flat: Whether to flatten the observation into one vector.
        **options: The environment's other arguments.
    """
    if traces is None:
        traces = simulate_trace(load_topology("paper"), SIMULATED_STEPS)
    elif isinstance(traces, str | Path):
        traces = read_trace(traces)
    env = DeliveryEnv(traces, **options)
    return gymnasium.wrappers.FlattenObservation(env) if flat else env


def _tree_env_arguments(snapshots: Any = None, group: Any = None, **options: Any) -> dict[str, Any]:
    """Returns the options with `snapshots` and `group` as the environment takes them."""
    if snapshots is None:
        snapshots = simulate(load_topology("paper"), SIMULATED_SNAPSHOTS)
    elif not isinstance(snapshots, SnapshotBank):
        snapshots = as_snapshots(snapshots)
    if isinstance(group, Mapping):
        group = Group(**group)
    return {"snapshots": snapshots, "group": group, **options}
