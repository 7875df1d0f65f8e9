# RLlib's PPO, on the model and the reward of the recipe `default`.
base: default
algorithm: ppo
steps: 160000
