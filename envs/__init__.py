"""The multicast routing problem, and its Gymnasium environments.

- `problem`: topology, snapshot, group, tree and score.
- `kernels`: compiled code that grows trees and looks ahead.
- `objectives`: the scale and proxy of a user's objective.
- `tree_env`: the environment that grows one tree on one snapshot.
- `delivery`: streams over time, how they are priced and admitted, and their environment.

Importing this package registers both environments with Gymnasium.
"""

import gymnasium

from rllib_m4mr.envs.delivery.stream import Stream
from rllib_m4mr.envs.delivery.trace import Trace
from rllib_m4mr.envs.errors import InputError, UnreachableError
from rllib_m4mr.envs.problem.group import Group, random_group
from rllib_m4mr.envs.problem.score import EQUAL_WEIGHTS, TreeMetrics, Weights, measure
from rllib_m4mr.envs.problem.snapshot import Snapshot
from rllib_m4mr.envs.problem.topology import Topology
from rllib_m4mr.envs.problem.tree import Tree

__all__ = [
    "DELIVERY_ENV_ID",
    "ENV_ID",
    "EQUAL_WEIGHTS",
    "Group",
    "InputError",
    "Snapshot",
    "Stream",
    "Topology",
    "Trace",
    "Tree",
    "TreeMetrics",
    "UnreachableError",
    "Weights",
    "measure",
    "random_group",
]

ENV_ID = "M4MR/MulticastTree-v0"
"""The Gymnasium id of the environment that grows one tree on one snapshot."""

DELIVERY_ENV_ID = "M4MR/Delivery-v0"
"""The Gymnasium id of the environment that chooses trees for streams over time."""

gymnasium.register(DELIVERY_ENV_ID, entry_point="rllib_m4mr.environments:delivery_env")
gymnasium.register(
    ENV_ID,
    entry_point="rllib_m4mr.environments:tree_env",
    vector_entry_point="rllib_m4mr.environments:tree_vector_env",
)
