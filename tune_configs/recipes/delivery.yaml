# The packaged forecast for streams, trained further on your own history by supervised learning:
#     m4mr train delivery --trace history.csv --minutes 3 --out runs/mine
version: 1
base: delivery-generated
start_from: packaged
lr: 5e-4
envs: 32
updates_per_round: 4
learning_starts: 4000
steps: 60000
report_every_steps: 4000
