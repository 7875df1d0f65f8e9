# The paper's state, actions and kind of network, set to learn in minutes.
# Copy this file to make your own. docs/training.md describes each setting.
version: 1
reward: outlook
mask_actions: true
remix: 0.9

model: conv
channels: 8
hidden: [256]

lr: 2e-3
lr_end_share: 0.02
batch_size: 64
gamma: 1.0
n_step: 1
target_update_every: 50
buffer_size: 50000
envs: 32

epsilon_start: 1.0
epsilon_end: 0.02
epsilon_decay: 0.1
steps: 400000
