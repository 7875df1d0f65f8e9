# A recipe that uses mine.py, which is in the working folder.
model: mine:MyNetwork
reward: mine:my_reward
steps: 32000
