# DRL-M4MR as published. docs/method.md lists where we read the text differently.
version: 1
reward: paper
step_reward_ratio: 0.1
mask_actions: false
remix: 0

model: conv
channels: 32
hidden: [512, 256]

lr: 1e-5
lr_end_share: 1
batch_size: 8
gamma: 0.9
n_step: 1
target_update_every: 10
buffer_size: 2048
learning_starts: 8
envs: 1

epsilon_start: 1.0
epsilon_end: 0.01
epsilon_decay: 0.175  # 700 of the 4,000 passes
passes: 4000
report_every_steps: 1000
