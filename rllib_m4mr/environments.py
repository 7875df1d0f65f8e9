"""The entry points that `gymnasium.make` calls.

Besides what the environments themselves take, they accept the plain values that an RLlib
`env_config` can hold, such as a path for the data and a dict for the group.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space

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


def fixed_size_parts(space: Any) -> list[str]:
    """Names the parts of a tree observation's `space` that `flat` keeps, in their order there."""
    return [name for name, part in space.items() if isinstance(part, gymnasium.spaces.Box)]


def tree_env(flat: bool = False, **options: Any) -> gymnasium.Env[Any, Any]:
    """Makes a `MulticastTreeEnv`.

    Args:
        flat: Whether to flatten the observation into one vector. That leaves out the graph of the
            `paths` observation, whose size varies, and keeps the candidate paths' features.
        **options: The environment's arguments. `snapshots` may be a file, and is simulated by
            default. `group` may be a dict with `source` and `receivers`.
    """
    env = MulticastTreeEnv(**_tree_env_arguments(**options))
    if not flat:
        return env
    kept = fixed_size_parts(env.observation_space)
    return gymnasium.wrappers.FlattenObservation(gymnasium.wrappers.FilterObservation(env, kept))


def tree_vector_env(
    flat: bool = False, **options: Any
) -> gymnasium.vector.VectorEnv[Any, Any, Any]:
    """Makes a `MulticastTreeVectorEnv`.

    Args:
        flat: Whether to flatten each observation into one vector.
        **options: `num_envs`, and the options of `tree_env`.
    """
    env = MulticastTreeVectorEnv(**_tree_env_arguments(**options))
    return _FlatVectorEnv(env) if flat else env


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


class _FlatVectorEnv(gymnasium.vector.VectorObservationWrapper):
    """Flattens a whole batch at once. Gymnasium's wrapper can't split a batch of joined graphs."""

    def __init__(self, env: MulticastTreeVectorEnv) -> None:
        super().__init__(env)
        space: Any = env.single_observation_space
        self._parts = fixed_size_parts(space)
        kept = gymnasium.spaces.Dict({name: space[name] for name in self._parts})
        self.single_observation_space = gymnasium.spaces.flatten_space(kept)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def observations(self, observations: Any) -> Any:
        rows = [observations[name].reshape(self.num_envs, -1) for name in self._parts]
        return np.concatenate(rows, axis=1, dtype=np.float32)


def _tree_env_arguments(snapshots: Any = None, group: Any = None, **options: Any) -> dict[str, Any]:
    """Returns the options with `snapshots` and `group` as the environment takes them."""
    if snapshots is None:
        snapshots = simulate(load_topology("paper"), SIMULATED_SNAPSHOTS)
    elif not isinstance(snapshots, SnapshotBank):
        snapshots = as_snapshots(snapshots)
    if isinstance(group, Mapping):
        group = Group(**group)
    return {"snapshots": snapshots, "group": group, **options}
