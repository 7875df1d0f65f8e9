"""From a Q function to whole trees."""

from collections.abc import Callable

import numpy as np

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.growth import States
from rllib_m4mr.envs.observations import ACTION_MASK, Observations, Observer

QFunction = Callable[[Observations], Floats]


def decode(
    q_values: QFunction, observer: Observer, starts: States, temperatures: Floats | None = None
) -> States:
    """Takes the allowed action of highest Q on each tree until it reaches all its receivers.

    A tree with a temperature above 0 samples from the softmax of Q instead, with a fixed seed.
    The observer must mask, and every receiver must be reachable. Each step then adds a node, so
    this ends whatever the Q values are.
    """
    states, rng = starts.copy(), np.random.default_rng(0)
    while len(rows := np.flatnonzero(~states.finished())):
        growing = states.take(rows)
        observations = observer.observe(growing)
        merit = np.nan_to_num(q_values(observations))
        if temperatures is not None:
            merit = merit + temperatures[rows, None] * rng.gumbel(size=merit.shape)
        chosen = np.where(observations[ACTION_MASK], merit, -np.inf).argmax(axis=1)
        observer.act(growing, chosen)
        states.parent_link[rows] = growing.parent_link
    return states
