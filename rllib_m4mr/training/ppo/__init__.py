"""RLlib's PPO and APPO, run by a recipe on the same models as DQN."""
