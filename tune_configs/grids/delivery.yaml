# What each kind of feedback adds to the policy for streams: 0 is the DQN's reward alone, and 1 the
# load that came alone. Give --trace for your own history.
version: 1
recipe: delivery-generated
fixed:
  steps: 48000
  report_every_steps: 16000
vary:
  supervised_share: [0, 0.9, 1]
stop_early: false
