# What `m4mr sweep` runs when it is given no grid: the paper's DQN, learning from rewards alone.
# It is sized for two cores.
version: 1
recipe: default
fixed:
  steps: 640000
  report_every_steps: 32000
vary:
  n_step: [1, 2, 3, 4]
stop_early:
  first_check: 0.2
  keep: 0.5
