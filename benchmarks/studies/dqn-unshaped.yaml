# The grid `parts` keeps settings that suit a shaped reward when it turns shaping off. These suit
# the unshaped one, whose returns are whole scores and come late.
recipe: default
seeds: [0, 1, 2]
fixed: {steps: 128000, report_every_steps: 32000, reward: receiver, gamma: 1, symlog: false, reward_scale: 5}
