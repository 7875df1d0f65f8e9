# The paper's state, actions and model, tuned to learn from rewards alone in minutes.
# For your own, write `base: default` and what differs. docs/training.md describes each setting,
# and `m4mr sweep parts` measures what each part adds.
version: 1
reward: outlook
mask_actions: true
remix: 0.9
remix_noise: 0.15
remix_pool: 32768

model: conv
scaled: true
channels: 4
hidden: [128, 128]

optimizer: muon
weight_decay: 0.05
lr: 8e-3
lr_end_share: 0.02
batch_size: 128
envs: 128

reward_scale: 200
symlog: true
gamma: 0.6  # The shaped reward shows most of a link's effect at once, so little need look ahead.
n_step: 1
double_q: true
target_update_every: 20
buffer_size: 50000
priority_alpha: 0.6
learning_starts: 1024

epsilon_start: 1.0
epsilon_end: 0.05
epsilon_decay: 0.1
steps: 400000
report_every_steps: 16000
