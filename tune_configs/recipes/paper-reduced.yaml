# The `paper` recipe with a sixteenth of the passes and a thirtieth of the weights. A tenth of this
# learning rate does not learn in so few updates.
base: paper
passes: 250
channels: 4
hidden: [128]
lr: 2e-3
