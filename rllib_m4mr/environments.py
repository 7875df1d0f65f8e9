"""What `gymnasium.make` calls. It also takes the plain values that an RLlib `env_config` holds."""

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

SIMULATED_SNAPSHOTS, SIMULATED_STEPS = 240, 600


def tree_env(flat: bool = False, **options: Any) -> gymnasium.Env[Any, Any]:
    return _flattened(MulticastTreeEnv(**_with_data(**options)), flat)


def tree_vector_env(
    flat: bool = False, **options: Any
) -> gymnasium.vector.VectorEnv[Any, Any, Any]:
    env = MulticastTreeVectorEnv(**_with_data(**options))
    return gymnasium.wrappers.vector.FlattenObservation(env) if flat else env


def delivery_env(traces: Any = None, flat: bool = False, **options: Any) -> gymnasium.Env[Any, Any]:
    if traces is None:
        traces = simulate_trace(load_topology("paper"), SIMULATED_STEPS)
    elif isinstance(traces, str | Path):
        traces = read_trace(traces)
    return _flattened(DeliveryEnv(traces, **options), flat)


def _flattened(env: gymnasium.Env[Any, Any], flat: bool) -> gymnasium.Env[Any, Any]:
    return gymnasium.wrappers.FlattenObservation(env) if flat else env


def _with_data(snapshots: Any = None, group: Any = None, **options: Any) -> dict[str, Any]:
    if snapshots is None:
        snapshots = simulate(load_topology("paper"), SIMULATED_SNAPSHOTS)
    elif not isinstance(snapshots, SnapshotBank):
        snapshots = as_snapshots(snapshots)
    group = Group(**group) if isinstance(group, Mapping) else group
    return {"snapshots": snapshots, "group": group, **options}
