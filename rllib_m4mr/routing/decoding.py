"""From a Q function to whole trees."""

from collections.abc import Callable

import numpy as np

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.growth import States, add_links
from rllib_m4mr.envs.observations import ACTION_MASK, Observations, Observer

QFunction = Callable[[Observations], Floats]


def decode(q_values: QFunction, observer: Observer, starts: States) -> States:
    """Adds the addable link of highest Q to each tree until it reaches all its receivers.

    The observer must mask, and every receiver must be reachable. Each step then adds a node, so
    this ends whatever the Q values are.
    """
    states = starts.copy()
    while len(rows := np.flatnonzero(~states.finished())):
        growing = states.take(rows)
        observations = observer.observe(growing)
        merit = np.nan_to_num(q_values(observations))
        chosen = np.where(observations[ACTION_MASK], merit, -np.inf).argmax(axis=1)
        add_links(observer.bank.links, growing, chosen)
        states.parent_link[rows] = growing.parent_link
    return states
