"""Training on RLlib's DQN."""

from rllib_m4mr.training.ray_runtime import prepare_ray_import

prepare_ray_import()
