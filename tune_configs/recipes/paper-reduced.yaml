# The `paper` recipe with a sixteenth of the passes and a thirtieth of the weights. The learning rate
# is 20 times higher, to make up for the fewer updates.
base: paper
passes: 250
channels: 4
hidden: [128]
lr: 2e-4
report_every_steps: 2000
