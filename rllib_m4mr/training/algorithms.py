"""The algorithms that a recipe can name. Importing this module imports Ray and PyTorch."""

from rllib_m4mr.training.base.algorithm import RecipeAlgorithm
from rllib_m4mr.training.dqn.algorithm import MulticastDQN
from rllib_m4mr.training.ppo.algorithm import MulticastAPPO, MulticastPPO

ALGORITHMS: dict[str, type[RecipeAlgorithm]] = {
    "dqn": MulticastDQN,
    "ppo": MulticastPPO,
    "appo": MulticastAPPO,
}
