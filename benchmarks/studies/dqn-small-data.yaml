# The two parts that guard against memorising, on little data. Give it the capture and the group.
recipe: default
search: one-at-a-time
seeds: [0, 1, 2]
fixed: {steps: 128000, report_every_steps: 32000}
vary: {weight_decay: [0.05, 0], remix_noise: [0.15, 0]}
