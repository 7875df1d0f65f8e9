# Short runs of the graph model on generated networks, one setting at a time.
version: 1
recipe: graph
search: one-at-a-time
fixed:
  steps: 256000
vary:
  lr: [1e-3, 3e-3]
  rounds: [2, 0]
  n_step: [1, 3]
stop_early: false
