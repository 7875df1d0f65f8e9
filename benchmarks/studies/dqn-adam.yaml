# The grid `parts` keeps Muon's learning rate when it turns to Adam. This gives Adam a usual one.
recipe: default
seeds: [0, 1, 2]
fixed: {steps: 128000, report_every_steps: 32000, optimizer: adam, lr: 2e-3}
