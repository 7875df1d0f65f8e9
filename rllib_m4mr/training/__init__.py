"""Training on RLlib's DQN."""
