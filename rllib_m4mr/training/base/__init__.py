"""What every algorithm shares: the run loop, the config that holds a recipe, and the learner.

Each class here is mixed in ahead of one of RLlib's, by the packages `dqn` and `ppo`.
"""
