# One policy for every network, group and weights. This recipe made the packaged policy:
#     m4mr train graph --out runs/graph
version: 1
model: graph
reward: outlook
receivers: [2, 12]
random_weights: true
remix: 0

channels: 24
rounds: 2
hidden: [64]

lr: 1e-3
lr_end_share: 0.02
batch_size: 64
gamma: 1.0
n_step: 1
target_update_every: 100
buffer_size: 200000
priority_alpha: 0.3
envs: 32

epsilon_start: 1.0
epsilon_end: 0.15
epsilon_decay: 0.03
steps: 1088000
report_every_steps: 64000
