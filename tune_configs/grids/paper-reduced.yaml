# The paper's study at a size that fits an hour on one core.
version: 1
recipe: paper-reduced
search: one-at-a-time
vary:
  lr: [2e-2, 2e-3, 2e-4, 2e-5]
  batch_size: [8, 16, 32, 64]
  n_step: [1, 2, 3, 4]
  target_update_every: [1, 10, 100]
  gamma: [0.3, 0.5, 0.7, 0.9]
  epsilon_decay: [0.025, 0.125, 0.25]
  step_reward_ratio: [1, 0.1, 0.01, -0.01, -0.1, -1]
stop_early: false
hold_out: false
