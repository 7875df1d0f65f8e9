# The convolutional model, trained mostly by imitation: 90% of its loss teaches it which link has
# the best outlook. It routes without the outlook.
version: 1
scaled: true
supervised_share: 0.9

lr: 4e-3
batch_size: 128
envs: 64
priority_alpha: 0

epsilon_start: 1.0
epsilon_end: 0.4
steps: 400000
