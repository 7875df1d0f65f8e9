# DQN, PPO and APPO on one model and reward, with the same time each.
version: 1
recipe: default
fixed:
  minutes: 1
vary:
  algorithm: [dqn, ppo, appo]
stop_early: false
