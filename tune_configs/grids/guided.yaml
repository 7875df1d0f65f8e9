# A short sweep of the recipe `guided`, which mostly imitates a heuristic.
version: 1
recipe: guided
fixed:
  steps: 96000
  report_every_steps: 16000
vary:
  lr: [4e-3, 2e-3]
  n_step: [1, 3]
stop_early:
  first_check: 0.33
  keep: 0.5
