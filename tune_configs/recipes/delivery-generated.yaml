# Supervised learning of a forecast for streams on any network, from nothing. Rewards play no part.
# This recipe made the packaged forecast:
#     m4mr train delivery-generated --out runs/delivery
version: 1
model: forecast
hidden: [64, 64]
supervised_share: 1

lr: 2e-3
lr_end_share: 0.02
batch_size: 32
gamma: 0
buffer_size: 60000
priority_alpha: 0
learning_starts: 8000
envs: 128
updates_per_round: 16

epsilon_start: 0.3
epsilon_end: 0.1
steps: 160000
report_every_steps: 16000
