# RLlib's asynchronous PPO. With more cores, raise `env_runners`.
base: ppo
algorithm: appo
