"""Trains routing policies with RLlib's DQN.

A `Recipe` says how to train, and a `Task` holds the data. `runs/` takes the two to an exported
policy, with the algorithm in `dqn/` and the validation and saving in `checkpointing/`. Importing
this package imports neither Ray nor PyTorch.
"""

from rllib_m4mr.training.ray_runtime import prepare_ray_import, ray_session
from rllib_m4mr.training.recipe import Recipe, load_recipe
from rllib_m4mr.training.runs.run import TrainResult, dqn_config, train

__all__ = ["Recipe", "TrainResult", "dqn_config", "load_recipe", "ray_session", "train"]

prepare_ray_import()
