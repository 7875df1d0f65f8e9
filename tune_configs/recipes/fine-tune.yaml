# Adapts the packaged policy to your network:
#     m4mr train fine-tune --snapshots measured.csv --out runs/mine
base: graph
start_from: packaged
random_weights: false
remix: 0.9
lr: 1e-4
epsilon_start: 0.15
learning_starts: 4096
steps: 160000
report_every_steps: 16000
