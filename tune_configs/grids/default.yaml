# What `m4mr sweep` runs when it is given no grid. It is sized for two cores.
version: 1
recipe: default
fixed:
  steps: 48000
  report_every_steps: 8000
vary:
  lr: [1e-3, 3e-3]
  n_step: [1, 3]
stop_early:
  first_check: 0.5
  keep: 0.5
