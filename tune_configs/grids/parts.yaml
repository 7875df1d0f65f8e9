# What each part of the recipe `default` adds. Each list has the recipe's own value, and then the
# value that turns the part off. For n-step returns, which the recipe has off, it turns them on.
version: 1
recipe: default
search: one-at-a-time
seeds: [0, 1, 2]
fixed:
  steps: 128000
  report_every_steps: 32000
vary:
  # The paper's parts
  priority_alpha: [0.6, 0]
  n_step: [1, 3]
  dueling: [true, false]
  double_q: [true, false]
  model: [conv, dense]
  # Ours
  reward: [outlook, receiver]
  gamma: [0.6, 1]
  symlog: [true, false]
  reward_scale: [200, 1]
  scaled: [true, false]
  optimizer: [muon, adam]
  weight_decay: [0.05, 0]
  remix_noise: [0.15, 0]
