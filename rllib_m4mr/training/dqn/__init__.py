"""DQN on RLlib, with double Q-learning, n-step returns and prioritized replay.

Read it in this order. Importing most of these modules imports Ray and PyTorch.

engine.py           the algorithm itself: act, store, replay, learn and refresh the target network
array_runner.py     acting ε-greedily, with `runner.py` for trees and `streams.py` for streams
transitions.py      n-step returns
replay.py           the prioritized replay buffer
learner.py          the loss and the gradient step
algorithm.py        the RLlib `Algorithm` around all that, on the run loop of `training/base`
config.py           its config, which says which of RLlib's settings it accepts
"""
