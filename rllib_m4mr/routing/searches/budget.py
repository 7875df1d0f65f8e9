"""The limit on a search's work. It counts steps and not time, so a request has only one answer.

A step is about the time of one look at a node of the tree. A budget is an array of one integer, so
that compiled functions can spend from it in place: `budget[STEPS_LEFT] -= steps`.
"""

import numpy as np

from rllib_m4mr.envs.arrays import Ints

STEPS_LEFT = 0  # The index of that integer.


def new_budget(steps: float) -> Ints:
    """Returns a budget of `steps`, rounded down."""
    return np.array([steps], np.int64)
