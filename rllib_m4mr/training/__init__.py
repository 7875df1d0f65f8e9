"""Trains routing policies with RLlib's DQN, PPO or APPO.

A `Recipe` says how to train, and a `Task` holds the data. `runs/` takes the two to an exported
policy. The algorithms are in `dqn/` and `ppo/`, what they share is in `base/`, and validation and
saving are in `checkpointing/`. Importing this package imports neither Ray nor PyTorch.
"""

from rllib_m4mr.training.ray_runtime import prepare_ray_import, ray_session
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.recipe_files import load_recipe
from rllib_m4mr.training.runs.configs import algorithm_config, dqn_config
from rllib_m4mr.training.runs.run import TrainResult, train

__all__ = [
    "Recipe",
    "TrainResult",
    "algorithm_config",
    "dqn_config",
    "load_recipe",
    "ray_session",
    "train",
]

prepare_ray_import()
