# The paper's study: one setting changed at a time from the `paper` recipe, in 23 trials.
# The paper runs it on three snapshots for the group 12 -> 2, 4, 11, and tests on those three.
version: 1
recipe: paper
search: one-at-a-time
vary:
  lr: [1e-4, 1e-5, 1e-6, 1e-7]
  batch_size: [8, 16, 32, 64]
  n_step: [1, 2, 3, 4]
  target_update_every: [1, 10, 100]
  gamma: [0.3, 0.5, 0.7, 0.9]
  epsilon_decay: [0.025, 0.125, 0.25]  # 100, 500 and 1,000 of the 4,000 passes
  step_reward_ratio: [1, 0.1, 0.01, -0.01, -0.1, -1]
stop_early: false
hold_out: false
